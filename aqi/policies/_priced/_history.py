"""Recent arrivals, and the *analogues* of the present: the past moments that looked most like it.

What followed an analogue is a bootstrap sample of the future. That covers steady traffic, bursts and periods alike.
"""

from typing import NamedTuple

import numpy as np

from aqi._support.compiled import Floats, Ints, Record, allocating, inlined, subroutine
from aqi.policies._priced._market import ANALOGUES, BOOTSTRAP
from aqi.policies._queue import Queue

# In slots. It is the longest period of traffic that can be recognised, and each slot's work grows with it.
MEMORY = 256
# Each sample is one step of the prices, and the steps take most of the time. The prices carry over between slots.
SAMPLES = 10
# Two distances from the present: that of this slot's arrivals tells a burst from a lull, and a fading sum of
# those finds the phase of a period. A moment at the mean distance is exp(-weight) times as likely as a perfect match.
_INSTANT_WEIGHT, _LASTING_WEIGHT = 8.0, 4.5
# The sum spans about 18 slots, so that it sees a whole period of most sensors.
_LASTING_DECAY = 0.945
# This keeps a perfect match from decaying into subnormal numbers, which are slow.
_LEAST_DISTANCE = 1e-12
# Of a longer lull, only the last slots are compared, so that its length costs nothing.
_COMPARED_SLOTS = 3
# Its multiples spread evenly between 0 and 1, which takes the place of random numbers.
_GOLDEN_RATIO = 0.6180339887
# It shares no factor with `SAMPLES`, so stepping by it shuffles them.
_SHUFFLE = 7
_CLOCK = np.dtype([("slot", np.int64), ("turn", np.int64), ("arrived", np.int64), ("first_row", np.int64)])


class History(NamedTuple):
    """Each array is indexed by lag: the number of slots before the present."""

    clock: Record
    arrived: Ints  # how many packets had arrived by the end of that slot
    volume: Floats  # the cube root of its sub-packets, which evens out the noise of light and heavy slots
    instant: Floats
    lasting: Floats


def empty_history() -> History:
    clock = np.zeros(1, _CLOCK)[0]
    clock["slot"] = -1
    return History(clock, np.zeros(MEMORY + 2, np.int64), *np.zeros((3, MEMORY + 1)))


@subroutine
def remember(history: History, queue: Queue, sub_packets: int) -> int:
    """Move on to the present slot, in which so many arrive. Returns the slots since the last call."""
    clock, now = history.clock, queue.now
    elapsed = now.slot - clock.slot
    clock.slot, clock.turn, clock.first_row = now.slot, clock.turn + 1, now.rows - now.arrived
    # Worthless packets may have come in the lull. Some are forgotten by now, and none is to be sampled.
    earlier = now.arrived
    while earlier > history.arrived[0] and queue.packets[clock.first_row + earlier - 1].arrival == now.slot:
        earlier -= 1
    history.arrived[0] = earlier
    compared = min(elapsed, _COMPARED_SLOTS)
    if elapsed > compared:
        _shift(history, min(elapsed - compared, MEMORY + 1))
    for step in range(compared):
        _shift(history, 1)
        if step == compared - 1:
            history.arrived[0], history.volume[0] = now.arrived, np.cbrt(sub_packets)
        present = history.volume[0]
        for lag in range(MEMORY + 1):
            square = (present - history.volume[lag]) ** 2 + _LEAST_DISTANCE
            history.instant[lag] = square
            history.lasting[lag] = _LASTING_DECAY * history.lasting[lag] + square
    return elapsed


@inlined
def _shift(history: History, slots: int) -> None:
    for lag in range(MEMORY + 1, slots - 1, -1):
        history.arrived[lag] = history.arrived[lag - slots]
    for lag in range(MEMORY, slots - 1, -1):
        history.volume[lag] = history.volume[lag - slots]
    for lag in range(slots):
        history.arrived[lag], history.volume[lag] = history.arrived[0], 0.0


@allocating
def draw_lags(history: History, stage: int) -> Ints:
    """Stratified sampling: evenly spaced quantiles of the lags' weights, shifted and shuffled from turn to turn."""
    lags, weight = np.empty(SAMPLES if stage >= BOOTSTRAP else 0, np.int64), np.empty(MEMORY + 1)
    instant = lasting = total = 0.0
    for lag in range(1, MEMORY + 1):
        instant, lasting = instant + history.instant[lag], lasting + history.lasting[lag]
    # (1 + x / 16)^-16 is close to exp(-x), and far cheaper.
    scale = (stage >= ANALOGUES) * MEMORY / 16
    instant, lasting = scale * _INSTANT_WEIGHT / instant, scale * _LASTING_WEIGHT / lasting
    for lag in range(MEMORY + 1):
        root = 1 / (1 + instant * history.instant[lag] + lasting * history.lasting[lag])
        weight[lag] = (((root**2) ** 2) ** 2) ** 2
    for lag in range(1, MEMORY + 1):
        total += weight[lag]
    turn = history.clock.turn
    offset, lag, passed = turn * _GOLDEN_RATIO % 1, 1, weight[1]
    for draw in range(len(lags)):
        while passed < (draw + offset) / len(lags) * total and lag < MEMORY:
            lag += 1
            passed += weight[lag]
        lags[(_SHUFFLE * draw + turn) % len(lags)] = lag
    return lags


@inlined
def sampled_rows(history: History, lag: int, ahead: int) -> tuple[int, int]:
    """The range of packets that came `ahead` slots after the moment `lag` ago, repeating past the present."""
    back = lag - ahead if ahead <= lag else (lag - ahead % lag) % lag
    return history.clock.first_row + history.arrived[back + 1], history.clock.first_row + history.arrived[back]
