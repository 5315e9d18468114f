"""The program that wrote the other files of this folder, when run at commit 01a0298. Do not run it again."""

import argparse
import dataclasses
import importlib
import inspect
import io
import json
import lzma
import pickle
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
from user_policies import BestSingle, random_single

import aqi
from aqi import cli, curves, problems, reductions
from aqi.cases import age, sampling, speed_scaling

FOLDER = Path(__file__).parent
SLOTS_BEFORE_PICKLING = 300


def parameters_of(function):
    """The parameters' names. A star marks one that needs its keyword, and a question mark one with a default."""
    words = []
    with suppress(TypeError, ValueError):
        for parameter in inspect.signature(function).parameters.values():
            if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
                star = "*" if parameter.kind == parameter.KEYWORD_ONLY else ""
                question_mark = "" if parameter.default is parameter.empty else "?"
                words.append(star + parameter.name + question_mark)
    return " ".join(words)


def public_names():
    """Every name in an `__all__`, the public members of those that are classes, and the commands' flags."""
    modules = ["aqi", "aqi.errors", "aqi.model", "aqi.offline"]
    modules += [f"aqi.{name}" for name in aqi.__all__ if inspect.ismodule(getattr(aqi, name))]
    modules += [f"aqi.cases.{name}" for name in aqi.cases.__all__]
    names = {"aqi.cli:main": parameters_of(cli.main), "aqi.model:extends_the_paper": "instance"}
    for module in map(importlib.import_module, modules):
        for name in module.__all__:
            found = getattr(module, name)
            is_ours = inspect.isfunction(found) or (inspect.isclass(found) and found.__module__.startswith("aqi"))
            names[f"{module.__name__}:{name}"] = parameters_of(found) if is_ours else ""
            if is_ours and inspect.isclass(found):
                for member in vars(found):
                    if not member.startswith("_"):
                        names[f"{module.__name__}:{name}.{member}"] = parameters_of(getattr(found, member))
    for command in ("compare", "report", "sweep", "reproduce"):
        with redirect_stdout(io.StringIO()) as text, suppress(SystemExit, argparse.ArgumentError):
            cli.main([command, "--help"])
        flags = re.findall(r"(?m)(?:^  |, )(--?[a-z][a-z-]*)", text.getvalue().partition("options:")[2])
        names[f"command {command}"] = " ".join(dict.fromkeys(flags))
    return names


def scheduler_in_mid_run(policy, rough):
    """A scheduler with a backlog. A rough run has a changing link, withdrawals and losses."""
    rng = np.random.default_rng(0)
    scheduler = aqi.Scheduler([curves.power(2), [3, 7]], policy, seed=5)
    for slot in range(SLOTS_BEFORE_PICKLING):
        for _ in range(3):
            size = int(rng.integers(1, 5))
            pays_delay = size == 1 or policy not in ("matching", "disposal")
            utility = np.cumsum(np.sort(rng.uniform(1, 20, size))[::-1])
            delay = np.cumsum(rng.random(8) / 4) * pays_delay
            index = scheduler.add(aqi.Packet(slot, size, utility.tolist(), delay.tolist(), 1.5, f"camera {size}"))
        if rough and slot % 7 == 5:
            scheduler.withdraw(index)
        sends = scheduler.step(int(rng.integers(2, 5)), rng.choice([0.5, 2])) if rough else scheduler.step(4)
        if rough:
            scheduler.lost(sends[:1])
            sends = sends[1:]
    pending = [
        [*dataclasses.astuple(packet)[:7], packet.gain(1), packet.gain(1, wait=packet.deadline - scheduler.slot)]
        for packet in scheduler.pending
    ]
    facts = {"slot": scheduler.slot, "value": scheduler.value, "overruled": scheduler.overruled}
    return scheduler, facts | {"next id": index + 1, "last sends": sends, "pending": pending}


def other_objects(layered):
    """One object of each public class that a user might have pickled."""
    three = aqi.examples.get("three-packets")
    log = pd.DataFrame({"time": [0, 0.01, 0.025], "size": [900, 64, 64], "source": ["a", "b", "a"]})
    recorded = aqi.from_trace(aqi.read_trace(log), slot="10ms", sub_packet=100)
    network = age.Network([1, 2], [0.5, 0.9])
    graph = problems.random_graph(0)
    waiting = aqi.Scheduler([1])
    waiting.add(layered[0])
    return {
        "instance": layered,
        "schedule": aqi.run(layered, "greedy"),
        "recorded": recorded,
        "repriced": recorded.with_energy_price(2).as_binary(),
        "packet": aqi.Packet(0, 3, curves.distortion(3), curves.capacity(4, curves.linear(2))),
        "pending": waiting.pending[0],
        "optimum": aqi.optimum(three),
        "guarded": aqi.guarded("greedy", 2),
        "comparison": aqi.comparison.Comparison(recorded, ["greedy", "fifo"]),
        "age comparison": aqi.freshness.AgeComparison(aqi.workloads.periodic(slots=20), ["whittle"]),
        "worst case": aqi.worst_case("greedy"),
        "game": aqi.adversary.play("greedy", m=3),
        "graph": graph,
        "steps": list(problems.algorithm_1_steps(graph)),
        "choices": list(problems.algorithm_2_steps(reductions.as_allocation(three))),
        "ledger": problems.ledger(graph),
        "matching": problems.algorithm_1(reductions.as_matching(three)),
        "finding": aqi.claims.Finding(True, "seen"),
        "network": network,
        "simulation": network.simulate("max-weight", 100),
        "job": speed_scaling.Job(0, 4),
        "jobs": speed_scaling.as_instance([speed_scaling.Job(0, 4), speed_scaling.Job(1, 2)], curves.power(2)),
        "encoding": sampling.Encoding(np.sin(np.arange(30) / 5)[:, None]),
        "performance": sampling.Performance(*range(len(sampling.Performance._fields))),
    }


def main():
    """Write everything."""
    (FOLDER / "names.json").write_text(json.dumps(public_names(), indent=1) + "\n")
    packets = [
        aqi.Packet(0, 4, [20, 26], [1, 2, 3], layers=[3, 1], source="camera"),
        aqi.Packet(1, 2, curves.geometric(8, 0.5), curves.linear(1), weight=2, deadline=4),
    ]
    layered = aqi.Instance(packets, curves.power(2), channel=aqi.Channel([3, 0, 2], [1, 0.5, 2]))
    aqi.save(layered, FOLDER / "instance.json")
    with redirect_stdout(io.StringIO()) as text:
        cli.main(["compare", str(FOLDER / "instance.json"), "--objective", "age", "--policy", "whittle", "--json"])
    (FOLDER / "age-compared.json").write_text(text.getvalue())

    pickles = {name: pickle.dumps(thing) for name, thing in other_objects(layered).items()}
    policies = {name: name for name in aqi.POLICIES}
    policies |= {"own class": BestSingle, "own random": random_single, "guarded own": aqi.guarded(BestSingle, 3)}
    facts = {}
    for name, policy in policies.items():
        for rough in (False, True):
            key = f"scheduler, {name}" + (", rough" if rough else "")
            scheduler, facts[key] = scheduler_in_mid_run(policy, rough)
            pickles[key] = pickle.dumps(scheduler)
    # A plain dictionary of pickles, so that each opens, or fails to, on its own.
    (FOLDER / "pickles.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items()]
    (FOLDER / "schedulers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
