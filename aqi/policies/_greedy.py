"""Algorithm 2 and its repair. Both give a sub-packet its slot when it arrives, and never move it."""

import numpy as np

from aqi._kernels.bundles import Buyer, Offer, take_places
from aqi._kernels.calendar import NOWHERE, Calendar, book, discard, entry
from aqi._kernels.packets import closing_slot, delay_cost, layer_end, utility_of
from aqi._kernels.places import Places, place_energy
from aqi._support.compiled import Floats, Record, inlined, subroutine
from aqi.policies._queue import Queue


@inlined
def book_greedily(calendar: Calendar, queue: Queue, places: Places, index: int) -> None:
    """Book the item where the increment (5) is largest, if it is positive."""
    item, now = calendar.items[index], queue.now
    packet = queue.packets[item.packet]
    least, best, slot = item.gain - packet.tie, NOWHERE, now.slot
    for slot in range(now.slot, closing_slot(packet)):
        load = entry(calendar, slot).load
        cost = max(delay_cost(queue.curves, packet, slot) - packet.promised, 0.0) + place_energy(places, load)
        if cost < least:
            least, best = cost - packet.tie, slot
        if load == 0:
            break  # no later slot is better than an empty one
    now.work += 1 + slot - now.slot
    if best == NOWHERE:
        discard(calendar, index)
    else:
        book(calendar, index, best, 0)
        packet.promised = max(packet.promised, delay_cost(queue.curves, packet, best))


@subroutine
def book_layers(calendar: Calendar, queue: Queue, places: Places, costs: Floats) -> None:
    """The next listed items are the rest of a stepped packet. Book them a whole layer at a time, while that gains."""
    counts, curves = calendar.counts, queue.curves
    packet = queue.packets[calendar.items[calendar.unbooked[counts.tried]].packet]
    booked, whole, listed_end = packet.sent, packet.whole, counts.tried + packet.useful - packet.sent
    while booked < packet.useful:
        end = layer_end(curves, packet, booked)
        cost, last = _cheapest_ending(calendar, queue, places, packet, costs[: end - booked])
        surplus = utility_of(curves, packet, end) - utility_of(curves, packet, whole) - cost
        if not surplus > packet.tie:
            break
        for index in calendar.unbooked[counts.tried : counts.tried + end - booked]:
            slot = _cheapest_slot(calendar, queue, places, last)
            # It is worth its place while that is no dearer than planned, by its share of the surplus.
            calendar.items[index].gain = place_energy(places, entry(calendar, slot).load) + surplus / (end - booked)
            book(calendar, index, slot, 0)
        packet.promised = max(packet.promised, delay_cost(curves, packet, last))
        counts.tried, booked, whole = counts.tried + end - booked, end, end
    for index in calendar.unbooked[counts.tried : listed_end]:
        discard(calendar, index)
    counts.tried = listed_end


@inlined
def _cheapest_ending(
    calendar: Calendar, queue: Queue, places: Places, packet: Record, costs: Floats
) -> tuple[float, int]:
    """The least energy and added delay for as many sub-packets as `costs` is long, and their last slot."""
    buyer = Buyer(packet, packet.useful - len(costs), 0.0, 0, 0, 0, packet.tie)
    least, best, taken, empty = np.inf, NOWHERE, 0, 0
    for slot in range(queue.now.slot, closing_slot(packet)):
        load = entry(calendar, slot).load
        taken, gained = take_places(queue.curves, buyer, Offer(places, 0.0, 0.0, load, 1), costs, taken)
        if gained > 0 and taken == len(costs):
            cost = costs.sum() + max(delay_cost(queue.curves, packet, slot) - packet.promised, 0.0)
            if cost < least - packet.tie:
                least, best = cost, slot
        queue.now.work, empty = queue.now.work + len(costs), empty + (load == 0)
        if empty == len(costs):
            break
    return least, best


@inlined
def _cheapest_slot(calendar: Calendar, queue: Queue, places: Places, last: int) -> int:
    least, best = np.inf, NOWHERE
    for slot in range(queue.now.slot, last + 1):
        energy = place_energy(places, entry(calendar, slot).load)
        if energy < least:
            least, best = energy, slot
    return best


@inlined
def book_with_disposal(calendar: Calendar, queue: Queue, places: Places, index: int) -> None:
    """Book the item where it adds most, when a slot may throw out its lightest one to make room.

    Each slot's list runs from light to heavy.
    """
    item, now = calendar.items[index], queue.now
    packet = queue.packets[item.packet]
    least, best, slot = item.gain - packet.tie, NOWHERE, now.slot
    for slot in range(now.slot, closing_slot(packet)):
        there = entry(calendar, slot)
        toll = place_energy(places, there.load)
        if there.load:
            toll = min(toll, _weight(calendar, queue, there.first, slot))
        cost = delay_cost(queue.curves, packet, slot) + toll
        if cost < least:
            least, best = cost - packet.tie, slot
        if there.load == 0:
            break
    now.work += 1 + slot - now.slot
    if best == NOWHERE:
        discard(calendar, index)
        return
    there = entry(calendar, best)
    if there.load and _weight(calendar, queue, there.first, best) < place_energy(places, there.load) + packet.tie:
        discard(calendar, there.first)
    lighter, heavier, weight = 0, there.first, _weight(calendar, queue, index, best)
    while heavier and _weight(calendar, queue, heavier, best) < weight - packet.tie:
        lighter, heavier, now.work = heavier, calendar.items[heavier].next, now.work + 1
    book(calendar, index, best, lighter)


@inlined
def _weight(calendar: Calendar, queue: Queue, index: int, slot: int) -> float:
    item = calendar.items[index]
    return item.gain - delay_cost(queue.curves, queue.packets[item.packet], slot)
