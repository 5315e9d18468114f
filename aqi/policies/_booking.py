"""Algorithm 2 and its repair. Both give each sub-packet its slot when it arrives, and never move it."""

import numpy as np

from aqi._compiled import Floats, Ints, compiled, inlined, kernel
from aqi.model._packed import Packed, delay_cost, layer_gain, tie_margin, unbooked


def greedy(packed: Packed) -> Ints:
    """Book each sub-packet where the increment (5) is largest, if it is positive."""
    booking = unbooked(packed)
    _book_greedily(packed, booking, np.zeros(packed.slots, np.int64))
    return booking


@kernel
def _book_greedily(packed: Packed, booking: Ints, load: Ints) -> None:
    for packet in range(len(packed.size)):
        start, tie, paid = packed.start[packet], tie_margin(packed, packet), 0.0
        for layer in range(packed.size[packet]):
            least, best_wait = layer_gain(packed, packet, layer) - tie, -1
            for wait in range(packed.span[packet]):
                extra_delay = max(delay_cost(packed, packet, wait) - paid, 0.0)
                cost = extra_delay + packed.marginal[load[start + wait]]
                if cost < least:
                    least, best_wait = cost - tie, wait
                if load[start + wait] == 0:
                    break  # no later slot is better than an empty one
            if best_wait < 0:
                break  # later layers are worth no more
            booking[packed.first_item[packet] + layer] = start + best_wait
            load[start + best_wait] += 1
            paid = max(paid, delay_cost(packed, packet, best_wait))


def disposal(packed: Packed) -> Ints:
    """Book each sub-packet where it adds most, when a slot may throw out its lightest one to make room."""
    booking = unbooked(packed)
    _book_with_disposal(packed, booking)
    return booking


@compiled
def _book_with_disposal(packed: Packed, booking: Ints) -> None:
    load, lightest = np.zeros(packed.slots, np.int64), np.full(packed.slots, -1)
    weight, heavier = np.empty(len(booking)), np.empty(len(booking), np.int64)
    for packet in range(len(packed.size)):
        start, tie = packed.start[packet], tie_margin(packed, packet)
        for layer in range(packed.size[packet]):
            gain = layer_gain(packed, packet, layer)
            least, best = gain - tie, -1
            for slot in range(start, start + packed.span[packet]):
                entry = packed.marginal[load[slot]]
                if load[slot] > 0:
                    entry = min(entry, weight[lightest[slot]])
                cost = delay_cost(packed, packet, slot - start) + entry
                if cost < least:
                    least, best = cost - tie, slot
                if load[slot] == 0:
                    break
            if best < 0:
                break
            if load[best] > 0 and weight[lightest[best]] < packed.marginal[load[best]] + tie:
                booking[lightest[best]] = -1
                lightest[best] = heavier[lightest[best]]
            else:
                load[best] += 1
            item = packed.first_item[packet] + layer
            booking[item], weight[item] = best, gain - delay_cost(packed, packet, best - start)
            lightest[best] = _insert(lightest[best], item, weight, heavier, tie)


@inlined
def _insert(head: int, item: int, weight: Floats, heavier: Ints, tie: float) -> int:
    """Put an item in a list that runs from light to heavy, and return the list's head."""
    before, after = -1, head
    while after >= 0 and weight[after] < weight[item] - tie:
        before, after = after, heavier[after]
    heavier[item] = after
    if before < 0:
        return item
    heavier[before] = item
    return head
