"""An instance in the form that the solvers read: arrival order, and no idle slots."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.packets import PACKET, Curves, describe
from aqi._kernels.places import Places
from aqi._support.compiled import Floats, Ints, Records, compiled, kernel
from aqi.model import Instance, Schedule, Tables, marginal_energies, tables_of


class Packed(NamedTuple):
    """The packets that could gain, by arrival and then input order.

    A link that sent one sub-packet a slot would clear the backlog at the end of each *busy period*.
    Some optimal schedule keeps within these periods, because moving a sub-packet to an earlier empty slot
    never loses. Each packet's `arrival` and `reach` count only their slots, which are no more than the sub-packets.
    """

    packets: Records
    curves: Curves
    places: Places
    slots: int
    first_item: Ints  # where each packet's sub-packets begin among all of them; one more entry ends the last
    first_packet: Ints  # where each busy period begins; one more entry ends the last


def pack(instance: Instance) -> Packed:
    tables, packets = tables_of(instance), np.empty(len(instance), PACKET)
    order = np.argsort(instance.arrival, kind="stable")
    packets = packets[: _describe_useful(packets, order, instance.arrival, instance.weight, tables)]
    slots, opens = _close_gaps(packets)
    return Packed(
        packets,
        Curves(tables.utility, tables.delay),
        Places(marginal_energies(instance), 1.0),
        slots,
        first_item=np.append(0, np.cumsum(packets["useful"], dtype=np.int64)),
        first_packet=np.append(np.flatnonzero(opens), len(packets)),
    )


def unbooked(packed: Packed) -> Ints:
    """A *booking* holds a busy slot for each sub-packet, or -1 for one that is not sent."""
    return np.full(packed.first_item[-1], -1)


def as_schedule(instance: Instance, packed: Packed, booking: Ints) -> Schedule:
    return Schedule(instance, *_sends_in_order(packed, booking, instance.arrival))


def whole_utility(packed: Packed) -> Floats:
    packets = packed.packets
    return packets["weight"] * packed.curves.utility[packets["utility_at"] + packets["useful"]]


@compiled
def _sends_in_order(packed: Packed, booking: Ints, arrival: Ints) -> tuple[Ints, Ints]:
    """A booking as input positions and true slots, sorted by slot."""
    place = np.zeros(packed.slots + 2, np.int64)
    for slot in booking:
        place[slot + 2] += slot >= 0
    for slot in range(packed.slots):
        place[slot + 2] += place[slot + 1]
    ids, slots = np.empty(place[-1], np.int64), np.empty(place[-1], np.int64)
    for row, packet in enumerate(packed.packets):
        for slot in booking[packed.first_item[row] : packed.first_item[row + 1]]:
            if slot >= 0:
                ids[place[slot + 1]], slots[place[slot + 1]] = packet.id, arrival[packet.id] + slot - packet.arrival
                place[slot + 1] += 1
    return ids, slots


@kernel
def _describe_useful(packets: Records, order: Ints, arrival: Ints, weight: Floats, tables: Tables) -> int:
    curves, count = Curves(tables.utility, tables.delay), 0
    for index in order:
        shape = tables.size[index], tables.window[index], tables.utility_at[index], tables.delay_at[index]
        describe(curves, packets[count], index, arrival[index], weight[index], shape)
        count += packets[count].reach > 0
    return count


@compiled
def _close_gaps(packets: Records) -> tuple[int, Ints]:
    """Number the busy slots alone. Returns their count, and which packets open a busy period."""
    opens = np.zeros(len(packets), np.int64)
    first = slots = 0
    while first < len(packets):
        origin = cleared = expired = packets[first].arrival
        last, opens[first] = first, 1
        while last < len(packets) and (last == first or packets[last].arrival < min(cleared, expired)):
            cleared += packets[last].useful
            expired = max(expired, packets[last].arrival + packets[last].reach)
            last += 1
        end = min(cleared, expired)
        for packet in packets[first:last]:
            packet.reach = min(packet.reach, end - packet.arrival)
            packet.arrival += slots - origin
        slots += end - origin
        first = last
    return slots, opens
