"""The compiled loops of the special cases, against plain versions and against themselves as plain Python."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aqi._engine.cases.age_bound import SourceUpdates, allocate_nodes, shortest_paths
from aqi._engine.cases.quantiser import quantise
from aqi._engine.cases.wiener import sample_path
from aqi.cases import age, sampling


def random_subproblem(seed):
    """Sources with no updates, a few, or one in every slot; and prices that are zero, tied, falling or infinite."""
    rng = np.random.default_rng(seed)
    horizon = int(rng.integers(2, 40))
    slots = np.flatnonzero(rng.random(horizon - 1) < rng.choice([0.5, 1])) + 1
    positions = [np.flatnonzero(rng.random(len(slots)) < rate) for rate in rng.choice([0, 0.15, 0.6, 1], 3)]
    first_update = np.cumsum([0, *map(len, positions)])
    updates = SourceUpdates(first_update, np.concatenate(positions), rng.uniform(0.1, 4, 3), slots, horizon)
    price = rng.choice([1, 10, 100]) * rng.exponential(size=len(slots))
    if seed % 3 == 1:
        price = price.round()
    if seed % 3 == 2:
        price = np.sort(price)[::-1].copy()
    price[rng.random(len(slots)) < 0.2] = math.inf
    return updates, price


def updates_of(updates, source):
    positions = updates.position[updates.first_update[source] : updates.first_update[source + 1]]
    return updates.slots[positions].tolist()


def area_between(held, start, end):
    return sum(slot + 0.5 - held for slot in range(start, end))


def plain_least_cost(updates, source, price):
    """The shortest path with a node for every slot, and an edge from every earlier node."""
    generated, weight = updates_of(updates, source), updates.weight[source]
    nodes = [(0, 0, 0.0)]

    def least_until(slot):
        return min(cost + weight * area_between(held, sent, slot) for sent, held, cost in nodes)

    for slot, slot_price in zip(updates.slots.tolist(), price, strict=True):
        newest = max([0, *(time for time in generated if time <= slot)])
        nodes.append((slot, newest, least_until(slot) + slot_price))
    return least_until(updates.horizon)


def solve(updates, price):
    demand = np.zeros(len(price))
    return shortest_paths(updates, price, allocate_nodes(updates), demand), demand


def test_shortest_paths_equal_those_of_a_quadratic_search_and_the_demand_attains_them():
    for updates, price in map(random_subproblem, range(200)):
        total, demand = solve(updates, price)
        least = [plain_least_cost(updates, source, price) for source in range(3)]
        assert total == pytest.approx(sum(least), rel=1e-12)
        for source in range(3):
            alone = updates._replace(
                first_update=updates.first_update[source : source + 2], weight=updates.weight[source : source + 1]
            )
            _, own_demand = solve(alone, price)
            demand -= own_demand
            sent = updates.slots[own_demand == 1]
            generated = np.array([max(time for time in updates_of(alone, 0) if time <= slot) for slot in sent])
            area = age.age_area(generated, sent, 0, updates.horizon)
            assert alone.weight[0] * area + price[own_demand == 1].sum() == pytest.approx(least[source], rel=1e-12)
        assert not demand.any()


def test_each_layer_of_the_quantiser_is_the_nearest_level_to_the_remainder():
    rng = np.random.default_rng(0)
    error, unit = rng.normal(size=200) * 10.0 ** rng.integers(-3, 4, 200), rng.uniform(0.1, 3, 200)
    levels = np.array([0, *(sign * 2 * 4.0**power for sign in (1, -1) for power in range(-3, 5))])
    remainder = error.copy()
    for steps in quantise(error, unit, 4).T:
        nearest = np.abs(remainder[:, None] - levels * unit[:, None]).argmin(axis=1)
        assert steps.tolist() == (levels[nearest] * unit).tolist()
        remainder -= steps


@pytest.mark.parametrize(
    ("service", "gap", "threshold", "waits_for_idle", "held"),
    [
        (2, 3, 0.0, False, [0, 0, 0, 0, 0, 3, 3, 3, 6, 6]),
        (3, 1, 0.0, False, [0, 0, 0, 0, 1, 1, 1, 2, 2, 2]),
        (3, 1, 0.0, True, [0, 0, 0, 0, 1, 1, 1, 4, 4, 4]),
        (1, 0, 3.5, True, [0, 0, 0, 0, 0, 4, 4, 4, 4, 8]),
        (10, 10, 99.0, True, [0] * 10),
    ],
)
def test_sampling_a_ramp(service, gap, threshold, waits_for_idle, held):
    ramp = np.arange(10.0)
    result = sample_path(ramp, np.full(10, service), np.full(10, gap), threshold, waits_for_idle)
    assert result == (((ramp - held) ** 2).sum(), len(set(held)) - 1)


def results_of_every_kernel():
    """Results of all the kernels, with the shortest and the fullest arrays that their callers can pass."""
    results = []
    for updates, price in map(random_subproblem, range(40)):
        total, demand = solve(updates, price)
        results += [total, *demand]
    for updates in ({}, {"a": []}, {"a": [0]}, {"a": range(9), "b": [8], "c": []}):
        results.append(age.lower_bound(updates, 9, [0.7, 3.1]))
    for network in (age.Network([3], [0.4], [0.2]), age.Network([4, 3, 2], [0.9, 0.7, 0.5], [0.1, 0.1, 0.2])):
        for policy in age.POLICIES:
            simulation = network.simulate(policy, slots=300)
            results += [*simulation.ages, *simulation.throughput]
    for network in (age.Network([3], [0.4]), age.Network([1, 4], [0.5, 0.8])):
        results += [network.exact_age(policy, states=150) for policy in (None, "whittle")]
    rng = np.random.default_rng(0)
    results += quantise(np.append(rng.normal(size=50), 0), rng.random(51), 5).ravel().tolist()
    for policy in sampling.POLICIES:
        max_rate = 2 if policy == "zero-wait" else 0.5
        for duration in (0.02, 40):
            results += sampling.simulate(policy, max_rate, duration=duration)
        results += sampling.simulate(policy, max_rate * 1e-30, mean_delay=1e30, duration=1)
    return [float(number).hex() for number in results]


def test_plain_python_gives_the_same_bits_with_every_index_checked():
    code = "import json, test_case_kernels; print(json.dumps(test_case_kernels.results_of_every_kernel()))"
    folder = Path(__file__).parent
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(folder.parent)}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == results_of_every_kernel()
