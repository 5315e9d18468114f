"""One packet's best *bundle*: how many sub-packets to put in each slot, when each place in a slot has a cost."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.packets import Curves, closing_slot, delay_cost, layer_gain, utility_of
from aqi._kernels.places import Places, place_energy
from aqi._support.compiled import Floats, Ints, Record, inlined


class Offer(NamedTuple):
    """The places of `width` like slots, each of which already carries `load` sub-packets."""

    places: Places
    price: float
    rise: float  # of the price, from one place to the next
    load: int
    width: int


@inlined
def place_cost(offer: Offer, place: int) -> float:
    """The price or the marginal energy, whichever is more."""
    load = offer.load + (place if offer.width == 1 else place // offer.width)
    return max(offer.price + offer.rise * place, place_energy(offer.places, load))


@inlined
def take_places(
    curves: Curves, packet: Record, sent: int, offer: Offer, costs: Floats, taken: int
) -> tuple[int, float]:
    """Merge an offer into the sorted `costs` of the places worth taking. Returns their count and the gain."""
    kept, new, gained = taken, 0, 0.0
    while True:
        # A new place carries one more layer, or replaces the dearest place, whichever gains more.
        layer = sent + kept + new
        worth = layer_gain(curves, packet, layer) if layer < packet.useful else -np.inf
        replaces = kept > 0 and costs[kept - 1] > worth
        surplus = (costs[kept - 1] if replaces else worth) - place_cost(offer, new)
        if not surplus > 0:
            break
        new, kept, gained = new + 1, kept - replaces, gained + surplus
    taken = kept + new
    while new > 0:
        cost = place_cost(offer, new - 1)
        if kept > 0 and costs[kept - 1] > cost:
            costs[kept + new - 1] = costs[kept - 1]
            kept -= 1
        else:
            costs[kept + new - 1] = cost
            new -= 1
    return taken, gained


@inlined
def best_bundle(
    curves: Curves, packet: Record, places: Places, price: Floats, load: Ints, costs: Floats, chosen: Ints
) -> tuple[float, int]:
    """The packet's surplus, and how many slots it wrote to `chosen`, in order. `costs` is scratch space."""
    start, most = packet.arrival, utility_of(curves, packet, packet.useful)
    taken, total = 0, 0.0
    best, best_slot, best_taken, dearest = 0.0, start, 0, 0.0
    for slot in range(start, closing_slot(packet)):
        delay = delay_cost(curves, packet, slot)
        if most - delay <= best:
            break
        taken, gained = take_places(curves, packet, 0, Offer(places, price[slot], 0.0, load[slot], 1), costs, taken)
        total += gained
        if total - delay > best:
            best, best_slot, best_taken, dearest = total - delay, slot, taken, costs[taken - 1]
    # List the places cheaper than the dearest, and the earliest of those that cost the same as it.
    ties, listed = best_taken, 0
    for slot in range(start, best_slot + 1):
        offer, place = Offer(places, price[slot], 0.0, load[slot], 1), 0
        while ties > 0 and place_cost(offer, place) < dearest:
            place, ties = place + 1, ties - 1
    for slot in range(start, best_slot + 1):
        offer, place = Offer(places, price[slot], 0.0, load[slot], 1), 0
        while listed < best_taken:
            cost = place_cost(offer, place)
            if cost > dearest or (cost == dearest and ties == 0):
                break
            chosen[listed] = slot
            place, listed, ties = place + 1, listed + 1, ties - (cost == dearest)
    return best, best_taken
