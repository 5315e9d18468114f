"""A packet as compiled code reads it: one record, which points into two tables of curves."""

from typing import NamedTuple

import numpy as np

from aqi._support.compiled import Floats, Record, inlined
from aqi.model import STEPPED, Tables

# Gains closer than this share of a packet's worth are ties, so that no schedule depends on the units.
TIE = 1e-12

PACKET = np.dtype(
    [
        ("id", np.int64),
        ("arrival", np.int64),
        ("utility_at", np.int64),
        ("delay_at", np.int64),
        ("weight", np.float64),
        ("tie", np.float64),
        ("size", np.int32),
        ("useful", np.int32),  # the sub-packets that add utility
        ("window", np.int32),  # the slots in which it may go; 0 once it is withdrawn
        ("reach", np.int32),  # the slots in which it could gain
        ("form", np.int32),
        # What has become of it:
        ("whole", np.int32),  # the sub-packets sent in whole layers
        ("paid", np.float64),  # the delay cost of its last whole layer
        ("paid_before", np.float64),  # what it goes back to, if that slot's sends are all lost
        ("promised", np.float64),  # the delay cost of its last booking
        ("sent", np.int32),
        ("sending", np.int32),  # chosen for the present slot, and not yet counted in `sent`
        ("unplanned", np.int64),  # whether it has arrived, or lost a send, since a rule last booked
    ],
    align=True,
)


# A packet's entry in the model's `Tables`: its size, window, utility_at, delay_at and form.
Shape = tuple[int, int, int, int, int]


class Curves(NamedTuple):
    utility: Floats
    delay: Floats


@inlined
def utility_of(curves: Curves, packet: Record, count: int) -> float:
    """w D(count). Here and below, an unsigned index spares numba its test for a negative one."""
    return packet.weight * curves.utility[np.uint64(packet.utility_at + count)]


@inlined
def layer_gain(curves: Curves, packet: Record, layer: int) -> float:
    """w (D(layer + 1) - D(layer)), of a packet that is not stepped."""
    at = packet.utility_at + layer
    return packet.weight * (curves.utility[np.uint64(at + 1)] - curves.utility[np.uint64(at)])


@inlined
def is_stepped(packet: Record) -> bool:
    """Whether its layers are anything but single sub-packets of falling worth."""
    return packet.form == STEPPED


@inlined
def whole_within(curves: Curves, packet: Record, count: int) -> int:
    """How many of its first `count` sub-packets are in whole layers."""
    while is_stepped(packet) and utility_of(curves, packet, count) < 0:
        count -= 1
    return count


@inlined
def layer_end(curves: Curves, packet: Record, count: int) -> int:
    """The count at which the next layer after `count` sub-packets is whole."""
    count += 1
    while is_stepped(packet) and utility_of(curves, packet, count) < 0:
        count += 1
    return count


@inlined
def earned(curves: Curves, packet: Record) -> float:
    """Its worth so far."""
    return utility_of(curves, packet, packet.whole) - packet.paid


@inlined
def delay_cost(curves: Curves, packet: Record, slot: int) -> float:
    """w C(slot - arrival + 1)."""
    return packet.weight * curves.delay[np.uint64(packet.delay_at + slot - packet.arrival)]


@inlined
def closing_slot(packet: Record) -> int:
    """The first slot in which it can no longer gain."""
    return packet.arrival + packet.reach


@inlined
def is_live(packet: Record, slot: int) -> bool:
    """Whether it could still gain, on a link that cost nothing."""
    return packet.sent < packet.useful and packet.window > 0 and slot < closing_slot(packet)


@inlined
def shape_of(tables: Tables, index: int) -> Shape:
    return (
        tables.size[index],
        tables.window[index],
        tables.utility_at[index],
        tables.delay_at[index],
        tables.form[index],
    )


@inlined
def describe(curves: Curves, packet: Record, index: int, arrival: int, weight: float, shape: Shape) -> None:
    """Fill the record of a packet that nothing has happened to."""
    packet.id, packet.arrival, packet.weight = index, arrival, weight
    packet.size, packet.window, packet.utility_at, packet.delay_at, packet.form = shape
    useful, reach, utility_at, delay_at, form = shape
    if form == STEPPED:
        useful = 0
        for count in range(1, packet.size + 1):
            useful = count if curves.utility[utility_at + count] > curves.utility[utility_at + useful] else useful
    while (
        form != STEPPED
        and useful > 0
        and _no_more(curves.utility[utility_at + useful], curves.utility[utility_at + useful - 1])
    ):
        useful -= 1
    while reach > 0 and _no_more(curves.utility[utility_at + useful], curves.delay[delay_at + reach - 1]):
        reach -= 1
    packet.useful, packet.reach = useful if reach > 0 else 0, reach
    packet.tie = TIE * utility_of(curves, packet, useful)
    packet.paid, packet.promised, packet.sent, packet.sending, packet.unplanned = 0.0, 0.0, 0, 0, 1
    packet.whole = 0


@inlined
def _no_more(value: float, other: float) -> bool:
    """Up to rounding."""
    return value <= other + 1e-14 * abs(other)
