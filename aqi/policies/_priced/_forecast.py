"""Prices for the coming slots, by the upper bound's steps on the waiting packets and on stand-ins.

Slots are grouped in *periods*: one slot each at first, then ever wider, so that long windows stay cheap.
"""

from typing import NamedTuple

import numpy as np

from aqi._compiled import Floats, Ints, inlined, subroutine
from aqi._limits import MAX_WINDOW
from aqi.model._packed import Packed, delay_cost, layer_gain, tie_margin, utility_of
from aqi.offline._bound import moved_price, supply_at
from aqi.policies._priced._history import History, stand_ins

STEPS = 10
_AVERAGED_STEPS = 4
_FIRST_STEP, _LAST_STEP = 0.33, 0.16
_MOST_STAND_INS = 48


def _period_starts() -> Ints:
    starts = [0]
    while starts[-1] < 3 * MAX_WINDOW:
        starts.append(starts[-1] + max(1, starts[-1] // 4 - 1))
    return np.array(starts)


AHEAD = _period_starts()


class Waiting(NamedTuple):
    packets: Ints
    sent: Ints  # for each packet of the instance
    paid: Floats  # likewise: the delay cost of its last sub-packet so far


class Forecast(NamedTuple):
    expected: Floats  # the mean of the last steps' prices
    price: Floats
    supply: Ints
    demand: Floats
    foretold: Floats  # what was expected of this slot and of the next two, three slots before each
    miss: Floats  # two numbers: the running means of that forecast's error, and of the price
    swing: Floats  # one number: the running mean square of the excess demand
    lift: Floats  # one number: a step is in proportion to the price plus this, so that a price can leave 0


def empty_forecast() -> Forecast:
    periods = len(AHEAD) - 1
    expected, price, demand, foretold, miss, swing, lift = map(np.zeros, (periods, periods, periods, 3, 2, 1, 1))
    return Forecast(expected, price, np.zeros(periods, np.int64), demand, foretold, miss, swing, lift)


@inlined
def doubt_in(forecast: Forecast) -> float:
    """Near 0 if it has been right, and 1 if it has missed by a fifth."""
    error, price = forecast.miss[0], forecast.miss[1]
    return 0.07 + (min(1.3, 5 * error / price) if price > 0 else 0.0)


@inlined
def width_of(period: int) -> int:
    return AHEAD[period + 1] - AHEAD[period]


@inlined
def learn_scale(packed: Packed, forecast: Forecast, packet: int) -> None:
    """A price matters once it is near what a slot's wait costs a sub-packet, or else a part of its worth."""
    reach, size = packed.reach[packet], packed.size[packet]
    waiting = (delay_cost(packed, packet, reach - 1) - delay_cost(packed, packet, 0)) / reach
    worth = utility_of(packed, packet, size)
    scale = 0.3 * (max(waiting, worth / 40) if waiting > 0 else worth / 10) / size
    forecast.lift[0] += (scale - forecast.lift[0]) * max(0.02, 1 / (packet + 1))


@subroutine
def update(
    packed: Packed,
    forecast: Forecast,
    history: History,
    waiting: Waiting,
    marginal: Floats,
    lags: Ints,
    slot: int,
    elapsed: int,
    periods: int,
) -> None:
    """Start from the last slot's prices. With no `lags`, plan as if nothing more would come."""
    price, supply, demand = forecast.price, forecast.supply, forecast.demand
    for _ in range(min(elapsed, 8)):
        for period in range(periods):
            price[period] = price[period + 1] + (price[period] - price[period + 1]) * (1 - 1 / width_of(period))
    for period in range(periods):
        price[period], forecast.expected[period] = max(price[period], marginal[0]), 0.0
    for step in range(STEPS):
        cheapest = np.inf
        for period in range(periods):
            demand[period], cheapest = 0.0, min(cheapest, price[period])
        for packet in waiting.packets:
            wait, sent, paid = slot - packed.arrival[packet], waiting.sent[packet], waiting.paid[packet]
            if layer_gain(packed, packet, sent) > cheapest:
                _buy(packed, forecast, packet, sent, paid, wait, 0, periods, 1.0)
        for period in range(1, periods if len(lags) else 0):
            first, end = stand_ins(history, lags[step], AHEAD[period])
            stride = 1 + (end - first) // _MOST_STAND_INS
            packet = first + step % stride if stride > 1 else first
            while packet < end:
                _buy(packed, forecast, packet, 0, 0.0, 0, period, periods, float(stride * width_of(period)))
                packet += stride
        rate = (_FIRST_STEP + (_LAST_STEP - _FIRST_STEP) * step / STEPS) / np.sqrt(1 + forecast.swing[0])
        squares = 0.0
        for period in range(periods):
            supply[period] = supply_at(marginal, price[period], supply[period])
            wanted = demand[period] / width_of(period)
            squares += (wanted - supply[period]) ** 2
            price[period] = moved_price(marginal, price[period], wanted, supply[period], rate, forecast.lift[0])
            if step >= STEPS - _AVERAGED_STEPS:
                forecast.expected[period] += price[period] / _AVERAGED_STEPS
        forecast.swing[0] += 0.05 * (squares / periods - forecast.swing[0])
    for period in range(periods, len(price)):
        price[period] = price[periods - 1]
    now, foretold, miss = forecast.expected[0], forecast.foretold, forecast.miss
    miss[0] += 0.03 * (abs(now - foretold[0]) - miss[0])
    miss[1] += 0.03 * ((now + foretold[0]) / 2 - miss[1])
    foretold[0], foretold[1], foretold[2] = foretold[1], foretold[2], forecast.expected[min(3, periods - 1)]


@inlined
def _buy(
    packed: Packed,
    forecast: Forecast,
    packet: int,
    sent: int,
    paid: float,
    waited: int,
    first: int,
    periods: int,
    copies: float,
) -> None:
    """Add to the demand what is left of the packet, all in the period where it gains most."""
    size, reach, tie = packed.size[packet], packed.reach[packet], tie_margin(packed, packet)
    layers, lowest = sent, np.inf
    best, best_period, best_layers = utility_of(packed, packet, sent) - paid, first, sent
    for period in range(first, periods):
        wait = waited + AHEAD[period] - AHEAD[first]
        if wait >= reach:
            break
        if forecast.price[period] < lowest:
            lowest = forecast.price[period]
            while layers < size and layer_gain(packed, packet, layers) > lowest + tie:
                layers += 1
            worth = utility_of(packed, packet, layers) - delay_cost(packed, packet, wait)
            if worth - (layers - sent) * lowest > best + tie:
                best, best_period, best_layers = worth - (layers - sent) * lowest, period, layers
    forecast.demand[best_period] += (best_layers - sent) * copies
