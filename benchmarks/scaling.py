"""From 100,000 to 1,000,000 packets, and long windows and packets. Each size runs in a fresh process."""

import json
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import aqi

SIZES = (100_000, 1_000_000)
# Both sizes do the same work in all, so that a short run cannot pick a quiet moment.
ROUNDS = (20, 2)


def write_trace(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    times, sizes = np.cumsum(rng.exponential(0.01, rows)).round(6), rng.integers(40, 1500, rows)
    pd.DataFrame({"time": times, "size": sizes, "source": rng.integers(20, size=rows)}).to_csv(path, index=False)


def cost_of(call: Callable[[], Any], rounds: int) -> tuple[Any, float, float]:
    """The result, the mean seconds, and the process's peak megabytes meanwhile."""
    process, peak, done, seconds = psutil.Process(), [0], threading.Event(), []

    def watch() -> None:
        while not done.wait(0.005):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch).start()
    for _ in range(rounds):
        result, began = None, time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - began)
    done.set()
    return result, sum(seconds) / rounds, max(peak[0], process.memory_info().rss) / 1e6


def stages(path: str, rounds: int) -> dict[str, list[float]]:
    costs = {}
    trace, *costs["`read_trace`"] = cost_of(lambda: aqi.read_trace(path), rounds)
    instance, *costs["`from_trace`"] = cost_of(lambda: aqi.from_trace(trace), rounds)
    binary = instance.as_binary()
    for policy in aqi.POLICIES:
        its = binary if policy in ("matching", "disposal") else instance
        _, *costs[f"`{policy}`"] = cost_of(lambda its=its, policy=policy: aqi.run(its, policy), rounds)
    _, *costs["`upper_bound`"] = cost_of(lambda: aqi.upper_bound(instance), rounds)
    return costs


def command(*arguments: object) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True)
    return time.perf_counter() - began, done.stdout


def growth(folder: Path) -> None:
    for rows in (1000, *SIZES):
        write_trace(folder / f"{rows}.csv", rows)
    command("-m", "aqi", "compare", folder / "1000.csv")
    print(f"`aqi --help`: {command('-m', 'aqi', '--help')[0]:.2f} s")
    for rows in (1000, SIZES[1]):
        seconds, _ = command("-m", "aqi", "compare", folder / f"{rows}.csv")
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        print(f"`aqi compare`, {rows:,} packets: {seconds:.1f} s, {peak:.2f} GB")
    small, large = (
        json.loads(command(__file__, folder / "1000.csv", folder / f"{rows}.csv", rounds)[1])
        for rows, rounds in zip(SIZES, ROUNDS, strict=True)
    )
    print("\n| Step | 100,000 packets | 1,000,000 packets | Growth in time | Growth in memory |\n|---|---|---|---|---|")
    for step, (seconds, megabytes) in large.items():
        times = f"{small[step][0]:.3g} s | {seconds:.3g} s"
        print(f"| {step} | {times} | {seconds / small[step][0]:.1f} | {megabytes / small[step][1]:.1f} |")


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
        seconds = [cost_of(lambda call=call, x=instance: call(x), 1)[1] for call in calls]
        print(f"| {name} | {len(instance):,} |", " | ".join(f"{each:.2g} s" for each in seconds), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 4:
        stages(sys.argv[1], 1)
        print(json.dumps(stages(sys.argv[2], int(sys.argv[3]))))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            growth(Path(scratch))
        long_shapes()
