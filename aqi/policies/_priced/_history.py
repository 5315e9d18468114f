"""Recent arrivals, from which those to come are sampled."""

from typing import NamedTuple

import numpy as np

from aqi._support.compiled import Ints, Record, allocating, inlined, subroutine
from aqi.policies._priced._analogues import MEMORY, Series, draw_lags, empty_series, observe, replayed_lag, shift
from aqi.policies._priced._market import ANALOGUES, BOOTSTRAP
from aqi.policies._queue import Queue

# Each sample is one step of the prices, and the steps take most of the time. The prices carry over between slots.
SAMPLES = 10
# Of the instant and the lasting distance; see `draw_lags`.
_WEIGHTS = (8.0, 4.5)
# The lasting distance spans about 18 slots, so that it sees a whole period of most sensors.
_DECAY = 0.945
# Of a longer lull, only the last slots are compared, so that its length costs nothing.
_COMPARED_SLOTS = 3
_CLOCK = np.dtype([("slot", np.int64), ("turn", np.int64), ("first_row", np.int64)])


class History(NamedTuple):
    clock: Record
    arrived: Ints  # by lag, how many packets had arrived by the end of that slot
    volume: Series  # the cube root of a slot's sub-packets, which evens out the noise of light and heavy slots


def empty_history() -> History:
    clock = np.zeros(1, _CLOCK)[0]
    clock["slot"] = -1
    return History(clock, np.zeros(MEMORY + 2, np.int64), empty_series())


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
    shift(history.arrived, elapsed, earlier)
    history.arrived[0] = now.arrived
    if elapsed > _COMPARED_SLOTS:
        shift(history.volume.value, elapsed - _COMPARED_SLOTS, 0.0)
    for lag in range(min(elapsed, _COMPARED_SLOTS) - 1, -1, -1):
        observe(history.volume, 0.0 if lag else np.cbrt(sub_packets), _DECAY)
    return elapsed


@allocating
def arrival_lags(history: History, stage: int) -> Ints:
    weights = _WEIGHTS if stage >= ANALOGUES else (0.0, 0.0)
    return draw_lags(history.volume, weights, MEMORY, SAMPLES if stage >= BOOTSTRAP else 0, history.clock.turn)


@inlined
def sampled_rows(history: History, lag: int, ahead: int, slots: int) -> tuple[int, int]:
    """The range of packets that came in so many slots, from about `ahead` after the moment `lag` ago."""
    back = max(replayed_lag(lag, ahead), slots - 1)
    first_row = history.clock.first_row
    return first_row + history.arrived[back + 1], first_row + history.arrived[back + 1 - slots]
