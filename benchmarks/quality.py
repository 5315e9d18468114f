"""Shares of the upper bound, and the certificate's gap: `quality.py [INSTANCE_FILE]...`.

Without files it measures the eight synthetic workloads. The varied ones follow in either case.
"""

import sys
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import varied

import aqi


def measure(workloads: Iterable[tuple[str, aqi.Instance]], *, solve: bool) -> None:
    header = ["Workload", "Packets", "`upper_bound`", "`greedy`", "`priced`"] + ["`optimum`", "Seconds"] * solve
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    shares = []
    for name, instance in workloads:
        bound = aqi.upper_bound(instance)
        shares.append([aqi.run(instance, policy).value / bound for policy in ("greedy", "priced")])
        cells = [name, f"{len(instance):,}", f"{bound:,.6g}", *(f"{share:.3f}" for share in shares[-1])]
        if solve:
            aqi.optimum(instance.subset(range(3)), time_limit=1)
            began, best = time.perf_counter(), aqi.optimum(instance, time_limit=10)
            cells += [
                "proven" if best.proven else f"{best.value / best.bound:.3f}",
                f"{time.perf_counter() - began:.1f}",
            ]
        print("|", " | ".join(cells), "|", flush=True)
    for name, row in (("Mean", np.mean(shares, axis=0)), ("Least", np.min(shares, axis=0))):
        print(f"| **{name}** | | | {row[0]:.3f} | {row[1]:.3f} |" + " | |" * solve)
    print()


if __name__ == "__main__":
    loads = {"light": 1, "heavy": 2.5}
    given = [(Path(path).stem, aqi.load(path)) for path in sys.argv[1:]]
    made = (
        (f"{k}-{name}", aqi.workloads.synthetic(k, load)) for k in aqi.workloads.KINDS for name, load in loads.items()
    )
    measure(given or made, solve=True)
    measure(varied.workloads(), solve=False)
