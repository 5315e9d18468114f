"""What each waiting packet bids for the present slot."""

import heapq

import numpy as np

from aqi._kernels.bundles import Buyer, Offer, offer_to, take_places
from aqi._kernels.knapsack import Bids, bids_of
from aqi._kernels.packets import (
    closing_slot,
    delay_cost,
    earned,
    is_stepped,
    layer_end,
    layer_gain,
    utility_of,
    whole_within,
)
from aqi._kernels.prices import best_response
from aqi._support.compiled import Floats, allocating, inlined, subroutine
from aqi.policies._priced._forecast import Forecast, volatility
from aqi.policies._priced._link import LinkHistory, link_lags, sample_link
from aqi.policies._priced._market import AHEAD, PRICE_IMPACT, UNCERTAINTY, Market, waiting_buyer, width_of

# A packet that waits will choose knowing more, and the mean over scenarios of the later prices counts that in.
# These are the middles of a normal distribution's quarters, near enough, in standard deviations.
_SCENARIOS = (-1.3, -0.4, 0.4, 1.3)
# A changing link is sampled so many times for each of those, since its future matters more than the arrivals'.
_LINK_SAMPLES = 4
# At a volatility of 1, a distant price has this standard deviation, as a share of its forecast.
_DEVIATION = 0.3
# And it lies lower by this share, since a forecast that must clear a mean demand is above the typical price.
_SKEW = 0.12
# A packet that bought all of a period's supply would raise its price by this share. The others give way.
_IMPACT = 0.12
# On a changing link the share is larger: packets all wait for the same good slots, and few can give way.
_CHANGING_IMPACT = 0.25
# This share of a stepped packet's bid is pro rata. A part of a layer then beats an idle place, at equal worth.
_PRO_RATA = 0.02
# Bids are dear to work out, so of a crowd only so many packets make them, beyond one for each place.
_SHORTLIST = 48


@allocating
def shortlisted(market: Market, forecast: Forecast, room: int) -> Market:
    """The market of the packets that would pay most for each sub-packet, were the forecast certain."""
    if len(market.bidders) <= room + _SHORTLIST:
        return market
    keenest = [(-np.inf, 0)] * (room + _SHORTLIST)
    for bidder, row in enumerate(market.bidders):
        if market.gains[bidder] > keenest[0][0]:
            curves, packet = market.curves, market.packets[row]
            surplus, _, count = best_response(curves, waiting_buyer(market, bidder, 1), forecast.expected, AHEAD)
            count = max(count, layer_end(curves, packet, packet.sent) - packet.sent)
            gain = utility_of(curves, packet, packet.sent + count) - delay_cost(curves, packet, market.slot)
            gain -= earned(curves, packet)
            heapq.heappushpop(keenest, ((gain - surplus) / count, -bidder))
    listed = np.zeros(len(market.bidders), np.bool_)
    for _, bidder in keenest:
        listed[-bidder] = True
    return Market(market.curves, market.packets, market.bidders[listed], market.gains[listed], *market[4:])


@allocating
def make_bids(market: Market, forecast: Forecast, link: LinkHistory, room: int) -> Bids:
    """The bid for sending n now is the gain, plus the best that is still possible later, less that for 0."""
    start = np.zeros(len(market.bidders) + 1, np.int64)
    for bidder, row in enumerate(market.bidders):
        start[bidder + 1] = start[bidder] + 1 + min(room, market.packets[row].useful - market.packets[row].sent)
    bids, later = Bids(start, np.zeros(start[-1])), np.empty(room + 1)
    spread = volatility(forecast) if market.stage >= UNCERTAINTY else 0.0
    impact = (_CHANGING_IMPACT if link.seen.changed else _IMPACT) if market.stage >= PRICE_IMPACT else 0.0
    price, rise, factor = np.empty(market.periods), np.empty(market.periods), np.empty(market.periods)
    lags = link_lags(link, len(_SCENARIOS) * (_LINK_SAMPLES if link.seen.changed else 1))
    for scenario, lag in enumerate(lags):
        sample_link(link, market, lag, factor)
        distant = spread * (_DEVIATION * _SCENARIOS[scenario % len(_SCENARIOS)] - _SKEW)
        for period in range(market.periods):
            # The next slot strays half as far as a distant one.
            price[period] = forecast.expected[period] * factor[period] * np.exp(distant * period / (period + 1))
            rise[period] = impact * price[period] / (max(forecast.supply[period], 1) * width_of(period))
        _add_scenario(market, bids, price, rise, 1 / len(lags), later)
    return bids


@subroutine
def _add_scenario(market: Market, bids: Bids, price: Floats, rise: Floats, share: float, later: Floats) -> None:
    curves, costs, cheapest = market.curves, market.basket.costs, np.inf
    for period in range(1, len(price)):
        cheapest = min(cheapest, price[period])
    for bidder in range(len(market.bidders)):
        buyer, bid = waiting_buyer(market, bidder, 1), bids_of(bids, bidder)
        packet, final = buyer.packet, later[: len(bid)]
        for now in range(len(bid)):
            whole = whole_within(curves, packet, buyer.sent + now)
            final[now] = buyer.earned
            if whole > packet.whole:
                final[now] = utility_of(curves, packet, whole) - delay_cost(curves, packet, market.slot)
        # Long windows fill the queue with layers that no later price suits, and those need no search.
        end = closing_slot(packet) if market.gains[bidder] > cheapest or is_stepped(packet) else 0
        taken, period = 0, 0
        while market.slot + AHEAD[period + 1] < end:
            period += 1
            places, _, _, _, width = offer_to(buyer, market.outlook, period)
            offer = Offer(places, price[period] + rise[period] / 2, rise[period], 0, width)
            taken, gained = take_places(curves, buyer, offer, costs, taken)
            if gained > 0:
                delay = delay_cost(curves, packet, market.slot + AHEAD[period] + (width - 1) // 2)
                if is_stepped(packet):
                    _finish_layers(market, buyer, costs[:taken], delay, final)
                else:
                    _finish(market, buyer, costs[:taken], delay, final)
        needed = 0
        for now in range(1, len(bid)):
            worth, needed = final[now] - final[0], now if final[now] > final[now - 1] + packet.tie else needed
            if is_stepped(packet) and worth > 0:
                worth += _PRO_RATA * (needed * market.gains[bidder] - worth)
            bid[now] += worth * share


@inlined
def _finish(market: Market, buyer: Buyer, costs: Floats, delay: float, final: Floats) -> None:
    """Raise the packet's `final` worth, for each count sent now, to what these later places would make of it."""
    curves, packet, places, spent = market.curves, buyer.packet, len(costs), delay
    for cost in costs:
        spent += cost
    for now in range(len(final)):
        last = buyer.sent + now + places
        while places > 0 and (last > packet.useful or layer_gain(curves, packet, last - 1) <= costs[places - 1]):
            places, last, spent = places - 1, last - 1, spent - costs[places - 1]
        if places == 0:
            break
        final[now] = max(final[now], utility_of(curves, packet, last) - spent)


@inlined
def _finish_layers(market: Market, buyer: Buyer, costs: Floats, delay: float, final: Floats) -> None:
    """Likewise for a stepped packet, which may stop at the end of any layer."""
    packet = buyer.packet
    for count in range(1, min(packet.useful - buyer.sent, len(costs) + len(final) - 1) + 1):
        worth = utility_of(market.curves, packet, buyer.sent + count) - delay
        for places in range(1, min(count, len(costs)) + 1 if worth > 0 else 0):
            worth -= costs[places - 1]
            if count - places < len(final):
                final[count - places] = max(final[count - places], worth)
