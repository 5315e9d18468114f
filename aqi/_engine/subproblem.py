"""One packet's subproblem: how many sub-packets to send in which slots, when each sub-slot has a cost.

For each choice of its last slot, the packet takes the cheapest sub-slots up to then. These are kept in a sorted array
while the last slot advances. The upper bound is valid only if this is exact.

The slots are grouped in *buckets* of consecutive slots with one price. Offline, each bucket is a single slot.
"""

from typing import NamedTuple

import numpy as np

from aqi._engine.energy import MarginalCosts, SlotCosts, costs_of_slot, marginal_energy
from aqi._engine.packets import Curves, delay_cost, expiry_slot, is_non_concave, marginal_utility, utility_of
from aqi._engine.portable import Record
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline, njit_inner


class SlotPrices(NamedTuple):
    """The link, the price and the load of each bucket."""

    link: SlotCosts
    price: Floats
    load: Ints  # that each slot of the bucket carries already
    bucket_start: Ints  # one more entry ends the last bucket


class Subproblem(NamedTuple):
    """A packet that may use the buckets from `first_bucket` up to, but not including, `end_bucket`."""

    packet: Record
    n_sent: int
    net_utility: float  # of what was sent
    first_bucket: int
    end_bucket: int
    origin: int  # bucket i begins in slot `origin + bucket_start[i]`
    tolerance: float


class BucketCosts(NamedTuple):
    """The sub-slots of `width` equal slots, each of which already carries `load` sub-packets."""

    energy: MarginalCosts
    price: float
    price_slope: float  # the rise of the price from one sub-slot to the next
    load: int
    width: int


class Workspace(NamedTuple):
    """Scratch space. Both arrays must be at least as long as the packet has useful sub-packets left."""

    costs: Floats  # of the sub-slots that are worth taking, cheapest first
    chosen: Ints  # the bucket of each sub-packet in the solution, in order


def new_workspace(length: int) -> Workspace:
    """Return scratch space for packets of up to so many useful sub-packets."""
    return Workspace(np.empty(length), np.empty(length, np.int64))


@njit_inline
def bucket_costs(subproblem: Subproblem, prices: SlotPrices, bucket: int) -> BucketCosts:
    """Return the sub-slots of the part of a bucket that comes before the packet expires."""
    at = np.uint64(bucket)
    end = min(prices.bucket_start[np.uint64(bucket + 1)], expiry_slot(subproblem.packet) - subproblem.origin)
    width = end - prices.bucket_start[at]
    return BucketCosts(costs_of_slot(prices.link, bucket), prices.price[at], 0.0, prices.load[at], width)


@njit_inline
def middle_slot(subproblem: Subproblem, bucket_start: Ints, bucket: int) -> int:
    """Return the middle of the part of a bucket before the packet expires, or its first slot if there is none."""
    first = subproblem.origin + bucket_start[np.uint64(bucket)]
    end = min(subproblem.origin + bucket_start[np.uint64(bucket + 1)], expiry_slot(subproblem.packet))
    return max(first, (first + end - 1) >> 1)


@njit_inline
def sub_slot_energy(bucket: BucketCosts, index: int) -> float:
    """Return the marginal energy of one of a bucket's sub-slots, when its slots are filled evenly."""
    added_load = index if bucket.width == 1 else index // bucket.width
    return marginal_energy(bucket.energy, bucket.load + added_load)


@njit_inline
def sub_slot_cost(bucket: BucketCosts, index: int) -> float:
    """Return the price of a sub-slot or its marginal energy, whichever is more."""
    return max(bucket.price + bucket.price_slope * index, sub_slot_energy(bucket, index))


@njit_inline
def merge_sub_slots(
    curves: Curves, subproblem: Subproblem, bucket: BucketCosts, costs: Floats, n_taken: int
) -> tuple[int, float]:
    """Merge those sub-slots of a bucket that are worth taking into the sorted `costs[:n_taken]`, in place.

    Return the new number of sub-slots, and the rise in utility minus cost. To a non-concave packet any one sub-slot
    may be worth all its utility, so there a positive rise says only that the sub-slots have changed.
    """
    packet = subproblem.packet
    n_kept = n_taken
    n_new = 0
    improvement = 0.0
    while True:
        # A new sub-slot carries one more sub-packet, or replaces the most expensive one, whichever gives more.
        count = subproblem.n_sent + n_kept + n_new
        if count >= packet.n_useful:
            benefit = -np.inf
        elif is_non_concave(packet):
            benefit = utility_of(curves, packet, packet.n_useful)
        else:
            benefit = marginal_utility(curves, packet, count)
        replaces = n_kept > 0 and costs[n_kept - 1] > benefit
        if replaces:
            benefit = costs[n_kept - 1]
        cost = sub_slot_cost(bucket, n_new)
        if not benefit - cost > subproblem.tolerance:
            break
        improvement += benefit - cost
        n_new += 1
        if replaces:
            n_kept -= 1

    # Merge the two sorted runs from the back, so that nothing is overwritten before it is read.
    n_taken = n_kept + n_new
    while n_new > 0:
        cost = sub_slot_cost(bucket, n_new - 1)
        if n_kept > 0 and costs[n_kept - 1] > cost:
            costs[n_kept + n_new - 1] = costs[n_kept - 1]
            n_kept -= 1
        else:
            costs[n_kept + n_new - 1] = cost
            n_new -= 1
    return n_taken, improvement


@njit_inner
def solve_subproblem(
    curves: Curves, subproblem: Subproblem, prices: SlotPrices, workspace: Workspace
) -> tuple[float, int]:
    """Write the best choice of sub-slots to `workspace.chosen`, and return its surplus and its length.

    The surplus is the rise in the packet's net utility, minus the cost of the sub-slots.
    """
    packet = subproblem.packet
    costs = workspace.costs
    most_utility = utility_of(curves, packet, packet.n_useful) - subproblem.net_utility
    n_taken = 0
    utility_minus_cost = utility_of(curves, packet, subproblem.n_sent)

    best_surplus = 0.0
    best_count = 0
    last_bucket = subproblem.first_bucket
    highest_cost = 0.0
    for bucket in range(subproblem.first_bucket, subproblem.end_bucket):
        slot = middle_slot(subproblem, prices.bucket_start, bucket)
        if slot >= expiry_slot(packet):
            break
        delay = delay_cost(curves, packet, slot)
        if most_utility - delay <= best_surplus:
            break
        offered = bucket_costs(subproblem, prices, bucket)
        n_taken, improvement = merge_sub_slots(curves, subproblem, offered, costs, n_taken)
        if improvement > 0:
            if is_non_concave(packet):
                utility_minus_cost, count = _best_whole_layers(curves, subproblem, costs, n_taken)
            else:
                utility_minus_cost += improvement
                count = n_taken
            surplus = utility_minus_cost - delay - subproblem.net_utility
            if surplus > best_surplus + subproblem.tolerance:
                best_surplus = surplus
                best_count = count
                last_bucket = bucket
                highest_cost = costs[count - 1]

    if best_count == 0:
        return best_surplus, 0
    return best_surplus, _list_buckets(subproblem, prices, workspace.chosen, last_bucket, best_count, highest_cost)


@njit_inline
def _best_whole_layers(curves: Curves, subproblem: Subproblem, costs: Floats, n_taken: int) -> tuple[float, int]:
    """Return the most by which a non-concave utility exceeds the cost of the cheapest sub-slots, and their number."""
    best_value = -np.inf
    best_count = 0
    total_cost = 0.0
    for count in range(1, n_taken + 1):
        total_cost += costs[count - 1]
        value = utility_of(curves, subproblem.packet, subproblem.n_sent + count) - total_cost
        if value > best_value + subproblem.tolerance:
            best_value = value
            best_count = count
    return best_value, best_count


@njit_inline
def _list_buckets(
    subproblem: Subproblem, prices: SlotPrices, chosen: Ints, last_bucket: int, count: int, highest_cost: float
) -> int:
    """Write to `chosen` the buckets of the `count` cheapest sub-slots up to `last_bucket`, and return their number.

    These are the sub-slots that cost less than `highest_cost`, and the earliest of those that are tied with it.
    """
    tolerance = subproblem.tolerance
    n_tied = count
    for bucket in range(subproblem.first_bucket, last_bucket + 1):
        offered = bucket_costs(subproblem, prices, bucket)
        index = 0
        while n_tied > 0 and sub_slot_cost(offered, index) < highest_cost - tolerance:
            index += 1
            n_tied -= 1

    n_listed = 0
    for bucket in range(subproblem.first_bucket, last_bucket + 1):
        offered = bucket_costs(subproblem, prices, bucket)
        index = 0
        while n_listed < count:
            cost = sub_slot_cost(offered, index)
            is_tied = cost >= highest_cost - tolerance
            if cost > highest_cost + tolerance or (is_tied and n_tied == 0):
                break
            chosen[n_listed] = bucket
            n_listed += 1
            index += 1
            if is_tied:
                n_tied -= 1
    return n_listed
