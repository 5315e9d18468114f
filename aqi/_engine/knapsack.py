"""The multiple-choice knapsack: how many sub-packets each packet sends in a slot, for the most payoff minus energy."""

from typing import NamedTuple

import numpy as np

from aqi._engine.energy import MarginalCosts, marginal_energy, supply_at
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline, njit_inline_ir, njit_inner, njit_inner_alloc

# The dynamic program is used up to this many payoffs times sub-slots, which is about a millisecond's work. A larger
# slot loses little by one price for all.
_LARGEST_EXACT = 300_000
# These leave a billionth of the highest payoff between the two ends.
_BISECTIONS = 30


class Payoffs(NamedTuple):
    """Candidate i gets `amount[start[i] + n]` for sending n sub-packets, and 0 for none."""

    start: Ints  # one more entry ends the last candidate's
    amount: Floats


@njit_inline_ir
def payoffs_of(payoffs: Payoffs, candidate: int) -> Floats:
    """Return a view of one candidate's payoffs, for 0, 1, 2, ... sub-packets."""
    return payoffs.amount[payoffs.start[candidate] : payoffs.start[candidate + 1]]


@njit_inner_alloc
def solve_knapsack(payoffs: Payoffs, costs: MarginalCosts, tolerance: float) -> Ints:
    """Return the number of sub-packets that each candidate sends."""
    # A sub-slot that costs more than any step of any payoff stays empty. The 0 that begins the next candidate's
    # payoffs can only make this limit looser.
    largest_step = 0.0
    for index in range(1, len(payoffs.amount)):
        largest_step = max(largest_step, payoffs.amount[index] - payoffs.amount[index - 1])
    capacity = supply_at(costs, largest_step + 2 * tolerance, 0)
    costs = MarginalCosts(costs.marginal[:capacity], costs.scale)

    counts = np.empty(len(payoffs.start) - 1, np.int64)
    n_loads = capacity + 1
    if len(payoffs.amount) * n_loads <= _LARGEST_EXACT:
        choice = np.empty(len(counts) * n_loads, np.int64)
        _solve_exactly(payoffs, costs, tolerance, counts, np.empty(n_loads), choice)
    else:
        _solve_by_one_price(payoffs, costs, tolerance, counts)
    return counts


@njit_inner
def _solve_exactly(
    payoffs: Payoffs, costs: MarginalCosts, tolerance: float, counts: Ints, best: Floats, choice: Ints
) -> None:
    """Fill `counts` by dynamic programming over the candidates.

    The other two arrays are scratch space. `best[load]` is the greatest payoff of the candidates so far for exactly
    that load, and `choice[candidate * len(best) + load]` is that candidate's part of the load.
    """
    n_loads = len(best)
    best[0] = 0.0
    highest_load = 0
    for candidate in range(len(counts)):
        payoff = payoffs_of(payoffs, candidate)
        most = len(payoff) - 1
        while most > 0 and payoff[most] - payoff[most - 1] < marginal_energy(costs, most - 1) - tolerance:
            most -= 1
        highest_before = highest_load
        highest_load = min(highest_load + most, n_loads - 1)
        for load in range(highest_load, -1, -1):
            best_value = best[load] if load <= highest_before else -np.inf
            best_count = 0
            for count in range(max(1, load - highest_before), min(most, load) + 1):
                value = best[load - count] + payoff[count]
                if value > best_value + tolerance:
                    best_value = value
                    best_count = count
            best[load] = best_value
            choice[candidate * n_loads + load] = best_count

    # Among tied loads the highest wins, since sending now is safer than waiting.
    chosen_load = 0
    chosen_value = 0.0
    energy = 0.0
    for load in range(1, highest_load + 1):
        energy += marginal_energy(costs, load - 1)
        if best[load] - energy >= chosen_value - tolerance:
            chosen_load = load
            chosen_value = best[load] - energy

    for candidate in range(len(counts) - 1, -1, -1):
        counts[candidate] = choice[candidate * n_loads + chosen_load]
        chosen_load -= counts[candidate]


@njit_inner
def _solve_by_one_price(payoffs: Payoffs, costs: MarginalCosts, tolerance: float, counts: Ints) -> None:
    """Fill `counts` approximately: bisect to the price that fills the slot, and then let each candidate adjust."""
    low = 0.0
    high = 0.0
    for amount in payoffs.amount:
        high = max(high, amount)
    for _ in range(_BISECTIONS):
        price = (low + high) / 2
        load = 0
        for candidate in range(len(counts)):
            load += _demand_at(payoffs_of(payoffs, candidate), price, tolerance)
        if load == 0 or marginal_energy(costs, load - 1) <= price:
            high = price
        else:
            low = price

    load = 0
    for candidate in range(len(counts)):
        counts[candidate] = _demand_at(payoffs_of(payoffs, candidate), high, tolerance)
        load += counts[candidate]
    # Equal candidates all drop out at one price, so they are the first to be offered the room that they leave.
    for candidate in range(len(counts)):
        if _demand_at(payoffs_of(payoffs, candidate), low, tolerance) > counts[candidate]:
            load = _adjust(payoffs, costs, tolerance, counts, candidate, load)
    for candidate in range(len(counts)):
        load = _adjust(payoffs, costs, tolerance, counts, candidate, load)


@njit_inner
def _adjust(payoffs: Payoffs, costs: MarginalCosts, tolerance: float, counts: Ints, candidate: int, load: int) -> int:
    """Set one candidate's count to its best, given the others' counts. Return the new load."""
    payoff = payoffs_of(payoffs, candidate)
    load_of_others = load - counts[candidate]
    most = min(len(payoff) - 1, len(costs.marginal) - load_of_others)
    counts[candidate] = 0
    best_value = 0.0
    energy = 0.0
    for count in range(1, most + 1):
        energy += marginal_energy(costs, load_of_others + count - 1)
        if payoff[count] - energy >= best_value - tolerance:
            best_value = payoff[count] - energy
            counts[candidate] = count
    return load_of_others + counts[candidate]


@njit_inline
def _demand_at(payoff: Floats, price: float, tolerance: float) -> int:
    """Return the count that a candidate would choose if each sub-packet cost this price."""
    best = 0
    for count in range(1, len(payoff)):
        if payoff[count] - count * price > payoff[best] - best * price + tolerance:
            best = count
    return best
