"""Lagrangian relaxation: a packet's best response to a price for each slot, and the subgradient step on a price."""

import numpy as np

from aqi._kernels.packets import Curves, closing_slot, delay_cost, layer_gain, utility_of
from aqi._kernels.places import Places, place_energy
from aqi._support.compiled import Floats, Ints, Record, inlined


@inlined
def best_response(
    curves: Curves, packet: Record, sent: int, paid: float, price: Floats, ahead: Ints, origin: int, tie: float
) -> tuple[float, int, int]:
    """The surplus, the index of the price that it pays, and the sub-packets that it buys there.

    `price[i]` is for slot `origin + ahead[i]`. One slot is enough, and it is cheaper than any before it.
    """
    layers, lowest, so_far = sent, np.inf, utility_of(curves, packet, sent) - paid
    best, best_index, best_layers = 0.0, 0, sent
    for index in range(len(price)):
        if price[index] < lowest:
            lowest, slot = price[index], origin + ahead[index]
            if slot >= closing_slot(packet):
                break
            while layers < packet.useful and layer_gain(curves, packet, layers) > lowest + tie:
                layers += 1
            surplus = utility_of(curves, packet, layers) - delay_cost(curves, packet, slot) - so_far
            surplus -= (layers - sent) * lowest
            if surplus > best + tie:
                best, best_index, best_layers = surplus, index, layers
    return best, best_index, best_layers - sent


@inlined
def moved_price(places: Places, price: float, demand: float, supply: int, rate: float, offset: float) -> float:
    """The price after a step, which stops where the link would gladly carry exactly the demand.

    The step is in proportion to the price plus `offset`, so that a price can leave 0.
    """
    factor = 1 + rate * abs(demand - supply)
    if demand == supply:
        return price
    if demand > supply:
        return min((price + offset) * factor - offset, max(price, place_energy(places, int(demand - 1e-9))))
    return max((price + offset) / factor - offset, min(price, place_energy(places, int(demand))))
