"""The three readers: packets, delivered updates and sampled signals."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from aqi._support.compiled import Floats
from aqi.errors import InputError, unknown_name
from aqi.traces import _roles
from aqi.traces._formats import Input, read_table
from aqi.traces._numbers import holds_numbers, numbers
from aqi.traces._table import Column, Table, distinct_names, listed, split_unit, words
from aqi.traces._times import seconds

_BYTES_IN = {"bytes": 1.0, "bits": 1 / 8, "kB": 1e3, "KiB": 2.0**10, "MB": 1e6, "MiB": 2.0**20, "kbit": 125.0}
_SPELLINGS = {"bit": "bits", "b": "bits", "byte": "bytes", "B": "bytes", "octets": "bytes", "KB": "kB"}
ONLY_SOURCE = "all"


def read_trace(
    path: Input,
    time: Column | None = None,
    size: Column | None = None,
    source: Column | None = None,
    time_unit: str | float | None = None,
    *,
    size_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A file or DataFrame as `time` (seconds from the first), `size`, `source`, and its other columns.

    Rows are sorted by time, and equal times keep their order. Columns go by name, or by number from 0.
    `attrs["notes"]` says which columns and units were used. docs/traces.md lists the forms that are read.

    >>> log = pd.DataFrame({"Time (ms)": [250, 0], "size (bits)": [64, 16], "sensor": ["002", "NA"]})
    >>> read_trace(log)
       time  size source
    0  0.00   2.0     NA
    1  0.25   8.0    002
    """
    table = read_table(path, encoding, decimal)
    time_name = _roles.time_column(table, time)
    size_name = _roles.size_column(table, size, [time_name])
    source_name = _roles.source_column(table, source, [time_name, size_name or ""])
    columns = {
        "time": seconds(table, {"time": time_name}, time_unit, day_first)[0],
        "size": _sizes(table, size_name, size_unit, time_name),
        "source": _sources(table, source_name),
    }
    others = [name for name in table.names if name not in (time_name, size_name, source_name)]
    names = distinct_names([*columns, *others])[len(columns) :]
    return _frame(table, columns | {new: _other(table, old) for new, old in zip(names, others, strict=True)})


def read_deliveries(
    path: Input,
    generated: Column | None = None,
    delivered: Column | None = None,
    source: Column | None = None,
    time_unit: str | float | None = None,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A log of updates as `generated`, `delivered` (seconds from the first update) and `source`.

    An update whose delivery cell is empty, NA or NaN was lost, and its `delivered` is NaN.
    """
    table = read_table(path, encoding, decimal)
    made = _roles.delivery_column(table, generated, "generated")
    arrived = _roles.delivery_column(table, delivered, "delivered")
    source_name = _roles.source_column(table, source, [made, arrived])
    lost = table.cells[arrived].str.lower().isin(["", "na", "n/a", "nan", "nat", "null", "inf"]).to_numpy()
    stand_in = table.cells[made if lost.all() else arrived]
    if lost.any():
        table.cells.loc[lost, arrived] = stand_in.iloc[int(lost.argmin())]
    start, end = seconds(table, {"generated": made, "delivered": arrived}, time_unit, day_first)
    end[lost] = np.nan
    table.check(arrived, end < start, "is before the update's generation; check the columns and the clocks")
    if lost.any():
        table.notes.append(f"{lost.sum():,} updates have no delivery time, and count as lost.")
    return _frame(table, {"generated": start, "delivered": end, "source": _sources(table, source_name)})


def read_signals(
    path: Input,
    time: Column | None = None,
    signals: Sequence[Column] | None = None,
    source: Column | None = None,
    time_unit: str | float | None = None,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Readings as one column a signal, indexed by seconds. By default each column of numbers is a signal.

    With a source column, each source has its own columns, and holds its last reading until its next.
    """
    table = read_table(path, encoding, decimal)
    time_name = _roles.time_column(table, time)
    rest = [name for name in table.names if name != time_name]
    # A column such as "sensor" is a signal, unless times repeat for several sources.
    repeats = source is not None or table.cells[time_name].duplicated().any()
    source_name = _roles.source_column(table, source, [time_name]) if repeats else None
    if signals is None:
        chosen = [name for name in rest if name != source_name and holds_numbers(table, name)]
    else:
        chosen = [table.find(name, "signals") for name in ([signals] if isinstance(signals, str) else signals)]
    if not chosen:
        raise table.error("no column beside the time holds numbers")
    index = pd.Index(seconds(table, {"time": time_name}, time_unit, day_first)[0], name="time")
    frame = pd.DataFrame({name: numbers(table, name) for name in chosen}, index)
    table.notes.append(f"Signals: {listed(chosen)}.")
    if source_name is not None:
        table.check(time_name, table.cells.duplicated([time_name, source_name]), "repeats for its source")
        groups = frame.groupby(_sources(table, source_name), sort=False)
        parts = [group[~group.index.duplicated()].add_suffix(f" of {name}") for name, group in groups]
        frame = pd.concat(parts, axis=1, sort=True).ffill().bfill()
    frame = frame.sort_index(kind="stable")
    frame.attrs["notes"] = table.notes
    return frame


def _frame(table: Table, columns: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    frame = frame.sort_values(frame.columns[0], kind="stable", ignore_index=True)
    frame.attrs["notes"] = table.notes
    for note in table.notes:
        if note.startswith("Left out"):
            warnings.warn(f"{table.origin}: {note}", stacklevel=3)
    return frame


def _sizes(table: Table, column: str | None, unit: str | None, time_column: str) -> Floats:
    if unit is not None and _SPELLINGS.get(unit, unit) not in _BYTES_IN:
        raise unknown_name("--size-unit", unit, _BYTES_IN)
    if column is None:
        numeric = [name for name in table.names if name != time_column and holds_numbers(table, name)]
        offer = f" --size can choose from {listed(numeric)}." if numeric else ""
        table.notes.append(f"Size: no column is named like one, so every packet has size 1.{offer}")
        return np.ones(len(table.cells))
    values = numbers(table, column)
    table.check(column, (values < 0) | (values > 1e18), "is not a size from 0 to 1e18")
    bracketed = split_unit(column)[1]
    offered = [unit or "", bracketed, bracketed.lower(), re.split(r"[\W_]", column)[-1], *words(column)]
    unit = next((name for each in offered if (name := _SPELLINGS.get(each, each)) in _BYTES_IN), None)
    reading = "as it stands" if unit is None else f"in {unit}" + ", converted to bytes" * (unit != "bytes")
    table.notes.append(f"Size: {table.label(column)}, {reading}.")
    return values * _BYTES_IN[unit or "bytes"]


def _sources(table: Table, column: str | None) -> Any:
    if column is None:
        table.notes.append("Source: no column is named like one, so there is one source; --source chooses one.")
        return np.full(len(table.cells), ONLY_SOURCE, object)
    table.notes.append(f"Source: {table.label(column)}, with {table.cells[column].nunique():,} distinct names.")
    return table.cells[column].to_numpy(object)


def _other(table: Table, column: str) -> Any:
    """Numbers if every cell is one and none is a code such as 002, and otherwise the text."""
    cells = table.cells[column]
    if holds_numbers(table, column) and not re.search(r"\n0\d", "\n" + "\n".join(cells)):
        try:
            values = numbers(table, column)
            if np.abs(values).max() < 2**53:
                return values.astype(np.int64) if (values % 1 == 0).all() else values
        except InputError:
            pass
    return cells.to_numpy(object)
