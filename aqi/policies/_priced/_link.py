"""The link's recent past, from which its future is sampled. Only the slots in which something waited count."""

from typing import NamedTuple

import numpy as np

from aqi._support.compiled import Floats, Ints, Record, allocating, inlined, subroutine
from aqi.policies._priced._analogues import MEMORY, Series, draw_lags, empty_series, observe, replayed_lag, shift
from aqi.policies._priced._market import AHEAD, Market
from aqi.policies._queue import Queue

# Of the instant and the lasting distance; see `draw_lags`.
_WEIGHTS = (6.0, 4.0)
# The lasting distance spans about 5 slots, since a link soon forgets its past.
_DECAY = 0.8
# The usual quality is the mean of about the last 100 slots.
_USUAL_RATE = 0.01
# Added to the capacity before its logarithm, so that an outage is not infinitely far from a poor slot.
_CAPACITY_OFFSET = 3.0
# A slot that is x times better than usual is x to this power times cheaper,
_SLOT_ELASTICITY = 0.4
# and likewise for the whole future of which it is a part, since packets move between slots.
_FUTURE_ELASTICITY = 0.3
_SEEN = np.dtype([("slots", np.int64), ("changed", np.int64), ("least_scale", np.float64), ("quality", np.float64)])


class LinkHistory(NamedTuple):
    seen: Record
    capacity: Ints  # by lag
    scale: Floats
    quality: Series


def empty_link_history() -> LinkHistory:
    seen = np.zeros(1, _SEEN)[0]
    seen["least_scale"] = np.inf
    return LinkHistory(seen, np.zeros(MEMORY + 1, np.int64), np.ones(MEMORY + 1), empty_series())


@subroutine
def remember_link(link: LinkHistory, queue: Queue) -> None:
    """A link that has never changed costs no work."""
    seen, capacity, scale = link.seen, queue.now.capacity, 1 / queue.now.gain
    if seen.slots == 0:
        shift(link.capacity, MEMORY + 1, capacity)
        shift(link.scale, MEMORY + 1, scale)
        shift(link.quality.value, MEMORY + 1, _quality(capacity, scale))
    seen.changed |= capacity != link.capacity[0] or scale != link.scale[0]
    seen.slots, seen.least_scale = seen.slots + 1, min(seen.least_scale, scale)
    seen.quality += (_quality(capacity, scale) - seen.quality) * max(_USUAL_RATE, 1 / seen.slots)
    if seen.changed:
        shift(link.capacity, 1, capacity)
        shift(link.scale, 1, scale)
        observe(link.quality, _quality(capacity, scale), _DECAY)


@inlined
def _quality(capacity: int, scale: float) -> float:
    return np.log(_CAPACITY_OFFSET + capacity) - np.log(scale)


@allocating
def link_lags(link: LinkHistory, count: int) -> Ints:
    if not link.seen.changed:
        return np.ones(count, np.int64)
    return draw_lags(link.quality, _WEIGHTS, min(link.seen.slots - 1, MEMORY), count, link.seen.slots)


@inlined
def sample_link(link: LinkHistory, market: Market, lag: int, factor: Floats) -> None:
    """One slot stands for each of a period's. `factor` receives each period's price over that of a usual link."""
    sample, mean_surprise = market.outlook.link, 0.0
    for period in range(market.periods):
        back = replayed_lag(lag, AHEAD[period]) if period and link.seen.changed else 0
        sample.capacity[period] = min(link.capacity[back], len(sample.marginal))
        sample.scale[period] = link.scale[back]
        factor[period] = link.quality.value[back] - link.seen.quality
        mean_surprise += factor[period]
    common = _FUTURE_ELASTICITY * mean_surprise / market.periods
    for period in range(market.periods):
        factor[period] = np.exp(-_SLOT_ELASTICITY * factor[period] - common) if link.seen.changed else 1.0
