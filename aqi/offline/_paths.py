"""The best matching of sub-packets to slots, kept up by one shortest augmenting path an arrival.

Each slot has a price between the marginal energies of its last and its next sub-packet, and every booked
sub-packet sits where its delay cost plus the price is least. A path moves sub-packets from slot to slot, and
ends by adding to a slot's load or by dropping a sub-packet. Prices only rise, so a dropped one stays dropped.
With past slots locked this is Algorithm 1; without, it is the optimum of a separable instance.
"""

from typing import NamedTuple

import numpy as np

from aqi._compiled import Floats, Ints, inlined, kernel
from aqi.model._packed import Packed, delay_cost, layer_gain, tie_margin, unbooked

_UNSEEN, _SETTLED = -1, -2
_WORK_A_CALL = 20_000_000


class _Market(NamedTuple):
    # For each sub-packet:
    booking: Ints
    owner: Ints
    gain: Floats
    next_in_slot: Ints
    # For each slot:
    first_in_slot: Ints
    load: Ints
    price: Floats
    # The search over slots:
    distance: Floats
    reached_by: Ints  # the sub-packet that would move in
    heap: Ints
    heap_place: Ints
    seen: Ints


class Matcher:
    """Adds the sub-packets in arrival order, a bounded amount of work at a time."""

    def __init__(self, packed: Packed, *, locking: bool) -> None:
        self._packed, self._locking = packed, locking
        self.booking = unbooked(packed)
        owner = np.repeat(np.arange(len(packed.size)), packed.size)
        gain = np.empty(len(owner))
        _list_gains(packed, gain)
        # Heaviest first within a slot: fewer paths end in a drop, and among ties the heavier goes sooner.
        self._order = np.empty_like(owner)
        _sort_within_slots(packed, owner, gain, self._order)
        slots = packed.slots
        self._market = _Market(
            *(self.booking, owner, gain, np.empty_like(owner)),
            *(np.full(slots, -1), np.zeros(slots, np.int64), np.full(slots, packed.marginal[0])),
            *(np.empty(slots), np.empty(slots, np.int64), np.empty(slots, np.int64)),
            *(np.full(slots, _UNSEEN), np.empty(slots, np.int64)),
        )
        self.added = self.work = 0

    def advance(self) -> bool:
        """Add some more sub-packets, and say whether any remain."""
        self.added, work = _add_many(self._packed, self._market, self._order, self.added, self._locking)
        self.work += work
        return self.added < len(self._order)

    def finish(self) -> Ints:
        while self.advance():
            pass
        return self.booking


@kernel
def _list_gains(packed: Packed, gain: Floats) -> None:
    for packet in range(len(packed.size)):
        for layer in range(packed.size[packet]):
            gain[packed.first_item[packet] + layer] = layer_gain(packed, packet, layer)


@kernel
def _sort_within_slots(packed: Packed, owner: Ints, gain: Floats, order: Ints) -> None:
    """An insertion sort that looks only a little way back, since the order is a help and not a need."""
    for item in range(len(owner)):
        place, slot = item, packed.start[owner[item]]
        heavier = gain[item] - tie_margin(packed, owner[item])
        while place > max(0, item - 64):
            before = order[place - 1]
            if packed.start[owner[before]] != slot or gain[before] >= heavier:
                break
            order[place] = before
            place -= 1
        order[place] = item


@kernel
def _add_many(packed: Packed, market: _Market, order: Ints, added: int, locking: bool) -> tuple[int, int]:
    work = 0
    while added < len(order) and work < _WORK_A_CALL:
        work += _add(packed, market, order[added], locking)
        added += 1
    return added, work


@inlined
def _add(packed: Packed, market: _Market, new: int, locking: bool) -> int:
    """Dijkstra's search from a new sub-packet. Returns the steps taken."""
    now = packed.start[market.owner[new]] if locking else 0
    tie = tie_margin(packed, market.owner[new])
    # The cheapest end so far: one more sub-packet in `end_slot`, or else `dropped` is dropped.
    best, end_slot, dropped = market.gain[new], -1, new
    queued = seen = work = 0
    # Sub-packets without a delay cost have already offered every slot in this range, for `flat_base`.
    flat_base, flat_from, flat_to = np.inf, 0, 0
    slot, item, cheapest = -1, new, packed.marginal[0]
    while True:
        while item >= 0:
            packet = market.owner[item]
            start, end = packed.start[packet], packed.start[packet] + packed.span[packet]
            base = 0.0
            if slot >= 0:
                base = market.distance[slot] - market.price[slot] - delay_cost(packed, packet, slot - start)
                if base + market.gain[item] < best - tie:
                    best, end_slot, dropped = base + market.gain[item], -1, item
            flat = delay_cost(packed, packet, packed.span[packet] - 1) == 0
            covered = flat and base >= flat_base - tie
            first = target = max(start, now)
            weight, row = packed.weight[packet], packed.delay_at[packet] - start
            while target < end:
                if covered and flat_from <= target < flat_to:
                    target = flat_to
                    continue
                # Unsigned indices spare numba its test for negative ones, in the loop that takes most of the time.
                work, at = work + 1, np.uint64(target)
                cost = base + weight * packed.delay[np.uint64(row + target)]
                distance = cost + market.price[at]
                if distance <= best + tie:
                    place = market.heap_place[at]
                    if place == _UNSEEN or (place >= 0 and distance < market.distance[at] - tie):
                        if place == _UNSEEN:
                            market.seen[seen], place = target, queued
                            seen, queued = seen + 1, queued + 1
                        market.distance[at], market.reached_by[at] = distance, item
                        _sift_up(market, target, place)
                        cost += packed.marginal[market.load[at]]
                        if cost < best - tie or (cost <= best + tie and not 0 <= end_slot < target):
                            best, end_slot = cost, target
                elif cost + cheapest > best + tie:
                    break
                target += 1
                if market.load[at] == 0:
                    break  # no later slot is better than an empty one
            if covered and first <= flat_to and target >= flat_from:
                flat_base = max(flat_base, base)
                flat_from, flat_to = min(flat_from, first), max(flat_to, target)
            elif flat:
                flat_base, flat_from, flat_to = base, first, target
            work += 1
            item = market.next_in_slot[item] if slot >= 0 else -1
        # Online, a tie is worth following while it could end in an earlier slot.
        limit = best + tie if locking and end_slot != now else best - tie
        if queued == 0 or market.distance[market.heap[0]] > limit:
            break
        queued -= 1
        slot = _pop(market, queued)
        item = market.first_in_slot[slot]

    for index in range(seen):
        slot = market.seen[index]
        if market.heap_place[slot] == _SETTLED:
            market.price[slot] += max(best - market.distance[slot], 0.0)
        market.heap_place[slot] = _UNSEEN
    if end_slot >= 0:
        market.load[end_slot] += 1
    slot = end_slot if end_slot >= 0 else _move(market, dropped, -1)
    while slot >= 0:
        slot = _move(market, market.reached_by[slot], slot)
    return work


@inlined
def _move(market: _Market, item: int, slot: int) -> int:
    """Rebook a sub-packet, and return the slot that it leaves."""
    left = market.booking[item]
    if left >= 0:
        before = market.first_in_slot[left]
        if before == item:
            market.first_in_slot[left] = market.next_in_slot[item]
        else:
            while market.next_in_slot[before] != item:
                before = market.next_in_slot[before]
            market.next_in_slot[before] = market.next_in_slot[item]
    market.booking[item] = slot
    if slot >= 0:
        market.next_in_slot[item], market.first_in_slot[slot] = market.first_in_slot[slot], item
    return left


@inlined
def _sift_up(market: _Market, slot: int, place: int) -> None:
    while place > 0 and market.distance[market.heap[(place - 1) // 2]] > market.distance[slot]:
        parent = market.heap[(place - 1) // 2]
        market.heap[place], market.heap_place[parent] = parent, place
        place = (place - 1) // 2
    market.heap[place], market.heap_place[slot] = slot, place


@inlined
def _pop(market: _Market, remaining: int) -> int:
    heap, distance = market.heap, market.distance
    nearest, last, place = heap[0], heap[remaining], 0
    while 2 * place + 1 < remaining:
        child = 2 * place + 1
        if child + 1 < remaining and distance[heap[child + 1]] < distance[heap[child]]:
            child += 1
        if distance[heap[child]] >= distance[last]:
            break
        heap[place], market.heap_place[heap[child]] = heap[child], place
        place = child
    heap[place], market.heap_place[last] = last, place
    market.heap_place[nearest] = _SETTLED
    return nearest
