import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import aqi
from aqi import InputError, problems
from aqi.cases import age

A = age.Network([4, 3, 2, 1], [0.9, 0.7, 0.5, 0.3])
B = age.Network([16, 9, 4, 1], [1, 1, 1, 1])
# Four standard deviations of one run of a million slots.
NOISE = 0.1


def test_mean_age_equals_a_sum_over_unit_steps():
    """Whole times in any order, with stale, simultaneous, lost, early and late updates."""
    rng = np.random.default_rng(0)
    for _ in range(300):
        generated = rng.integers(0, 20, 8)
        delivered = np.where(rng.random(8) < 0.2, np.nan, generated + rng.integers(0, 9, 8))
        held = [max([3, *generated[delivered <= t]]) for t in range(3, 23)]
        ages = [t + 0.5 - u for t, u in zip(range(3, 22), held, strict=False)]
        peaks = [t + 1 - u for t, u, v in zip(range(3, 22), held, held[1:], strict=False) if v > u]
        assert aqi.mean_age(generated, delivered, 3, 22) == pytest.approx(np.mean(ages))
        assert age.age_area(generated.astype(float), delivered, 3, 22) == pytest.approx(sum(ages))
        assert aqi.peak_age(generated, delivered, 3, 22) == pytest.approx(np.mean(peaks or [np.nan]), nan_ok=True)


def test_the_area_is_exact_for_whole_slots_that_floats_cannot_tell_apart():
    start = 2**60
    assert age.age_area(start + np.array([1, 3]), start + np.array([5, 7]), start, start + 12) == 55


def test_measuring_an_age_loads_no_other_case_no_trace_reader_and_no_solver():
    code = "import sys, aqi.cases.age; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "aqi.cases.age" in loaded
    assert not {"aqi.cases.sampling", "aqi.cases.speed_scaling", "aqi.traces", "highspy"} & set(loaded)


@pytest.mark.parametrize("lost", [None, math.nan, math.inf, pd.NA])
@pytest.mark.parametrize("origin", [0, 1.7e9, 1_700_000_000_000_000_001])
def test_epoch_times_lose_no_digits(origin, lost):
    generated, delivered = [origin + 3, origin + 1, origin + 4], [origin + 7, origin + 5, lost]
    assert aqi.mean_age(generated, delivered, origin, origin + 12) == pytest.approx(55 / 12, rel=1e-12)


def test_datetimes_give_seconds():
    zero = pd.Timestamp("2024-03-01", tz="Europe/Paris")
    generated, delivered = (zero + pd.to_timedelta(times, unit="ms") for times in ([1, 3, 4], [5, 7, None]))
    assert aqi.mean_age(generated, delivered, zero, zero + pd.Timedelta("12ms")) == pytest.approx(55 / 12e3)


@pytest.mark.parametrize(
    ("queue", "at_half", "best_load", "least"),
    [
        ("M/M/1", 3.5, 0.5310, 3.4844),
        ("D/M/1", 2.2550, 0.5169, 2.2526),
        ("M/D/1", 3.1487, 0.6291, 2.9541),
        ("M/M/1 LCFS", 3, 100, 1.01),
    ],
)
def test_the_queue_formulas(queue, at_half, best_load, least):
    assert [age.queue_age(queue, load) for load in (0.5, best_load)] == pytest.approx([at_half, least], abs=5e-5)
    assert aqi.mean_age(*age.simulate_queue(queue, 0.5, 10**6)) == pytest.approx(at_half, rel=0.01)


@pytest.mark.parametrize(("wait", "expected"), [(0, 2), (0.5, 1.85), (8**0.5 - 2, 1.8284)])
def test_update_or_wait(wait, expected):
    service = np.tile([0, 0, 2, 2], 20_000)
    generated = np.cumsum(np.append(0, (service + wait * (service == 0))[:-1]))
    assert aqi.mean_age(generated, generated + service) == pytest.approx(expected, abs=2e-4)


def test_a_log_gives_age_by_source(tmp_path):
    rows = ["device,sent (ms),received (ms)", "a,0,1000", "a,1000,4000", "a,2000,3000", "a,2500,", "b,0,"]
    (tmp_path / "log.csv").write_text("\n".join(rows))
    table = age.by_source(aqi.traces.read_deliveries(tmp_path / "log.csv"))
    assert table.loc["a"].tolist() == pytest.approx([4, 1, 1, 5 / 3, 6 / 4, 3])
    assert table.loc["b", "lost"] == 1 and math.isnan(table.loc["b", "mean_age"])


@pytest.mark.parametrize(
    ("policy", "on_a", "on_b"),
    [
        ("max-weight-linear", 10.330, 16.7045),
        ("whittle", 10.335, 16.7045),
        ("max-weight", 10.363, 16.7045),
        ("myopic", 11.684, 17.70),
        ("round-robin", 12.3135, 18.75),
        ("oldest-first", 12.7605, 18.75),
        ("randomised", 16.0165, 25),
    ],
)
def test_network_policies(policy, on_a, on_b):
    assert A.simulate(policy).age == pytest.approx(on_a, abs=NOISE)
    assert B.simulate(policy).age == pytest.approx(on_b, abs=NOISE if policy == "randomised" else 1e-4)


def test_network_bounds_and_optima():
    assert [A.lower_bound, A.randomised_age] == pytest.approx([9.2582, 16.0165], abs=5e-5)
    assert [B.lower_bound, B.randomised_age, B.exact_age()] == pytest.approx([16.25, 25, 16.625])
    assert A.exact_age(states=1_500_000) == pytest.approx(10.2515, abs=5e-5)


@pytest.mark.parametrize(
    ("weights", "success", "expected"),
    [
        ([1, 1], [0.5, 0.5], [3, 3, 3, 3, 3]),
        ([1, 1], [0.9, 0.2], [4.399025, 4.434208, 4.463825, 4.477127, 5.202020]),
        ([1, 4], [0.5, 0.8], [5.242411, 5.268738, 5.268763, 5.306707, 6.201923]),
    ],
)
def test_exact_ages_of_two_sources(weights, success, expected):
    policies = None, "whittle", "max-weight-linear", "max-weight", "oldest-first"
    assert [age.Network(weights, success).exact_age(each) for each in policies] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("policy", "debt_weight", "expected"),
    [
        ("max-weight", 1, 11.15),
        ("max-weight", 16, 11.21),
        ("drift-plus-penalty", 1, 11.14),
        ("drift-plus-penalty", 16, 11.26),
        ("largest-debt", 1, 14.83),
    ],
)
def test_debt_policies_meet_their_targets(policy, debt_weight, expected):
    network = age.Network(A.weights, A.success, targets=[0.1, 0.1, 0.1, 0.12])
    assert network.shares == pytest.approx([0.2018, 0.1982, 0.2, 0.4], abs=5e-5)
    assert [network.randomised_age, network.lower_bound] == pytest.approx([17.995, 10.248], abs=5e-4)
    run = network.simulate(policy, debt_weight=debt_weight)
    assert run.age == pytest.approx(expected, abs=NOISE)
    assert (run.throughput > network.targets - 5e-4).all()


def largest_gain(view):
    """A user's policy that sends the packet with the largest utility."""
    return [max(view.pending, key=lambda packet: packet.gain()).id]


class TakeTurns:
    """A user's policy that serves the sources in turn, and finds them by name."""

    def __call__(self, view):
        source = str(view.slot % len(view.pending))
        return [packet.id for packet in view.pending if packet.source == source]


def random_network(seed):
    """Draw a network with 2 to 6 sources."""
    rng = np.random.default_rng(seed)
    n_sources = rng.integers(2, 7)
    return age.Network(30 ** rng.random(n_sources), rng.uniform(0.1, 1, n_sources))


def test_priced_is_close_to_the_exact_optimum_of_a_network():
    network = age.Network([1, 4], [0.5, 0.8])
    assert network.simulate("priced", slots=20_000).age == pytest.approx(network.exact_age(), rel=0.03)


def test_priced_is_close_to_the_exact_optimum_without_loss():
    assert B.lower_bound < B.simulate("priced", slots=2000).age < 1.02 * B.exact_age()


@pytest.mark.parametrize("seed", range(4))
def test_priced_is_within_three_percent_of_the_best_index_policy(seed):
    network = random_network(seed)
    best = min(network.simulate(policy, 5000, seed).age for policy in ("max-weight", "whittle"))
    assert network.lower_bound < network.simulate("priced", 5000, seed).age < 1.03 * best


def test_priced_meets_throughput_targets_through_the_debt():
    network = age.Network([4, 1], [0.9, 0.3], targets=[0.1, 0.24])
    run = network.simulate("priced", slots=10_000)
    assert (run.throughput > 0.98 * network.targets).all()
    # Max-Weight needs a long run to meet the targets. Before that it has a lower age because it misses them.
    assert network.lower_bound < run.age < 1.03 * network.simulate("max-weight").age
    assert network.simulate("priced", slots=1000, debt_weight=0).throughput[1] < 0.75 * network.targets[1]


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_the_unit_of_the_weights_changes_no_transmission_of_priced(unit):
    targets = [0.1, 0.1, 0.1, 0.12]
    expected = age.Network(A.weights, A.success, targets).simulate("priced", slots=400)
    scaled = age.Network(A.weights * unit, A.success, targets).simulate("priced", slots=400)
    assert scaled.ages.tolist() == expected.ages.tolist()


@pytest.mark.parametrize(
    ("policy", "equivalent"),
    [
        ("greedy", "oldest-first"),
        ("fifo", "oldest-first"),
        (TakeTurns, "round-robin"),
        (TakeTurns(), "round-robin"),
        (f"{__name__}:TakeTurns", "round-robin"),
        (largest_gain, "priced"),
        ("matching", "priced"),
        ("highest-value", "priced"),
        (aqi.guarded("priced"), "priced"),
    ],
)
def test_a_network_runs_every_kind_of_scheduler_policy_on_the_same_losses(policy, equivalent):
    network = random_network(0)
    run = network.simulate(policy, slots=300, seed=3)
    expected = network.simulate(equivalent, slots=300, seed=3)
    assert run.ages.tolist() == expected.ages.tolist()
    assert run.throughput.tolist() == expected.throughput.tolist()


def test_a_policy_that_sends_nothing_lets_every_age_grow():
    run = A.simulate(lambda view: [], slots=9)
    assert run.ages.tolist() == [5, 5, 5, 5]
    assert not run.throughput.any()


def test_a_random_policy_repeats_and_cannot_foresee_the_losses():
    def on_heads(view):
        return [view.pending[0].id] if view.rng.random() < 0.5 else []

    network = age.Network([1], [0.5])
    run = network.simulate(on_heads, slots=2000)
    # If the policy drew the same numbers as the channel, all its transmissions would succeed.
    assert run.throughput[0] == pytest.approx(0.25, abs=0.04)
    assert network.simulate(on_heads, slots=2000).age == run.age


def test_the_papers_weights_beside_the_true_area():
    earlier, slots = [(1, 5), (3, 7)], range(5, 10)
    assert [age.paper_weight(4, slot, 7, worth=10) for slot in slots] == [0, 0, 0, 6.5, 2]
    assert [age.area_saved([*earlier, (4, slot)], 12) - 17 for slot in slots] == [11, 8, 5, 4, 3]
    assert age.area_saved([(50, 50)], 100) == 2500
    assert age.area_saved([(t, t) for t in range(101)], 100) == 4950


def test_plain_aqi_is_exact_in_order_and_otherwise_a_lower_bound():
    rng = np.random.default_rng(0)
    for _ in range(100):
        generated = np.sort(rng.choice(10, 4, replace=False))
        instance, delivered = age.as_instance({"a": generated}, 20), generated + rng.integers(0, 9, 4)
        assert aqi.Schedule(instance, range(4), delivered).value <= age.area_saved(
            zip(generated, delivered, strict=True), 20
        )
        in_order = aqi.Schedule(instance, range(4), np.maximum.accumulate(delivered))
        assert in_order.value == pytest.approx(20**2 / 2 - 20 * age.schedule_age(in_order, 20))


def test_algorithm_2_on_the_exact_objective_pays_for_energy():
    problem = age.as_allocation({"a": [2], "b": [2]}, 6, aqi.curves.power(2, scale=1.5))
    assert sorted(problems.algorithm_2(problem)) == [(("a", 2), 2), (("b", 2), 3)]
    assert problem.value(problems.algorithm_2(problem)) == 2 * 4 + 2 * 3 - 3


def test_free_energy_gives_the_least_age_and_dear_energy_none():
    updates = {"a": range(1, 10), "b": range(2, 10, 2)}
    curve = age.age_against_energy(updates, 10, aqi.curves.power(2), [0, 1000]).set_index("price")
    assert curve.loc[0, "age"].tolist() == pytest.approx([(0.5 + 1) / 2] * 3)
    assert curve.loc[1000, ["age", "energy"]].to_numpy().tolist() == [[5, 0]] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aqi.mean_age([0, 5], [1, 4]), "update 1 is delivered before its generation"),
        (lambda: aqi.mean_age([0, 5], [1]), "generated has 2 entries, but delivered has 1"),
        (lambda: aqi.mean_age([0, math.nan], [1, 2]), "update 1 has no finite time"),
        (lambda: aqi.mean_age([], []), "no updates"),
        (lambda: aqi.mean_age([1], [None]), "no update was delivered"),
        (lambda: aqi.mean_age(["a"], ["b"]), "numbers or datetimes"),
        (lambda: aqi.mean_age([1], [2], start=5, end=5), "end must be after start"),
        (lambda: age.queue_age("M/M/1", 1), "unstable"),
        (lambda: age.simulate_queue("M/D/1", 1.5), "unstable"),
        (lambda: age.Network([1, 1], [0.5, 1.5]), "source 1: the probability of success must be in"),
        (lambda: age.Network([1, 1], [0, 1]), "source 0: the probability of success must be above 0"),
        (lambda: age.Network([1, 1], [0.5, 0.5], [0.3, 0.3]), "infeasible: they take 120.0%"),
        (lambda: A.simulate("pricd"), "priced.*module:name"),
        (lambda: A.simulate("whitle"), "whittle"),
        (lambda: A.simulate(3), "policy"),
        (lambda: A.simulate("priced", slots=0), "slots"),
        (lambda: A.simulate("priced", debt_weight=-1), "debt_weight"),
        (lambda: A.simulate(lambda view: [packet.id for packet in view.pending]), "capacity of 1"),
        (lambda: A.exact_age("priced"), "index policy"),
        (lambda: age.Network([1] * 9, [1] * 9).exact_age(), "too large"),
        (lambda: age.Network([1] * 5, [0.01] * 5).exact_age(states=10**18), "lower states"),
        (lambda: age.as_instance({"a": [1]}, 10**12), "shorten the horizon"),
        (lambda: age.as_instance({"a": range(1000)}, 10**6), "shorten the horizon"),
        (lambda: age.as_allocation({"a": [1]}, 10**12), "use longer slots"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
