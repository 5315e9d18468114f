"""Lagrangian relaxation: a packet's best response to a price for each slot, and the subgradient step on a price."""

from typing import NamedTuple

import numpy as np

from aqi._engine.energy import MarginalCosts, marginal_energy
from aqi._engine.packets import Curves, delay_cost, expiry_slot, is_non_concave, marginal_utility, utility_of
from aqi._engine.subproblem import (
    SlotPrices,
    Subproblem,
    Workspace,
    bucket_costs,
    middle_slot,
    solve_subproblem,
    sub_slot_energy,
)
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline


class ExcessDemand(NamedTuple):
    """Each bucket's demand minus its supply, while the packets respond one after another.

    Once a bucket's demand exceeds its supply, its price rises at once. Otherwise similar packets would all choose the
    same cheapest bucket.
    """

    amount: Floats
    price_slope: Floats  # the rise of the price for each sub-packet beyond the supply


@njit_inline
def best_response(curves: Curves, subproblem: Subproblem, price: Floats, bucket_start: Ints) -> tuple[float, int, int]:
    """Solve a subproblem at the prices alone, as if no slot had an energy cost or a capacity.

    The packet then needs only one bucket, and that one is cheaper than any before it. Return the surplus, the bucket,
    and the number of sub-packets that it sends there.
    """
    packet = subproblem.packet
    n_sent = subproblem.n_sent
    tolerance = subproblem.tolerance
    lowest_price = np.inf
    count = n_sent

    best_surplus = 0.0
    best_bucket = subproblem.first_bucket
    best_count = n_sent
    for bucket in range(subproblem.first_bucket, subproblem.end_bucket):
        if price[np.uint64(bucket)] < lowest_price:
            lowest_price = price[np.uint64(bucket)]
            slot = middle_slot(subproblem, bucket_start, bucket)
            if slot >= expiry_slot(packet):
                break
            if is_non_concave(packet):
                count = _best_count_at(curves, subproblem, lowest_price)
            else:
                while count < packet.n_useful and marginal_utility(curves, packet, count) > lowest_price + tolerance:
                    count += 1
            surplus = utility_of(curves, packet, count) - delay_cost(curves, packet, slot) - subproblem.net_utility
            surplus -= (count - n_sent) * lowest_price
            if surplus > best_surplus + tolerance:
                best_surplus = surplus
                best_bucket = bucket
                best_count = count
    return best_surplus, best_bucket, best_count - n_sent


@njit_inline
def _best_count_at(curves: Curves, subproblem: Subproblem, price: float) -> int:
    """Return the total number of sub-packets at which a non-concave packet that sends more does best to stop."""
    best_value = -np.inf
    best_count = subproblem.n_sent
    for count in range(subproblem.n_sent + 1, subproblem.packet.n_useful + 1):
        value = utility_of(curves, subproblem.packet, count) - count * price
        if value > best_value + subproblem.tolerance:
            best_value = value
            best_count = count
    return best_count


@njit_inline
def add_demand(
    curves: Curves,
    subproblem: Subproblem,
    prices: SlotPrices,
    workspace: Workspace,
    excess: ExcessDemand,
    copies: float,
) -> float:
    """Solve a subproblem, add so many copies of its solution to the demand, and return its surplus.

    This changes `excess.amount` and `prices.price`. A sub-slot whose energy is above the price costs the packet that
    energy, and so does not count as demand at the price.
    """
    surplus, bucket, count = best_response(curves, subproblem, prices.price, prices.bucket_start)
    # Mostly the cheapest bucket has room at its price, and then no other solution can be better.
    if count == 0 or _costs_the_price(subproblem, prices, bucket, count - 1):
        _record_demand(prices, excess, bucket, count * copies)
        return surplus

    surplus, count = solve_subproblem(curves, subproblem, prices, workspace)
    index_in_bucket = 0
    demand = 0
    for index in range(count):
        bucket = workspace.chosen[index]
        if _costs_the_price(subproblem, prices, bucket, index_in_bucket):
            demand += 1
        index_in_bucket += 1
        is_last_of_bucket = index + 1 == count or workspace.chosen[index + 1] != bucket
        if is_last_of_bucket:
            _record_demand(prices, excess, bucket, demand * copies)
            index_in_bucket = 0
            demand = 0
    return surplus


@njit_inline
def _costs_the_price(subproblem: Subproblem, prices: SlotPrices, bucket: int, index: int) -> bool:
    """Return whether the energy of a sub-slot is at most the price of its bucket."""
    energy = sub_slot_energy(bucket_costs(subproblem, prices, bucket), index)
    return energy <= prices.price[bucket] + subproblem.tolerance


@njit_inline
def _record_demand(prices: SlotPrices, excess: ExcessDemand, bucket: int, demand: float) -> None:
    """Add to a bucket's demand, and raise its price for the part that exceeds its supply."""
    at = np.uint64(bucket)
    excess.amount[at] += demand
    beyond_supply = min(demand, max(excess.amount[at], 0.0))
    prices.price[at] += excess.price_slope[at] * beyond_supply


@njit_inline
def price_after_step(
    costs: MarginalCosts, price: float, demand: float, supply: int, step_size: float, offset: float
) -> float:
    """Return a price after a multiplicative subgradient step.

    The step is in proportion to the price plus `offset`, so that a price can leave 0. It stops at the price at which
    the supply would equal the demand.
    """
    if demand == supply:
        return price
    factor = 1 + step_size * abs(demand - supply)
    if demand > supply:
        clearing_price = max(price, marginal_energy(costs, int(demand - 1e-9)))
        return min((price + offset) * factor - offset, clearing_price)
    clearing_price = min(price, marginal_energy(costs, int(demand)))
    return max((price + offset) / factor - offset, clearing_price)
