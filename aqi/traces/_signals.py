"""Reading a table of sampled signals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats
from aqi.traces._columns import find_column, numeric_columns, source_column, time_column
from aqi.traces._formats import Input, read_table
from aqi.traces._packets import read_sources
from aqi.traces._plausibility import MARKERS, check_clock, check_one_source, find_markers, note_disorder
from aqi.traces._table import Column, NoteKind, Options, Table, holds_any_numbers, listed, numbers
from aqi.traces._times import TimeColumn, read_seconds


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
    skip_rows: int = 0,
    time_zone: str | None = None,
    sort: bool = False,
) -> pd.DataFrame:
    """Read the samples of one or more signals.

    Where a sample is missing, or is a marker such as -999, the last one holds. With a column of sources, each source
    has its own signals, which hold until its next row.

    Parameters
    ----------
    path : str, Path or DataFrame
        The table, in any form that `read_trace` takes.
    time : str or int, optional
        The column of times, by name or by number from 0.
    signals : list of str or int, optional
        The columns to read. By default, every column of numbers is a signal.
    source : str or int, optional
        The column of sources, or "none" for a single source.
    time_unit : str or float, optional
        The unit of the times, such as "ms", or the period of a step counter, such as "5s". A number is in seconds.
        "hhmmss" stands for times of day without colons.
    day_first : bool, optional
        Whether 01/02/2024 is in February.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500.
    encoding : str, optional
        The encoding of a file that is not Unicode.
    skip_rows : int, default 0
        The number of lines to pass over at the top.
    time_zone : str, optional
        The zone of dates that state none, such as "Europe/Berlin".
    sort : bool, default False
        Whether to sort the rows even where the clock seems to have been reset.

    Returns
    -------
    DataFrame
        A column for each signal, named like "temperature of a" where there are sources. The index `time` is in seconds
        from the first row. `attrs["notes"]` says how the table was read.

    Examples
    --------
    >>> read_signals(pd.DataFrame({"time (ms)": [0, 500, 1000], "level": [2.5, None, 4]}))["level"].to_dict()
    {0.0: 2.5, 0.5: 2.5, 1.0: 4.0}
    """
    table = read_table(path, Options(None, encoding, decimal, skip_rows, time_unit, day_first, time_zone, sort))
    table, time_name = time_column(table, time)
    (times,) = read_seconds([TimeColumn(table, time_name)])
    chosen = None
    if signals is not None:
        wanted = [signals] if isinstance(signals, str) else signals
        chosen = [find_column(table, name, "signals") for name in wanted]
    taken = [time_name, *(chosen or ())]

    # A column such as "sensor" is a signal, unless the times repeat for several sources.
    source_name = None
    if source is not None or table.cells[time_name].duplicated().any():
        source_name = source_column(table, source, taken)
    if source is None and source_name is None and len(table.names) > 2:
        check_one_source(table, times, taken)
    if chosen is None:
        chosen = _signal_columns(table, [time_name, source_name])
    if not chosen:
        raise table.error("no column beside the time holds numbers")
    frame = pd.DataFrame({name: _read_samples(table, name) for name in chosen}, pd.Index(times, name="time"))
    table.note(f"Signals: {listed(chosen)}.")

    if source_name is None:
        check_clock(table, time_name, times)
        note_disorder(table, times)
    else:
        table.check(time_name, table.cells.duplicated([time_name, source_name]), "repeats for its source")
        sources = read_sources(table, source_name)
        check_clock(table, time_name, times, [sources])
        note_disorder(table, times)
        groups = frame.groupby(sources, sort=False)
        parts = [group[~group.index.duplicated()].add_suffix(f" of {name}") for name, group in groups]
        # A source need not have every signal.
        frame = pd.concat(parts, axis=1, sort=True).dropna(axis=1, how="all")
    frame = frame.sort_index(kind="stable").ffill().bfill()
    frame.attrs["notes"] = [note.text for note in table.report(stacklevel=2)]
    return frame


def _signal_columns(table: Table, taken: list[str | None]) -> list[str]:
    """Return the columns of numbers, and note those that were passed over because most of their cells have none."""
    chosen = numeric_columns(table, taken)
    chosen = [name for name in chosen if not table.is_missing(name).all()]
    rest = [name for name in table.names if name not in chosen and name not in taken]
    sparse = [name for name in rest if holds_any_numbers(table, name)]
    if sparse and chosen:
        table.note(f"Many cells are missing in {listed(sparse)}, so they are read only if signals= names them.")
    return chosen or sparse


def _read_samples(table: Table, column: str) -> Floats:
    """Read one signal, with NaN where a cell is missing or holds a marker."""
    is_present = ~table.is_missing(column)
    if len(table) and not is_present.any():
        raise table.error(f"{table.label(column)} holds no values; choose others with signals=")
    values = numbers(table.rows(is_present), column)
    # A signal with two levels may well have -1 or 65535 as one of them.
    markers = MARKERS if len(np.unique(values)) > 2 else [marker for marker in MARKERS if marker < -1]
    values[find_markers(values, markers)] = np.nan
    samples = np.full(len(table), np.nan)
    samples[is_present] = values
    gaps = np.flatnonzero(np.isnan(samples))
    if len(gaps):
        is_marked = is_present[gaps].any()
        fault = "have no value or a marker of none" if is_marked else "have no value"
        table.note(
            f"In {table.label(column)}, {len(gaps):,} cells {fault}, "
            f"from {table.format.row_word} {table.lines[gaps[0]]}. The last reading holds there.",
            NoteKind.WARNING if is_marked else NoteKind.DETAIL,
        )
    return samples
