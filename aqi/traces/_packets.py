"""Reading a trace of packets, and the steps that the readers of deliveries and of signals share with it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats
from aqi._support.reading import Text
from aqi.errors import InputError, unknown_name
from aqi.traces import _units
from aqi.traces._columns import numeric_columns, size_column, source_column, time_column
from aqi.traces._formats import DATAFRAME, Input, read_table
from aqi.traces._names import names_a_sender
from aqi.traces._plausibility import INTEGER_LIMITS, check_clock, find_markers, note_disorder
from aqi.traces._table import (
    Column,
    ErrorCollector,
    NoteKind,
    Options,
    Table,
    distinct_names,
    holds_numbers,
    listed,
    numbers,
)
from aqi.traces._times import TimeColumn, read_seconds
from aqi.traces._video import DECODING_ORDER, loses_decoding_order

ONLY_SOURCE = "all"
_LARGEST_SIZE = 1e18
_COUNTER_WORDS = {"rx", "tx", "sent", "received", "recv", "total", "transferred", "in", "out"}


def read_trace(
    path: Input | Sequence[Input],
    time: Column | None = None,
    size: Column | None = None,
    source: Column | None = None,
    time_unit: str | float | None = None,
    *,
    size_unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    gaps: bool | None = None,
    time_zone: str | None = None,
    sort: bool = False,
) -> pd.DataFrame:
    """Read a recording of packets, frames, messages or jobs.

    A column is chosen only if its whole name is known. Where the file leaves a doubt, an `InputError` names the
    option that settles it. docs/traces.md lists the forms that are read.

    Parameters
    ----------
    path : str, Path, DataFrame, or a list of them
        The recording. Several are read as one trace on one clock.
    time : str or int, optional
        The column of times, by name or by number from 0. "date+clock" or "sec+nanosec" joins two columns.
    size : str or int, optional
        The column of sizes, or "none" to give every packet size 1.
    source : str or int, optional
        The column of sources, or "none" for a single source.
    time_unit : str or float, optional
        The unit of the times, such as "ms", or the period of a step counter, such as "5s". A number is in seconds.
        "hhmmss" stands for times of day without colons.
    size_unit : str, optional
        The unit of the sizes, such as "bytes", "bits" or "kB".
    day_first : bool, optional
        Whether 01/02/2024 is in February.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500.
    encoding : str, optional
        The encoding of a file that is not Unicode, such as "cp1251".
    skip_rows : int, default 0
        The number of lines to pass over at the top of each file.
    gaps : bool, optional
        True if each time counts from the row before, and False if all count from one origin.
    time_zone : str, optional
        The zone of dates that state none, such as "Europe/Berlin", so that summer time is taken into account.
    sort : bool, default False
        Whether to sort the rows even where the clock seems to have been reset.

    Returns
    -------
    DataFrame
        The columns `time` (seconds from the first row), `size` (bytes, if the unit is known) and `source` (text),
        followed by the file's other columns. Rows are sorted by time, and equal times keep their order.
        `attrs["notes"]` says which columns and units were used, and what was left out.

    Examples
    --------
    >>> log = pd.DataFrame({"Time (ms)": [250, 0], "size (bits)": [64, 16], "sensor": ["002", "NA"]})
    >>> read_trace(log)
       time  size source
    0  0.00   2.0     NA
    1  0.25   8.0    002
    """
    sort = sort or gaps is False
    options = Options("--", encoding, decimal, skip_rows, time_unit, day_first, time_zone, sort, "gaps")
    inputs = list(path) if isinstance(path, list | tuple) and not isinstance(path, Text) else [path]
    tables = _with_distinct_origins([read_table(given, options) for given in inputs])
    errors = ErrorCollector()
    time_columns = []
    other_columns = []
    for table, own_name in zip(tables, _source_names(tables), strict=True):
        time_name = None
        with errors.collect():
            table, time_name = time_column(table, time)
        others = _read_other_columns(table, errors, time_name or "", size, size_unit, source, own_name)
        other_columns.append(others)
        if time_name is not None:
            is_gaps = table.format.gaps if gaps is None else gaps
            time_columns.append(TimeColumn(table, time_name, gaps=is_gaps, sources=others.get("source")))
    with errors.collect():
        times = read_seconds(time_columns)
    errors.raise_if_any()

    frames = []
    notes = []
    for column, seconds, others in zip(time_columns, times, other_columns, strict=True):
        frame = pd.DataFrame({"time": seconds} | others)
        _check_order(column, frame)
        if loses_decoding_order(column.name, frame):
            frame[DECODING_ORDER] = np.arange(len(frame))
        frames.append(frame)
        prefix = f"{column.table.origin}: " if len(tables) > 1 else ""
        notes += [prefix + note.text for note in column.table.report(stacklevel=2)]
    if len(tables) > 1:
        notes.append(f"The {len(tables)} inputs are taken to share one clock; dates without a zone count as UTC.")
    trace = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
    trace = trace.sort_values("time", kind="stable", ignore_index=True)
    trace.attrs["notes"] = notes
    return trace


def read_sources(table: Table, column: str | None, own_name: str = ONLY_SOURCE) -> Any:
    """Return the source of each row, which is `own_name` if there is no such column, and note the choice."""
    if column is not None:
        count = table.cells[column].nunique()
        table.note(f"Source: {table.label(column)}, with {count:,} distinct names.", NoteKind.SOURCE)
        return table.cells[column].to_numpy(object)
    outcome = "there is one source" if own_name == ONLY_SOURCE else f"the file is the source {own_name!r}"
    senders = [name for name in table.names if names_a_sender(name)]
    offer = f"can choose from {listed(senders)}" if senders else "chooses one"
    option = table.options.spell("source")
    table.note(f"Source: no column is named like one, so {outcome}; {option} {offer}.", NoteKind.SOURCE)
    return np.full(len(table), own_name, object)


def _with_distinct_origins(tables: list[Table]) -> list[Table]:
    """Number the DataFrames among several inputs, and refuse a file that is given twice."""
    if not tables:
        raise InputError("the list of traces is empty")
    if len(tables) == 1:
        return tables
    tables = [
        replace(table, origin=f"DataFrame {number}") if table.origin == DATAFRAME else table
        for number, table in enumerate(tables)
    ]
    origins = [table.origin for table in tables]
    if len({Path(origin).resolve() for origin in origins}) < len(origins):
        raise InputError(f"a file is given twice among {listed(origins)}")
    return tables


def _source_names(tables: list[Table]) -> list[str]:
    """Return the source that each table's rows get if it names none."""
    if len(tables) == 1:
        return [ONLY_SOURCE]
    origins = [table.origin for table in tables]
    stems = [Path(origin.removesuffix(".gz")).stem for origin in origins]
    return stems if len(set(stems)) == len(stems) else origins


def _read_other_columns(
    table: Table,
    errors: ErrorCollector,
    time_name: str,
    size: Column | None,
    size_unit: str | None,
    source: Column | None,
    own_name: str,
) -> dict[str, Any]:
    """Read the size, the source and the columns without a role. Any questions go to `errors`."""
    size_name = None
    source_name = None
    columns = {}
    with errors.collect():
        size_name = size_column(table, size, [time_name])
        columns["size"] = _read_sizes(table, size_name, size_unit, time_name)
        if size is None and size_name is not None and "size" not in table.format.roles:
            _check_not_totals(table, size_name, columns["size"])
    with errors.collect():
        source_name = source_column(table, source, [time_name, size_name or ""])
        columns["source"] = read_sources(table, source_name, own_name)
    others = [name for name in table.names if name not in (time_name, size_name, source_name)]
    new_names = distinct_names(["time", "size", "source", *others])[3:]
    for new_name, name in zip(new_names, others, strict=True):
        columns[new_name] = _numbers_or_text(table, name)
    return columns


def _read_sizes(table: Table, column: str | None, given_unit: str | None, time_name: str) -> Floats:
    """Return the size of each row, in bytes if its unit is known, and note the choice."""
    unit = None if given_unit is None else _units.size_unit(str(given_unit))
    if given_unit is not None and unit is None:
        raise unknown_name("--size-unit", given_unit, ["bytes", "bits", "kB", "KiB", "MB", "MiB", "kbit"])
    if column is None:
        numeric = numeric_columns(table, [time_name])
        offer = f" --size can choose from {listed(numeric)}." if numeric else ""
        table.note(f"Size: no column is named like one, so every packet has size 1.{offer}", NoteKind.SIZE)
        return np.ones(len(table))
    unit = unit or _units.size_unit_of(column)
    bytes_per_unit = 1.0 if unit is None else unit.in_bytes
    values = numbers(table, column, likely_whole=bytes_per_unit <= 1)
    table.check(column, (values < 0) | (values > _LARGEST_SIZE), "is not a size from 0 to 1e18")
    table.check(column, find_markers(values, INTEGER_LIMITS), "marks a missing size; mend the cell or remove its row")
    if unit is None:
        reading = "as it stands"
    elif unit.in_bytes == 1:
        reading = "in bytes"
    else:
        reading = f"in {'bits' if unit.symbol == 'bit' else unit.symbol}, converted to bytes"
    table.note(f"Size: {table.label(column)}, {reading}.", NoteKind.SIZE)
    return values * bytes_per_unit


def _check_not_totals(table: Table, column: str, sizes: Floats) -> None:
    """Ask about a column such as 'rx_bytes' that only ever grows, as the counter of an interface does."""
    steps = np.diff(sizes)
    may_be_counter = not _COUNTER_WORDS.isdisjoint(_units.words(column))
    if may_be_counter and (steps >= 0).all() and np.count_nonzero(steps) >= max(4, len(steps) / 2):
        raise table.error(
            f"{table.label(column)} never falls, so it may be a running total; if it is, take the differences with "
            f"pandas and pass the DataFrame, and otherwise give {table.options.spell('size', column)}"
        )


def _numbers_or_text(table: Table, column: str) -> Any:
    """Return a column as numbers if every cell is one and none is a code such as 002, and otherwise as text."""
    cells = table.cells[column]
    if not holds_numbers(table, column) or re.search(r"\n0\d", "\n" + "\n".join(cells)):
        return cells.to_numpy(object)
    try:
        values = numbers(table, column)
    except InputError:
        return cells.to_numpy(object)
    if np.abs(values).max() >= 2**53:
        return cells.to_numpy(object)
    return values.astype(np.int64) if (values % 1 == 0).all() else values


def _check_order(column: TimeColumn, frame: pd.DataFrame) -> None:
    """Ask about a clock that is reset, and note any rows that are merely out of order."""
    table = column.table
    times = frame["time"].to_numpy()
    steps = np.diff(times)
    if (steps >= 0).all():
        return
    # A file may list one sender after another, even where that column is not taken as the source.
    senders = ["source", *(name for name in frame.columns[3:] if names_a_sender(name))]
    groups = [frame[name].to_numpy() for name in senders]
    check_clock(table, column.name, times, groups)
    advice = ""
    if column.gaps is None and not table.options.sort and np.mean(steps < 0) > 0.2 and (steps > 0).any():
        advice = "If the times are gaps between rows, give --gaps."
    note_disorder(table, times, advice)
