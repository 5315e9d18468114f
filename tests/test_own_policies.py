"""Users' policies that keep state or draw random numbers, and those that are named as module:name."""

import json
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import best_single, sends, stepped

import aqi
from aqi import InputError, Instance, Packet
from aqi.comparison import Comparison, frontier
from aqi.sweeps import run_sweep

TRAFFIC = aqi.workloads.synthetic("binary", load=0.3, slots=60)
MODULE = """
def careful(view):
    return [packet.id for packet in view.pending[:LIMIT]]

def coin(view):
    return careful(view) if view.rng.random() < 0.5 else []

LIMIT = 1
"""


class Once:
    """It remembers ids, so a used one sends nothing."""

    def __init__(self):
        self.seen = set()

    def __call__(self, view):
        sends = [each for each in best_single(view) if each not in self.seen]
        self.seen.update(sends)
        return sends


class Resetting(Once):
    def reset(self):
        self.seen = set()


def coin(view):
    return best_single(view) if view.rng.random() < 0.5 else []


@pytest.mark.parametrize("policy", [Once, Resetting()], ids=["class", "reset"])
def test_a_policy_with_state_starts_each_run_afresh(policy):
    first, second = (aqi.compare(TRAFFIC, [policy]) for _ in range(2))
    assert first["value"][0] == second["value"][0] == aqi.run(TRAFFIC, best_single).value
    assert not second.attrs["notes"]
    found, plain = (aqi.worst_case(each, binary=True, trials=200) for each in (policy, best_single))
    assert found.ratio == plain.ratio and found.instance == plain.instance


def test_an_object_that_cannot_be_reset_gets_a_note():
    assert "give it a reset() method" in aqi.compare(TRAFFIC, [Once()]).attrs["notes"][0]


def test_a_search_refuses_a_policy_that_does_not_repeat_itself():
    own = random.Random(0)
    for policy in (Once(), lambda view: best_single(view) if own.random() < 0.9 else []):
        with pytest.raises(InputError, match=r"does not repeat itself.*reset\(\).*view.rng"):
            aqi.worst_case(policy, trials=100)


def test_the_generator_follows_the_seed_in_run_and_when_stepped():
    made = [sends(aqi.run(TRAFFIC, coin, seed=seed)) for seed in (3, 3, 4)]
    assert made[0] == made[1] == stepped(TRAFFIC, coin, seed=3)[0] != made[2]


def test_a_randomised_policy_is_scored_by_its_mean_and_tables_say_so():
    comparison = Comparison(TRAFFIC, [coin, "fifo"], seed=5)
    frame = comparison.to_frame()
    assert frame["seeds"].tolist() == [20, 1] and "coin (mean of 20 seeds)" in str(comparison)
    assert frame["value"][0] == pytest.approx(np.mean([aqi.run(TRAFFIC, coin, seed).value for seed in range(5, 25)]))
    assert "seeds" not in aqi.compare(TRAFFIC, [best_single])
    assert 0.2 < frontier(Instance([Packet(0, 1, [9], [0])], [1]), [1], [coin])["quality"][0] < 0.8


def test_the_worst_case_of_a_randomised_policy_is_its_expectation():
    found = aqi.worst_case(coin, binary=True, trials=200)
    values = [aqi.run(found.instance, coin, seed).value for seed in range(5000, 7000)]
    assert found.ratio == pytest.approx(np.mean(values) / found.best.value, abs=0.05)
    assert "mean of 1,000 seeds" in repr(found)
    with pytest.raises(InputError, match="deterministic"):
        aqi.adversary.play(coin, 3)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "broken.py").write_text("1 / 0")
    aqi.save(TRAFFIC, tmp_path / "traffic.json")
    return tmp_path


def command(folder, *arguments):
    """With -P the folder is not on the path, as for the installed command."""
    return subprocess.run([sys.executable, "-P", "-m", "aqi", *arguments], cwd=folder, capture_output=True, text=True)


def test_compare_and_report_take_a_policy_from_a_module(folder):
    done = command(folder, "compare", "traffic.json", "--policy", "mine:careful", "--policy", "mine.py:coin", "--json")
    careful, coin = json.loads(done.stdout)["policies"]
    assert careful["value"] == aqi.run(TRAFFIC, lambda view: [view.pending[0].id]).value and coin["seeds"] == 20
    assert command(folder, "report", "traffic.json", "--policy", "mine:coin", "-o", "out").returncode == 0
    assert "mine:coin (mean of 20 seeds)" in (folder / "out/report.html").read_text()
    assert "mine:coin" in set(pd.read_csv(folder / "out/schedules.csv")["policy"])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("absent:careful", "no module absent"),
        ("mine:carful", "did you mean 'careful'"),
        ("mine:LIMIT", "must be a function"),
        ("broken:x", "ZeroDivisionError"),
        ("mine:", "must have the form module:name"),
    ],
)
def test_a_policy_that_cannot_be_imported_is_named(folder, policy, message):
    done = command(folder, "compare", "traffic.json", "--policy", policy)
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


def test_the_experiment_sweeps_a_policy_and_runs_it_again_once_it_is_edited(folder):
    spec = folder / "sweep.yml"
    spec.write_text("notebook: experiment\ngrid: {policy: [fifo, 'mine:careful']}\nfixed: {slots: 20}")
    before = run_sweep(spec, folder / "out")
    (folder / "mine.py").write_text(MODULE.replace("LIMIT = 1", "LIMIT = 2  # edited"))
    after = run_sweep(spec, folder / "out")
    assert before["policy"].tolist() == ["fifo", "mine:careful"] and after.attrs["reused"] == 1
    assert after["quality"][1] != before["quality"][1]
