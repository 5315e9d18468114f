"""The call by which a notebook adds a row to a sweep's results."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from aqi.errors import InputError, brief

# In a sweep, this environment variable names the file for the rows. Unlike a cell's output, a file survives a cell
# that clears or captures what it shows.
ROWS_FILE_VARIABLE = "AQI_SWEEP_ROWS"


def record(**row: Any) -> None:
    """Print a row of results, and in a sweep also add it to `results.csv`.

    Parameters
    ----------
    **row : number, bool, str, path or None
        One value for each column. There must be at least one.

    Examples
    --------
    >>> record(policy="greedy", ratio=0.8)
    policy='greedy', ratio=0.8
    """
    if not row:
        raise InputError("record needs at least one value, as in aqi.record(ratio=0.8)")
    row = {name: _json_scalar(name, value) for name, value in row.items()}
    if path := os.environ.get(ROWS_FILE_VARIABLE):
        with Path(path).open("a", encoding="utf-8") as file:
            file.write(json.dumps(row) + "\n")
    line = ", ".join(f"{name}={_formatted(value)}" for name, value in row.items())
    sys.stdout.write(line + "\n")


def _json_scalar(name: str, value: Any) -> Any:
    """Convert a numpy scalar or a path to a value that JSON can hold, and refuse anything but a single value."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, bool | int | float | str | None):
        raise InputError(f"record: {name} must be one number or text, not {brief(value)}; record a row for each")
    return value


def _formatted(value: Any) -> str:
    """Format a value for printing. Floats are rounded, so that stored outputs do not depend on their last digits."""
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
