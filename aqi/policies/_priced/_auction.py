"""One slot's auction: what each waiting packet bids for sending now, and the knapsack that picks among bids."""

import numpy as np

from aqi._compiled import Floats, Ints, inlined, subroutine
from aqi.model._packed import Packed, delay_cost, layer_gain, utility_of
from aqi.offline._bundles import Offer, take_places
from aqi.policies._priced._forecast import AHEAD, Forecast, Waiting, doubt_in, width_of

LARGEST_KNAPSACK = 300_000


def _scenarios() -> Floats:
    """Four ways for prices to stray from the forecast: mostly together, and more the further ahead.

    A packet that waits will choose knowing more, and the mean over these scenarios counts that in.
    They lean low, because a forecast that must clear a mean demand lies above the typical price.
    """
    spread, period = np.array([[-1.3], [-0.4], [0.4], [1.3]]), np.arange(len(AHEAD))
    own = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [-1, 1, -1, 1], [1, -1, -1, 1]])[:, period % 4]
    return (0.24 * spread + 0.08 * own) * period / (period + 1) - 0.14 * period / (period + 2)


SCENARIOS = _scenarios()
CERTAINTY = np.zeros((1, len(AHEAD)))


@subroutine
def write_bids(
    packed: Packed,
    forecast: Forecast,
    waiting: Waiting,
    marginal: Floats,
    scenarios: Floats,
    own_impact: bool,
    slot: int,
    periods: int,
    bid_at: Ints,
    bids: Floats,
    scratch: Floats,
) -> None:
    """The bid for sending n now is the gain, plus the best that is still possible later, less that for 0."""
    costs, later = scratch[0], scratch[1]
    energy, level = (marginal, 0.97) if own_impact else (marginal[:1], 1.0)
    doubt, cheapest = doubt_in(forecast), np.inf
    for period in range(1, periods):
        for scenario in range(len(scenarios)):
            cheapest = min(cheapest, forecast.expected[period] * (level + doubt * scenarios[scenario, period]))
    for index, packet in enumerate(waiting.packets):
        sent, waited, size = waiting.sent[packet], slot - packed.arrival[packet], packed.size[packet]
        bid = bids[bid_at[index] : bid_at[index + 1]]
        for now in range(len(bid)):
            bid[now] = 0.0
        # Long windows fill the queue with layers that no later price suits, and those need no search.
        reach = packed.reach[packet] if layer_gain(packed, packet, sent) > cheapest else 0
        for scenario in range(len(scenarios)):
            for now in range(len(bid)):
                delay = delay_cost(packed, packet, waited) if now else waiting.paid[packet]
                later[now] = utility_of(packed, packet, sent + now) - delay
            taken, period = 0, 0
            while waited + AHEAD[period + 1] < reach:
                period += 1
                price = forecast.expected[period] * (level + doubt * scenarios[scenario, period])
                width = width_of(period)
                rise = own_impact * 0.12 * price / ((forecast.supply[period] + 0.5) * width)
                offer = Offer(price + rise / 2, rise, 0, width)
                taken, gained = take_places(packed, packet, sent, energy, offer, costs, taken)
                if gained == 0:
                    continue
                places, spent = taken, delay_cost(packed, packet, waited + AHEAD[period])
                for place in range(taken):
                    spent += costs[place]
                for now in range(len(bid)):
                    last = sent + now + places
                    while places > 0 and (last > size or layer_gain(packed, packet, last - 1) <= costs[places - 1]):
                        places, last, spent = places - 1, last - 1, spent - costs[places - 1]
                    if places == 0:
                        break
                    later[now] = max(later[now], utility_of(packed, packet, last) - spent)
            for now in range(len(bid)):
                bid[now] += (later[now] - later[0]) / len(scenarios)


@subroutine
def fill_slot(bid_at: Ints, bids: Floats, marginal: Floats, tie: float, counts: Ints, table: Floats) -> None:
    """How many sub-packets each bidder sends, for the most bids less energy. `marginal` ends at the capacity."""
    if len(bids) * (len(marginal) + 1) <= LARGEST_KNAPSACK:
        _knapsack(bid_at, bids, marginal, tie, counts, table)
    else:
        _clear_market(bid_at, bids, marginal, tie, counts)


@subroutine
def _knapsack(bid_at: Ints, bids: Floats, marginal: Floats, tie: float, counts: Ints, table: Floats) -> None:
    """`table` holds the best sum of bids for each load, then a row for each bidder of its share of that load."""
    row = len(marginal) + 1
    best, choice = table[:row], table[row:]
    best[0], reached = 0.0, 0
    for bidder in range(len(counts)):
        bid = bids[bid_at[bidder] : bid_at[bidder + 1]]
        most = len(bid) - 1
        while most > 0 and bid[most] - bid[most - 1] < marginal[most - 1] - tie:
            most -= 1
        before, reached = reached, min(reached + most, len(marginal))
        for load in range(reached, -1, -1):
            value, count = best[load] if load <= before else -np.inf, 0
            for now in range(max(1, load - before), min(most, load) + 1):
                if best[load - now] + bid[now] > value + tie:
                    value, count = best[load - now] + bid[now], now
            best[load], choice[bidder * row + load] = value, count
    chosen, value, energy = 0, 0.0, 0.0
    for load in range(1, reached + 1):
        energy += marginal[load - 1]
        if best[load] - energy >= value - tie:
            chosen, value = load, best[load] - energy
    for bidder in range(len(counts) - 1, -1, -1):
        counts[bidder] = int(choice[bidder * row + chosen])
        chosen -= counts[bidder]


@subroutine
def _clear_market(bid_at: Ints, bids: Floats, marginal: Floats, tie: float, counts: Ints) -> None:
    """For a slot too large for the knapsack: bisect to the price that fills it, then let each bidder adjust."""
    low, high = 0.0, 0.0
    for bid in bids:
        high = max(high, bid)
    for _ in range(30):
        price, load = (low + high) / 2, 0
        for bidder in range(len(counts)):
            load += _wanted(bids[bid_at[bidder] : bid_at[bidder + 1]], price, tie)
        fits = load == 0 or (load <= len(marginal) and marginal[load - 1] <= price)
        low, high = (low, price) if fits else (price, high)
    load = 0
    for bidder in range(len(counts)):
        counts[bidder] = _wanted(bids[bid_at[bidder] : bid_at[bidder + 1]], high, tie)
        load += counts[bidder]
    for bidder in range(len(counts)):
        load -= counts[bidder]
        best, energy, counts[bidder] = 0.0, 0.0, 0
        for now in range(1, min(bid_at[bidder + 1] - bid_at[bidder], len(marginal) - load + 1)):
            energy += marginal[load + now - 1]
            if bids[bid_at[bidder] + now] - energy >= best - tie:
                best, counts[bidder] = bids[bid_at[bidder] + now] - energy, now
        load += counts[bidder]


@inlined
def _wanted(bid: Floats, price: float, tie: float) -> int:
    best = 0
    for now in range(1, len(bid)):
        if bid[now] - now * price > bid[best] - best * price + tie:
            best = now
    return best
