"""Samples of the future arrivals and of the future link, by a nearest-neighbour bootstrap.

A sample replays what followed a past moment, and the moments that looked most like the present are drawn most often.
That covers steady series, bursts and periods alike. A moment is known by its *lag*, the number of slots before now.
"""

import math
from typing import NamedTuple

import numpy as np

from aqi._engine.online.priced.slot_problem import BOOTSTRAP, BUCKET_START, NEAREST_NEIGHBOURS, SlotProblem
from aqi._engine.online.queue import Queue
from aqi._engine.portable import Record, cube_root, exp, new_record, record_type
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline, njit_inner, njit_inner_alloc

# In slots. It is the longest period that can be recognised, and each slot's work grows with it.
MEMORY = 256
# Each sample is one step on the prices, and those steps take most of the time. The prices carry over between slots.
N_SAMPLES = 10

# The bootstrap of any series

# This keeps a perfect match from decaying into subnormal numbers, which are slow.
_LEAST_DISTANCE = 1e-12
# Its multiples spread evenly between 0 and 1, which takes the place of random numbers.
_GOLDEN_RATIO = 0.6180339887
# It shares no factor with any number of draws, so stepping by it shuffles them.
_SHUFFLE = 7


class Series(NamedTuple):
    """The recent values of a series. Each array is indexed by the lag."""

    value: Floats
    distance: Floats  # the squared difference from the present value, which tells a burst from a lull
    smoothed_distance: Floats  # a decaying sum of those, which finds the phase of a period


def _empty_series() -> Series:
    return Series(np.zeros(MEMORY + 1), np.zeros(MEMORY + 1), np.zeros(MEMORY + 1))


@njit_inline
def _shift(by_lag: Floats | Ints, n_slots: int, newest: float) -> None:
    """Make every entry so many slots older, in place, and fill the gap with `newest`."""
    for lag in range(len(by_lag) - 1, n_slots - 1, -1):
        by_lag[np.uint64(lag)] = by_lag[np.uint64(lag - n_slots)]
    for lag in range(min(n_slots, len(by_lag))):
        by_lag[lag] = newest


@njit_inline
def _observe(series: Series, present: float, decay: float) -> None:
    """Append a value, and update each past moment's distances from the present."""
    _shift(series.value, 1, present)
    for lag in range(MEMORY + 1):
        difference = present - series.value[lag]
        distance = difference * difference + _LEAST_DISTANCE
        series.distance[lag] = distance
        series.smoothed_distance[lag] = decay * series.smoothed_distance[lag] + distance


@njit_inner_alloc
def draw_lags(series: Series, weights: tuple[float, float], oldest: int, count: int, turn: int) -> Ints:
    """Draw `count` lags from 1 to `oldest`, which must be at least 1, by stratified sampling.

    A moment at the mean distance, or at the mean smoothed distance, is exp(-weight) times as likely as a perfect
    match. The draws are evenly spaced quantiles, which `turn` shifts and shuffles.
    """
    total_distance = 0.0
    total_smoothed = 0.0
    for lag in range(1, oldest + 1):
        total_distance += series.distance[np.uint64(lag)]
        total_smoothed += series.smoothed_distance[np.uint64(lag)]

    # (1 + x / 16) ** -16 is close to exp(-x), and far cheaper.
    distance_factor = oldest / 16 * weights[0] / total_distance
    smoothed_factor = oldest / 16 * weights[1] / total_smoothed
    likelihood = np.empty(MEMORY + 1)
    for lag in range(MEMORY + 1):
        power = 1 / (1 + distance_factor * series.distance[lag] + smoothed_factor * series.smoothed_distance[lag])
        for _ in range(4):
            power *= power
        likelihood[lag] = power
    total_likelihood = 0.0
    for lag in range(1, oldest + 1):
        total_likelihood += likelihood[np.uint64(lag)]

    lags = np.empty(count, np.int64)
    offset = turn * _GOLDEN_RATIO % 1
    lag = 1
    cumulative = likelihood[1]
    for draw in range(count):
        quantile = (draw + offset) / count * total_likelihood
        while cumulative < quantile and lag < oldest:
            lag += 1
            cumulative += likelihood[lag]
        lags[(_SHUFFLE * draw + turn) % count] = lag
    return lags


@njit_inline
def _replayed_lag(lag: int, ahead: int) -> int:
    """Return the lag of the moment `ahead` slots after the one at `lag`. Past the present, the replay starts again."""
    if ahead <= lag:
        return lag - ahead
    return (lag - ahead % lag) % lag


# The arrivals

# The weights of the distance and of the smoothed distance, as in `draw_lags`.
_ARRIVAL_WEIGHTS = (8.0, 4.5)
# The smoothed distance spans about 18 slots, so that it sees a whole period of most sensors.
_ARRIVAL_DECAY = 0.945
# Of a longer lull only the last so many slots are compared, so that its length costs nothing.
_COMPARED_SLOTS = 3
# The memory holds too few large packets to tell their rate well. So a long-run rate is kept over about so many slots.
_LONG_RUN_SLOTS = 16 * MEMORY
# This many slots ahead, the long-run rate counts as much as the recent one.
_REVERSION_SLOTS = 16
# It at most doubles or halves the recent rate, in case the load has truly changed.
_MOST_CORRECTION = 2.0
# Traffic may end. The chance that it lasts falls to a half after this fraction of its age, plus so many slots.
_HALF_LIFE_FRACTION = 0.25
_LEAST_HALF_LIFE = 32
# With a long queue that chance falls no further after so many slots. Otherwise ever more packets would wait for an
# end that may not come.
_LONGEST_DISCOUNT = 32

_CLOCK = record_type(
    ("slot", int),  # of the last call of `record_arrivals`
    ("n_calls", int),
    ("age", int),  # the slots since the first call
    ("first_row", int),  # the n-th packet to arrive is in row `first_row + n`, if it came within the memory
    ("decaying_sum", float),  # of the sub-packets that have arrived
    ("correction", float),  # the long-run rate divided by the recent one
)


class ArrivalHistory(NamedTuple):
    """The recent arrivals. The packets themselves are in the queue."""

    clock: Record
    n_arrived: Ints  # by lag, how many packets had arrived by the end of that slot
    volume: Series  # the cube root of a slot's sub-packets, which evens out the noise of light and heavy slots


def empty_arrival_history() -> ArrivalHistory:
    """Return the history before any arrival."""
    clock = new_record(_CLOCK)
    clock.slot = -1
    return ArrivalHistory(clock, np.zeros(MEMORY + 2, np.int64), _empty_series())


@njit_inner
def record_arrivals(history: ArrivalHistory, queue: Queue, n_sub_packets: int) -> int:
    """Move the history on to the present slot, in which so many arrive. Return the slots since the last call."""
    clock = history.clock
    now = queue.now
    elapsed = now.slot - clock.slot
    if clock.n_calls > 0:
        clock.age += elapsed
    clock.slot = now.slot
    clock.n_calls += 1
    clock.first_row = now.n_rows - now.n_arrived

    # Packets that were never live may have come since the last call. They are dated to that call.
    n_before = now.n_arrived
    while n_before > history.n_arrived[0] and queue.packets[clock.first_row + n_before - 1].arrival == now.slot:
        n_before -= 1
    history.n_arrived[0] = n_before
    _shift(history.n_arrived, elapsed, n_before)
    history.n_arrived[0] = now.n_arrived

    if elapsed > _COMPARED_SLOTS:
        _shift(history.volume.value, elapsed - _COMPARED_SLOTS, 0.0)
    for _ in range(min(elapsed, _COMPARED_SLOTS) - 1):
        _observe(history.volume, 0.0, _ARRIVAL_DECAY)
    _observe(history.volume, cube_root(float(n_sub_packets)), _ARRIVAL_DECAY)
    _update_correction(history, elapsed, n_sub_packets)
    return elapsed


@njit_inline
def _update_correction(history: ArrivalHistory, elapsed: int, n_sub_packets: int) -> None:
    """Compare the long-run rate of arrivals with the rate within the memory."""
    clock = history.clock
    clock.decaying_sum = clock.decaying_sum * exp(-elapsed / _LONG_RUN_SLOTS) + n_sub_packets
    recent_sum = 0.0
    for lag in range(MEMORY):
        root = history.volume.value[lag]
        recent_sum += root * root * root

    clock.correction = 1.0
    if clock.age > MEMORY and recent_sum > 0:
        long_run_rate = clock.decaying_sum / (-math.expm1(-clock.age / _LONG_RUN_SLOTS) * _LONG_RUN_SLOTS)
        ratio = long_run_rate * MEMORY / recent_sum
        clock.correction = min(max(ratio, 1 / _MOST_CORRECTION), _MOST_CORRECTION)


@njit_inline
def sample_weight(history: ArrivalHistory, ahead: int, long_queue: bool) -> float:
    """Return how many packets a sampled one stands for, so many slots ahead."""
    rate = 1 + (history.clock.correction - 1) * ahead / (ahead + _REVERSION_SLOTS)
    half_life = _HALF_LIFE_FRACTION * history.clock.age + _LEAST_HALF_LIFE
    discounted_slots = min(ahead, _LONGEST_DISCOUNT) if long_queue else ahead
    return rate * half_life / (half_life + discounted_slots)


@njit_inner_alloc
def draw_arrival_lags(history: ArrivalHistory, stage: int) -> Ints:
    """Return the lag of each sample of the arrivals, or no lags if there is nothing to sample."""
    # No moment before the first arrivals is drawn, or a single batch would be taken for periodic traffic.
    oldest = min(history.clock.age, MEMORY)
    if stage < BOOTSTRAP or oldest == 0:
        return np.empty(0, np.int64)
    weights = _ARRIVAL_WEIGHTS if stage >= NEAREST_NEIGHBOURS else (0.0, 0.0)
    return draw_lags(history.volume, weights, oldest, N_SAMPLES, history.clock.n_calls)


@njit_inline
def sampled_rows(history: ArrivalHistory, lag: int, ahead: int, n_slots: int) -> tuple[int, int]:
    """Return the range of rows that arrived in so many slots, from about `ahead` slots after the moment at `lag`."""
    first_lag = max(_replayed_lag(lag, ahead), n_slots - 1)
    first_row = history.clock.first_row
    return first_row + history.n_arrived[first_lag + 1], first_row + history.n_arrived[first_lag + 1 - n_slots]


# The link

# The weights of the distance and of the smoothed distance, as in `draw_lags`.
_LINK_WEIGHTS = (6.0, 4.0)
# The smoothed distance spans about 5 slots, since a link soon forgets its past.
_LINK_DECAY = 0.8
# The mean quality follows about the last 100 slots.
_QUALITY_SMOOTHING = 0.01
# This is added to the capacity before its logarithm, so that an outage is not infinitely far from a poor slot.
_CAPACITY_OFFSET = 3.0
# A slot that is x times as good as the mean is cheaper by x to this power.
_SLOT_ELASTICITY = 0.4
# The same holds for the whole future of which it is a part, since packets move between slots.
_FUTURE_ELASTICITY = 0.3

_LINK_SUMMARY = record_type(
    ("n_slots", int),
    ("least_scale", float),  # 1 / the highest channel gain
    ("mean_quality", float),
    ("has_changed", bool),
)


class LinkHistory(NamedTuple):
    """The recent link. Only the slots in which something waited count."""

    summary: Record
    capacity: Ints  # by lag
    scale: Floats  # by lag, 1 / the channel gain
    quality: Series


def empty_link_history() -> LinkHistory:
    """Return the history before any slot."""
    summary = new_record(_LINK_SUMMARY)
    summary.least_scale = np.inf
    return LinkHistory(summary, np.zeros(MEMORY + 1, np.int64), np.ones(MEMORY + 1), _empty_series())


@njit_inner
def record_link(link: LinkHistory, queue: Queue) -> None:
    """Append the present slot's link to the history. A link that has never changed costs almost no work."""
    summary = link.summary
    capacity = queue.now.capacity
    scale = 1 / queue.now.channel_gain
    quality = math.log(_CAPACITY_OFFSET + capacity) - math.log(scale)
    if summary.n_slots == 0:
        _shift(link.capacity, MEMORY + 1, capacity)
        _shift(link.scale, MEMORY + 1, scale)
        _shift(link.quality.value, MEMORY + 1, quality)
    if capacity != link.capacity[0] or scale != link.scale[0]:
        summary.has_changed = True

    summary.n_slots += 1
    summary.least_scale = min(summary.least_scale, scale)
    summary.mean_quality += (quality - summary.mean_quality) * max(_QUALITY_SMOOTHING, 1 / summary.n_slots)
    if summary.has_changed:
        _shift(link.capacity, 1, capacity)
        _shift(link.scale, 1, scale)
        _observe(link.quality, quality, _LINK_DECAY)


@njit_inner_alloc
def draw_link_lags(link: LinkHistory, count: int) -> Ints:
    """Return the lags of so many samples of the link."""
    if not link.summary.has_changed:
        return np.ones(count, np.int64)
    oldest = min(link.summary.n_slots - 1, MEMORY)
    return draw_lags(link.quality, _LINK_WEIGHTS, oldest, count, link.summary.n_slots)


@njit_inline
def sample_link(link: LinkHistory, problem: SlotProblem, lag: int, price_factor: Floats) -> None:
    """Write a future of the link to `problem.prices.link`, with one past slot standing for each bucket.

    `price_factor` receives each bucket's price, divided by the price on a link of the mean quality.
    """
    sample = problem.prices.link
    has_changed = link.summary.has_changed
    total_surprise = 0.0
    for bucket in range(problem.n_buckets):
        source_lag = _replayed_lag(lag, BUCKET_START[bucket]) if bucket > 0 and has_changed else 0
        sample.capacity[bucket] = min(link.capacity[source_lag], len(sample.marginal))
        sample.scale[bucket] = link.scale[source_lag]
        # The array holds each bucket's surprise in quality until the second loop.
        price_factor[bucket] = link.quality.value[source_lag] - link.summary.mean_quality
        total_surprise += price_factor[bucket]

    common = _FUTURE_ELASTICITY * total_surprise / problem.n_buckets
    for bucket in range(problem.n_buckets):
        price_factor[bucket] = exp(-_SLOT_ELASTICITY * price_factor[bucket] - common) if has_changed else 1.0
