"""Run every sweep in notebooks/sweeps afresh, and store its rows for the chapters that read them."""

import sys
from pathlib import Path
from shutil import rmtree

from aqi._notebooks.library import bundled_folder
from aqi._support.files import write_csv
from aqi.sweeps import run_sweep

# Earlier runs are removed, since they would be reused even if the package has changed.
runs_folder = Path("build/sweeps")
rmtree(runs_folder, ignore_errors=True)
for spec in sorted((bundled_folder() / "sweeps").glob("*.yml")):
    print(spec.name, flush=True)
    results = run_sweep(spec, runs_folder / spec.stem, progress=True)
    if results.attrs["failures"]:
        sys.exit("\n".join(results.attrs["failures"]))
    write_csv(spec.parent / "results" / f"{spec.stem}.csv", [results.round(6)])
