"""Shares of the upper bound, and the certificate's gap: `quality.py [INSTANCE_FILE]...`.

Without files it measures the eight synthetic workloads, the regimes and the varied workloads.
"""

import sys
import time
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import regimes
import varied

import aqi

Workloads = Iterable[tuple[str, aqi.Instance]]
SHARES = ["greedy", "highest-value", "best other", "priced"]


def shares(instance: aqi.Instance) -> dict[str, float]:
    """The "best other" is the best named policy apart from `priced`. The guard costs nothing if it never overrules."""
    names = [name for name in aqi.POLICIES if instance.separable or name not in aqi.policies.SEPARABLE_ONLY]
    bound, schedules = aqi.upper_bound(instance), {name: aqi.run(instance, name) for name in names}
    share = {name: each.value / bound for name, each in schedules.items()}
    share["best other"] = max(share[name] for name in names if name != "priced")
    return {"bound": bound, "overruled": schedules["priced"].overruled} | {name: share[name] for name in SHARES}


def measure(workloads: Workloads) -> None:
    header, rows = ["Workload", "Packets", "Bound", *SHARES, "certify"], []
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for name, instance in workloads:
        row = shares(instance)
        aqi.certify(instance.subset(range(3)))
        began, best = time.perf_counter(), aqi.certify(instance)
        rows.append(row | {"certify": best.value / best.bound, "seconds": time.perf_counter() - began})
        cells = " | ".join(f"{rows[-1][column]:.3f}" for column in header[3:])
        print(f"| {name} | {len(instance):,} | {row['bound']:,.6g} | {cells} |", flush=True)
    table = pd.DataFrame(rows)
    for name, summary in (("Mean", table.mean()), ("Least", table.min())):
        print(f"| **{name}** | | |", " | ".join(f"{summary[column]:.3f}" for column in header[3:]), "|")
    print(f"\ncertify took {table['seconds'].sum():.0f} s. The guard overruled {table['overruled'].sum()} times.\n")


def synthetic() -> Workloads:
    for kind in aqi.workloads.KINDS:
        for name, load in (("light", 1), ("heavy", 2.5)):
            yield f"{kind}-{name}", aqi.workloads.synthetic(kind, load)


if __name__ == "__main__":
    if given := [(Path(path).stem, aqi.load(path)) for path in sys.argv[1:]]:
        measure(given)
    else:
        for suite in (synthetic(), regimes.workloads(), varied.workloads()):
            measure(suite)
