"""An instance in the form that the solvers read: arrival order, and no idle slots."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.bundles import Basket, Buyer, Outlook
from aqi._kernels.packets import PACKET, Curves, closing_slot, describe, shape_of, whole_within
from aqi._kernels.places import Slots
from aqi._support.compiled import Floats, Ints, Record, Records, compiled, kernel, spliced
from aqi._support.limits import MAX_BUSY_SLOTS
from aqi.errors import InputError
from aqi.model import Instance, Schedule, Tables, marginal_energies, slots_of, tables_of


class Packed(NamedTuple):
    """The packets that could gain, by arrival and then input order.

    A link that sent one sub-packet in each of its best slots would clear the backlog at the end of each *busy period*.
    Some optimal schedule keeps within these periods, because moving a sub-packet to an earlier empty slot
    of the best kind never loses. Each packet's `arrival` and `reach` count only their slots.
    """

    packets: Records
    curves: Curves
    link: Slots
    slots: int
    first_item: Ints  # where each packet's sub-packets begin among all of them; one more entry ends the last
    first_packet: Ints  # where each busy period begins; one more entry ends the last


def pack(instance: Instance) -> Packed:
    tables, packets = tables_of(instance), np.empty(len(instance), PACKET)
    order = np.argsort(instance.arrival, kind="stable")
    packets = packets[: _describe_useful(packets, order, instance.arrival, instance.weight, tables)]
    marginal, (capacity, gain) = marginal_energies(instance), slots_of(instance.channel)
    capacity = np.minimum(capacity, len(marginal))
    if not capacity.any():
        packets = packets[:0]
    slots, opens = _close_gaps(packets, _longest_wait(capacity, gain if marginal[:1].any() else np.ones(len(gain))))
    if instance.channel is not None and slots > MAX_BUSY_SLOTS:
        raise InputError(
            f"on a channel, the packets' windows may span {MAX_BUSY_SLOTS:,} slots, not {slots:,}; set nearer deadlines"
        )
    firsts = packets[np.flatnonzero(opens)]
    skipped = np.repeat(instance.arrival[firsts["id"]] - firsts["arrival"], np.diff(firsts["arrival"], append=slots))
    phase = (np.arange(slots) + skipped) % len(gain) if len(gain) > 1 else np.zeros(slots, np.int64)
    return Packed(
        packets,
        Curves(tables.utility, tables.delay),
        Slots(marginal, capacity[phase], (1 / gain)[phase]),
        slots,
        first_item=np.append(0, np.cumsum(packets["useful"], dtype=np.int64)),
        first_packet=np.append(np.flatnonzero(opens), len(packets)),
    )


def _longest_wait(capacity: Ints, gain: Floats) -> int:
    """Any so many slots in a row hold one of the best: an open one of the highest gain."""
    usable = gain * (capacity > 0)
    best = np.flatnonzero(usable == usable.max())
    return int(np.diff(best, append=best[0] + len(gain)).max())


def outlook_of(packed: Packed, price: Floats, load: Ints) -> Outlook:
    return Outlook(packed.link, price, load, np.arange(packed.slots + 1, dtype=np.int64))


def basket_for(packed: Packed) -> Basket:
    longest = packed.packets["useful"].max(initial=0)
    return Basket(np.empty(longest), np.empty(longest, np.int64))


@spliced
def as_buyer(packet: Record) -> Buyer:
    return Buyer(packet, 0, 0.0, packet.arrival, closing_slot(packet), 0, 0.0)


def unbooked(packed: Packed) -> Ints:
    """A *booking* holds a busy slot for each sub-packet, or -1 for one that is not sent."""
    return np.full(packed.first_item[-1], -1)


def as_schedule(instance: Instance, packed: Packed, booking: Ints) -> Schedule:
    return Schedule(instance, *_sends_in_order(packed, booking, instance.arrival))


def as_booking(packed: Packed, schedule: Schedule) -> Ints:
    """Without the sends that fall outside a busy period, or that finish no useful layer."""
    booking, rows = unbooked(packed), np.full(len(schedule.instance), -1)
    rows[packed.packets["id"]] = np.arange(len(packed.packets))
    ages = schedule.slot - schedule.instance.arrival[schedule.packet]
    _book_sends(packed, rows[schedule.packet], ages, booking, np.zeros(len(packed.packets), np.int64))
    return booking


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
def _book_sends(packed: Packed, rows: Ints, ages: Ints, booking: Ints, sent: Ints) -> None:
    for send, row in enumerate(rows):
        if row >= 0 and ages[send] < packed.packets[row].reach and sent[row] < packed.packets[row].useful:
            booking[packed.first_item[row] + sent[row]] = packed.packets[row].arrival + ages[send]
            sent[row] += 1
    for row, packet in enumerate(packed.packets):
        for layer in range(whole_within(packed.curves, packet, sent[row]), sent[row]):
            booking[packed.first_item[row] + layer] = -1


@kernel
def _describe_useful(packets: Records, order: Ints, arrival: Ints, weight: Floats, tables: Tables) -> int:
    curves, count = Curves(tables.utility, tables.delay), 0
    for index in order:
        describe(curves, packets[count], index, arrival[index], weight[index], shape_of(tables, index))
        count += packets[count].reach > 0
    return count


@compiled
def _close_gaps(packets: Records, longest_wait: int) -> tuple[int, Ints]:
    """Number the busy slots alone. Returns their count, and which packets open a busy period."""
    opens = np.zeros(len(packets), np.int64)
    first = slots = 0
    while first < len(packets):
        origin = cleared = expired = packets[first].arrival
        last, opens[first] = first, 1
        while last < len(packets) and (last == first or packets[last].arrival < min(cleared, expired)):
            cleared += packets[last].useful * longest_wait
            expired = max(expired, packets[last].arrival + packets[last].reach)
            last += 1
        end = min(cleared, expired)
        for packet in packets[first:last]:
            packet.reach = min(packet.reach, end - packet.arrival)
            packet.arrival += slots - origin
        slots += end - origin
        first = last
    return slots, opens
