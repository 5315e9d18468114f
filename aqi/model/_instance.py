"""An instance: packets held as flat arrays, and the link that they share."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from aqi._support.compiled import Floats, Ints
from aqi._support.functions import Curve, Table, as_curve, is_named
from aqi._support.limits import MAX_SLOT
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model._checks import check_tables, early_deadline, size_column, weight_column, whole_column
from aqi.model._link import Link
from aqi.model._packet import CurveLike, Packet
from aqi.model._tables import NO_DEADLINE, Tables, from_curves, from_rows

Energy = CurveLike | Sequence[CurveLike]


class Instance:
    """Packets, and one energy curve for each server. Nothing may be sent after slot `horizon`.

    `arrival`, `size`, `weight`, `deadline` and `source` are read-only arrays in input order.
    `instance[i]` is packet i, with its curves as tables.

    >>> from aqi import curves
    >>> instance = Instance([Packet(0, 3, curves.distortion(3), curves.linear(2))], curves.shannon())
    >>> instance[0].utility, instance[0].deadline
    (table([4.0, 6.0, 7.0]), 2)
    """

    assumptions: tuple[str, ...] = ()
    """What `from_trace` chose in making this instance, one sentence each."""

    def __init__(self, packets: Iterable[Packet], energy: Energy, horizon: int | None = None) -> None:
        listed = list(packets)
        for index, packet in enumerate(listed):
            if not isinstance(packet, Packet):
                raise InputError(f"packet {index} must be an aqi.Packet, not {brief(packet)}")
        fields = "arrival", "size", "weight", "deadline", "source"
        self._tabulate(
            _distinct([packet.utility for packet in listed], "utility"),
            _distinct([packet.delay for packet in listed], "delay"),
            energy,
            horizon,
            **{field: [getattr(packet, field) for packet in listed] for field in fields},
        )

    @classmethod
    def from_columns(
        cls,
        *,
        arrival: Any,
        size: Any,
        utility: Curve | Sequence[CurveLike],
        delay: Curve | Sequence[CurveLike],
        energy: Energy,
        kind: Any = 0,
        weight: Any = 1,
        deadline: Any = None,
        source: Any = None,
        horizon: int | None = None,
    ) -> Self:
        """Many packets at once, without an object for each. A column may be one value for all.

        `utility` and `delay` are each one function, or a list of curves that the column `kind` indexes.

        >>> from aqi import curves
        >>> Instance.from_columns(arrival=[0, 0, 5], size=2, utility=curves.linear(4), delay=curves.linear(1),
        ...                       energy=curves.power(2))
        <Instance: 3 packets, 6 sub-packets, 1 server>
        """
        count = len(arrival)

        def column(values: Any, name: str) -> Any:
            if values is None or np.isscalar(values):
                return np.full(count, values)
            if len(values) != count:
                raise InputError(f"{name} has {len(values)} entries, but arrival has {count}")
            return values

        def indexed(curves: Any, name: str) -> tuple[list[Curve], Ints]:
            if callable(curves):
                return [curves], np.zeros(count, np.int64)
            index = whole_column(column(kind, "kind"), "kind", len(curves) - 1)
            return [as_curve(curve, f"{name} {place}") for place, curve in enumerate(curves)], index

        columns = {"size": size, "weight": weight, "deadline": deadline, "source": source}
        instance = cls.__new__(cls)
        instance._tabulate(
            *(indexed(utility, "utility"), indexed(delay, "delay"), energy, horizon),
            arrival=arrival,
            **{name: column(values, name) for name, values in columns.items()},
        )
        return instance

    @classmethod
    def _from_tables(cls, arrival: Ints, weight: Floats, source: Any, tables: Tables, energy: Any) -> Self:
        instance = cls.__new__(cls)
        instance._adopt(arrival, weight, source, tables, energy, None)
        return instance

    def _tabulate(
        self,
        utility: tuple[list[Curve], Ints],
        delay: tuple[list[Curve], Ints],
        energy: Energy,
        horizon: int | None,
        **columns: Any,
    ) -> None:
        arrival = whole_column(columns["arrival"], "arrival", MAX_SLOT)
        size, weight = size_column(columns["size"]), weight_column(columns["weight"])
        until_horizon = np.full(len(arrival), NO_DEADLINE)
        if horizon is not None:
            horizon = whole_number(horizon, "horizon", 0, MAX_SLOT)
            until_horizon = np.maximum(horizon - arrival + 1, 0)
        until_deadline = _slots_until(columns["deadline"], arrival)
        tables = from_curves(size, *utility, *delay, until_deadline, until_horizon)
        self._adopt(arrival, weight, columns["source"], tables, energy, horizon)

    def _adopt(
        self, arrival: Ints, weight: Floats, source: Any, tables: Tables, energy: Any, horizon: int | None
    ) -> None:
        check_tables(tables, weight)
        self.arrival, self.size, self.weight = arrival, tables.size, weight
        self.deadline: Ints = arrival + tables.window - 1
        self.source = np.array([name if name is None else str(name) for name in source], object)
        self.horizon = horizon
        self._tables = tables
        self._freeze()
        self._peak_load = _peak_load(arrival, self.deadline, self.size)
        self._connect(energy)

    def _freeze(self) -> None:
        for array in (self.arrival, self.weight, self.deadline, self.source, self.size):
            array.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copies come back writable, and numba would compile everything again for writable arrays.
        vars(self).update(state)
        self._freeze()

    def _connect(self, energy: Energy) -> None:
        self._link = Link(energy)
        self._link.pool(self._peak_load)

    @property
    def energy(self) -> tuple[Curve, ...]:
        """The energy curve of each server."""
        return self._link.curves

    @property
    def binary(self) -> bool:
        """Whether no packet has more than one sub-packet."""
        return bool((self.size <= 1).all())

    @property
    def separable(self) -> bool:
        """Whether each packet has one sub-packet, or pays no delay cost up to its deadline."""
        return self._first_inseparable is None

    @cached_property
    def _first_inseparable(self) -> int | None:
        tables = self._tables
        layered = np.flatnonzero((tables.size > 1) & (tables.window > 0))
        paying = layered[tables.delay[tables.delay_at[layered] + tables.window[layered] - 1] > 0]
        return int(paying[0]) if len(paying) else None

    def with_energy(self, energy: Energy) -> Self:
        """The same packets on another link."""
        other = copy.copy(self)
        other._connect(energy)
        return other

    def with_energy_price(self, price: float) -> Self:
        """The same packets, with every energy cost multiplied by `price`. Capacities stay."""
        price = real_number(price, "price", 0)
        return self.with_energy([partial(_scaled, curve, price) for curve in self.energy])

    def subset(self, packets: Any) -> Self:
        """The packets at these positions, on the same link."""
        index = whole_column(packets, "position", len(self) - 1, "entry")
        tables = Tables._make([*(column[index] for column in self._tables[:4]), *self._tables[4:]])
        return self._from_tables(self.arrival[index], self.weight[index], self.source[index], tables, self.energy)

    def as_binary(self) -> Self:
        """Each packet as one sub-packet with its whole worth, on a link scaled to the mean packet's size."""
        if self.binary:
            return self
        tables, size = self._tables, np.minimum(self.size, 1)
        whole = tables.utility[tables.utility_at + tables.size][size > 0]
        merged = from_rows(size, whole, tables.window, tables.delay)._replace(delay_at=tables.delay_at)
        mean = round(self.size[size > 0].mean())
        step = min([mean, *(len(row) - 1 for row in self._link.rows(mean) if len(row) > 1)])
        energy = [partial(_stretched, curve, step) for curve in self.energy]
        return self._from_tables(self.arrival, self.weight, self.source, merged, energy)

    def __len__(self) -> int:
        return len(self.arrival)

    def __getitem__(self, index: int) -> Packet:
        utility, delay = curves_of(self, index)
        return Packet(
            arrival=int(self.arrival[index]),
            size=len(utility) - 1,
            utility=Table(utility[1:]),
            delay=Table(delay),
            weight=float(self.weight[index]),
            source=self.source[index],
            deadline=int(self.deadline[index]) if delay else None,
        )

    @property
    def packets(self) -> list[Packet]:
        """Every packet as an object. For a large instance, read the arrays instead."""
        return [self[index] for index in range(len(self))]

    def __eq__(self, other: object) -> bool:
        """Equal instances allow the same schedules and give them the same values."""
        if not isinstance(other, Instance):
            return NotImplemented
        mine, theirs = (
            [row[: each._peak_load + 1].tolist() for row in each._link.rows(each._peak_load)] for each in (self, other)
        )
        return mine == theirs and self.packets == other.packets

    def __repr__(self) -> str:
        counts = {"packet": len(self), "sub-packet": self.size.sum(), "server": len(self.energy)}
        return f"<Instance: {', '.join(f'{n:,} {noun}' + 's' * int(n != 1) for noun, n in counts.items())}>"


def curves_of(instance: Instance, index: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """D(0), D(1), ... and C(1), C(2), ... of one packet."""
    tables = instance._tables
    size, window, utility_at, delay_at = (int(column[index]) for column in tables[:4])
    utility, delay = tables.utility[utility_at : utility_at + size + 1], tables.delay[delay_at : delay_at + window]
    return tuple(utility.tolist()), tuple(delay.tolist())


def _scaled(curve: Curve, price: float, load: int) -> float:
    cost = curve(load)
    return cost if cost == np.inf else price * cost


def _stretched(curve: Curve, step: int, load: int) -> float:
    return curve(step * load)


def _distinct(curves: list[Any], name: str) -> tuple[list[Curve], Ints]:
    """The different curves, and which of them each packet has."""
    place: dict[Any, int] = {}
    found: list[Curve] = []
    index = np.empty(len(curves), np.int64)
    for packet, given in enumerate(curves):
        index[packet] = place.setdefault(given if is_named(given) else id(given), len(found))
        if len(place) > len(found):
            found.append(as_curve(given, f"packet {packet}: {name}"))
    return found, index


def _slots_until(deadline: Any, arrival: Ints) -> Ints:
    given = np.asarray(deadline) if hasattr(deadline, "dtype") else np.array(deadline, object)
    absent = np.equal(given, np.array(None)) if given.dtype == object else np.zeros(len(given), bool)
    if absent.any():
        given = np.where(absent, arrival.astype(object), given)
    last = whole_column(given.tolist() if given.dtype == object else given, "deadline", MAX_SLOT)
    if (early := last < arrival).any():
        packet = int(early.argmax())
        raise early_deadline(packet, last[packet], arrival[packet])
    return np.where(absent, NO_DEADLINE, last - arrival + 1)


def _peak_load(arrival: Ints, deadline: Ints, size: Ints) -> int:
    """The most sub-packets that any one slot could carry."""
    order = np.argsort(np.concatenate([deadline + 1, arrival]), kind="stable")
    return int(np.cumsum(np.concatenate([-size, size])[order]).max(initial=0))
