"""The *analogues* of the present: the past moments that looked most like it.

What followed an analogue is a bootstrap sample of the future. That covers steady series, bursts and periods alike.
"""

from typing import NamedTuple

import numpy as np

from aqi._support.compiled import Floats, Ints, allocating, inlined

# In slots. It is the longest period that can be recognised, and each slot's work grows with it.
MEMORY = 256
# This keeps a perfect match from decaying into subnormal numbers, which are slow.
_LEAST_DISTANCE = 1e-12
# Its multiples spread evenly between 0 and 1, which takes the place of random numbers.
_GOLDEN_RATIO = 0.6180339887
# It shares no factor with any count of draws, so stepping by it shuffles them.
_SHUFFLE = 7


class Series(NamedTuple):
    """Each array is indexed by lag: the number of slots before the present."""

    value: Floats
    instant: Floats  # the squared distance from the present value, which tells a burst from a lull
    lasting: Floats  # a fading sum of those, which finds the phase of a period


def empty_series() -> Series:
    return Series(*np.zeros((3, MEMORY + 1)))


@inlined
def shift(by_lag: Floats | Ints, slots: int, newest: float) -> None:
    for lag in range(len(by_lag) - 1, slots - 1, -1):
        by_lag[np.uint64(lag)] = by_lag[np.uint64(lag - slots)]
    for lag in range(min(slots, len(by_lag))):
        by_lag[lag] = newest


@inlined
def observe(series: Series, present: float, decay: float) -> None:
    shift(series.value, 1, present)
    for lag in range(MEMORY + 1):
        square = (present - series.value[lag]) ** 2 + _LEAST_DISTANCE
        series.instant[lag] = square
        series.lasting[lag] = decay * series.lasting[lag] + square


@allocating
def draw_lags(series: Series, weights: tuple[float, float], oldest: int, count: int, turn: int) -> Ints:
    """Stratified sampling: evenly spaced quantiles of the lags' likelihoods, shifted and shuffled from turn to turn.

    A moment at the mean instant or lasting distance is exp(-weight) times as likely as a perfect match.
    """
    lags, likelihood = np.empty(count, np.int64), np.empty(MEMORY + 1)
    instant = lasting = total = 0.0
    for lag in range(1, oldest + 1):
        instant, lasting = instant + series.instant[np.uint64(lag)], lasting + series.lasting[np.uint64(lag)]
    # (1 + x / 16)^-16 is close to exp(-x), and far cheaper.
    instant, lasting = oldest / 16 * weights[0] / instant, oldest / 16 * weights[1] / lasting
    for lag in range(MEMORY + 1):
        root = 1 / (1 + instant * series.instant[lag] + lasting * series.lasting[lag])
        likelihood[lag] = (((root**2) ** 2) ** 2) ** 2
    for lag in range(1, oldest + 1):
        total += likelihood[np.uint64(lag)]
    offset, lag, passed = turn * _GOLDEN_RATIO % 1, 1, likelihood[1]
    for draw in range(count):
        while passed < (draw + offset) / count * total and lag < oldest:
            lag += 1
            passed += likelihood[lag]
        lags[(_SHUFFLE * draw + turn) % count] = lag
    return lags


@inlined
def replayed_lag(lag: int, ahead: int) -> int:
    """The moment that came `ahead` slots after the one `lag` ago. Past the present, that stretch repeats."""
    return lag - ahead if ahead <= lag else (lag - ahead % lag) % lag
