import time

import numpy as np
import pytest
from support import brute_force, plain_value, random_instance

import aqi
from aqi import Instance, Packet, curves
from aqi._engine.offline import time_budget
from aqi.comparison import Comparison

KNOWN = {
    "three-packets": (203, 4, 203),
    "blocker": (100, 1, 100),
    "ladder": (229, 8, 229),
    "fixed-cost": (17, 0, None),
    "matching-tight": (200, 200, 102),
    "two-servers": (56, 52, None),
    "jobs": (15955, 15945, None),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_answers(name):
    instance, (best, greedy, matching) = aqi.examples.get(name), KNOWN[name]
    solved = aqi.optimum(instance, time_limit=None)
    assert (solved.value, solved.bound, solved.proven) == (best, best, True)
    assert aqi.run(instance, "greedy").value == greedy
    if matching is None:
        with pytest.raises(aqi.InputError, match="matching needs a separable instance, but packet 0"):
            aqi.run(instance, "matching")
    else:
        assert aqi.run(instance, "matching").value == matching


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("shape", [{}, {"binary": True}, {"separable": True}], ids=str)
def test_the_optimum_equals_brute_force_and_the_bound_is_above_it(shape, ties):
    for seed in range(150):
        instance = random_instance(seed, ties=ties, packets=4, **shape)
        truth, best, certified = brute_force(instance), aqi.optimum(instance, None), aqi.certify(instance)
        assert best.proven, seed
        assert best.value == pytest.approx(truth) == plain_value(best.schedule), seed
        assert certified.value - 1e-9 <= truth <= min(certified.bound, aqi.upper_bound(instance)) + 1e-9, seed


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_optimum_does_not_depend_on_the_unit(scale):
    for seed in range(60):
        best = aqi.optimum(random_instance(seed, ties=True, scale=scale), None)
        assert best.proven
        assert best.value / scale == pytest.approx(aqi.optimum(random_instance(seed, ties=True), None).value, abs=1e-9)


@pytest.mark.parametrize("packets", [[], [Packet(0, 2, [1, 1.5], [0.5, 3])], [Packet(0, 0, [], [0])]])
def test_where_nothing_is_worth_sending_the_optimum_is_0(packets):
    instance = Instance(packets, curves.power(2, scale=2))
    best = aqi.optimum(instance)
    assert (best.value, best.bound, best.proven, len(best.schedule.to_frame())) == (0, 0, True, 0)
    assert aqi.upper_bound(instance) == pytest.approx(0, abs=1e-9)
    assert (aqi.compare(instance)[["value", "share"]] == [0, 1]).all(axis=None)


def test_shannon_energy_past_1e20_does_not_upset_the_solver():
    instance = Instance([Packet(0, 90, curves.linear(10), [1, 2])], curves.shannon())
    assert aqi.optimum(instance, None).value == 2 * (40 - 15) - 2


@pytest.mark.parametrize(
    ("kind", "load", "published", "gap"),
    [("sensors", 1, 41_856, 0.01), ("bursty", 2.5, 69_422, 0.01), ("video", 2.5, 52_023, 0.06)],
)
def test_the_certificate_is_close_and_repeats(kind, load, published, gap):
    """`published` comes from a separate implementation of the bound."""
    instance = aqi.workloads.synthetic(kind, load)
    first, second = aqi.certify(instance), aqi.certify(instance)
    assert (first.value, first.bound) == (second.value, second.bound)
    assert not first.proven
    assert (1 - gap) * first.bound <= first.value <= aqi.upper_bound(instance) <= 1.005 * published


def test_the_time_limit_is_read_from_the_clock(monkeypatch):
    """A clock that gains a second at each reading leaves the solver only a few steps."""
    instance, readings = aqi.workloads.synthetic("video", slots=300), iter(range(100))
    monkeypatch.setattr(time_budget, "time", type(time)("clock"))
    time_budget.time.monotonic = lambda: next(readings)
    hurried = aqi.optimum(instance, time_limit=20)
    monkeypatch.undo()
    careful = aqi.certify(instance)
    assert not hurried.proven
    assert 0 < hurried.value <= careful.bound and careful.value <= hurried.bound


def large_packets(seed):
    """Each is large beside a slot, which is where a plain bound is loosest and local search weakest."""
    rng = np.random.default_rng(seed)
    packets = []
    for arrival in np.sort(rng.integers(400, size=60)).tolist():
        size, gain = int(rng.integers(1, 80)), rng.lognormal()
        packets.append(Packet(arrival, size, curves.linear(gain), (size * gain * np.arange(1, 33) / 40).tolist()))
    return Instance(packets, curves.capacity(3))


@pytest.mark.parametrize("seed", range(3))
def test_on_large_packets_the_bracket_is_narrow_and_no_named_policy_is_above_it(seed):
    instance = large_packets(seed)
    named = max(aqi.run(instance, name).value for name in set(aqi.POLICIES) - {"matching", "disposal"})
    best = aqi.certify(instance)
    assert min(best.value, aqi.optimum(instance, time_limit=0).value) >= named
    assert best.value >= 0.95 * aqi.upper_bound(instance)


def test_a_wide_bracket_is_printed_as_a_range():
    comparison = Comparison(aqi.examples.get("three-packets"), ["greedy"])
    schedule = comparison.best.schedule
    comparison.best = aqi.Optimum(schedule, 203, 400, False)
    assert comparison.table()["share of the optimum"].tolist() == ["1.0% to 2.0%", "50.7% to 100.0%"]
    assert comparison.to_frame()["share"].tolist() == [4 / 400]
    comparison.best = aqi.Optimum(schedule, 203, 210, False)
    assert comparison.table().loc["greedy", "share of the optimum"] == "at least 1.9%"


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("worth", [1e6, 1e9, 1e12, 1e13])
def test_a_bound_holds_beside_a_packet_of_huge_worth(worth, binary):
    for seed in range(25):
        small = random_instance(seed, binary=binary, packets=3)
        instance = aqi.Instance([aqi.Packet(1, 1, [worth], [0, 0.1, 0.1, 0.3]), *small.packets], small.energy)
        least = brute_force(instance) - 4 * np.spacing(worth)
        for best in (aqi.optimum(instance, None), aqi.certify(instance)):
            assert best.bound >= least and (best.value >= least or not best.proven)
        assert aqi.upper_bound(instance) >= least


def test_small_gains_count_beside_a_huge_one():
    small = [aqi.Packet(0, 1, [2.7], [0.1, 0.2]), aqi.Packet(0, 1, [1.1], [0.1, 0.1, 0.1])]
    best = aqi.optimum(aqi.Instance([aqi.Packet(1, 1, [1e12], [0, 0.1]), *small], [0.1, 0.9]))
    assert best.proven and best.bound == 1e12 + 3.3
