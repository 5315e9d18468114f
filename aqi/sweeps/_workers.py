"""Running the points of a sweep, either on this machine or on a dask cluster.

The notebook travels to a cluster with each task and comes back with the result, so no disk needs to be shared.
"""

import json
import os
import platform
import queue
import tempfile
import threading
import time
import uuid
from collections.abc import Generator
from concurrent.futures import as_completed
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from aqi._notebooks.execution import execute, kernel_threads
from aqi._notebooks.library import bundled_folder
from aqi._support.importing import FOLDERS_VARIABLE
from aqi._support.threads import in_background
from aqi.errors import InputError, missing_extra
from aqi.sweeps._record import ROWS_FILE_VARIABLE
from aqi.sweeps._spec import Point, Spec

_RECORDED_PACKAGES = ("aqi-scheduling", "numpy", "scipy", "pandas", "numba", "highspy", "matplotlib", "papermill")

# How long to wait for a cluster, in seconds.
_FIRST_WORKER_TIMEOUT = 60
_WORKER_RESTART_TIMEOUT = 15
_RESULT_TIMEOUT = 60
_REPLY_TIMEOUT = 10
_DISCONNECT_TIMEOUT = 3

# On a dask worker, this holds the stop request of each sweep that the worker has served.
_stop_requests: dict[str, threading.Event] = {}


class ClusterLostError(InputError):
    """The cluster lost all its workers during a sweep."""


class Run(NamedTuple):
    """The result of one point: its executed notebook as JSON, its rows, any failure, and the packages' versions."""

    notebook: str
    rows: list[dict[str, Any]]
    error: str | None
    versions: dict[str, str]


# Each point's name and result, in the order in which they finish. Closing the generator stops the remaining points.
Runs = Generator[tuple[str, Run], None, None]


class _Task:
    """All that a worker needs to run one point.

    This is a plain class, since dask would search a tuple or a dataclass and might take a parameter for a task's key.
    """

    def __init__(self, spec: Spec, point: Point) -> None:
        self.point = point
        self.notebook = spec.notebook
        self.timeout = spec.timeout
        self.policy_folders = spec.policy_folders
        self.is_bundled = spec.notebook_path.parent == bundled_folder()


def run_locally(spec: Spec, points: dict[str, Point], jobs: int) -> Runs:
    """Run the points in the notebook's folder, `jobs` at a time."""
    folder = spec.notebook_path.parent.resolve()
    with kernel_threads(jobs) as (pool, stop):
        names = {}
        for name, point in points.items():
            future = pool.submit(_run_point, _Task(spec, point), folder, stop)
            names[future] = name
        for future in as_completed(names):
            yield names.pop(future), future.result()


def _run_point(task: _Task, folder: Path | None, stop: threading.Event) -> Run:
    """Run one point in `folder`, or in an empty folder if that is None. A point that fails gives no rows."""
    with tempfile.TemporaryDirectory() as scratch:
        rows_file = Path(scratch) / "rows.jsonl"
        rows_file.touch()
        environment = {ROWS_FILE_VARIABLE: str(rows_file), FOLDERS_VARIABLE: os.pathsep.join(task.policy_folders)}
        outcome = execute(
            task.notebook,
            task.point,
            folder or Path(scratch),
            stop,
            timeout=task.timeout,
            environment=environment,
            isolated=task.is_bundled,
        )
        rows = []
        if not outcome.error:
            rows = [json.loads(line) for line in rows_file.read_text().splitlines()]
    error = outcome.error or _parameter_conflict(task.point, rows)
    versions = {"python": platform.python_version()} | {name: version(name) for name in _RECORDED_PACKAGES}
    return Run(json.dumps(outcome.notebook, indent=1), [] if error else rows, error, versions)


def _parameter_conflict(point: Point, rows: list[dict[str, Any]]) -> str | None:
    """Describe a recorded value that would replace a parameter's value in the results, if there is one."""
    for row in rows:
        for name, value in row.items():
            if name in point and value != point[name]:
                return f"it recorded {name} with another value than the parameter {name}; rename one"
    return None


def run_on_dask(spec: Spec, points: dict[str, Point], address: str) -> Runs:
    """Run the points on the cluster whose dask scheduler is at `address`."""
    client = _connect(address)
    sweep_id = uuid.uuid4().hex
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    names = {}
    try:
        _wait_for_first_worker(client, address)
        for name, point in points.items():
            future = client.submit(_run_on_worker, _Task(spec, point), sweep_id, pure=False)
            names[future] = name
            future.add_done_callback(finished.put)
        while names:
            future = _next_finished(client, finished, address)
            try:
                run = future.result(timeout=_RESULT_TIMEOUT)
            except Exception as error:
                reason = f"the cluster lost it: {type(error).__name__}: {error}"
                run = Run(json.dumps(spec.notebook), rows=[], error=reason, versions={})
            yield names.pop(future), run
            future.release()
    finally:
        # The thread serves as a timeout, so that a cluster that does not answer cannot delay the end.
        with in_background(lambda: _disconnect(client, list(names), sweep_id)) as disconnection, suppress(Exception):
            disconnection.result(_DISCONNECT_TIMEOUT)


def _connect(address: str) -> Any:
    """Return a dask client that is connected to the scheduler at `address`."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("--dask needs dask", "dask") from None

    class Client(distributed.Client):
        def __del__(self) -> None:
            """Do nothing. As Python exits, dask's own client would wait again for a cluster that does not answer."""

    try:
        return Client(address, timeout=_REPLY_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no scheduler answers at {address}: {error}") from None
    except Exception as error:
        raise InputError(
            f"--dask: the scheduler at {address} needs the same version of dask as here: {error}"
        ) from None


def _wait_for_first_worker(client: Any, address: str) -> None:
    """Wait until the cluster has a worker, or raise an InputError."""
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_TIMEOUT)
    except TimeoutError:
        raise InputError(
            f"--dask: the scheduler at {address} has no workers; start one, with the scheduler's version of dask"
        ) from None


def _next_finished(client: Any, finished: queue.SimpleQueue[Any], address: str) -> Any:
    """Wait for the next future to finish, for as long as the cluster has a worker or soon regains one."""
    worker_last_seen = time.monotonic()
    while time.monotonic() - worker_last_seen < _WORKER_RESTART_TIMEOUT:
        with suppress(queue.Empty):
            future = finished.get(timeout=1)
            # Losing the scheduler cancels every future. That is a failure of the cluster, and not of the point.
            scheduler_was_lost = future.cancelled() and client.status != "running"
            if not scheduler_was_lost:
                return future
        if _has_workers(client):
            worker_last_seen = time.monotonic()
    raise ClusterLostError(
        f"--dask: the cluster at {address} has had no worker for {_WORKER_RESTART_TIMEOUT} s. "
        "The finished points are kept; "
        "start a worker, with the same version of dask as here and on the scheduler, and run the command again"
    )


def _has_workers(client: Any) -> bool:
    """Ask whether the cluster has a worker. One that answers late or not at all counts as having none."""
    with in_background(client.nthreads) as threads_by_worker, suppress(Exception):
        return bool(threads_by_worker.result(_REPLY_TIMEOUT))
    return False


def _disconnect(client: Any, futures: list[Any], sweep_id: str) -> None:
    """Cancel the points that are waiting, stop those that are running, and close the client."""
    with client:
        client.cancel(futures)
        client.run(_stop_on_worker, sweep_id, on_error="ignore")


def _run_on_worker(task: _Task, sweep_id: str) -> Run:
    """Run one point. This is called on a dask worker."""
    stop = _stop_requests.setdefault(sweep_id, threading.Event())
    return _run_point(task, None, stop)


def _stop_on_worker(sweep_id: str) -> None:
    """Stop a sweep's points, including any that have yet to start. This is called on a dask worker."""
    stop = _stop_requests.setdefault(sweep_id, threading.Event())
    stop.set()
