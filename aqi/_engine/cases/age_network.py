"""Simulation and value iteration for the network in which one source per slot sends a sample that may be lost."""

import math
from typing import NamedTuple

import numpy as np

from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry_alloc

# Indices within this relative distance are tied, and the first source wins.
TIE_TOLERANCE = 1e-12
_MAX_ITERATIONS = 20_000
_SPAN_TOLERANCE = 1e-8
# Without damping, value iteration does not converge when the best schedule is periodic.
_DAMPING = 0.7


class IndexCoefficients(NamedTuple):
    """A source's index is the sum of these four terms. Each field has a coefficient for each source."""

    age_squared: Floats
    age: Floats
    positive_debt: Floats
    debt: Floats


@njit_entry_alloc
def simulate_network(
    coefficients: IndexCoefficients, success: Floats, targets: Floats, uniforms: Floats, fixed_order: Ints
) -> tuple[Floats, Floats]:
    """Return each source's sum of ages over the slots, and its number of deliveries. Changes no argument.

    `uniforms` has a draw from [0, 1) for each slot, which decides whether that slot's transmission succeeds.
    `fixed_order` must hold the source to serve in each slot, or be empty to serve the largest index. The other
    arrays must have one entry for each source, and there must be a source.
    """
    n_sources = len(success)
    age = np.ones(n_sources)
    age_sum = np.zeros(n_sources)
    deliveries = np.zeros(n_sources)
    for slot in range(len(uniforms)):
        served = 0
        largest = 0.0
        for source in range(n_sources):
            debt = slot * targets[source] - deliveries[source]
            age_terms = (coefficients.age_squared[source] * age[source] + coefficients.age[source]) * age[source]
            debt_terms = coefficients.positive_debt[source] * max(debt, 0.0) + coefficients.debt[source] * debt
            index = age_terms + debt_terms
            if source == 0 or index > largest + TIE_TOLERANCE * abs(largest):
                served = source
                largest = index
            age_sum[source] += age[source]
            age[source] += 1
        if len(fixed_order) > 0:
            served = fixed_order[slot]
        if uniforms[slot] < success[served]:
            age[served] = 1
            deliveries[served] += 1
    return age_sum, deliveries


@njit_entry_alloc
def relative_value_iteration(cost: Floats, on_failure: Ints, on_success: Ints, success: Floats, served: Ints) -> float:
    """Return the long-run cost per slot of a policy, or the least of any policy. Changes no argument.

    A slot in `state` costs `cost[state]`. The next state is `on_success[state, source]` if the source that is served
    succeeds, and `on_failure[state]` if not. Both must hold valid states. `served` must hold the policy's source for
    each state, or be empty to choose the best.
    """
    n_states = len(cost)
    value = np.zeros(n_states)
    change = np.zeros(n_states)
    for _ in range(_MAX_ITERATIONS):
        for state in range(n_states):
            failure_value = value[on_failure[state]]
            best_difference = math.inf
            for source in range(len(success)):
                if len(served) == 0 or served[state] == source:
                    difference = success[source] * (value[on_success[state, source]] - failure_value)
                    best_difference = min(best_difference, difference)
            change[state] = cost[state] + failure_value + best_difference - value[state]
        # The long-run cost lies between the least and the greatest change.
        if change.max() - change.min() < _SPAN_TOLERANCE * change[0]:
            break
        for state in range(n_states):
            value[state] += _DAMPING * (change[state] - change[0])
    return change[0]
