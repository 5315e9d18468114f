"""The best matching of items to slots, kept up by one shortest augmenting path for each new item.

Each slot has a price between the marginal energies of its last and its next sub-packet, and every booked
item sits where its delay cost plus the price is least. A path moves items from slot to slot, and ends by
adding to a slot's load or by dropping an item. Prices only rise, so a dropped one stays dropped.
With past slots locked this is Algorithm 1; without, it is the optimum of a separable instance.
"""

from typing import NamedTuple

import numpy as np

from aqi._kernels.calendar import NOWHERE, Calendar, book, discard, entry, unbook
from aqi._kernels.packets import Curves, closing_slot, delay_cost
from aqi._kernels.places import Places, Slots, place_energy, places_at
from aqi._support.compiled import Records, inlined

# A slot's `heap_place` is one of these, or its place in the heap, from 1.
_UNSEEN, _SETTLED = 0, -1


class Scope(NamedTuple):
    """The slots that a path may use."""

    link: Slots | Places
    cheapest: float  # the least energy of any place. A slot whose first place costs more starts with that premium.
    now: int  # the first slot, or `NOWHERE` for all of them
    all_arrived: bool  # by `now`. Every item could then go sooner, so no slot's price is below a later one's.


@inlined
def augment(calendar: Calendar, curves: Curves, packets: Records, scope: Scope, new: int) -> int:
    """Dijkstra's search from a new item. Returns the steps taken."""
    items, heap = calendar.items, calendar.heap
    (link, cheapest, now, all_arrived), tie = scope, packets[items[new].packet].tie
    # One of the first `held` slots is empty, and the ring need not reach further.
    horizon = len(calendar.slots) if now == NOWHERE else now + calendar.counts.held
    # The cheapest end so far: one more sub-packet in `end_slot`, or else `dropped` is dropped.
    best, end_slot, dropped = items[new].gain, NOWHERE, new
    queued = seen = work = 0
    # Items without a delay cost have already offered every slot in this range, for `flat_base`.
    flat_base, flat_from, flat_to = np.inf, 0, 0
    slot, index, level, unsettled = NOWHERE, new, 0.0, now
    while True:
        while index:
            item, base = items[np.uint64(index)], cheapest
            packet = packets[np.uint64(item.packet)]
            if slot != NOWHERE:
                base = level - delay_cost(curves, packet, slot)
                if base - cheapest + item.gain < best - tie:
                    best, end_slot, dropped = base - cheapest + item.gain, NOWHERE, index
            flat = delay_cost(curves, packet, closing_slot(packet) - 1) == 0
            covered = flat and base >= flat_base - tie
            first = target = max(packet.arrival, unsettled)
            skipped = max(first, flat_from) if covered and max(first, flat_from) < flat_to else NOWHERE
            end, weight, row = min(closing_slot(packet), horizon), packet.weight, packet.delay_at - packet.arrival
            beyond = best + 2 * tie - (entry(calendar, end - 1).premium if all_arrived else 0.0)
            while target < end:
                if target == skipped:
                    target = flat_to
                    continue
                # This loop takes most of the time, so it keeps the packet's fields in registers.
                there, cost = entry(calendar, target), base + weight * curves.delay[np.uint64(row + target)]
                distance = cost + there.premium
                if distance <= best + tie:
                    place = there.heap_place
                    if place == _UNSEEN or (place != _SETTLED and distance < there.distance - tie):
                        if place == _UNSEEN:
                            calendar.seen[np.uint64(seen)] = target
                            seen, queued, place = seen + 1, queued + 1, queued + 1
                        there.distance, there.reached_by = distance, index
                        _sift_up(calendar, target, place)
                        cost += place_energy(places_at(link, target), there.load) - cheapest
                        if cost < best - tie or (cost <= best + tie and not 0 <= end_slot < target):
                            best, end_slot = cost, target
                    if there.load == 0 and there.premium == 0:
                        end = target  # no later slot is better than an empty one of the best kind
                elif cost > beyond:
                    break
                work, target = work + 1, target + 1
            if covered and first <= flat_to and target >= flat_from:
                flat_base = max(flat_base, base)
                flat_from, flat_to = min(flat_from, first), max(flat_to, target)
            elif flat:
                flat_base, flat_from, flat_to = base, first, target
            work += 1
            index = item.next if slot != NOWHERE else 0
        # Online, a tie is worth following while it could end in an earlier slot.
        limit = best + tie if now != NOWHERE and end_slot != now else best - tie
        if queued == 0 or entry(calendar, heap[1]).distance > limit:
            break
        queued -= 1
        slot = _pop(calendar, queued)
        while now != NOWHERE and unsettled < horizon and entry(calendar, unsettled).heap_place == _SETTLED:
            unsettled += 1
        source = entry(calendar, slot)
        index, level = source.first, source.distance - source.premium

    _reroute(calendar, end_slot, dropped, best, seen)
    return work


@inlined
def _reroute(calendar: Calendar, end_slot: int, dropped: int, best: float, seen: int) -> None:
    """Raise the prices of the slots that the search settled, and move the items along the path."""
    for slot in calendar.seen[:seen]:
        there = entry(calendar, slot)
        if there.heap_place == _SETTLED and there.load > 0:
            there.premium += max(best - there.distance, 0.0)
        there.heap_place = _UNSEEN
    slot = end_slot if end_slot != NOWHERE else discard(calendar, dropped)
    while slot != NOWHERE:
        index = entry(calendar, slot).reached_by
        left = unbook(calendar, index)
        book(calendar, index, slot, 0)
        slot = left


@inlined
def _sift_up(calendar: Calendar, slot: int, place: int) -> None:
    heap, rising = calendar.heap, entry(calendar, slot)
    while place > 1 and entry(calendar, heap[place >> 1]).distance > rising.distance:
        heap[place] = heap[place >> 1]
        entry(calendar, heap[place]).heap_place = place
        place >>= 1
    heap[place], rising.heap_place = slot, place


@inlined
def _pop(calendar: Calendar, remaining: int) -> int:
    heap = calendar.heap
    nearest, last, place = heap[1], heap[remaining + 1], 1
    while 2 * place <= remaining:
        child = 2 * place
        if child < remaining and entry(calendar, heap[child + 1]).distance < entry(calendar, heap[child]).distance:
            child += 1
        if entry(calendar, heap[child]).distance >= entry(calendar, last).distance:
            break
        heap[place] = heap[child]
        entry(calendar, heap[place]).heap_place = place
        place = child
    heap[place] = last
    entry(calendar, last).heap_place = place
    entry(calendar, nearest).heap_place = _SETTLED
    return nearest
