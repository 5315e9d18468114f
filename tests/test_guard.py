"""The guard's theorem and its rule, against scipy's assignment solver."""

import contextlib
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import brute_force, random_instance, sends, stepped, worth

import aqi
from aqi import InputError, Packet, curves
from aqi.model import marginal_energies


def item_optimum(instance, arrived_by=np.inf, first_slot=0, sent=()):
    """Of the packets that have arrived, less the sub-packets `sent`."""
    sent, slots = Counter(sent), range(first_slot, instance.deadline.max() + 1)
    gains = [
        [worth(p, layer + 1, t) - p.weight * p.utility(layer) if p.arrival <= t <= p.deadline else 0 for t in slots]
        for index, p in enumerate(instance.packets)
        for layer in range(sent[index], p.size)
        if p.arrival <= arrived_by
    ]
    if not gains or not slots:
        return 0
    weights = np.maximum(np.subtract.outer(gains, marginal_energies(instance)), 0).reshape(len(gains), -1)
    return weights[linear_sum_assignment(weights, maximize=True)].sum()


def growing_stake(instance):
    layered = [p for p in instance.packets if p.size > 1 and p.delay(p.deadline - p.arrival + 1) > 0]
    return max(
        sum(max(p.weight * p.utility(p.size), 0) for p in layered if p.arrival <= slot <= p.deadline)
        for slot in instance.arrival
    )


def affordable(view, ids):
    return [each for count, each in enumerate(ids, 1) if view.energy(count) < np.inf]


def idle(view):
    return []


def at_random(view):
    left = [each.id for each in view.pending for _ in range(each.size - each.sent)]
    return affordable(view, view.rng.permutation(left)[: view.rng.integers(4)].tolist())


def hostile(view):
    """Starts the worst packets, and finishes none of them."""
    return affordable(view, [each.id for each in sorted(view.pending, key=lambda p: p.gain(1)) if each.sent == 0])


@pytest.mark.parametrize("adviser", [idle, at_random, hostile, "greedy", "fifo"])
def test_any_adviser_gets_half_the_item_optimum_less_its_stake(adviser):
    broken = 0
    for seed in range(300):
        instance, stake = random_instance(seed, ties=seed % 2, packets=12, last_arrival=6), 4 * (seed % 3 == 0)
        floor, policy = item_optimum(instance) / 2 - stake - 1e-9, aqi.guarded(adviser, stake)
        schedule = aqi.run(instance, policy)
        assert schedule.value >= floor, seed
        broken += aqi.run(instance, adviser).value < floor
        made, scheduler = stepped(instance, policy, every_slot=seed % 4 < 2)
        if adviser is not at_random or (np.diff(instance.arrival) >= 0).all():
            assert (sorted(made), scheduler.overruled) == (sends(schedule), schedule.overruled), seed
    assert broken


def test_advice_is_followed_exactly_when_the_rule_allows():
    verdicts = Counter()
    for seed in range(150):
        instance, advice = random_instance(seed, packets=8), {}

        def recorded(view, advice=advice):
            advice[view.slot] = at_random(view)
            return advice[view.slot]

        schedule, differing = aqi.run(instance, aqi.guarded(recorded, stake=1)), 0
        for slot, ids in advice.items():
            past = schedule.slot < slot
            sent = [*schedule.packet[past].tolist(), *ids]
            value = aqi.Schedule(instance, sent, [*schedule.slot[past], *[slot] * len(ids)]).value
            allowed = value + item_optimum(instance, slot, slot + 1, sent) / 2 + 1 >= item_optimum(instance, slot) / 2
            followed = sorted(schedule.packet[schedule.slot == slot]) == sorted(ids)
            assert followed or not allowed, (seed, slot)
            if not allowed:
                # Algorithm 1 sends what loses nothing of the best matching of all that waits.
                now = schedule.packet[schedule.slot == slot].tolist()
                before, counts = schedule.packet[past].tolist(), Counter(schedule.packet[past].tolist())
                gained = -marginal_energies(instance)[: len(now)].sum()
                for index in now:
                    packet = instance[index]
                    gained += worth(packet, counts[index] + 1, slot) - packet.weight * packet.utility(counts[index])
                    counts[index] += 1
                later = item_optimum(instance, slot, slot + 1, before + now)
                assert gained + later == pytest.approx(item_optimum(instance, slot, slot, before)), (seed, slot)
            verdicts[allowed] += 1
            differing += not followed
        assert schedule.overruled == differing
    assert min(verdicts[True], verdicts[False]) > 100


def test_priced_keeps_its_guarantee():
    for seed in range(400):
        separable = random_instance(seed, separable=True, ties=seed % 2)
        assert aqi.run(separable).value >= brute_force(separable) / 2 - 1e-9, seed
        instance = random_instance(seed, packets=12)
        assert aqi.run(instance).value >= item_optimum(instance) / 2 - growing_stake(instance) - 1e-9, seed
        assert aqi.run(instance, aqi.guarded("priced")).value >= item_optimum(instance) / 2 - 1e-9, seed


def test_the_stake_of_priced_is_the_most_utility_ever_inside_its_windows():
    for seed in range(100):
        instance = random_instance(seed, packets=12, last_arrival=9)
        scheduler = aqi.Scheduler(instance.energy)
        loop = scheduler._loop
        for slot in range(instance.arrival.max() + 1):
            added = [scheduler.add(each) for each in instance.packets if each.arrival == slot]
            scheduler.step()
            if added and (seed % 2 or slot == instance.arrival.max()):
                loop.guard.review(loop.queue)
        assert loop.guard.state.stake == pytest.approx(growing_stake(instance)), seed


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_nothing_under_a_half(seed):
    assert aqi.worst_case("priced", seed, separable=True, trials=1500).ratio >= 0.5 - 1e-9
    assert aqi.worst_case(aqi.guarded(hostile), seed, binary=True, trials=300).ratio >= 0.5 - 1e-9


def test_bursts_that_must_start_at_a_loss_need_the_stake():
    utility = np.cumsum([10, 9, 8.1, 7.29]).tolist()
    packets = [Packet(16 * (index // 8), 4, utility, [0.85 * utility[-1]] * 16) for index in range(240)]
    instance = aqi.Instance(packets, curves.capacity(2))
    staked, bare = aqi.run(instance), aqi.run(instance, aqi.guarded("priced"))
    assert staked.overruled == 0 and 0 <= bare.value < staked.value / 10


@pytest.mark.parametrize("adviser", [idle, hostile])
def test_a_long_run_keeps_the_half_and_forgets_old_packets(adviser, monkeypatch):
    # Sent packets are otherwise kept for late reports of loss, for most of this run.
    monkeypatch.setattr("aqi.policies._scheduler._OLDEST_REPORT", 0)
    instance = aqi.workloads.synthetic("binary", load=2.5, slots=1500)
    schedule = aqi.run(instance, aqi.guarded(adviser))
    made, scheduler = stepped(instance, aqi.guarded(adviser))
    assert 0.5 <= schedule.value / aqi.optimum(instance).value < 0.6
    assert sorted(made) == sends(schedule) and scheduler._loop.queue.now.n_rows < len(instance) / 2


def test_an_adviser_that_turns_bad_is_caught_after_its_reserve_is_gone():
    def tiring(view):
        best = sorted(view.pending, key=lambda p: -p.gain(1))[:4]
        return [each.id for each in best if view.slot < 1500]

    instance = aqi.workloads.synthetic("binary", load=1, slots=4000)
    best, schedule = aqi.optimum(instance).value, aqi.run(instance, aqi.guarded(tiring))
    assert aqi.run(instance, tiring).value < best / 2 <= schedule.value
    assert sends(schedule, 1500) == sends(aqi.run(instance, tiring)) and schedule.overruled > 100


@pytest.mark.parametrize("event", ["nothing", "layers", "capacity", "gain", "withdraw", "lost"])
def test_the_guard_stands_aside_once_the_papers_model_is_left(event):
    scheduler = aqi.Scheduler([0], aqi.guarded(idle))
    scheduler.add(Packet(0, 1, [9], [0]))
    spare = scheduler.add(Packet(0, 1, [1], [0, 0]))
    first = scheduler.step()
    assert first == [0]
    scheduler = pickle.loads(pickle.dumps(scheduler))
    if event == "lost":
        scheduler.lost(first)
    if event == "withdraw":
        scheduler.withdraw(spare)
    scheduler.add(Packet(1, 2, [5], [0], layers=[2]) if event == "layers" else Packet(1, 1, [5], [0]))
    scheduler.step(5 if event == "capacity" else None, 2 if event == "gain" else 1)
    late = scheduler.add(Packet(2, 1, [900], [0]))
    assert scheduler.step() == [late] * (event == "nothing")


def test_a_guarded_policy_goes_wherever_a_policy_does(tmp_path):
    instance = aqi.examples.get("three-packets")
    frame = aqi.compare(instance, [aqi.guarded(idle), aqi.guarded(aqi.guarded("greedy", 500)), aqi.guarded(idle, 500)])
    assert frame["policy"].tolist() == [
        "guarded(idle)",
        "guarded(guarded(greedy, stake=500))",
        "guarded(idle, stake=500)",
    ]
    assert frame["value"].tolist()[1:] == [203, 0] and "overruled guarded(idle) in" in frame.attrs["notes"][0]
    assert aqi.compare(instance, aqi.guarded(at_random))["seeds"].tolist() == [20]
    layered = aqi.workloads.synthetic("sensors", slots=5)
    assert "Left out" in aqi.compare(layered, ["fifo", aqi.guarded("matching")]).attrs["notes"][0]
    (tmp_path / "careful.py").write_text("import aqi\npolicy = aqi.guarded('greedy')\n")
    with contextlib.chdir(tmp_path):
        assert aqi.run(instance, "careful.py:policy").value == 203


@pytest.mark.parametrize(("policy", "stake"), [("nothing", 0), (3, 0), (idle, -1), (idle, np.nan), (idle, "much")])
def test_a_bad_policy_or_stake_is_refused(policy, stake):
    with pytest.raises(InputError, match="stake" if policy is idle else "policy"):
        aqi.guarded(policy, stake)
