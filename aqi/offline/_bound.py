"""An upper bound on the optimum from a price for each slot, and the steps that lower it.

At any prices, the optimum is at most the packets' surplus from buying their best bundles plus the link's
profit from selling every place whose marginal energy is below the price. The bound still holds if a packet's
i-th place in a slot costs at least the i-th marginal energy, which is tighter for large packets.
"""

from typing import NamedTuple

import numpy as np

from aqi._compiled import Floats, Ints, inlined, kernel
from aqi.model._packed import Packed, delay_cost, layer_gain, utility_of
from aqi.offline._bundles import best_bundle

_FIRST_STEP, _LAST_STEP = 0.5, 0.004
_TIGHTENED_FROM = 0.75


class _Books(NamedTuple):
    price: Floats
    supply: Ints  # the marginal energies below the price
    demand: Ints
    swing: Floats  # the running mean square of the excess demand
    no_load: Ints
    costs: Floats
    chosen: Ints


class PriceSearch:
    """Multiplicative subgradient steps. `bounds` holds the least bound yet seen for each busy period."""

    def __init__(self, packed: Packed) -> None:
        self._packed = packed
        slots, longest = packed.slots, packed.size.max(initial=0)
        self.price = _first_prices(packed)
        self._books = _Books(
            *(self.price, np.zeros(slots, np.int64), np.zeros(slots, np.int64), np.zeros(slots)),
            *(np.zeros(slots, np.int64), np.empty(longest), np.empty(longest, np.int64)),
        )
        self._energy = np.append(0, np.cumsum(np.minimum(packed.marginal, 1e300 / len(packed.marginal))))
        self.bounds = np.full(len(packed.first_packet) - 1, np.inf)

    def step(self, progress: float) -> None:
        """One step, whose length falls as `progress` goes from 0 to 1."""
        length = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        _step(self._packed, self._books, self._energy, self.bounds, length, progress >= _TIGHTENED_FROM)


@inlined
def supply_at(marginal: Floats, price: float, near: int) -> int:
    """How many marginal energies are below the price. `near` is the answer for a similar price."""
    while near > 0 and marginal[near - 1] >= price:
        near -= 1
    while near < len(marginal) and marginal[near] < price:
        near += 1
    return near


@inlined
def moved_price(marginal: Floats, price: float, demand: float, supply: int, rate: float, lift: float) -> float:
    """The price after a step, which stops where the link would gladly carry exactly the demand."""
    last, factor = len(marginal) - 1, 1 + rate * abs(demand - supply)
    if demand == supply:
        return price
    if demand > supply:
        return min((price + lift) * factor - lift, max(price, marginal[min(int(demand - 1e-9), last)]))
    return max((price + lift) / factor - lift, min(price, marginal[min(int(demand), last)]))


def _first_prices(packed: Packed) -> Floats:
    """Half the latest packet's mean gain, or less if that would carry all that could use the slot."""
    mean_gain = packed.weight * packed.utility[packed.utility_at + packed.size] / packed.size
    latest = np.searchsorted(packed.start, np.arange(packed.slots), side="right") - 1
    arriving = np.bincount(packed.start, packed.size, packed.slots + 1)
    leaving = np.bincount(packed.start + packed.span, packed.size, packed.slots + 1)
    offered = np.cumsum(arriving - leaving)[:-1].astype(np.int64)
    return np.minimum(mean_gain[latest] / 2, packed.marginal.take(offered - 1, mode="clip"))


@kernel
def _step(packed: Packed, books: _Books, energy: Floats, bounds: Floats, length: float, tight: bool) -> None:
    price, supply, demand, marginal = books.price, books.supply, books.demand, packed.marginal
    for period in range(len(bounds)):
        first, end = packed.first_packet[period], packed.first_packet[period + 1]
        slots = range(packed.start[first], packed.start[end] if end < len(packed.size) else packed.slots)
        bound = 0.0
        for slot in slots:
            supply[slot], demand[slot] = supply_at(marginal, price[slot], supply[slot]), 0
            bound += price[slot] * supply[slot] - energy[supply[slot]]
        for packet in range(first, end):
            bound += _buy_tightly(packed, books, packet) if tight else _buy(packed, books, packet)
        bounds[period] = min(bounds[period], bound)
        for slot in slots:
            square = float(demand[slot] - supply[slot]) ** 2
            books.swing[slot] += (square - books.swing[slot]) * max(0.03, min(1.0, 0.6 * length))
            rate = length / np.sqrt(1 + books.swing[slot])
            price[slot] = moved_price(marginal, price[slot], float(demand[slot]), supply[slot], rate, 0.0)


@inlined
def _buy(packed: Packed, books: _Books, packet: int) -> float:
    """At plain prices a packet puts all that it sends in one slot, which is cheaper than any before it."""
    start, layers, lowest = packed.start[packet], 0, np.inf
    size = packed.size[packet]
    best, best_slot, best_layers = 0.0, start, 0
    for slot in range(start, start + packed.span[packet]):
        if books.price[slot] < lowest:
            lowest = books.price[slot]
            while layers < size and layer_gain(packed, packet, layers) > lowest:
                layers += 1
            surplus = utility_of(packed, packet, layers) - layers * lowest
            surplus -= delay_cost(packed, packet, slot - start)
            if surplus > best:
                best, best_slot, best_layers = surplus, slot, layers
    books.demand[best_slot] += best_layers
    return best


@inlined
def _buy_tightly(packed: Packed, books: _Books, packet: int) -> float:
    chosen, marginal = books.chosen, packed.marginal
    surplus, count = best_bundle(packed, packet, books.price, books.no_load, books.costs, chosen)
    place = 0
    for index in range(count):
        slot = chosen[index]
        place = place + 1 if index > 0 and slot == chosen[index - 1] else 0
        books.demand[slot] += marginal[place] <= books.price[slot]
    return surplus
