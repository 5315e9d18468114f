"""One packet's best *bundle*: how many sub-packets to put in each slot, when each place has a cost.

The i-th place in a slot costs the slot's price or the marginal energy at `load + i`, whichever is more.
"""

import numpy as np

from aqi._compiled import Floats, Ints, inlined
from aqi.model._packed import Packed, delay_cost, layer_gain, utility_of


@inlined
def place_cost(marginal: Floats, price: float, load: int) -> float:
    return max(price, marginal[min(load, len(marginal) - 1)])


@inlined
def best_bundle(
    packed: Packed, packet: int, price: Floats, load: Ints, marginal: Floats, costs: Floats, chosen: Ints
) -> tuple[float, int]:
    """The packet's surplus, and how many slots it wrote to `chosen`, in order. `costs` is scratch space.

    For each last slot in turn, `costs` holds the cheapest places that are worth taking, sorted.
    """
    start, size = packed.start[packet], packed.size[packet]
    taken, total, entry = 0, 0.0, layer_gain(packed, packet, 0)
    best, best_wait, best_taken, best_dearest = 0.0, 0, 0, 0.0
    most = utility_of(packed, packet, size)
    for wait in range(packed.span[packet]):
        delay = delay_cost(packed, packet, wait)
        if most - delay <= best:
            break
        slot_price, slot_load = price[start + wait], load[start + wait]
        kept, new = taken, 0
        while place_cost(marginal, slot_price, slot_load + new) < entry:
            # A new place carries one more layer, or replaces the dearest place, whichever gains more.
            total += entry - place_cost(marginal, slot_price, slot_load + new)
            new += 1
            if kept > 0 and entry == costs[kept - 1]:
                kept -= 1
            entry = layer_gain(packed, packet, kept + new) if kept + new < size else -np.inf
            if kept > 0:
                entry = max(entry, costs[kept - 1])
        if new == 0:
            continue
        taken = kept + new
        while new > 0:
            cost = place_cost(marginal, slot_price, slot_load + new - 1)
            if kept > 0 and costs[kept - 1] > cost:
                costs[kept + new - 1] = costs[kept - 1]
                kept -= 1
            else:
                costs[kept + new - 1] = cost
                new -= 1
        entry = max(entry, costs[taken - 1])
        if total - delay > best:
            best, best_wait, best_taken, best_dearest = total - delay, wait, taken, costs[taken - 1]
    if best_taken > 0:
        _list_places(start, best_wait, best_taken, best_dearest, price, load, marginal, chosen)
    return best, best_taken


@inlined
def _list_places(
    start: int, wait: int, count: int, dearest: float, price: Floats, load: Ints, marginal: Floats, chosen: Ints
) -> None:
    """The slots of the `count` cheapest places. Of those that cost `dearest`, the earliest are taken."""
    ties = count
    for slot in range(start, start + wait + 1):
        place = 0
        while ties > 0 and place_cost(marginal, price[slot], load[slot] + place) < dearest:
            place, ties = place + 1, ties - 1
    listed = 0
    for slot in range(start, start + wait + 1):
        place = 0
        while listed < count:
            cost = place_cost(marginal, price[slot], load[slot] + place)
            if cost > dearest or (cost == dearest and ties == 0):
                break
            ties -= cost == dearest
            chosen[listed] = slot
            place, listed = place + 1, listed + 1
