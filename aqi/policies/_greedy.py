"""Algorithm 2 and its repair. Both give a sub-packet its slot when it arrives, and never move it."""

from aqi._kernels.calendar import NOWHERE, Calendar, book, discard, entry
from aqi._kernels.packets import closing_slot, delay_cost
from aqi._kernels.places import Places, place_energy
from aqi._support.compiled import inlined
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
