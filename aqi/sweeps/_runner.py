"""Running the points that a sweep's folder lacks, storing each one, and writing the results of them all."""

import dataclasses
import json
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from aqi._notebooks.compilation import compile_engine
from aqi._notebooks.library import bundled_folder
from aqi._support.files import PathLike, make_folder, refuse_overwriting, write_csv, write_text
from aqi._support.progress import progress_bar
from aqi._support.threads import usable_cores
from aqi.errors import InputError, real_number, whole_number
from aqi.sweeps._spec import Point, Spec, read_spec
from aqi.sweeps._summary import summary_page
from aqi.sweeps._workers import ClusterLostError, Run, run_locally, run_on_dask

# What is stored of one point, as runs/NAME.json. `_store_run` lists its keys.
_Record = dict[str, Any]
_FORMAT_VERSION = 1


def run_sweep(
    spec: PathLike,
    folder: PathLike,
    *,
    jobs: int | None = None,
    dask: str | None = None,
    timeout: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a notebook at each point of a grid of parameters, and collect the rows that it records.

    Points that `folder` already holds are reused. A point that fails gives no rows, and does not stop the others.

    Parameters
    ----------
    spec : str or path-like
        The sweep file, in YAML, which names the notebook and the grid.
    folder : str or path-like
        Where to write `results.csv`, `summary.html`, `sweep.json` and each point's run.
    jobs : int, optional
        How many points run at a time on this machine. The default is the number of cores that the process may use.
    dask : str, optional
        The address of a dask scheduler. If it is given, the points run on that cluster.
    timeout : float, optional
        The time limit in seconds per point, in place of the one in the sweep file.
    progress : bool, optional
        Whether to show a progress bar, as in `aqi.compare`.

    Returns
    -------
    pandas.DataFrame
        The rows of `results.csv`, in the grid's order. The columns are the grid's parameters, the fixed parameters,
        and the names passed to `record`. `attrs["failures"]` holds a line for each point that failed,
        `attrs["points"]` counts all points, and `attrs["reused"]` counts those that did not need to run.
    """
    sweep = read_spec(Path(spec))
    if jobs is None:
        jobs = usable_cores()
    jobs = whole_number(jobs, "--jobs", 1)
    if timeout is not None:
        sweep = dataclasses.replace(sweep, timeout=real_number(timeout, "--timeout", 0, strict=True))
    outputs = [Path(folder) / name for name in ("results.csv", "summary.html", "sweep.json")]
    refuse_overwriting([sweep.path, sweep.notebook_path], outputs)
    folder = make_folder(folder)

    points = sweep.points()
    records = {}
    missing = {}
    for name, point in points.items():
        record = _stored_record(folder, name)
        if record is None or record["error"]:
            missing[name] = point
        else:
            records[name] = record

    if missing and not dask and sweep.notebook_path.parent == bundled_folder() and sys.stderr.isatty():
        compile_engine()
    runs = run_on_dask(sweep, missing, dask) if dask and missing else run_locally(sweep, missing, jobs)
    try:
        with closing(runs), progress_bar("Sweeping", len(points), progress) as bar:
            bar.update(len(records))
            for name, run in runs:
                records[name] = _store_run(folder, name, sweep, points[name], run)
                bar.update()
    except (KeyboardInterrupt, ClusterLostError):
        _write_results(folder, sweep, points, records)
        raise
    results = _write_results(folder, sweep, points, records)
    results.attrs["points"] = len(points)
    results.attrs["reused"] = len(points) - len(missing)
    return results


def _stored_record(folder: Path, name: str) -> _Record | None:
    """Read a point's record. Return None if it is missing or damaged, or if its notebook is missing."""
    path = folder / "runs" / f"{name}.json"
    try:
        record: _Record = json.loads(path.read_text(encoding="utf-8"))
        version = record["version"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version != _FORMAT_VERSION:
        raise InputError(f"{path}: version {version} is from a later release; use that, or another folder")
    has_all_keys = {"rows", "error", "versions"} <= set(record)
    if has_all_keys and path.with_suffix(".ipynb").exists():
        return record
    return None


def _store_run(folder: Path, name: str, spec: Spec, point: Point, run: Run) -> _Record:
    """Write a point's executed notebook and its record, and return the record."""
    record = {
        "format": "aqi-sweep-point",
        "version": _FORMAT_VERSION,
        "notebook_sha256": spec.notebook_hash,
        "parameters": point,
        "error": run.error,
        "rows": run.rows,
        "versions": run.versions,
    }
    runs_folder = make_folder(folder / "runs")
    # The record is written last and atomically, so an interrupted point is either complete or absent.
    write_text(runs_folder / f"{name}.ipynb", run.notebook)
    write_text(runs_folder / f"{name}.json", json.dumps(record, indent=1))
    return record


def _write_results(folder: Path, spec: Spec, points: dict[str, Point], records: dict[str, _Record]) -> pd.DataFrame:
    """Write `results.csv`, `sweep.json` and `summary.html` for the points that have ended, and return the rows."""
    table = _results_table(spec, points, records)
    write_csv(folder / "results.csv", [table])
    write_text(folder / "sweep.json", json.dumps(_manifest(spec, points, records), indent=1))

    failures = {}
    for name, point in points.items():
        if _status(records.get(name)) == "failed":
            parameters = ", ".join(f"{key}={point[key]!r}" for key in spec.grid) or "the only point"
            failures[name] = f"{parameters}: {records[name]['error']}"
    results = table.infer_objects()
    write_text(folder / "summary.html", summary_page(spec, results, failures, len(records), len(points)))
    results.attrs["failures"] = list(failures.values())
    return results


def _results_table(spec: Spec, points: dict[str, Point], records: dict[str, _Record]) -> pd.DataFrame:
    """Join the recorded rows to their parameters, in the grid's order, whatever order the points finished in.

    The columns hold Python objects, so that a missing value does not turn the integers of its column into floats.
    """
    rows = []
    for name, point in points.items():
        if name in records:
            parameters = {key: _as_cell(value) for key, value in point.items()}
            rows += [parameters | row for row in records[name]["rows"]]
    recorded_keys = (key for row in rows for key in row)
    columns = list(dict.fromkeys([*spec.grid, *spec.fixed, *recorded_keys]))
    cells = [[row.get(column) for column in columns] for row in rows]
    return pd.DataFrame(cells, columns=columns, dtype=object)


def _as_cell(value: Any) -> Any:
    """Return a parameter's value as one cell of a table. A list or a mapping becomes JSON."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def _manifest(spec: Spec, points: dict[str, Point], records: dict[str, _Record]) -> dict[str, Any]:
    """Build the content of `sweep.json`: what ran, with which package versions, and each point's status."""
    # As JSON, the sets of versions can be compared and sorted.
    environments = {json.dumps(record["versions"]) for record in records.values() if record["versions"]}
    entries = [{"run": name, "status": _status(records.get(name)), "parameters": points[name]} for name in points]
    return {
        "format": "aqi-sweep-results",
        "version": _FORMAT_VERSION,
        "notebook": spec.notebook_path.name,
        "notebook_sha256": spec.notebook_hash,
        "versions": [json.loads(environment) for environment in sorted(environments)],
        "points": entries,
    }


def _status(record: _Record | None) -> str:
    """Return "missing", "failed" or "done" for a point with this record."""
    if record is None:
        return "missing"
    return "failed" if record["error"] else "done"
