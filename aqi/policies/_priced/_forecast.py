"""Prices for the coming periods, by subgradient steps on the waiting packets and on samples of the future."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.packets import Curves, closing_slot, delay_cost, utility_of
from aqi._kernels.places import place_energy, supply_at
from aqi._kernels.prices import best_response, moved_price
from aqi._support.compiled import Floats, Ints, Record, inlined, subroutine
from aqi.policies._priced._history import SAMPLES, History, sampled_rows
from aqi.policies._priced._market import AHEAD, Market, width_of

_AVERAGED_STEPS = 4
_FIRST_STEP, _LAST_STEP = 0.33, 0.16
_MOST_SAMPLED = 48
_MOST_SHIFTS = 8
_SQUARE_RATE = 0.05
_ERROR_RATE = 0.03
_LEAST_VOLATILITY, _MOST_VOLATILITY, _VOLATILITY_PER_ERROR = 0.07, 1.3, 5
_OFFSET_SHARE, _OFFSET_RATE, _WORTH_WITH_DELAY, _WORTH_WITHOUT = 0.3, 0.02, 40, 10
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
    earlier: Floats  # what was expected of this slot and of the next two, three slots before each


def empty_forecast() -> Forecast:
    expected, price, demand = np.zeros((3, len(AHEAD) - 1))
    return Forecast(np.zeros(1, _RUNNING)[0], expected, price, np.zeros(len(price), np.int64), demand, np.zeros(3))


@inlined
def volatility(forecast: Forecast) -> float:
    """Near 0 if it has been right, and 1 if it has missed by a fifth."""
    error, level = forecast.running.error, forecast.running.level
    return _LEAST_VOLATILITY + (min(_MOST_VOLATILITY, _VOLATILITY_PER_ERROR * error / level) if level > 0 else 0.0)


@inlined
def learn_scale(forecast: Forecast, curves: Curves, packet: Record) -> None:
    """A price matters once it is near what a slot's wait costs a sub-packet, or else a part of its worth."""
    running, worth = forecast.running, utility_of(curves, packet, packet.useful)
    waiting = delay_cost(curves, packet, closing_slot(packet) - 1) - delay_cost(curves, packet, packet.arrival)
    waiting /= packet.reach
    scale = (
        _OFFSET_SHARE
        * (max(waiting, worth / _WORTH_WITH_DELAY) if waiting > 0 else worth / _WORTH_WITHOUT)
        / packet.useful
    )
    running.packets += 1
    running.offset += (scale - running.offset) * max(_OFFSET_RATE, 1 / running.packets)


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
        _demand_of_waiting(forecast, market)
        if len(lags):
            _add_sampled_demand(forecast, market, history, lags[step], step)
        _move_prices(forecast, market, _FIRST_STEP + (_LAST_STEP - _FIRST_STEP) * step / SAMPLES)
        if step >= SAMPLES - _AVERAGED_STEPS:
            for period in range(periods):
                forecast.expected[period] += price[period] / _AVERAGED_STEPS
    for period in range(periods, len(price)):
        price[period] = price[periods - 1]
    now, earlier = forecast.expected[0], forecast.earlier
    running.error += _ERROR_RATE * (abs(now - earlier[0]) - running.error)
    running.level += _ERROR_RATE * ((now + earlier[0]) / 2 - running.level)
    earlier[0], earlier[1], earlier[2] = earlier[1], earlier[2], forecast.expected[min(3, periods - 1)]


@inlined
def _demand_of_waiting(forecast: Forecast, market: Market) -> None:
    price, cheapest = forecast.price[: market.periods], np.inf
    for period in range(market.periods):
        forecast.demand[period], cheapest = 0.0, min(cheapest, price[period])
    for bidder, gain in enumerate(market.gains):
        if gain > cheapest:
            packet = market.packets[market.bidders[bidder]]
            _, period, count = best_response(
                market.curves, packet, packet.sent, packet.paid, price, AHEAD, market.slot, packet.tie
            )
            forecast.demand[period] += count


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
def _move_prices(forecast: Forecast, market: Market, length: float) -> None:
    price, supply, running = forecast.price, forecast.supply, forecast.running
    rate, squares = length / np.sqrt(1 + running.mean_square), 0.0
    for period in range(market.periods):
        supply[period] = supply_at(market.places, price[period], supply[period])
        demand = forecast.demand[period] / width_of(period)
        squares += (demand - supply[period]) ** 2
        price[period] = moved_price(market.places, price[period], demand, supply[period], rate, running.offset)
    running.mean_square += _SQUARE_RATE * (squares / market.periods - running.mean_square)
