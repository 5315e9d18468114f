"""Speed beside the first release, whose code is taken from git's history. The two sides take turns."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from scaling import write_trace

RELEASE, ROOT = "ec9c3c3", Path(__file__).parents[1]
ROUNDS = 2
TIMED_RUN = """
import time, aqi
instance = aqi.workloads.synthetic({workload})
aqi.run(instance.subset(range(9)), {policy!r})
times = []
for _ in range({repeats}):
    began = time.perf_counter()
    aqi.run(instance, {policy!r})
    times.append(time.perf_counter() - began)
print(min(times))
"""


def python(folder: Path, *arguments: object) -> tuple[str, float, float]:
    """The output, the seconds and the peak gigabytes of a process that imports `aqi` from `folder`."""
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{command} failed in {folder}")
    return output, time.perf_counter() - began, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def print_row(what: str, now: float, released: float, target: float) -> None:
    verdict = f"{target}" + " (missed)" * (released / now < target)
    print(f"| {what} | {now:.3g} s | {released:.3g} s | {released / now:.2f} | {verdict} |", flush=True)


def race_policy(what: str, sides: list[Path], target: float, **blanks: object) -> None:
    rounds = [[float(python(side, "-c", TIMED_RUN.format(**blanks))[0]) for side in sides] for _ in range(ROUNDS)]
    print_row(what, *map(min, zip(*rounds, strict=True)), target)


def race_compare(sides: list[Path], scratch: Path) -> None:
    for rows in (1000, 1_000_000):
        write_trace(scratch / "trace.csv", rows)
        now, released = (python(side, "-m", "aqi", "compare", scratch / "trace.csv") for side in sides)
    print_row(f"`aqi compare`, 1,000,000 packets, in {now[2]:.2f} GB", now[1], released[1], 1.5)


def main(scratch: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE, "aqi"], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        print(f"Commit {RELEASE} is not in this copy's history, so there is no race with it.")
        return
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch, filter="data")
    sides = [ROOT, scratch]
    print("\n| What | Now | Released | Times as fast | Target |\n|---|---|---|---|---|")
    long_windows = "'sensors', 2.5, 2000, window=1000, urgency=0.005"
    race_policy("`priced`, windows of 1,000 slots", sides, 5, policy="priced", workload=long_windows, repeats=1)
    race_policy("`matching`, 30,000 packets", sides, 1, policy="matching", workload="'binary', 2.5, 3000", repeats=50)
    race_compare(sides, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
