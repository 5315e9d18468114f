"""What each waiting packet bids for the present slot."""

import heapq

import numpy as np

from aqi._kernels.bundles import Offer, take_places
from aqi._kernels.knapsack import Bids, bids_of
from aqi._kernels.packets import closing_slot, delay_cost, layer_gain, utility_of
from aqi._kernels.prices import best_response
from aqi._support.compiled import Floats, allocating, subroutine
from aqi.policies._priced._forecast import Forecast, volatility
from aqi.policies._priced._market import AHEAD, PRICE_IMPACT, UNCERTAINTY, Market, width_of

# A packet that waits will choose knowing more, and the mean over scenarios of the later prices counts that in.
# These are the middles of a normal distribution's quarters, near enough, in standard deviations.
_SCENARIOS = (-1.3, -0.4, 0.4, 1.3)
# At a volatility of 1, a distant price has this standard deviation, as a share of its forecast.
_DEVIATION = 0.3
# And it lies lower by this share, since a forecast that must clear a mean demand is above the typical price.
_SKEW = 0.12
# A packet that bought all of a period's supply would raise its price by this share. The others give way.
_IMPACT = 0.12
# Bids are dear to work out, so of a crowd only so many packets make them, beyond one for each place.
_SHORTLIST = 48


@allocating
def shortlisted(market: Market, forecast: Forecast, room: int) -> Market:
    """The market of the packets that would pay most for each sub-packet, were the forecast certain."""
    if len(market.bidders) <= room + _SHORTLIST:
        return market
    curves, later = market.curves, forecast.expected[1 : market.periods]
    keenest = [(-np.inf, 0)] * (room + _SHORTLIST)
    for bidder, row in enumerate(market.bidders):
        if market.gains[bidder] > keenest[0][0]:
            packet = market.packets[row]
            surplus, _, count = best_response(
                curves, packet, packet.sent, packet.paid, later, AHEAD[1:], market.slot, packet.tie
            )
            count = max(count, 1)
            gain = utility_of(curves, packet, packet.sent + count) - utility_of(curves, packet, packet.sent)
            gain -= delay_cost(curves, packet, market.slot) - packet.paid
            heapq.heappushpop(keenest, ((gain - surplus) / count, -bidder))
    listed = np.zeros(len(market.bidders), np.bool_)
    for _, bidder in keenest:
        listed[-bidder] = True
    return Market(market.curves, market.packets, market.bidders[listed], market.gains[listed], *market[4:])


@allocating
def make_bids(market: Market, forecast: Forecast, room: int) -> Bids:
    """The bid for sending n now is the gain, plus the best that is still possible later, less that for 0."""
    start, longest = np.zeros(len(market.bidders) + 1, np.int64), 0
    for bidder, row in enumerate(market.bidders):
        left = market.packets[row].useful - market.packets[row].sent
        start[bidder + 1], longest = start[bidder] + 1 + min(room, left), max(longest, left)
    bids, costs, later = Bids(start, np.zeros(start[-1])), np.empty(longest), np.empty(longest + 1)
    spread = volatility(forecast) if market.stage >= UNCERTAINTY else 0.0
    impact = _IMPACT if market.stage >= PRICE_IMPACT else 0.0
    price, rise = np.empty(market.periods), np.empty(market.periods)
    for deviations in _SCENARIOS:
        for period in range(market.periods):
            # The next slot strays half as far as a distant one.
            stray = spread * (_DEVIATION * deviations - _SKEW) * period / (period + 1)
            price[period] = forecast.expected[period] * (1 + stray)
            rise[period] = impact * price[period] / (max(forecast.supply[period], 1) * width_of(period))
        _add_scenario(market, bids, price, rise, 1 / len(_SCENARIOS), costs, later)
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
