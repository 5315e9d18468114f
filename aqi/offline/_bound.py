"""An upper bound on the optimum from a price for each slot, and the steps that lower it.

At any prices, the optimum is at most the packets' surplus from buying their best bundles plus the link's
profit from selling every place whose marginal energy is below the price. The bound still holds if a packet's
i-th place in a slot costs at least the i-th marginal energy, which is tighter for large packets.
"""

from typing import NamedTuple

import numpy as np

from aqi._kernels.bundles import best_bundle
from aqi._kernels.packets import closing_slot
from aqi._kernels.places import place_energy, supply_at
from aqi._kernels.prices import best_response, moved_price
from aqi._support.compiled import Floats, Ints, Record, inlined, kernel
from aqi.offline._packed import Packed, whole_utility

_FIRST_STEP, _LAST_STEP = 0.5, 0.004
_TIGHTENED_FROM = 0.75


class _Books(NamedTuple):
    price: Floats
    supply: Ints  # the marginal energies below the price
    demand: Ints
    mean_square: Floats  # of the excess demand, over the last steps
    energy: Floats  # for each load
    waits: Ints  # 0, 1, 2, ...
    no_load: Ints
    costs: Floats
    chosen: Ints


class PriceSearch:
    """Multiplicative subgradient steps. `bounds` holds the least bound yet seen for each busy period."""

    def __init__(self, packed: Packed) -> None:
        self._packed = packed
        slots, longest, marginal = packed.slots, packed.packets["useful"].max(initial=0), packed.places.marginal
        self.price = _first_prices(packed)
        self._books = _Books(
            self.price,
            supply=np.zeros(slots, np.int64),
            demand=np.zeros(slots, np.int64),
            mean_square=np.zeros(slots),
            energy=np.append(0, np.cumsum(np.minimum(marginal, 1e300 / (len(marginal) + 1)))),
            waits=np.arange(packed.packets["reach"].max(initial=0), dtype=np.int64),
            no_load=np.zeros(slots, np.int64),
            costs=np.empty(longest),
            chosen=np.empty(longest, np.int64),
        )
        self.bounds = np.full(len(packed.first_packet) - 1, np.inf)

    def step(self, progress: float) -> None:
        """One step, whose length falls as `progress` goes from 0 to 1."""
        length = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        _step(self._packed, self._books, self.bounds, length, progress >= _TIGHTENED_FROM)


def _first_prices(packed: Packed) -> Floats:
    """Half the latest packet's mean gain, or less if that would carry all that could use the slot."""
    start, size = packed.packets["arrival"], packed.packets["useful"]
    latest = np.searchsorted(start, np.arange(packed.slots), side="right") - 1
    arriving = np.bincount(start, size, packed.slots + 1)
    leaving = np.bincount(start + packed.packets["reach"], size, packed.slots + 1)
    offered = np.cumsum(arriving - leaving)[:-1].astype(np.int64)
    clearing = np.append(packed.places.marginal, np.inf).take(offered - 1, mode="clip")
    return np.minimum((whole_utility(packed) / size)[latest] / 2, clearing)


@kernel
def _step(packed: Packed, books: _Books, bounds: Floats, length: float, tight: bool) -> None:
    price, supply, demand, packets = books.price, books.supply, books.demand, packed.packets
    for period in range(len(bounds)):
        first, end = packed.first_packet[period], packed.first_packet[period + 1]
        slots = range(packets[first].arrival, packets[end].arrival if end < len(packets) else packed.slots)
        bound = 0.0
        for slot in slots:
            supply[slot], demand[slot] = supply_at(packed.places, price[slot], supply[slot]), 0
            bound += price[slot] * supply[slot] - books.energy[supply[slot]]
        for packet in packets[first:end]:
            bound += _buy_tightly(packed, books, packet) if tight else _buy(packed, books, packet)
        bounds[period] = min(bounds[period], bound)
        for slot in slots:
            square = float(demand[slot] - supply[slot]) ** 2
            books.mean_square[slot] += (square - books.mean_square[slot]) * max(0.03, min(1.0, 0.6 * length))
            rate = length / np.sqrt(1 + books.mean_square[slot])
            price[slot] = moved_price(packed.places, price[slot], float(demand[slot]), supply[slot], rate, 0.0)


@inlined
def _buy(packed: Packed, books: _Books, packet: Record) -> float:
    price = books.price[packet.arrival : closing_slot(packet)]
    surplus, wait, count = best_response(packed.curves, packet, 0, 0.0, price, books.waits, packet.arrival, 0.0)
    books.demand[packet.arrival + wait] += count
    return surplus


@inlined
def _buy_tightly(packed: Packed, books: _Books, packet: Record) -> float:
    chosen, places = books.chosen, packed.places
    surplus, count = best_bundle(packed.curves, packet, places, books.price, books.no_load, books.costs, chosen)
    place = 0
    for index in range(count):
        slot = chosen[index]
        place = place + 1 if index > 0 and slot == chosen[index - 1] else 0
        books.demand[slot] += place_energy(places, place) <= books.price[slot]
    return surplus
