"""Running points, on this machine or on a dask cluster."""

import json
import os
import platform
import tempfile
import threading
import uuid
from collections.abc import Generator
from concurrent.futures import as_completed
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from aqi._notebooks.execution import execute, kernel_threads
from aqi._notebooks.library import Notebook
from aqi._support.importing import FOLDERS
from aqi.errors import InputError
from aqi.sweeps._record import ROWS_FILE
from aqi.sweeps._spec import Point, Spec

_PACKAGES = ("aqi-scheduling", "numpy", "scipy", "pandas", "numba", "highspy", "matplotlib", "papermill")
# On a dask worker, the stop request of each sweep that it has served.
_STOPS: dict[str, threading.Event] = {}


class Run(NamedTuple):
    notebook: str
    rows: list[dict[str, Any]]
    error: str | None
    versions: dict[str, str]


Runs = Generator[tuple[str, Run], None, None]


def run_locally(spec: Spec, points: dict[str, Point], jobs: int) -> Runs:
    folder = spec.notebook_path.parent.resolve()
    with kernel_threads(jobs) as (pool, stop):
        names = {
            pool.submit(_run_point, spec.notebook, point, spec.timeout, folder, stop, spec.policy_folders): name
            for name, point in points.items()
        }
        for future in as_completed(names):
            yield names.pop(future), future.result()


def run_on_dask(spec: Spec, points: dict[str, Point], address: str) -> Runs:
    """The notebook travels with each task and comes back with its result, so no disk is shared."""
    try:
        import distributed
    except ImportError:
        raise InputError("--dask needs dask; install this package with its extra, as aqi-scheduling[dask]") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no scheduler answers at {address}: {error}") from None
    token = uuid.uuid4().hex
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"--dask: the scheduler at {address} has no workers; start one") from None
        # As text, dask neither walks through the notebook nor takes a parameter for the key of a task.
        notebook = json.dumps(spec.notebook)
        names = {
            client.submit(
                _run_on_worker, notebook, _Sealed(point, spec.policy_folders), spec.timeout, token, pure=False
            ): name
            for name, point in points.items()
        }
        try:
            for future in distributed.as_completed(list(names), loop=client.loop):
                try:
                    run = future.result()
                except Exception as error:
                    run = Run(notebook, [], f"the cluster lost it: {type(error).__name__}: {error}", {})
                yield names.pop(future), run
                future.release()
        finally:
            with suppress(Exception):
                client.cancel(list(names))
                client.run(_stop_on_worker, token, on_error="ignore")


class _Sealed:
    def __init__(self, point: Point, policy_folders: list[str]) -> None:
        self.point, self.policy_folders = point, policy_folders


def _run_on_worker(notebook: str, sealed: _Sealed, timeout: float, token: str) -> Run:
    stop = _STOPS.setdefault(token, threading.Event())
    return _run_point(json.loads(notebook), sealed.point, timeout, None, stop, sealed.policy_folders)


def _stop_on_worker(token: str) -> None:
    _STOPS.setdefault(token, threading.Event()).set()


def _run_point(
    notebook: Notebook,
    point: Point,
    timeout: float,
    folder: Path | None,
    stop: threading.Event,
    policy_folders: list[str],
) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        rows_file = Path(scratch) / "rows.jsonl"
        rows_file.touch()
        environment = {ROWS_FILE: str(rows_file), FOLDERS: os.pathsep.join(policy_folders)}
        outcome = execute(notebook, point, folder or Path(scratch), stop, timeout=timeout, environment=environment)
        rows = [] if outcome.error else [json.loads(line) for line in rows_file.read_text().splitlines()]
    error = outcome.error
    for name in {name for row in rows for name in row if name in point and row[name] != point[name]}:
        error = f"it recorded {name} with another value than the parameter {name}; rename one"
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    return Run(json.dumps(outcome.notebook, indent=1), [] if error else rows, error, versions)
