"""Running a notebook over a grid of parameters. docs/sweeps.md describes the sweep file and the results."""

from typing import TYPE_CHECKING

from aqi._support.files import PathLike
from aqi.sweeps._record import record

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["record", "run_sweep"]


def run_sweep(
    spec: PathLike,
    folder: PathLike,
    *,
    jobs: int | None = None,
    dask: str | None = None,
    timeout: float | None = None,
    progress: bool | None = None,
) -> "pd.DataFrame":
    """Run the points of a sweep file that `folder` lacks, and return the rows of `results.csv`.

    `attrs["failures"]` holds a line for each point that failed.
    """
    # Every notebook that calls `record` imports this package, and must not wait for papermill.
    from aqi.sweeps._runner import sweep

    return sweep(spec, folder, jobs, dask, timeout, progress)
