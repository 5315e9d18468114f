"""The call by which a notebook adds a row to a sweep's results."""

import json
import os
import sys
from pathlib import Path
from typing import Any

from aqi.errors import InputError, brief

# A file, unlike an output, survives a cell that clears or captures what it shows.
ROWS_FILE = "AQI_SWEEP_ROWS"


def record(**row: Any) -> None:
    """Show a row of numbers or text, and in a sweep add it to the results.

    >>> record(policy="greedy", ratio=0.8)
    policy='greedy', ratio=0.8
    """
    if not row:
        raise InputError("record needs at least one value, as in aqi.record(ratio=0.8)")
    row = {name: _plain(name, value) for name, value in row.items()}
    if path := os.environ.get(ROWS_FILE):
        with Path(path).open("a", encoding="utf-8") as file:
            file.write(json.dumps(row) + "\n")
    shown = (f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value!r}" for name, value in row.items())
    sys.stdout.write(", ".join(shown) + "\n")


def _plain(name: str, value: Any) -> Any:
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, bool | int | float | str | None):
        raise InputError(f"record: {name} must be one number or text, not {brief(value)}; record a row for each")
    return value
