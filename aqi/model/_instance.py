"""An instance: packets held as flat arrays, and the link that they share."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from aqi._support.compiled import Floats, Ints
from aqi._support.functions import Curve, Table, as_curve
from aqi._support.limits import MAX_SLOT
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model._channel import Channel, Units
from aqi.model._checks import check_tables, positive_column, size_column, whole_column
from aqi.model._columns import distinct_curves, most_offered, slots_until, utilities_and_forms
from aqi.model._layers import by_layer
from aqi.model._link import Link
from aqi.model._packet import CurveLike, Packet
from aqi.model._tables import NO_DEADLINE, PLAIN, STEPPED, Tables, from_curves, from_rows

Energy = CurveLike | Sequence[CurveLike]


class Instance:
    """Packets, and one energy curve for each server. Nothing may be sent after slot `horizon`.

    A `channel` makes the link change from slot to slot.
    `arrival`, `size`, `weight`, `deadline` and `source` are read-only arrays in input order.
    `instance[i]` is packet i, with its curves as tables.

    >>> from aqi import curves
    >>> instance = Instance([Packet(0, 3, curves.distortion(3), curves.linear(2))], curves.shannon())
    >>> instance[0].utility, instance[0].deadline
    (table([4.0, 6.0, 7.0]), 2)
    """

    assumptions: tuple[str, ...] = ()
    """What `from_trace` chose in making this instance, one sentence each."""

    _units: Units | None = None
    _picture_types: Any = None

    def __init__(
        self, packets: Iterable[Packet], energy: Energy, horizon: int | None = None, channel: Channel | None = None
    ) -> None:
        listed = list(packets)
        for index, packet in enumerate(listed):
            if not isinstance(packet, Packet):
                raise InputError(f"packet {index} must be an aqi.Packet, not {brief(packet)}")
        fields = "arrival", "size", "weight", "deadline", "source"
        columns: dict[str, Any] = {field: [getattr(packet, field) for packet in listed] for field in fields}
        size_column(columns["size"])
        utilities, form = utilities_and_forms(listed)
        delays = distinct_curves([packet.delay for packet in listed], "delay")
        self._tabulate(distinct_curves(utilities, "utility"), delays, horizon, form=form, **columns)
        self._connect(energy, channel)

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
        channel: Channel | None = None,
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
            *(indexed(utility, "utility"), indexed(delay, "delay"), horizon),
            arrival=arrival,
            form=np.full(count, PLAIN),
            **{name: column(values, name) for name, values in columns.items()},
        )
        instance._connect(energy, channel)
        return instance

    @classmethod
    def _from_tables(
        cls, arrival: Ints, weight: Floats, source: Any, tables: Tables, energy: Any, channel: Channel | None = None
    ) -> Self:
        instance = cls.__new__(cls)
        instance._adopt(arrival, weight, source, tables, None)
        instance._connect(energy, channel)
        return instance

    def _tabulate(
        self,
        utility: tuple[list[Curve], Ints],
        delay: tuple[list[Curve], Ints],
        horizon: int | None,
        **columns: Any,
    ) -> None:
        arrival = whole_column(columns["arrival"], "arrival", MAX_SLOT)
        size, weight = size_column(columns["size"]), positive_column(columns["weight"], "weight")
        until_horizon = np.full(len(arrival), NO_DEADLINE)
        if horizon is not None:
            horizon = whole_number(horizon, "horizon", 0, MAX_SLOT)
            until_horizon = np.maximum(horizon - arrival + 1, 0)
        until_deadline = slots_until(columns["deadline"], arrival)
        tables = from_curves(size, *utility, *delay, until_deadline, until_horizon)
        self._adopt(arrival, weight, columns["source"], tables._replace(form=columns["form"]), horizon)

    def _adopt(self, arrival: Ints, weight: Floats, source: Any, tables: Tables, horizon: int | None) -> None:
        check_tables(tables, weight)
        self.arrival, self.size, self.weight = arrival, tables.size, weight
        self.deadline: Ints = arrival + tables.window - 1
        self.source = np.array([name if name is None else str(name) for name in source], object)
        self.horizon = horizon
        self._tables = tables
        self._freeze()
        self._peak_load = most_offered(arrival, self.deadline, self.size)

    def _freeze(self) -> None:
        for array in (self.arrival, self.weight, self.deadline, self.source, self.size):
            array.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copies come back writable, and numba would compile everything again for writable arrays.
        vars(self).update(state)
        self._freeze()

    def _connect(self, energy: Energy, channel: Channel | None) -> None:
        if not isinstance(channel, Channel | None):
            raise InputError(f"channel must be an aqi.Channel, not {brief(channel)}; read a file with aqi.read_channel")
        self._link, self._channel = Link(energy), channel
        self._link.pool(self._peak_load)

    @property
    def energy(self) -> tuple[Curve, ...]:
        """The energy curve of each server."""
        return self._link.curves

    @property
    def channel(self) -> Channel | None:
        return self._channel

    @property
    def binary(self) -> bool:
        """Whether no packet has more than one sub-packet."""
        return bool((self.size <= 1).all())

    @property
    def separable(self) -> bool:
        """Whether each packet has one sub-packet, or has single ones of falling worth and pays no delay cost."""
        return self._first_inseparable is None

    @cached_property
    def _first_inseparable(self) -> int | None:
        tables = self._tables
        layered = np.flatnonzero((tables.size > 1) & (tables.window > 0))
        pays = tables.delay[tables.delay_at[layered] + tables.window[layered] - 1] > 0
        found = layered[pays | (tables.form[layered] == STEPPED)]
        return int(found[0]) if len(found) else None

    def with_energy(self, energy: Energy) -> Self:
        """The same packets on another link."""
        other = copy.copy(self)
        other._connect(energy, self.channel)
        return other

    def with_channel(self, channel: Channel | None) -> Self:
        """The same packets and energy on another channel, or on none."""
        other = copy.copy(self)
        other._connect(self.energy, channel)
        return other

    def with_energy_price(self, price: float) -> Self:
        """The same packets, with every energy cost multiplied by `price`. Capacities stay."""
        price = real_number(price, "price", 0)
        return self.with_energy([partial(_scaled, curve, price) for curve in self.energy])

    def subset(self, packets: Any) -> Self:
        """The packets at these positions, on the same link."""
        index = whole_column(packets, "position", len(self) - 1, "entry")
        columns = self.arrival[index], self.weight[index], self.source[index]
        subset = self._from_tables(*columns, self._tables.of_packets(index), self.energy, self.channel)
        subset.horizon = self.horizon
        subset.assumptions = self.assumptions
        subset._units = self._units
        if self._picture_types is not None:
            subset._picture_types = self._picture_types[index]
        return subset

    def as_binary(self) -> Self:
        """Each packet as one sub-packet with its whole worth, on a link scaled to the mean packet's size.

        Where one send would then cost over half the median packet's gain, the link is scaled by less.
        """
        return self._merged(paying=True)

    def _merged(self, paying: bool) -> Self:
        if self.binary:
            return self
        tables, size = self._tables, np.minimum(self.size, 1)
        whole = tables.utility[tables.utility_at + tables.size][size > 0]
        merged = from_rows(size, whole, tables.window, tables.delay)._replace(delay_at=tables.delay_at)
        mean = round(self.size[size > 0].mean())
        step = min([mean, *(len(row) - 1 for row in self._link.rows(mean) if len(row) > 1)])
        if paying and (can_go := (size > 0) & (tables.window > 0)).any():
            gains = self.weight[can_go] * (whole[can_go[size > 0]] - tables.delay[tables.delay_at[can_go]])
            limit = np.median(gains[gains > 0]) / 2 if (gains > 0).any() else np.inf
            step = max(1, min(step, max(int((row <= limit).sum()) - 1 for row in self._link.rows(step))))
        energy = [partial(_stretched, curve, step) for curve in self.energy]
        channel = self.channel
        if channel is not None and channel.capacity is not None:
            carried = np.cumsum(np.minimum(channel.capacity, self._peak_load * step)) // step
            channel = Channel(np.diff(carried, prepend=0), channel.gain)
        return self._from_tables(self.arrival, self.weight, self.source, merged, energy, channel)

    def __len__(self) -> int:
        return len(self.arrival)

    def __getitem__(self, index: int) -> Packet:
        utility, delay = curves_of(self, index)
        layers, values = (None, utility[1:]) if self._tables.form[index] == PLAIN else by_layer(utility)
        return Packet(
            arrival=int(self.arrival[index]),
            size=len(utility) - 1,
            utility=Table(values),
            delay=Table(delay),
            weight=float(self.weight[index]),
            source=self.source[index],
            deadline=int(self.deadline[index]) if delay else None,
            layers=layers,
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
        return mine == theirs and self.channel == other.channel and self.packets == other.packets

    def __repr__(self) -> str:
        counts = {"packet": len(self), "sub-packet": self.size.sum(), "server": len(self.energy)}
        parts = [f"{n:,} {noun}" + "s" * int(n != 1) for noun, n in counts.items()]
        return f"<Instance: {', '.join(parts)}{'' if self.channel is None else ', on a channel'}>"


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
