"""The problem that `priced` solves in one slot: which packets compete, for which link, and how far ahead they look.

The slots ahead are grouped in buckets, of one slot each at first and then ever wider, so that long windows stay cheap.
Bucket 0 is the present slot.
"""

from typing import NamedTuple

import numpy as np

from aqi._engine.packets import Curves, delay_cost, net_utility
from aqi._engine.portable import Record, Records
from aqi._engine.subproblem import BucketCosts, SlotPrices, Subproblem, Workspace, bucket_costs
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline, njit_inline_ir
from aqi._support.limits import MAX_WINDOW

# Each stage adds one ingredient to those before it.
NO_FORECAST, BOOTSTRAP, NEAREST_NEIGHBOURS, PRICE_IMPACT, SCENARIO_AVERAGING = range(5)

# The forecast looks this many windows ahead. Its last buckets look too cheap, since no later arrival wants them.
_WINDOWS_AHEAD = 1.5
# A bucket is about this many times as far ahead as it is wide, since a distant forecast is too vague for more detail.
_DISTANCE_IN_WIDTHS = 4


def _bucket_starts() -> Ints:
    """Return how many slots ahead each bucket begins, up to well past the longest window."""
    starts = [0]
    while starts[-1] < 2 * _WINDOWS_AHEAD * MAX_WINDOW:
        width = max(1, starts[-1] // _DISTANCE_IN_WIDTHS - 1)
        starts.append(starts[-1] + width)
    return np.array(starts)


BUCKET_START = _bucket_starts()


class SlotProblem(NamedTuple):
    """The packets that compete for the present slot, and scratch space for pricing the later ones."""

    curves: Curves
    packets: Records
    candidates: Ints  # their rows
    densities: Floats  # the most utility that each candidate could expect to add per send
    sources: Records  # the estimates of loss, which are empty until a loss is reported
    discounted: Records  # scratch space for one packet
    prices: SlotPrices  # of each bucket, in the future that was sampled last
    workspace: Workspace
    slot: int
    n_buckets: int
    stage: int


@njit_inline
def buckets_within(window: int) -> int:
    """Return how many buckets the forecast needs for packets with a window of so many slots."""
    n_buckets = 1
    while BUCKET_START[n_buckets] < _WINDOWS_AHEAD * window:
        n_buckets += 1
    return n_buckets


@njit_inline
def bucket_width(bucket: int) -> int:
    """Return the number of slots in a bucket."""
    return BUCKET_START[bucket + 1] - BUCKET_START[bucket]


@njit_inline_ir
def subproblem_of(problem: SlotProblem, candidate: int, first_bucket: int) -> Subproblem:
    """Return the subproblem of a candidate that may use the buckets from `first_bucket` on."""
    packet = problem.packets[problem.candidates[candidate]]
    so_far = net_utility(problem.curves, packet)
    return Subproblem(packet, packet.n_sent, so_far, first_bucket, problem.n_buckets, problem.slot, packet.tolerance)


@njit_inline
def success_of(problem: SlotProblem, packet: Record) -> float:
    """Return the estimated probability that a send of this packet arrives."""
    return problem.sources[packet.source].success if len(problem.sources) > 0 else 1.0


@njit_inline
def offer_in_scenario(
    problem: SlotProblem, subproblem: Subproblem, bucket: int, price: Floats, price_slope: Floats
) -> tuple[BucketCosts, float]:
    """Return a bucket's sub-slots at a scenario's prices, and the packet's delay cost in the middle of the bucket.

    The bucket must begin before the packet expires.
    """
    sampled = bucket_costs(subproblem, problem.prices, bucket)
    first_price = price[bucket] + price_slope[bucket] / 2
    middle_slot = problem.slot + BUCKET_START[bucket] + (sampled.width - 1) // 2
    offered = BucketCosts(sampled.energy, first_price, price_slope[bucket], 0, sampled.width)
    return offered, delay_cost(problem.curves, subproblem.packet, middle_slot)
