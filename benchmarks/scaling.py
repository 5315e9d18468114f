"""From 100,000 to 1,000,000 packets, and long windows and packets."""

import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import aqi

SIZES = (100_000, 1_000_000)
ROUNDS = 3


def write_trace(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    times, sizes = np.cumsum(rng.exponential(0.01, rows)).round(6), rng.integers(40, 1500, rows)
    pd.DataFrame({"time": times, "size": sizes, "source": rng.integers(20, size=rows)}).to_csv(path, index=False)


def seconds_for(call: Callable[[], Any], repeats: int = 1) -> float:
    began = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - began) / repeats


def steps(path: Path) -> dict[str, Callable[[], Any]]:
    trace = aqi.read_trace(path)
    instance = aqi.from_trace(trace)
    forms = dict.fromkeys(aqi.POLICIES, instance) | dict.fromkeys(["matching", "disposal"], instance.as_binary())
    calls = {"read_trace": partial(aqi.read_trace, path), "from_trace": partial(aqi.from_trace, trace)}
    calls |= {policy: partial(aqi.run, form, policy) for policy, form in forms.items()}
    return calls | {"upper_bound": partial(aqi.upper_bound, instance)}


def peak_memory(call: Callable[[], Any]) -> int:
    """The most bytes that Python and numpy hold for the call at one time."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def command(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True)
    return time.perf_counter() - began


def growth(folder: Path) -> None:
    for rows in (1000, *SIZES):
        write_trace(folder / f"{rows}.csv", rows)
    command("-m", "aqi", "compare", folder / "1000.csv")
    print(f"`aqi --help`: {command('-m', 'aqi', '--help'):.2f} s")
    for rows in (1000, SIZES[1]):
        seconds = command("-m", "aqi", "compare", folder / f"{rows}.csv")
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        print(f"`aqi compare`, {rows:,} packets: {seconds:.1f} s, {peak:.2f} GB")
    small, large = (steps(folder / f"{rows}.csv") for rows in SIZES)
    print("\n| Step | 100,000 packets | 1,000,000 packets | Growth in time | Growth in memory |\n|---|---|---|---|---|")
    for step in small:
        # The sizes take turns, and do equal work in a turn, so that a short run cannot pick a quiet moment.
        rounds = [(seconds_for(small[step], 10), seconds_for(large[step])) for _ in range(ROUNDS)]
        short, long = np.min(rounds, axis=0)
        memory = peak_memory(large[step]) / peak_memory(small[step])
        print(f"| `{step}` | {short:.3g} s | {long:.3g} s | {long / short:.1f} | {memory:.1f} |", flush=True)


def long_shapes() -> None:
    link = aqi.curves.shannon(0.01, 100)
    shapes = {
        "windows of 1,000 slots": aqi.workloads.synthetic("sensors", 2.5, 2000, window=1000, urgency=0.005),
        "packets of 1,000 sub-packets": aqi.Instance.from_columns(
            arrival=np.arange(1000) * 3,
            size=1000,
            utility=aqi.curves.geometric(16, 0.998),
            delay=aqi.curves.linear(400),
            energy=link,
        ),
    }
    print("\n| Instance | Packets | `greedy` | `priced` | `upper_bound` | `compare` |\n|---|---|---|---|---|---|")
    for name, instance in shapes.items():
        calls = (lambda x: aqi.run(x, "greedy")), aqi.run, aqi.upper_bound, aqi.compare
        aqi.compare(instance.subset(range(2)))
        seconds = [seconds_for(partial(call, instance)) for call in calls]
        print(f"| {name} | {len(instance):,} |", " | ".join(f"{each:.2g} s" for each in seconds), "|", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        growth(Path(scratch))
    long_shapes()
