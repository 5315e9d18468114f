"""From the curves that users give, as functions, lists or layers, to the model's `Tables`."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aqi._support.arrays import Floats, Ints
from aqi._support.functions import Curve, Table, as_curve, evaluate, is_named
from aqi._support.limits import MAX_PACKET_SIZE, MAX_SLOT, MAX_TABLE_ENTRIES, MAX_WINDOW
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model._checks import check_packet, whole_column
from aqi.model._packet import Packet
from aqi.model._tables import NON_CONCAVE, PLAIN, UNIT_LAYERS, Tables, is_inseparable

NO_DEADLINE = np.iinfo(np.int64).max
# A deadline within so many slots is kept as it is. A later one is cut to where the packet stops being worth sending.
_DEADLINES_KEPT_WITHIN = 1000


class SharedCurves(NamedTuple):
    """Some curves, and which of them each packet has."""

    curves: Sequence[Curve]
    of_packet: Ints

    def groups(self) -> list[tuple[Curve, Ints]]:
        """Return each curve that is in use, with the packets that have it."""
        order = np.argsort(self.of_packet, kind="stable")
        edges = np.searchsorted(self.of_packet[order], np.arange(len(self.curves) + 1)).tolist()
        groups = []
        for curve, start, end in zip(self.curves, edges, edges[1:], strict=False):
            if end > start:
                groups.append((curve, order[start:end]))
        return groups


# Many packets at once


def shared_curves(given: list[Any], name: str) -> SharedCurves:
    """Find the distinct curves among those of many packets."""
    position_of: dict[Any, int] = {}
    curves: list[Curve] = []
    index = np.empty(len(given), np.int64)
    for packet, curve in enumerate(given):
        key = curve if is_named(curve) else id(curve)
        index[packet] = position_of.setdefault(key, len(curves))
        if len(position_of) > len(curves):
            curves.append(as_curve(curve, f"packet {packet}: {name}"))
    return SharedCurves(curves, index)


def slots_until(deadline: Any, arrival: Ints) -> Ints:
    """Return how many slots each packet has up to its deadline, or `NO_DEADLINE` where that is None."""
    given = np.asarray(deadline) if hasattr(deadline, "dtype") else np.array(deadline, object)
    is_absent = np.zeros(len(given), bool)
    if given.dtype == object:
        is_absent = np.equal(given, np.array(None))
        given = np.where(is_absent, arrival.astype(object), given).tolist()
    last_slot = whole_column(given, "deadline", MAX_SLOT)
    is_early = last_slot < arrival
    if is_early.any():
        packet = int(is_early.argmax())
        raise _early_deadline_error(packet, last_slot[packet], arrival[packet])
    return np.where(is_absent, NO_DEADLINE, last_slot - arrival + 1)


def from_curves(
    size: Ints, utilities: SharedCurves, delays: SharedCurves, until_deadline: Ints, until_horizon: Ints
) -> Tables:
    """Tabulate each distinct curve once, as far as any of its packets needs it. All the packets count as plain."""
    utility = _GrowingTable()
    utility_at = np.zeros(len(size), np.int64)
    most_utility = np.zeros(len(size))
    for curve, packets in utilities.groups():
        largest = packets[size[packets].argmax()]
        row = _utility_row(curve, int(size[largest]), f"packet {largest}: utility")
        utility_at[packets] = utility.append(row)
        most_utility[packets] = np.maximum.accumulate(row)[size[packets]]
    most_utility[until_deadline <= _DEADLINES_KEPT_WITHIN] = math.inf

    delay = _GrowingTable()
    delay_at = np.zeros(len(size), np.int64)
    window = np.minimum(until_deadline, until_horizon)
    for curve, packets in delays.groups():
        row, window[packets] = _shared_delay_row(curve, packets, window[packets], most_utility[packets])
        delay_at[packets] = delay.append(row)
    return Tables(size, window, utility_at, delay_at, np.full(len(size), PLAIN), utility.joined(), delay.joined())


class _GrowingTable:
    """Rows that are laid end to end, up to a limit."""

    def __init__(self) -> None:
        self._rows: list[Floats] = [np.zeros(0)]
        self._length = 0

    def append(self, row: Floats) -> int:
        """Add a row, and return where it begins."""
        self._rows.append(row)
        self._length += len(row)
        if self._length > MAX_TABLE_ENTRIES:
            raise InputError(
                f"the packets' curves need over {MAX_TABLE_ENTRIES:,} table entries; "
                "let packets share curves, or set a nearer deadline"
            )
        return self._length - len(row)

    def joined(self) -> Floats:
        return np.concatenate(self._rows)


def _shared_delay_row(curve: Curve, packets: Ints, allowed: Ints, most_utility: Floats) -> tuple[Floats, Ints]:
    """Return the longest `_delay_row` of these packets, and the window of each."""
    if isinstance(curve, Table):
        row = _finite_part(curve.values)
        return row, np.minimum(allowed, len(row))

    # A packet needs no more of the row than one that has as much utility and may wait as long.
    by_utility = np.argsort(-most_utility)
    longest_so_far = np.maximum.accumulate(allowed[by_utility])
    may_need_more = np.diff(longest_so_far, prepend=0) > 0
    values: list[float] = []
    for index in by_utility[may_need_more]:
        _extend_delay(values, curve, allowed[index], most_utility[index], packets[index])
    row = _finite_part(values)
    return row, np.minimum(np.minimum(allowed, len(row)), _useful_ages(row, most_utility))


# One packet on its own


class TabulatedPacket(NamedTuple):
    """A checked packet, with its D(0), D(1), ... and its C(1), C(2), ..."""

    arrival: int
    size: int
    weight: float
    layer_kind: int
    utility: Floats
    delay: Floats

    @property
    def is_inseparable(self) -> bool:
        """Whether an instance with this packet is not separable."""
        if self.size <= 1:
            return False  # the usual case, which is worth sparing the arrays
        size, window, layer_kind, delay_at = np.array([[self.size], [len(self.delay)], [self.layer_kind], [0]])
        return bool(is_inseparable(size, window, layer_kind, delay_at, self.delay)[0])


def tabulate(packet: Packet, index: int) -> TabulatedPacket:
    """Check and tabulate a packet as an instance would, but in a few microseconds. Errors call it packet `index`."""
    name = f"packet {index}"
    if not isinstance(packet, Packet):
        raise InputError(f"{name} must be an aqi.Packet, not {brief(packet)}")
    arrival = whole_number(packet.arrival, f"{name}: arrival", 0, MAX_SLOT)
    size = whole_number(packet.size, f"{name}: size", 0, MAX_PACKET_SIZE)
    weight = real_number(packet.weight, f"{name}: weight", 0, strict=True)
    allowed = NO_DEADLINE
    if packet.deadline is not None:
        deadline = whole_number(packet.deadline, f"{name}: deadline", 0, MAX_SLOT)
        if deadline < arrival:
            raise _early_deadline_error(index, deadline, arrival)
        allowed = deadline - arrival + 1

    curve, layer_kind = utility_by_sub_packet(packet, index)
    utility = _utility_row(as_curve(curve, f"{name}: utility"), size, f"{name}: utility")
    most_utility = math.inf if allowed <= _DEADLINES_KEPT_WITHIN else utility.max()
    delay = _delay_row(as_curve(packet.delay, f"{name}: delay"), allowed, most_utility, index)
    check_packet(index, utility, delay, layer_kind, weight)
    return TabulatedPacket(arrival, size, weight, layer_kind, utility, delay)


def _early_deadline_error(packet: int, deadline: int, arrival: int) -> InputError:
    return InputError(
        f"packet {packet}: deadline {deadline} is before its arrival in slot {arrival}; "
        "a deadline is a slot, not an age"
    )


def _utility_row(curve: Curve, size: int, name: str) -> Floats:
    """Return D(0), D(1), ..., D(size)."""
    if isinstance(curve, Table):
        if len(curve.values) < size:
            raise InputError(f"{name} lists {len(curve.values)} values, but the size is {size}")
        return np.array((0.0, *curve.values[:size]))
    row = np.array([evaluate(curve, count, name) for count in range(size + 1)])
    if row[0] != 0:
        raise InputError(
            f"{name} must be 0 when nothing is sent, not {row[0]:g}; "
            "for a distortion, give the distortion removed (aqi.curves.distortion)"
        )
    return row


def _delay_row(curve: Curve, allowed: int, most_utility: float, packet: int) -> Floats:
    """Return C(1), C(2), ... over one packet's window, which has at most `allowed` slots."""
    if isinstance(curve, Table):
        return _finite_part(curve.values)[:allowed]
    values: list[float] = []
    _extend_delay(values, curve, allowed, most_utility, packet)
    row = _finite_part(values)
    return row[: _useful_ages(row, most_utility)]


def _extend_delay(values: list[float], curve: Curve, allowed: int, most_utility: float, packet: int) -> None:
    """Append values of a delay function until there are `allowed` of them, or one reaches `most_utility`."""
    name = f"packet {packet}: delay"
    while len(values) < allowed and (not values or values[-1] < most_utility):
        if len(values) > MAX_WINDOW:
            raise InputError(
                f"packet {packet} could wait for over {MAX_WINDOW:,} slots and still gain; "
                "give it a nearer deadline, or the instance a horizon"
            )
        values.append(evaluate(curve, len(values) + 1, name))
        if math.isnan(values[-1]):
            raise InputError(f"{name} is NaN at age {len(values)}")


def _finite_part(values: Sequence[float]) -> Floats:
    """Return the values without the infinite ones at their end."""
    end = len(values)
    while end > 0 and values[end - 1] == math.inf:
        end -= 1
    return np.array(values[:end], float)


def _useful_ages(row: Floats, most_utility: Any) -> Any:
    """Return how many delay costs are below the utility. It is at least 1, so that a packet may be sent at a loss."""
    return np.maximum(np.searchsorted(np.maximum.accumulate(row), most_utility), 1)


# Layers of unequal size


def utility_by_sub_packet(packet: Packet, index: int) -> tuple[Any, int]:
    """Return a packet's utility as a curve of the number of sub-packets, and the kind of its layers."""
    if packet.layers is None:
        return packet.utility, PLAIN
    return from_layers(packet.layers, packet.utility, packet.size, f"packet {index}")


def layer_sizes(layers: Any, name: str) -> list[int]:
    """Check a packet's `layers`, and return them as a list."""
    is_list = isinstance(layers, Sequence) or getattr(layers, "ndim", 0) == 1
    if not is_list or isinstance(layers, str | bytes):
        raise InputError(f"{name}: layers must be a list of counts of sub-packets, not {brief(layers)}")
    return [whole_number(size, f"{name}: layer {layer}", 1, MAX_PACKET_SIZE) for layer, size in enumerate(layers)]


def from_layers(layers: Any, utility: Any, size: Any, name: str) -> tuple[Table, int]:
    """Return the utility of a packet with `layers` as `Tables` holds it, and the kind of those layers."""
    sizes = layer_sizes(layers, name)
    size = whole_number(size, f"{name}: size", 0, MAX_PACKET_SIZE)
    if sum(sizes) != size:
        raise InputError(f"{name}: layers must sum to its size, {size}, but {brief(sizes)} sum to {sum(sizes)}")
    layer_utilities = _layer_utilities(as_curve(utility, f"{name}: utility"), len(sizes), name)
    row = np.full(size, -np.inf)
    row[np.cumsum(sizes, dtype=np.int64) - 1] = layer_utilities

    # Decimals such as 0.1, 0.2 and 0.3 rise by equal steps, whatever their rounding.
    marginal_utilities = np.diff(layer_utilities, prepend=0)
    is_concave = (np.diff(marginal_utilities) <= 1e-14 * layer_utilities[1:]).all()
    layer_kind = UNIT_LAYERS if size == len(sizes) and is_concave else NON_CONCAVE
    return Table(tuple(row.tolist())), layer_kind


def _layer_utilities(curve: Curve, n_layers: int, name: str) -> Floats:
    """Return the utility with 1, 2, ... whole layers."""
    if isinstance(curve, Table) and len(curve.values) != n_layers:
        raise InputError(f"{name}: utility needs one value for each of its {n_layers} layers, not {len(curve.values)}")
    utilities = []
    for layer in range(n_layers):
        value = evaluate(curve, layer + 1, f"{name}: utility")
        utilities.append(real_number(value, f"{name}: utility of layer {layer}", 0))
    return np.array(utilities)
