"""Run every sweep in notebooks/sweeps afresh, and store its rows for the chapters that read them."""

import sys
from pathlib import Path
from shutil import rmtree

from aqi._notebooks.library import bundled_folder
from aqi._support.files import write_csv
from aqi.sweeps import run_sweep

# A stored point is reused while its notebook is the same, even if the package has changed since.
runs = Path("build/sweeps")
rmtree(runs, ignore_errors=True)
for spec in sorted((bundled_folder() / "sweeps").glob("*.yml")):
    print(spec.name, flush=True)
    results = run_sweep(spec, runs / spec.stem, progress=True)
    if results.attrs["failures"]:
        sys.exit("\n".join(results.attrs["failures"]))
    write_csv(spec.parent / "results" / f"{spec.stem}.csv", [results.round(6)])
