"""Prices for the coming periods, by subgradient steps on the waiting packets and on samples of the future."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.packets import Curves, utility_of
from aqi._kernels.places import place_energy, supply_at
from aqi._kernels.prices import best_response, moved_price
from aqi._support.compiled import Floats, Ints, Record, inlined, subroutine
from aqi.policies._priced._history import SAMPLES, History, sampled_rows
from aqi.policies._priced._market import AHEAD, Market, width_of

# The prices of the last steps are averaged, since each step follows one noisy sample.
_AVERAGED_STEPS = 4
# A typical excess demand moves a price by this share. Ten steps can then follow the start of a burst.
_STEP = 0.22
# A crowd is sampled down to this many packets, so that it costs no more time than a few would.
_MOST_SAMPLED = 48
# Running means follow about the last 30 values: enough to even out noise, and soon after a change of load.
_RUNNING_RATE = 0.03
# After a longer lull the old prices have all moved past the periods of one slot, and further shifts change little.
_MOST_SHIFTS = 8
# The forecast is judged this many slots ahead, where waiting packets mostly go.
_JUDGED_AHEAD = 3
# A forecast that misses by this share of the price has a volatility of 1.
_TYPICAL_ERROR = 0.2
# Past this the lowest scenario would be nearly free, and everything would wait for it.
_MOST_VOLATILITY = 1.3
# A price below this share of a sub-packet's worth changes few choices, so the steps do not linger there.
_NEGLIGIBLE_PRICE = 0.01
_RUNNING = np.dtype(
    [
        ("peak", np.int64),  # the most sub-packets that have waited at once
        ("packets", np.int64),
        ("offset", np.float64),  # see `moved_price`
        ("mean_square", np.float64),  # of the excess demand
        ("error", np.float64),  # of the forecast, when its slot comes
        ("level", np.float64),  # of the price
    ]
)


class Forecast(NamedTuple):
    running: Record
    expected: Floats  # the mean of the last steps' prices
    price: Floats
    supply: Ints
    demand: Floats
    earlier: Floats  # what was expected of this slot and of the next few, `_JUDGED_AHEAD` slots before each


def empty_forecast() -> Forecast:
    expected, price, demand = np.zeros((3, len(AHEAD) - 1))
    return Forecast(
        np.zeros(1, _RUNNING)[0], expected, price, np.zeros(len(price), np.int64), demand, np.zeros(_JUDGED_AHEAD)
    )


@inlined
def volatility(forecast: Forecast) -> float:
    """How far the forecast has missed of late, in typical errors."""
    error, level = forecast.running.error, forecast.running.level
    return min(_MOST_VOLATILITY, error / level / _TYPICAL_ERROR) if level > 0 else 0.0


@inlined
def learn_scale(forecast: Forecast, curves: Curves, packet: Record) -> None:
    running, worth = forecast.running, utility_of(curves, packet, packet.useful) / packet.useful
    running.packets += 1
    running.offset += (_NEGLIGIBLE_PRICE * worth - running.offset) * max(_RUNNING_RATE, 1 / running.packets)


@subroutine
def update(forecast: Forecast, market: Market, history: History, lags: Ints, elapsed: int) -> None:
    """Start from the last slot's prices. With no `lags`, plan as if nothing more would come."""
    price, periods, running = forecast.price, market.periods, forecast.running
    for _ in range(min(elapsed, _MOST_SHIFTS)):
        for period in range(periods):
            price[period] = price[period + 1] + (price[period] - price[period + 1]) * (1 - 1 / width_of(period))
    for period in range(periods):
        price[period], forecast.expected[period] = max(price[period], place_energy(market.places, 0)), 0.0
    for step in range(SAMPLES):
        _demand_of_waiting(forecast, market, step)
        if len(lags):
            _add_sampled_demand(forecast, market, history, lags[step], step)
        _move_prices(forecast, market)
        if step >= SAMPLES - _AVERAGED_STEPS:
            for period in range(periods):
                forecast.expected[period] += price[period] / _AVERAGED_STEPS
    for period in range(periods, len(price)):
        price[period] = price[periods - 1]
    now, earlier = forecast.expected[0], forecast.earlier
    running.error += _RUNNING_RATE * (abs(now - earlier[0]) - running.error)
    running.level += _RUNNING_RATE * ((now + earlier[0]) / 2 - running.level)
    for ahead in range(1, _JUDGED_AHEAD):
        earlier[ahead - 1] = earlier[ahead]
    earlier[-1] = forecast.expected[min(_JUDGED_AHEAD, periods - 1)]


@inlined
def _demand_of_waiting(forecast: Forecast, market: Market, step: int) -> None:
    """Of a crowd, each step takes another share, so that the steps together hear every packet."""
    price, cheapest = forecast.price[: market.periods], np.inf
    for period in range(market.periods):
        forecast.demand[period], cheapest = 0.0, min(cheapest, price[period])
    stride = min(1 + len(market.bidders) // _MOST_SAMPLED, SAMPLES)
    for bidder in range(step % stride, len(market.bidders), stride):
        if market.gains[bidder] > cheapest:
            packet = market.packets[market.bidders[bidder]]
            _, period, count = best_response(
                market.curves, packet, packet.sent, packet.paid, price, AHEAD, market.slot, packet.tie
            )
            forecast.demand[period] += count * stride


@inlined
def _add_sampled_demand(forecast: Forecast, market: Market, history: History, lag: int, step: int) -> None:
    """One slot's arrivals stand for each of a period's."""
    for period in range(1, market.periods):
        row, end = sampled_rows(history, lag, AHEAD[period])
        price, ahead, stride = forecast.price[period : market.periods], AHEAD[period:], 1 + (end - row) // _MOST_SAMPLED
        row += step % stride if stride > 1 else 0
        while row < end:
            packet = market.packets[row]
            _, wait, count = best_response(
                market.curves, packet, 0, 0.0, price, ahead, packet.arrival - ahead[0], packet.tie
            )
            forecast.demand[period + wait] += count * stride * width_of(period)
            row += stride


@inlined
def _move_prices(forecast: Forecast, market: Market) -> None:
    price, supply, running = forecast.price, forecast.supply, forecast.running
    rate, squares = _STEP / np.sqrt(1 + running.mean_square), 0.0
    for period in range(market.periods):
        supply[period] = supply_at(market.places, price[period], supply[period])
        demand = forecast.demand[period] / width_of(period)
        squares += (demand - supply[period]) ** 2
        price[period] = moved_price(market.places, price[period], demand, supply[period], rate, running.offset)
    running.mean_square += _RUNNING_RATE * (squares / market.periods - running.mean_square)
