"""The default policy. Each slot it forecasts prices from the past, then auctions the slot at those prices."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.knapsack import winners
from aqi._kernels.packets import Curves, delay_cost, layer_gain, utility_of
from aqi._kernels.places import Places, place_energy, supply_at
from aqi._support.compiled import Record, allocating, inlined
from aqi.policies._priced._auction import make_bids, shortlisted
from aqi.policies._priced._forecast import Forecast, empty_forecast, learn_scale, update
from aqi.policies._priced._history import MEMORY, SAMPLES, History, draw_lags, empty_history, remember
from aqi.policies._priced._market import STAGES, UNCERTAINTY, Market, periods_within
from aqi.policies._queue import Queue, choose, live_rows, present_places
from aqi.policies._rule import BUSY, IDLE, Rule


class Auctioneer(NamedTuple):
    stage: int
    history: History
    forecast: Forecast

    @allocating
    def fill(self, queue: Queue) -> int:
        now, history, forecast = queue.now, self.history, self.forecast
        places, live = present_places(queue), live_rows(queue)
        rows, gains = np.empty(len(live), np.int64), np.empty(len(live))
        bidders = reach = backlog = arriving = 0
        best_gain = tie = 0.0
        for row in live:
            packet = queue.packets[row]
            if packet.arrival == now.slot:
                learn_scale(forecast, queue.curves, packet)
                arriving += packet.useful
            elif not _could_gain(queue.curves, packet, now.slot, place_energy(places, 0)):
                continue
            rows[bidders], gains[bidders] = row, layer_gain(queue.curves, packet, packet.sent)
            reach, backlog = max(reach, packet.reach), backlog + packet.useful - packet.sent
            bidders, best_gain, tie = bidders + 1, max(best_gain, gains[bidders]), max(tie, packet.tie)
        if bidders == 0:
            return IDLE
        elapsed = remember(history, queue, arriving)
        if len(places.marginal) == 0:
            return BUSY
        forecast.running.peak = max(forecast.running.peak, backlog)
        known = Places(places.marginal[: forecast.running.peak], places.scale)
        periods = periods_within(reach)
        market = Market(
            queue.curves, queue.packets, rows[:bidders], gains[:bidders], known, now.slot, periods, self.stage
        )
        update(forecast, market, history, draw_lags(history, self.stage), elapsed)
        room = min(backlog, supply_at(known, best_gain - tie, 0))
        market = shortlisted(market, forecast, room)
        counts = winners(make_bids(market, forecast, room), Places(known.marginal[:room], known.scale), tie)
        for bidder, count in enumerate(counts):
            for _ in range(count):
                choose(queue, market.bidders[bidder])
        now.work += SAMPLES * periods * (backlog + periods)
        return BUSY


class Priced(Rule):
    memory = MEMORY

    def __init__(self, stage: int = UNCERTAINTY) -> None:
        super().__init__(Auctioneer(stage, empty_history(), empty_forecast()))


@inlined
def _could_gain(curves: Curves, packet: Record, slot: int, cheapest: float) -> bool:
    if layer_gain(curves, packet, packet.sent) <= cheapest + packet.tie:
        return False
    rest = utility_of(curves, packet, packet.useful) - utility_of(curves, packet, packet.sent)
    return rest - cheapest > delay_cost(curves, packet, slot) - packet.paid + packet.tie
