"""Recent arrivals, and which past moments looked most like the present.

What followed such a moment stands in for the future. That covers steady traffic, bursts and periods alike.
"""

from typing import NamedTuple

import numpy as np

from aqi._compiled import Floats, Ints, inlined, subroutine

MEMORY = 256
_RECENCY = np.exp(-np.arange(MEMORY + 1) / 60) + 0.3
# How fast each of two measures of unlikeness forgets, and how much it counts.
_BRIEF_DECAY, _BRIEF_WEIGHT = 0.15, 8.0
_LASTING_DECAY, _LASTING_WEIGHT = 0.945, 4.5


class History(NamedTuple):
    """Each array is indexed by lag: the number of slots before the present."""

    arrived: Ints  # how many packets had arrived by the end of that slot
    volume: Floats  # the cube root of its sub-packets, which evens out the noise of light and heavy slots
    brief: Floats
    lasting: Floats
    weight: Floats


def empty_history() -> History:
    return History(np.zeros(MEMORY + 2, np.int64), *np.zeros((4, MEMORY + 1)))


@subroutine
def remember(history: History, elapsed: int, arrived: int, sub_packets: int) -> None:
    """Move on by `elapsed` slots, of which all but the last were empty."""
    scored = min(elapsed, 3)
    if elapsed > scored:
        _shift(history, min(elapsed - scored, MEMORY + 1))
    for step in range(scored):
        _shift(history, 1)
        if step == scored - 1:
            history.arrived[0], history.volume[0] = arrived, np.cbrt(sub_packets)
        now = history.volume[0]
        for lag in range(MEMORY + 1):
            square = (now - history.volume[lag]) ** 2
            # The floor keeps a perfect match from decaying into subnormal numbers, which are slow.
            history.brief[lag] = _BRIEF_DECAY * history.brief[lag] + square + 1e-12
            history.lasting[lag] = _LASTING_DECAY * history.lasting[lag] + square + 1e-12


@inlined
def _shift(history: History, slots: int) -> None:
    for lag in range(MEMORY + 1, slots - 1, -1):
        history.arrived[lag] = history.arrived[lag - slots]
    for lag in range(MEMORY, slots - 1, -1):
        history.volume[lag] = history.volume[lag - slots]
    for lag in range(slots):
        history.arrived[lag], history.volume[lag] = history.arrived[0], 0.0


@subroutine
def draw_lags(history: History, lags: Ints, turn: int, by_likeness: bool) -> None:
    """Evenly spaced quantiles of the lags' weights, shifted and shuffled from turn to turn."""
    brief = lasting = total = 0.0
    for lag in range(1, MEMORY + 1, 5):
        brief, lasting = brief + history.brief[lag], lasting + history.lasting[lag]
    scale = by_likeness * (MEMORY / 5) / 16
    brief, lasting = scale * _BRIEF_WEIGHT / brief, scale * _LASTING_WEIGHT / lasting
    for lag in range(MEMORY + 1):
        # (1 + x / 16)^-16 is close to exp(-x), and far cheaper.
        likeness = 1 / (1 + brief * history.brief[lag] + lasting * history.lasting[lag])
        history.weight[lag] = (((likeness**2) ** 2) ** 2) ** 2 * _RECENCY[lag]
    for lag in range(1, MEMORY + 1):
        total += history.weight[lag]
    offset, lag, passed = turn * 0.6180339887 % 1, 1, history.weight[1]
    for draw in range(len(lags)):
        while passed < (draw + offset) / len(lags) * total and lag < MEMORY:
            lag += 1
            passed += history.weight[lag]
        lags[(7 * draw + turn) % len(lags)] = lag


@inlined
def stand_ins(history: History, lag: int, ahead: int) -> tuple[int, int]:
    """The range of packets that came `ahead` slots after the moment `lag` ago, repeating past the present."""
    back = lag - ahead if ahead <= lag else (lag - ahead % lag) % lag
    return history.arrived[back + 1], history.arrived[back]
