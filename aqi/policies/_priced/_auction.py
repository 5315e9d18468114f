"""What each waiting packet bids for the present slot."""

import numpy as np

from aqi._kernels.bundles import Offer, take_places
from aqi._kernels.knapsack import Bids, bids_of
from aqi._kernels.packets import closing_slot, delay_cost, layer_gain, utility_of
from aqi._support.compiled import Floats, allocating, subroutine
from aqi.policies._priced._forecast import Forecast, volatility
from aqi.policies._priced._market import AHEAD, PRICE_IMPACT, UNCERTAINTY, Market, width_of

_COMMON, _OWN, _LEAN = 0.24, 0.08, 0.14
_IMPACT, _LEVEL = 0.12, 0.97


def _scenarios() -> Floats:
    """Four ways for prices to stray from the forecast: mostly together, and more the further ahead.

    A packet that waits will choose knowing more, and the mean over these scenarios counts that in.
    They lean low, because a forecast that must clear a mean demand lies above the typical price.
    """
    spread, period = np.array([[-1.3], [-0.4], [0.4], [1.3]]), np.arange(len(AHEAD))
    own = np.array([[1, -1, 1, -1], [-1, 1, 1, -1], [-1, 1, -1, 1], [1, -1, -1, 1]])[:, period % 4]
    return (_COMMON * spread + _OWN * own) * period / (period + 1) - _LEAN * period / (period + 2)


_SCENARIOS = _scenarios()


@allocating
def make_bids(market: Market, forecast: Forecast, room: int) -> Bids:
    """The bid for sending n now is the gain, plus the best that is still possible later, less that for 0."""
    start, longest = np.zeros(len(market.bidders) + 1, np.int64), 0
    for bidder, row in enumerate(market.bidders):
        left = market.packets[row].useful - market.packets[row].sent
        start[bidder + 1], longest = start[bidder] + 1 + min(room, left), max(longest, left)
    bids, costs, later = Bids(start, np.zeros(start[-1])), np.empty(longest), np.empty(longest + 1)
    scenarios = len(_SCENARIOS) if market.stage >= UNCERTAINTY else 1
    spread = volatility(forecast) if market.stage >= UNCERTAINTY else 0.0
    level = _LEVEL if market.stage >= PRICE_IMPACT else 1.0
    price, rise = np.empty(market.periods), np.empty(market.periods)
    for scenario in range(scenarios):
        for period in range(market.periods):
            price[period] = forecast.expected[period] * (level + spread * _SCENARIOS[scenario, period])
            rise[period] = (
                (market.stage >= PRICE_IMPACT)
                * _IMPACT
                * price[period]
                / ((forecast.supply[period] + 0.5) * width_of(period))
            )
        _add_scenario(market, bids, price, rise, 1 / scenarios, costs, later)
    return bids


@subroutine
def _add_scenario(
    market: Market, bids: Bids, price: Floats, rise: Floats, share: float, costs: Floats, later: Floats
) -> None:
    curves, cheapest = market.curves, np.inf
    for period in range(1, len(price)):
        cheapest = min(cheapest, price[period])
    for bidder, row in enumerate(market.bidders):
        packet, bid = market.packets[row], bids_of(bids, bidder)
        sent, size = packet.sent, packet.useful
        for now in range(len(bid)):
            delay = delay_cost(curves, packet, market.slot) if now else packet.paid
            later[now] = utility_of(curves, packet, sent + now) - delay
        # Long windows fill the queue with layers that no later price suits, and those need no search.
        end = closing_slot(packet) if market.gains[bidder] > cheapest else 0
        taken, period = 0, 0
        while market.slot + AHEAD[period + 1] < end:
            period += 1
            offer = Offer(market.places, price[period] + rise[period] / 2, rise[period], 0, width_of(period))
            taken, gained = take_places(curves, packet, sent, offer, costs, taken)
            if gained == 0:
                continue
            places, spent = taken, delay_cost(curves, packet, market.slot + AHEAD[period])
            for place in range(taken):
                spent += costs[place]
            for now in range(len(bid)):
                last = sent + now + places
                while places > 0 and (last > size or layer_gain(curves, packet, last - 1) <= costs[places - 1]):
                    places, last, spent = places - 1, last - 1, spent - costs[places - 1]
                if places == 0:
                    break
                later[now] = max(later[now], utility_of(curves, packet, last) - spent)
        for now in range(len(bid)):
            bid[now] += (later[now] - later[0]) * share
