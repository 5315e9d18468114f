"""Reading a log of updates, with the time at which each was generated and the time at which it was delivered."""

from typing import Any

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats
from aqi.errors import InputError, unknown_name
from aqi.traces._columns import delivery_column, find_column, source_column
from aqi.traces._formats import Input, read_table
from aqi.traces._packets import read_sources
from aqi.traces._plausibility import MARKERS, check_clock, check_one_source, find_markers, find_reset, note_disorder
from aqi.traces._table import (
    Column,
    ErrorCollector,
    NoteKind,
    Options,
    Table,
    as_floats,
    holds_numbers,
    listed,
    numbers,
    plain_numbers,
)
from aqi.traces._times import TimeColumn, ask_for_unit, read_seconds, stated_unit
from aqi.traces._units import describe_time_unit, words

# A lost update may have one of these in place of a time. The dates are the zeros of common clocks.
_LOST = (
    r"lost|dropped|timeout|never|[-+]?inf(?:inity)?"
    r"|(?:1970-01-01|000[01]-0[01]-0[01])(?:[t ]00:00:00[.0]*(?:z|\+00:?00)?)?"
)
# A simulator may write a round, far time for "never".
_FAR_TIMES = (*MARKERS, *(10.0**power for power in range(6, 31)))
_LOSS_WORDS = {"lost", "loss", "dropped", "drop", "status", "success", "ok", "crc", "acked"}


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
    skip_rows: int = 0,
    negative_delays: str | None = None,
    keep_clock: bool = False,
    delay: Column | None = None,
    time_zone: str | None = None,
    sort: bool = False,
) -> pd.DataFrame:
    """Read a log of when updates were generated and delivered.

    An update was lost if its delivery cell is empty, holds a word such as NA or None, or holds a marker such as -1.

    Parameters
    ----------
    path : str, Path or DataFrame
        The log, in any form that `read_trace` takes.
    generated : str or int, optional
        The column of the times of generation, by name or by number from 0.
    delivered : str or int, optional
        The column of the times of delivery.
    source : str or int, optional
        The column of sources, or "none" for a single source.
    time_unit : str or float, optional
        The unit of both columns, such as "ms" or "hhmmss". A number is in seconds.
    day_first : bool, optional
        Whether 01/02/2024 is in February.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500.
    encoding : str, optional
        The encoding of a file that is not Unicode.
    skip_rows : int, default 0
        The number of lines to pass over at the top.
    negative_delays : {"drop", "shift"}, optional
        What to do if two clocks disagree, so that some updates are delivered before they are generated: leave those
        updates out, or shift their source's deliveries until its least delay is 0. By default the log is refused.
    keep_clock : bool, default False
        Whether seconds count from the file's own 0, which for dates is 1970, and not from the first update.
    delay : str or int, optional
        In place of `delivered`, the column of the times from generation to delivery.
    time_zone : str, optional
        The zone of dates that state none, such as "Europe/Berlin".
    sort : bool, default False
        Whether to sort the rows even where the clock seems to have been reset.

    Returns
    -------
    DataFrame
        The columns `generated` and `delivered`, in seconds, and `source`, sorted by `generated`. A lost update has NaN
        in `delivered`. `attrs["notes"]` says how the log was read.

    Examples
    --------
    >>> read_deliveries(pd.DataFrame({"sent (ms)": [100, 200], "received (ms)": [140, -1]}))
       generated  delivered source
    0        0.0       0.04    all
    1        0.1        NaN    all
    """
    if negative_delays not in (None, "shift", "drop"):
        raise unknown_name("negative_delays", negative_delays, ("shift", "drop"))
    if delay is not None and delivered is not None:
        raise InputError("give either delivered= or delay=, and not both")
    table = read_table(path, Options(None, encoding, decimal, skip_rows, time_unit, day_first, time_zone, sort))
    errors = ErrorCollector()
    generated_name = delivered_name = ""
    with errors.collect():
        table, generated_name = delivery_column(table, generated, "generated")
    with errors.collect():
        if delay is None:
            table, delivered_name = delivery_column(table, delivered, "delivered")
        else:
            delivered_name = find_column(table, delay, "delay")
    with errors.collect():
        source_name = source_column(table, source, [generated_name, delivered_name])
    errors.raise_if_any()
    if generated_name == delivered_name:
        raise table.error(f"{table.label(generated_name)} cannot be the time of both generation and delivery")

    is_lost = _find_lost(table, generated_name, delivered_name, holds_times=delay is None)
    read_times = _read_two_times if delay is None else _read_time_and_delay
    starts, ends = read_times(table, generated_name, delivered_name, is_lost, keep_clock)
    if source is None and source_name is None:
        check_one_source(table, starts, [generated_name, delivered_name])
    sources = read_sources(table, source_name)
    # A log is in the order of one of its two times, so only a step back in both shows a reset.
    if is_lost.all() or find_reset(ends[~is_lost], sources[~is_lost]) is not None:
        check_clock(table, generated_name, starts, [sources])
    _note_losses(table, is_lost, [generated_name, delivered_name, source_name])

    log = pd.DataFrame({"generated": starts, "delivered": ends, "source": sources})
    if (ends < starts).any():
        log = _without_negative_delays(table, delivered_name, log, negative_delays)
        if not keep_clock:
            origin = log["generated"].min()
            log = log.assign(generated=log["generated"] - origin, delivered=log["delivered"] - origin)
    note_disorder(table, log["generated"].to_numpy())
    log = log.sort_values("generated", kind="stable", ignore_index=True)
    log.attrs["notes"] = [note.text for note in table.report(stacklevel=2)]
    return log


def _find_lost(table: Table, generated: str, delivered: str, holds_times: bool) -> Any:
    """Mark the updates whose delivery cell is missing, or holds a marker.

    The column `delivered` holds times if `holds_times`, and otherwise delays, of which 0 is a valid one.
    """
    is_lost = table.is_missing(delivered) | table.cells[delivered].str.fullmatch(_LOST, case=False).to_numpy(bool)
    rest = table.rows(~is_lost)
    if holds_numbers(rest, delivered):
        ends = as_floats(plain_numbers(rest, delivered))
    else:
        ends = as_floats(rest.cells[delivered].tolist())
    starts = as_floats(rest.cells[generated].str.replace(",", ".").tolist())
    if holds_times and len(ends) > 2 and np.isin(ends, (0, 1)).all() and not (starts <= 1).all():
        raise table.error(
            f"{table.label(delivered)} holds only 0 and 1, so it is a flag and no time; if another column holds the "
            "time of delivery, choose it with delivered="
        )
    is_negative = (ends < 0) & ~(starts < 0)
    is_marker = np.isin(ends, MARKERS) & is_negative
    if holds_times:
        # Clocks that disagree would make other deliveries early too, and would not return to one whole number.
        early = np.unique(ends[ends < starts])
        if len(early) == 1 and early[0] % 1 == 0 and is_negative[1:].any():
            is_marker |= is_negative
        is_marker |= (ends == 0) & ~(starts <= 0)
    # A large marker is one only if it is also far from the times of generation.
    is_number = np.isfinite(ends) & ~is_marker
    known = np.concatenate([ends[is_number], starts[np.isfinite(starts) & holds_times]])
    is_marker[is_number] |= find_markers(known, _FAR_TIMES if holds_times else MARKERS)[: is_number.sum()]
    if is_marker.any():
        marker = rest.cells[delivered].iloc[int(is_marker.argmax())]
        table.note(f"In {table.label(delivered)}, {marker} is taken to mark a lost update.")
    is_lost[np.flatnonzero(~is_lost)[is_marker]] = True
    return is_lost


def _read_two_times(
    table: Table, generated: str, delivered: str, is_lost: Any, keep_clock: bool
) -> tuple[Floats, Floats]:
    """Read the times of generation and of delivery, with NaN for the delivery of a lost update."""
    columns = [TimeColumn(table, generated, "Generated"), TimeColumn(table.rows(~is_lost), delivered, "Delivered")]
    starts, arrivals = read_seconds(columns, keep_clock)
    ends = np.full(len(table), np.nan)
    ends[~is_lost] = arrivals
    if table.options.time_unit is None and len(arrivals) > 1:
        _check_same_scale(table, generated, delivered, starts[~is_lost], arrivals)
    return starts, ends


def _check_same_scale(table: Table, generated: str, delivered: str, starts: Floats, ends: Floats) -> None:
    """Ask if one column advances about a thousand or a million times as fast as the other, as in another unit."""
    if not np.ptp(starts) or not np.ptp(ends):
        return
    ratio = np.ptp(ends) / np.ptp(starts)
    thousands = round(np.log10(ratio) / 3)
    if thousands and 0.7 < ratio / 1000.0**thousands < 1.5:
        faster, slower = (delivered, generated) if thousands > 0 else (generated, delivered)
        raise table.error(
            f"{table.label(faster)} advances about {1000 ** abs(thousands):,} times as fast as {table.label(slower)}, "
            "so their units seem to differ; state each in its header, as in 'received (ms)'"
        )


def _read_time_and_delay(
    table: Table, generated: str, delay: str, is_lost: Any, keep_clock: bool
) -> tuple[Floats, Floats]:
    """Read the times of generation, and add the delays to find the times of delivery."""
    (starts,) = read_seconds([TimeColumn(table, generated, "Generated")], keep_clock)
    unit = stated_unit(table, delay)
    if unit is None:
        raise table.error(
            f"{table.label(delay)} states no unit; add it to the header, or if the times of generation are dates or "
            f"share it, {ask_for_unit(table)}"
        )
    table.note(f"Delivered: after the delay in {table.label(delay)}, in {describe_time_unit(unit)}.", NoteKind.TIME)
    ends = np.full(len(table), np.nan)
    ends[~is_lost] = np.round(starts[~is_lost] + unit * numbers(table.rows(~is_lost), delay), 9)
    return starts, ends


def _note_losses(table: Table, is_lost: Any, taken: list[str | None]) -> None:
    """Note how many updates were lost, and point out any column that seems to record losses in another way."""
    if is_lost.any():
        table.note(f"{is_lost.sum():,} updates have no delivery time, and count as lost.")
        return
    flags = [name for name in table.names if name not in taken and not _LOSS_WORDS.isdisjoint(words(name))]
    flags = [name for name in flags if table.cells[name].nunique() > 1]
    if flags:
        table.note(
            f"Every update has a delivery time, so none counts as lost, whatever {listed(flags)} may say. "
            "To count a loss, empty its delivery cell.",
            NoteKind.WARNING,
        )


def _without_negative_delays(table: Table, column: str, log: pd.DataFrame, method: str | None) -> pd.DataFrame:
    """Refuse, drop or shift the updates that were delivered before they were generated."""
    is_early = (log["delivered"] < log["generated"]).to_numpy()
    if method is None:
        advice = (
            "check the columns, empty the cell if it marks a lost update, "
            'or if two clocks disagree give negative_delays="shift" or "drop"'
        )
        table.check(column, is_early, f"is before the update's generation; {advice}")
    if method == "drop":
        table.note_left_out(table.lines[is_early], "updates that were delivered before their generation")
        return log[~is_early]
    lead = log["generated"] - log["delivered"]
    shift = lead.groupby(log["source"]).transform("max").clip(lower=0)
    table.note(
        f"Updates delivered before their generation: {is_early.sum():,}. Their sources' deliveries were shifted by "
        f"up to {shift.max():g} s, to a least delay of 0. The true delays are longer by an unknown amount."
    )
    return log.assign(delivered=np.maximum((log["delivered"] + shift).round(9), log["generated"]))
