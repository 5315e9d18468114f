"""The prices of the coming buckets, by subgradient steps on the waiting packets and on samples of the future."""

import math
from typing import NamedTuple

import numpy as np

from aqi._engine.energy import costs_of_slot, supply_at
from aqi._engine.online.priced.sampling import (
    MEMORY,
    N_SAMPLES,
    ArrivalHistory,
    LinkHistory,
    draw_arrival_lags,
    draw_link_lags,
    sample_link,
    sample_weight,
    sampled_rows,
)
from aqi._engine.online.priced.slot_problem import BUCKET_START, SlotProblem, bucket_width, subproblem_of, success_of
from aqi._engine.packets import Curves, delay_cost, expiry_slot, utility_of
from aqi._engine.portable import Record, new_record, record_type
from aqi._engine.prices import ExcessDemand, add_demand, price_after_step
from aqi._engine.subproblem import Subproblem
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline, njit_inner_alloc

# The prices of the last steps are averaged, since each step follows one noisy sample.
_AVERAGED_STEPS = 4
# A typical excess demand moves a price by this fraction. Ten steps can then follow the start of a burst.
_STEP_SIZE = 0.22
# A wide bucket's price moves more slowly, since it is in use for longer and its samples stand for more slots.
_STEP_FACTOR = 1 / np.sqrt(np.diff(BUCKET_START))
# A long queue is sampled down to about this many packets, so that it costs no more time than a short one.
_MOST_SAMPLED = 48
# Running means follow about the last 30 values, which evens out noise and still follows a change of load.
_SMOOTHING = 0.03
# After a longer lull the old prices have all moved past the buckets of one slot, and more shifts change little.
_MOST_SHIFTS = 8
# The forecast is judged this many slots ahead, where waiting packets mostly go.
_JUDGED_AHEAD = 3
# A forecast that misses by this fraction of the price has a volatility of 1.
_TYPICAL_ERROR = 0.2
# Past this, the lowest scenario would be nearly free, and everything would wait for it.
_MOST_VOLATILITY = 1.3
# A price below this fraction of a sub-packet's utility changes few choices, so the steps do not linger there.
_NEGLIGIBLE_PRICE = 0.01
# On a lossy link a little excess demand already ruins packets, so there a price must be able to leave 0 sooner.
_LOSSY_OFFSET_FACTOR = 20.0
# A step at most doubles a price. In an outage no price clears the demand, and it would otherwise grow without limit.
_MOST_GROWTH = 2.0

_RUNNING = record_type(
    ("peak_backlog", int),  # the most sub-packets that have waited at once
    ("n_packets", int),
    ("price_offset", float),  # see `price_after_step`
    ("mean_square", float),  # of the excess demand
    ("mean_error", float),  # of the forecast, when its slot comes
    ("mean_price", float),
)


class Forecast(NamedTuple):
    """The prices and what they are learnt from. All arrays but the last are indexed by the bucket."""

    running: Record
    expected: Floats  # the forecast itself, which is the mean of the last steps' prices
    price: Floats  # after the latest step
    after_lull: Floats  # the prices that the last burst began with
    supply: Ints  # per slot, at the latest price
    excess: ExcessDemand
    earlier: Floats  # what was expected of this slot and of the next few, `_JUDGED_AHEAD` slots before each


def empty_forecast() -> Forecast:
    """Return a forecast in which every price is 0."""
    n_buckets = len(BUCKET_START) - 1
    return Forecast(
        running=new_record(_RUNNING),
        expected=np.zeros(n_buckets),
        price=np.zeros(n_buckets),
        after_lull=np.zeros(n_buckets),
        supply=np.zeros(n_buckets, np.int64),
        excess=ExcessDemand(np.zeros(n_buckets), np.zeros(n_buckets)),
        earlier=np.zeros(_JUDGED_AHEAD),
    )


@njit_inline
def volatility(forecast: Forecast) -> float:
    """Return how far the forecast has missed of late, as a multiple of the typical error."""
    running = forecast.running
    if running.mean_price > 0:
        return min(_MOST_VOLATILITY, running.mean_error / running.mean_price / _TYPICAL_ERROR)
    return 0.0


@njit_inline
def update_price_offset(forecast: Forecast, curves: Curves, packet: Record, least_energy: float) -> None:
    """Learn from a new live packet how small a price must be not to matter."""
    negligible = _NEGLIGIBLE_PRICE * utility_of(curves, packet, packet.n_useful) / packet.n_useful
    # A packet whose utility is far above its costs still minds a price as small as its energy and one slot's delay.
    whole_delay = delay_cost(curves, packet, expiry_slot(packet) - 1) - delay_cost(curves, packet, packet.arrival)
    least_cost = least_energy + whole_delay / max(packet.useful_window - 1, 1) / packet.n_useful
    if least_cost > 0:
        negligible = min(negligible, least_cost)

    running = forecast.running
    running.n_packets += 1
    running.price_offset += (negligible - running.price_offset) * max(_SMOOTHING, 1 / running.n_packets)


@njit_inner_alloc
def update_forecast(
    forecast: Forecast, problem: SlotProblem, arrivals: ArrivalHistory, link: LinkHistory, elapsed: int
) -> None:
    """Bring `forecast.expected` up to date, starting from the prices of `elapsed` slots ago.

    Both histories must include the present slot. This overwrites `problem.prices` and `problem.workspace`.
    """
    n_buckets = problem.n_buckets
    follows_a_lull = elapsed >= BUCKET_START[n_buckets]
    least_energy = problem.prices.link.marginal[0] * link.summary.least_scale
    _shift_prices(forecast, n_buckets, elapsed)
    for bucket in range(n_buckets):
        if follows_a_lull:
            forecast.price[bucket] = forecast.after_lull[bucket]
        forecast.price[bucket] = max(forecast.price[bucket], least_energy)
        forecast.expected[bucket] = 0.0

    arrival_lags = draw_arrival_lags(arrivals, problem.stage)
    link_lags = draw_link_lags(link, N_SAMPLES)
    price_factor = np.empty(n_buckets)
    starting_price = np.empty(n_buckets)
    for step in range(N_SAMPLES):
        if step == 0 or link.summary.has_changed:
            sample_link(link, problem, link_lags[step], price_factor)
        _set_supply(forecast, problem, price_factor, starting_price)
        _add_waiting_demand(forecast, problem, step)
        if len(arrival_lags) > 0:
            _add_sampled_demand(forecast, problem, arrivals, arrival_lags[step], step)
        _step_prices(forecast, problem, price_factor, starting_price)
        if step >= N_SAMPLES - _AVERAGED_STEPS:
            for bucket in range(n_buckets):
                forecast.expected[bucket] += forecast.price[bucket] / _AVERAGED_STEPS

    # A later slot may look further ahead, and then starts from the last price.
    for bucket in range(n_buckets, len(forecast.price)):
        forecast.price[bucket] = forecast.price[n_buckets - 1]
    if follows_a_lull:
        for bucket in range(len(forecast.price)):
            forecast.after_lull[bucket] = forecast.price[bucket]
    _track_error(forecast, n_buckets)


@njit_inline
def _shift_prices(forecast: Forecast, n_buckets: int, elapsed: int) -> None:
    """Move the prices on in time. With each slot, a bucket takes over one slot of the next bucket."""
    price = forecast.price
    for _ in range(min(elapsed, _MOST_SHIFTS)):
        for bucket in range(n_buckets):
            fraction_kept = 1 - 1 / bucket_width(bucket)
            price[bucket] = price[bucket + 1] + (price[bucket] - price[bucket + 1]) * fraction_kept


@njit_inline
def _track_error(forecast: Forecast, n_buckets: int) -> None:
    """Compare the present slot's price with what was expected of it, and note what is expected of a later slot."""
    running = forecast.running
    earlier = forecast.earlier
    present = forecast.expected[0]
    running.mean_error += _SMOOTHING * (abs(present - earlier[0]) - running.mean_error)
    running.mean_price += _SMOOTHING * ((present + earlier[0]) / 2 - running.mean_price)
    for ahead in range(1, _JUDGED_AHEAD):
        earlier[ahead - 1] = earlier[ahead]
    earlier[-1] = forecast.expected[min(_JUDGED_AHEAD, n_buckets - 1)]


@njit_inline
def _step_size(forecast: Forecast) -> float:
    """Return the step for one sub-packet of excess demand, which is smaller where the demand is noisy."""
    return _STEP_SIZE / math.sqrt(1 + forecast.running.mean_square)


@njit_inline
def _price_offset(forecast: Forecast, problem: SlotProblem) -> float:
    """Return the `offset` of `price_after_step`."""
    is_lossy = len(problem.sources) > 0
    return forecast.running.price_offset * (_LOSSY_OFFSET_FACTOR if is_lossy else 1.0)


@njit_inline
def _set_supply(forecast: Forecast, problem: SlotProblem, price_factor: Floats, starting_price: Floats) -> None:
    """Begin a step: set each bucket's price on the sampled link, its supply at that price, and a demand of 0."""
    link = problem.prices.link
    supply = forecast.supply
    step_size = _step_size(forecast)
    offset = _price_offset(forecast, problem)
    for bucket in range(problem.n_buckets):
        price = max(forecast.price[bucket] * price_factor[bucket], link.marginal[0] * link.scale[bucket])
        starting_price[bucket] = price
        problem.prices.price[bucket] = price
        supply[bucket] = supply_at(costs_of_slot(link, bucket), price, supply[bucket])
        width = bucket_width(bucket)
        forecast.excess.amount[bucket] = -supply[bucket] * width
        slope = step_size * _STEP_FACTOR[bucket] * (price + offset)
        forecast.excess.price_slope[bucket] = slope / width


@njit_inline
def _add_waiting_demand(forecast: Forecast, problem: SlotProblem, step: int) -> None:
    """Add the candidates' demand. Of a long queue each step takes another part, so that the steps cover all of it."""
    lowest_price = np.inf
    for bucket in range(problem.n_buckets):
        lowest_price = min(lowest_price, problem.prices.price[bucket])
    stride = min(1 + len(problem.candidates) // _MOST_SAMPLED, N_SAMPLES)
    for candidate in range(step % stride, len(problem.candidates), stride):
        if problem.densities[candidate] > lowest_price:
            _add_packet_demand(forecast, problem, subproblem_of(problem, candidate, 0), float(stride))


@njit_inline
def _add_sampled_demand(
    forecast: Forecast, problem: SlotProblem, arrivals: ArrivalHistory, lag: int, step: int
) -> None:
    """Add the demand of one sample of the future. In each bucket, about one slot's arrivals stand for all of them."""
    # One slot would miss most batches of a dense stream, so there several are thinned out. In a sparse stream each
    # packet is a lump of demand, which such a mean would hide.
    n_recent = arrivals.n_arrived[0] - arrivals.n_arrived[MEMORY]
    is_dense = n_recent >= min(MEMORY, arrivals.clock.n_calls)
    long_queue = len(problem.candidates) > _MOST_SAMPLED
    for bucket in range(1, problem.n_buckets):
        ahead = BUCKET_START[bucket]
        n_slots = min(bucket_width(bucket), _MOST_SAMPLED, arrivals.clock.age) if is_dense else 1
        row, end = sampled_rows(arrivals, lag, ahead, n_slots)
        stride = max(min(n_slots, end - row), 1 + (end - row) // _MOST_SAMPLED)
        if stride > 1:
            row += step % stride
        copies = stride * bucket_width(bucket) / n_slots * sample_weight(arrivals, ahead, long_queue)
        while row < end:
            # The past packet arrives again, with nothing sent, at the start of this bucket.
            packet = problem.packets[row]
            subproblem = Subproblem(
                packet=packet,
                n_sent=0,
                net_utility=0.0,
                first_bucket=bucket,
                end_bucket=problem.n_buckets,
                origin=packet.arrival - ahead,
                tolerance=packet.tolerance,
            )
            _add_packet_demand(forecast, problem, subproblem, copies)
            row += stride


@njit_inline
def _add_packet_demand(forecast: Forecast, problem: SlotProblem, subproblem: Subproblem, copies: float) -> None:
    """Add so many copies of one packet's demand.

    If its sends arrive with probability p, it needs 1 / p sends for each sub-packet. So it acts like 1 / p lossless
    packets with p times its weight.
    """
    success = success_of(problem, subproblem.packet)
    if success < 1:
        problem.discounted[0] = subproblem.packet
        discounted = problem.discounted[0]
        discounted.weight *= success
        subproblem = Subproblem(
            packet=discounted,
            n_sent=subproblem.n_sent,
            net_utility=subproblem.net_utility * success,
            first_bucket=subproblem.first_bucket,
            end_bucket=subproblem.end_bucket,
            origin=subproblem.origin,
            tolerance=subproblem.tolerance,
        )
        copies /= success
    add_demand(problem.curves, subproblem, problem.prices, problem.workspace, forecast.excess, copies)


@njit_inline
def _step_prices(forecast: Forecast, problem: SlotProblem, price_factor: Floats, starting_price: Floats) -> None:
    """End a step: move each price towards the one at which the supply would equal the demand."""
    running = forecast.running
    step_size = _step_size(forecast)
    offset = _price_offset(forecast, problem)
    sum_of_squares = 0.0
    for bucket in range(problem.n_buckets):
        supply = forecast.supply[bucket]
        demand = forecast.excess.amount[bucket] / bucket_width(bucket) + supply
        excess = demand - supply
        sum_of_squares += excess * excess
        costs = costs_of_slot(problem.prices.link, bucket)
        bucket_step = step_size * _STEP_FACTOR[bucket]
        price = price_after_step(costs, starting_price[bucket], demand, supply, bucket_step, offset)
        if price != starting_price[bucket]:
            highest = _MOST_GROWTH * forecast.price[bucket] + offset
            forecast.price[bucket] = min(price / price_factor[bucket], highest)
    running.mean_square += _SMOOTHING * (sum_of_squares / problem.n_buckets - running.mean_square)
