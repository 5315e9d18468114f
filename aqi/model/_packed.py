"""An instance in the form that compiled code reads: arrival order, and no idle slots."""

from typing import NamedTuple

import numpy as np

from aqi._compiled import Floats, Ints, compiled, inlined
from aqi.model._tables import Tables

# Gains closer than this share of a packet's worth are ties, so that no schedule depends on the units.
TIE = 1e-12


class Packed(NamedTuple):
    """The packets that could gain, by arrival and then input order.

    A link that sent one sub-packet a slot would clear the backlog at the end of each *busy period*.
    Some optimal schedule keeps within these periods, because moving a sub-packet to an earlier empty slot
    never loses. `start` and `span` number only their slots, so there are no more slots than sub-packets.
    """

    position: Ints  # its place in the input
    first_item: Ints  # where its sub-packets begin among all of them; one more entry ends the last
    arrival: Ints
    size: Ints  # the layers that add utility
    reach: Ints  # the slots in which it could gain
    start: Ints  # the arrival, counted in busy slots
    span: Ints  # the reach, cut at the end of the busy period
    weight: Floats
    utility_at: Ints
    delay_at: Ints
    utility: Floats
    delay: Floats
    marginal: Floats  # pooled marginal energies, then infinity
    slots: int
    first_packet: Ints  # where each busy period begins; one more entry ends the last


def pack(arrival: Ints, weight: Floats, tables: Tables, marginal: Floats) -> Packed:
    size, reach = _useful_parts(*tables)
    index = np.flatnonzero(reach)
    index = index[np.argsort(arrival[index], kind="stable")]
    arrival, size, reach = arrival[index], size[index], reach[index]
    start, span, slots, opens = _busy_slots(arrival, size, reach)
    return Packed(
        *(index, np.append(0, np.cumsum(size)), arrival, size, reach, start, span, weight[index]),
        *(tables.utility_at[index], tables.delay_at[index], tables.utility, tables.delay),
        np.append(marginal, np.inf),
        slots,
        np.append(np.flatnonzero(opens), len(index)),
    )


@inlined
def utility_of(packed: Packed, packet: int, layers: int) -> float:
    """w D(layers)."""
    return packed.weight[packet] * packed.utility[packed.utility_at[packet] + layers]


@inlined
def layer_gain(packed: Packed, packet: int, layer: int) -> float:
    """w (D(layer + 1) - D(layer))."""
    at = packed.utility_at[packet] + layer
    return packed.weight[packet] * (packed.utility[at + 1] - packed.utility[at])


@inlined
def delay_cost(packed: Packed, packet: int, wait: int) -> float:
    """w C(wait + 1)."""
    return packed.weight[packet] * packed.delay[packed.delay_at[packet] + wait]


@inlined
def tie_margin(packed: Packed, packet: int) -> float:
    return TIE * utility_of(packed, packet, packed.size[packet])


def unbooked(packed: Packed) -> Ints:
    """A *booking* holds a busy slot for each sub-packet, or -1 for one that is not sent."""
    return np.full(packed.first_item[-1], -1)


@compiled
def sends_in_order(packed: Packed, booking: Ints) -> tuple[Ints, Ints]:
    """A booking as input positions and true slots, sorted by slot."""
    place = np.zeros(packed.slots + 2, np.int64)
    for slot in booking:
        place[slot + 2] += slot >= 0
    for slot in range(packed.slots):
        place[slot + 2] += place[slot + 1]
    packets, slots = np.empty(place[-1], np.int64), np.empty(place[-1], np.int64)
    for packet in range(len(packed.size)):
        for item in range(packed.first_item[packet], packed.first_item[packet + 1]):
            slot = booking[item]
            if slot >= 0:
                packets[place[slot + 1]] = packed.position[packet]
                slots[place[slot + 1]] = packed.arrival[packet] + slot - packed.start[packet]
                place[slot + 1] += 1
    return packets, slots


@inlined
def _no_more(value: float, other: float) -> bool:
    """Up to rounding."""
    return value <= other + 1e-14 * abs(other)


@compiled
def _useful_parts(
    size: Ints, window: Ints, utility_at: Ints, delay_at: Ints, utility: Floats, delay: Floats
) -> tuple[Ints, Ints]:
    layers, reach = size.copy(), window.copy()
    for packet in range(len(size)):
        base = utility_at[packet]
        while layers[packet] > 0 and _no_more(utility[base + layers[packet]], utility[base + layers[packet] - 1]):
            layers[packet] -= 1
        most = utility[base + layers[packet]]
        while reach[packet] > 0 and _no_more(most, delay[delay_at[packet] + reach[packet] - 1]):
            reach[packet] -= 1
    return layers, reach


@compiled
def _busy_slots(arrival: Ints, size: Ints, reach: Ints) -> tuple[Ints, Ints, int, Ints]:
    start, span, opens = np.empty_like(arrival), np.empty_like(arrival), np.zeros_like(arrival)
    first = slots = 0
    while first < len(arrival):
        origin = cleared = expired = arrival[first]
        last, opens[first] = first, 1
        while last < len(arrival) and (last == first or arrival[last] < min(cleared, expired)):
            cleared += size[last]
            expired = max(expired, arrival[last] + reach[last])
            last += 1
        end = min(cleared, expired)
        for packet in range(first, last):
            start[packet] = slots + arrival[packet] - origin
            span[packet] = min(reach[packet], end - arrival[packet])
        slots += end - origin
        first = last
    return start, span, slots, opens
