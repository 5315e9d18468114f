"""A packet as the engine reads it: one record, which points into two tables of curves.

Here and elsewhere in the engine, an index wrapped in `np.uint64` spares numba its test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from aqi._engine.portable import Record, record_type
from aqi._support.arrays import Floats
from aqi._support.compiled import njit_inline
from aqi.model import NON_CONCAVE, Tables

# Two amounts that differ by less than this fraction of a packet's utility are tied, so that no schedule depends on
# the units.
RELATIVE_TOLERANCE = 1e-12
_ROUNDING = 1e-14

PACKET = record_type(
    # What the packet is:
    ("id", int),
    ("arrival", int),
    ("utility_at", int),  # where D(0) is in the table of utilities
    ("delay_at", int),  # where C(1) is in the table of delay costs
    ("weight", float),
    ("tolerance", float),  # amounts that differ by less are tied
    ("n_useful", int),  # the sub-packets up to the last one that adds utility
    ("useful_window", int),  # the slots in which its utility exceeds its delay cost
    ("layer_kind", int),
    ("n_sub_packets", int),
    ("window", int),  # the slots up to its deadline
    ("source", int),  # a number that `priced` gives to each source, to estimate its losses
    # What has happened to it, which only the online policies use:
    ("n_sent", int),
    ("n_chosen", int),  # for the present slot, and not yet counted in `n_sent`
    ("n_decodable", int),  # the sub-packets that were sent in whole layers
    ("delay_paid", float),  # the delay cost of its last whole layer
    ("delay_paid_before", float),  # the same before the last slot in which it was sent
    ("delay_assigned", float),  # the delay cost of the last slot that a planner has assigned to it
    ("withdrawn", bool),
    ("needs_replan", bool),  # it has arrived, or a send was lost or overruled, since a planner last saw it
)


class Curves(NamedTuple):
    """The tables of D and C of all packets, as in the model's `Tables`."""

    utility: Floats
    delay: Floats


class TableEntry(NamedTuple):
    """One packet's row of the model's `Tables`."""

    size: int
    window: int
    utility_at: int
    delay_at: int
    layer_kind: int


@njit_inline
def table_entry(tables: Tables, index: int) -> TableEntry:
    """Return the row of the packet with this id."""
    return TableEntry(
        tables.size[index],
        tables.window[index],
        tables.utility_at[index],
        tables.delay_at[index],
        tables.layer_kind[index],
    )


@njit_inline
def init_packet(curves: Curves, packet: Record, index: int, arrival: int, weight: float, entry: TableEntry) -> None:
    """Overwrite every field of `packet`, to describe a packet of which nothing has been sent."""
    packet.id = index
    packet.arrival = arrival
    packet.weight = weight
    packet.n_sub_packets = entry.size
    packet.window = entry.window
    packet.utility_at = entry.utility_at
    packet.delay_at = entry.delay_at
    packet.layer_kind = entry.layer_kind
    packet.source = 0

    n_useful = _count_useful(curves, packet)
    most_utility = curves.utility[entry.utility_at + n_useful]
    useful_window = entry.window
    while useful_window > 0 and _at_most(most_utility, curves.delay[entry.delay_at + useful_window - 1]):
        useful_window -= 1
    packet.useful_window = useful_window
    packet.n_useful = n_useful if useful_window > 0 else 0
    packet.tolerance = RELATIVE_TOLERANCE * utility_of(curves, packet, n_useful)

    packet.n_sent = 0
    packet.n_chosen = 0
    packet.n_decodable = 0
    packet.delay_paid = 0.0
    packet.delay_paid_before = 0.0
    packet.delay_assigned = 0.0
    packet.withdrawn = False
    packet.needs_replan = True


@njit_inline
def _count_useful(curves: Curves, packet: Record) -> int:
    """Return the fewest sub-packets that give the packet's largest utility."""
    start = packet.utility_at
    if is_non_concave(packet):
        best = 0
        for count in range(1, packet.n_sub_packets + 1):
            if curves.utility[start + count] > curves.utility[start + best]:
                best = count
        return best

    count = packet.n_sub_packets
    while count > 0 and _at_most(curves.utility[start + count], curves.utility[start + count - 1]):
        count -= 1
    return count


@njit_inline
def _at_most(value: float, other: float) -> bool:
    """Return whether value <= other, up to rounding."""
    return value <= other + _ROUNDING * abs(other)


@njit_inline
def utility_of(curves: Curves, packet: Record, count: int) -> float:
    """Return w D(count), which is minus infinity if `count` sub-packets end inside a layer."""
    return packet.weight * curves.utility[np.uint64(packet.utility_at + count)]


@njit_inline
def marginal_utility(curves: Curves, packet: Record, count: int) -> float:
    """Return w (D(count + 1) - D(count)). Both counts must end a layer."""
    at = packet.utility_at + count
    return packet.weight * (curves.utility[np.uint64(at + 1)] - curves.utility[np.uint64(at)])


@njit_inline
def delay_cost(curves: Curves, packet: Record, slot: int) -> float:
    """Return w C(slot - arrival + 1). The slot must be inside the packet's window."""
    return packet.weight * curves.delay[np.uint64(packet.delay_at + slot - packet.arrival)]


@njit_inline
def net_utility(curves: Curves, packet: Record) -> float:
    """Return the utility of what has been sent, minus its delay cost."""
    return utility_of(curves, packet, packet.n_decodable) - packet.delay_paid


@njit_inline
def is_non_concave(packet: Record) -> bool:
    """Return whether its layers are anything but single sub-packets of falling marginal utility."""
    return packet.layer_kind == NON_CONCAVE


@njit_inline
def ends_a_layer(curves: Curves, packet: Record, count: int) -> bool:
    """Return whether the first `count` sub-packets are a whole number of layers."""
    return not is_non_concave(packet) or utility_of(curves, packet, count) >= 0


@njit_inline
def decodable_within(curves: Curves, packet: Record, count: int) -> int:
    """Return how many of the first `count` sub-packets are in whole layers."""
    while not ends_a_layer(curves, packet, count):
        count -= 1
    return count


@njit_inline
def count_layers(curves: Curves, packet: Record, count: int) -> int:
    """Return the number of whole layers in the first `count` sub-packets."""
    if not is_non_concave(packet):
        return count
    n_layers = 0
    for end in range(1, count + 1):
        if ends_a_layer(curves, packet, end):
            n_layers += 1
    return n_layers


@njit_inline
def next_layer_end(curves: Curves, packet: Record, count: int) -> int:
    """Return the first number of sub-packets above `count` that ends a layer. There must be one."""
    count += 1
    while not ends_a_layer(curves, packet, count):
        count += 1
    return count


@njit_inline
def next_layer(curves: Curves, packet: Record, slot: int) -> tuple[float, int]:
    """Return the net utility of the packet's next layer if it ends in this slot, and its sub-packets that are left.

    Whatever has been chosen of the packet for this slot must end a layer.
    """
    count = packet.n_sent + packet.n_chosen
    if packet.n_chosen > 0:
        added_delay = 0.0
        n_decodable = count
    else:
        added_delay = delay_cost(curves, packet, slot) - packet.delay_paid
        n_decodable = packet.n_decodable
    if not is_non_concave(packet):
        return marginal_utility(curves, packet, count) - added_delay, 1
    end = next_layer_end(curves, packet, count)
    return utility_of(curves, packet, end) - utility_of(curves, packet, n_decodable) - added_delay, end - count


@njit_inline
def expiry_slot(packet: Record) -> int:
    """Return the first slot in which sending the packet can no longer pay."""
    return packet.arrival + packet.useful_window


@njit_inline
def is_live(packet: Record, slot: int) -> bool:
    """Return whether sending more of the packet could still pay, if energy cost nothing."""
    return packet.n_sent < packet.n_useful and not packet.withdrawn and slot < expiry_slot(packet)
