"""Columns of numbers, dates or times of day as seconds on one clock."""

import re
import time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats, Ints
from aqi._support.limits import MAX_SLOT
from aqi.errors import InputError
from aqi.traces import _names
from aqi.traces._dates import (
    COMPACT_CLOCK,
    Timestamps,
    day_comes_first,
    holds_dates,
    holds_times_of_day,
    read_dates,
    read_times_of_day,
)
from aqi.traces._plausibility import MARKERS, find_markers, has_no_trend, rises_steadily
from aqi.traces._table import ErrorCollector, NoteKind, Table, as_floats, plain_numbers
from aqi.traces._units import describe_time_unit, duration, split_brackets, time_unit_of, words

_DECIMAL_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_DAY = 86_400
_YEAR = 3.2e7
# An epoch time lies between 1989 and a year from now. No number does so in two of the units.
FIRST_EPOCH = 6e8
_EPOCH_OF_2010 = 1.262e9
# As seconds, this is 116 days.
_LARGE_COUNT = 1e7
# A spreadsheet counts these days from 1995 to 2064.
_SPREADSHEET_DAYS = (35_000, 60_000)
_LARGEST_TIME = 4e18
# Slow loggers write a row at one of these intervals, in seconds.
_USUAL_PERIODS = [60 * minutes for minutes in (2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440)]
# With these words, a number of the size of an epoch time is one.
_EPOCH_WORDS = {"epoch", "unix", "posix", "utc", "date", "datetime", "submit"}
# With these words, a known name for a time is also a common name for a length of time.
_MAYBE_LENGTHS = {"elapsed", "frame", "request", "step", "task", "job", "query", "call", "decode", "access", "test"}


class TimeColumn(NamedTuple):
    """A column to be read as times."""

    table: Table
    name: str
    # What the notes call it.
    role: str = "Time"
    # Whether each time counts from the row before. With None, the user is asked if that seems possible.
    gaps: bool | None = False
    # The source of each row, where each may have a clock of its own.
    sources: Any = None


def slot_of(times: Floats, slot_length: float) -> Ints:
    """Return the slot that each time falls in."""
    if times.max(initial=0) / MAX_SLOT * 2 > slot_length:
        raise InputError(f"slots of {slot_length:g} s would number over 2^61; raise --slot, or lower --deadline")
    # A time that rounding has left just before a slot, as in 0.3 / 0.1, belongs to it. The tolerance is 50 ns,
    # but between a billionth and a millionth of a slot.
    tolerance = min(max(5e-8 / slot_length, 1e-9), 1e-6)
    return np.floor(times / slot_length * (1 + 4e-16) + tolerance).astype(np.int64)


def stated_unit(table: Table, column: str) -> float | None:
    """Return the unit, in seconds, that the option, the format or the header gives a column of times."""
    if table.options.time_unit not in (None, COMPACT_CLOCK):
        return duration(table.options.time_unit, table.options.spell("time_unit"))
    return table.format.time_units.get(column) or time_unit_of(column)


def ask_for_unit(table: Table) -> str:
    """Word the end of a question about the unit of a time."""
    return f"give its unit (s, ms, us or ns) with {table.options.spell('time_unit')}"


def read_seconds(columns: list[TimeColumn], keep_clock: bool = False) -> list[Floats]:
    """Read each column as seconds from the earliest time in any of them, or with `keep_clock` from the clock's 0."""
    if not columns:
        return []
    options = columns[0].table.options
    unit = stated_unit(columns[0].table, columns[0].name) or 1.0
    day_first = options.day_first
    if day_first is None:
        dated = [(column.table, column.name) for column in columns if holds_dates(column.table, column.name)]
        day_first = day_comes_first(dated)
    errors = ErrorCollector()
    timestamps = []
    for column in columns:
        with errors.collect():
            timestamps.append(_read_timestamps(column, day_first))
    errors.raise_if_any()

    filled = [(column, stamps) for column, stamps in zip(columns, timestamps, strict=True) if len(stamps.whole)]
    if not filled:
        return [np.zeros(0) for _ in columns]
    for other in filled[1:]:
        _check_one_clock(*filled[0], *other)
    origin = 0 if keep_clock else min(stamps.whole.min() for _, stamps in filled)
    times = [(stamps.whole - origin) + stamps.fraction for stamps in timestamps]
    earliest = 0.0 if keep_clock else float(min(values.min(initial=np.inf) for values in times))
    decimals = 9 if unit >= 1e-9 else 18
    return [np.round(values - earliest, decimals) for values in times]


def _read_timestamps(column: TimeColumn, day_first: bool) -> Timestamps:
    """Read one column in whichever form it has, and note the form."""
    table, name = column.table, column.name
    if holds_dates(table, name):
        stamps = read_dates(table, name, day_first)
    elif holds_times_of_day(table, name):
        stamps = read_times_of_day(table, name)
    else:
        stamps = _read_counts(table, name, column.sources)
    is_unset = np.abs(stamps.whole + stamps.fraction) < _DAY
    if is_unset.any() and np.median(stamps.whole) > FIRST_EPOCH:
        table.check(name, is_unset, "is the time of a clock that was not set; mend the cell or remove its row")
    table.note(f"{column.role}: {table.label(name)}, read as {stamps.form}.", NoteKind.TIME)
    if column.gaps is None:
        _check_not_gaps(table, name, stamps.whole + stamps.fraction)
    elif column.gaps:
        stamps = _add_up(table, name, stamps.whole + stamps.fraction)
    return stamps


def _check_one_clock(first: TimeColumn, first_stamps: Timestamps, second: TimeColumn, stamps: Timestamps) -> None:
    """Refuse two columns whose times cannot be compared, or that lie in one table and may differ in unit."""
    table = second.table
    is_dated = [part.whole[0] + part.fraction[0] > FIRST_EPOCH for part in (first_stamps, stamps)]
    if first_stamps.zone != stamps.zone or is_dated[0] != is_dated[1]:
        why = (
            "only one of them holds dates" if first_stamps.zone == stamps.zone else "a time zone's offset is not known"
        )
        raise table.error(
            f"{table.label(second.name)} is not on one clock with {first.table.label(first.name)} of "
            f"{first.table.origin}: {why}; convert one to the other's clock"
        )
    if first.table.origin != table.origin or first_stamps.unit_is_assumed == stamps.unit_is_assumed:
        return
    bare, other = (second.name, first.name) if stamps.unit_is_assumed else (first.name, second.name)
    unit = stated_unit(table, other)
    if unit not in (None, 1):
        raise table.error(
            f"{table.label(other)} is in {describe_time_unit(unit)}, but {table.label(bare)} states no unit; if they "
            f"share it give {table.options.spell('time_unit', describe_time_unit(unit).removeprefix('steps of '))}, "
            "and otherwise add the unit to the header"
        )


def _add_up(table: Table, column: str, gaps: Floats) -> Timestamps:
    """Turn the gaps between rows into times."""
    table.check(column, (gaps < 0) | (gaps > FIRST_EPOCH), "is not a gap since the row before")
    table.note("Each time is the gap since the row before (--gaps), so they were added up.")
    totals = np.cumsum(gaps, dtype=np.longdouble).astype(float)
    return Timestamps(np.zeros(len(gaps), np.int64), totals, "")


def _check_not_gaps(table: Table, column: str, values: Floats) -> None:
    """Ask about times that may be the gaps between rows."""
    if len(values) < 2 or values.min() < 0 or values.max() > FIRST_EPOCH:
        return
    falls = np.diff(values, prepend=values[:1]) < 0
    choices = " or ".join(table.options.spell("gaps", choice) for choice in (True, False))
    if not _names.GAPS.isdisjoint(words(column)) and not rises_steadily(values):
        raise table.cell_error(column, int(falls.argmax()), f"is in a column that is named like gaps; give {choices}")
    if table.format.is_frame or not has_no_trend(values):
        return
    # Gaps begin at 0, unlike times that are shuffled.
    if values[0] == 0 or not _MAYBE_LENGTHS.isdisjoint(words(column)):
        table.check(column, falls, f"is before the time above it, so these may be gaps between rows; give {choices}")


def _read_counts(table: Table, column: str, sources: Any) -> Timestamps:
    """Read a column of plain numbers, in the unit that is stated or that their size shows."""
    cells = plain_numbers(table, column)
    values = as_floats(cells)
    table.check(column, ~(np.abs(values) < _LARGEST_TIME), "is not a time; mend the cell, or choose another column")
    table.check(column, _find_time_markers(values), "marks a missing time; mend the cell or remove its row")
    override = f"{table.options.spell('time_unit')} sets another unit"
    if unit := stated_unit(table, column):
        _check_stated_unit(table, column, values, unit)
        form = describe_time_unit(unit)
    elif unit := _epoch_unit(table, column, values):
        days = dict.fromkeys(str(np.datetime64(int(end * unit), "s"))[:10] for end in (values.min(), values.max()))
        form = f"{describe_time_unit(unit)} since 1970, going by their size ({' to '.join(days)}; {override})"
    else:
        _check_could_be_seconds(table, column, values)
        whole, fraction = _in_seconds(cells, values, 1.0, sources)
        return Timestamps(whole, fraction, f"seconds (assumed; {override})", unit_is_assumed=True)
    is_too_large = ~(np.abs(values * unit) < _LARGEST_TIME)
    table.check(column, is_too_large, f"is too large a time for this {table.options.spell('time_unit')}")
    whole, fraction = _in_seconds(cells, values, unit, sources)
    return Timestamps(whole, fraction, form)


def _find_time_markers(values: Floats) -> Any:
    """Mark values such as -1 that stand for a missing time.

    A clock may start at -1, but does not return to it. It may reach 9999, but then nothing earlier follows.
    """
    is_negative = values < 0
    is_marker = find_markers(values) & (is_negative | (np.diff(values, append=values[-1:]) < 0))
    if is_negative.any() and np.isin(values[is_negative], MARKERS).all() and (np.diff(values) > 0).any():
        is_marker |= is_negative & (np.cumsum(~is_negative) > 0)
    return is_marker


def _check_stated_unit(table: Table, column: str, values: Floats, unit: float) -> None:
    """Ask if a header says seconds, but the numbers are epoch times in a finer unit."""
    if table.options.time_unit is None and len(values) and unit == 1:
        finer = _unit_by_size(float(np.median(values)))
        if finer not in (None, 1):
            complaint = f"is too large for seconds, and looks like {describe_time_unit(finer)} since 1970"
            raise table.cell_error(column, 0, f"{complaint}; {ask_for_unit(table)}")


def _unit_by_size(value: float) -> float | None:
    """Return the unit in which a number is an epoch time, or None."""
    latest = time.time() + _YEAR
    return next((unit for unit in _DECIMAL_UNITS if FIRST_EPOCH <= value * unit <= latest), None)


def _epoch_unit(table: Table, column: str, values: Floats) -> float | None:
    """Return the unit in which a column holds epoch times, or None. Ask if a finer counter is as likely."""
    unit = _unit_by_size(float(np.median(values))) if len(values) else None
    if unit is None:
        return None
    seconds = values * unit
    is_stray = (seconds < FIRST_EPOCH) | (seconds > time.time() + _YEAR)
    table.check(
        column, is_stray, f"is far from the other epoch times; mend it, or if these are no dates {ask_for_unit(table)}"
    )
    if len(values) < 2 or (values % 1).any() or not _EPOCH_WORDS.isdisjoint(words(column)):
        return unit
    steps = np.diff(np.unique(seconds))
    step = float(np.median(steps)) if len(steps) else 0.0
    if _is_unlikely_step(step, seconds.min()):
        year = str(np.datetime64(int(seconds[0]), "s"))[:4]
        raise table.cell_error(
            column,
            0,
            f"may be {describe_time_unit(unit)} since 1970, in {year} and with rows {step:,.0f} s apart, or a "
            f"count of a finer unit since some start; {ask_for_unit(table)}",
        )
    return unit


def _is_unlikely_step(step: float, start: float) -> bool:
    """Tell whether rows this many seconds apart suggest a counter of microseconds that was taken for seconds."""
    if step % 3600 == 0 or np.isclose(step, _USUAL_PERIODS, rtol=0.005).any():
        return False
    return bool(step % 1000 == 0 or step >= (100 if start < _EPOCH_OF_2010 else 3600))


def _check_could_be_seconds(table: Table, column: str, values: Floats) -> None:
    """Ask for the unit of numbers that are no epoch times, where seconds are not a safe assumption."""
    if not len(values):
        return
    spell = table.options.spell
    middle = np.median(values)
    bracketed = split_brackets(column)[1]
    if bracketed and not _names.TIME.knows(["time", *words(bracketed)]):
        raise table.error(f"{table.label(column)} has a unit that is not known; {ask_for_unit(table)}")
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and re.search("date|stamp", column.lower()):
        choices = f"{spell('time_unit', 'd')} or {spell('time_unit', 's')}"
        raise table.cell_error(column, 0, f"may be a spreadsheet's count of days; give {choices}")
    if _may_be_compact_clock(values):
        choices = f"{spell('time_unit', COMPACT_CLOCK)} or {spell('time_unit', 's')}"
        raise table.cell_error(column, 0, f"may be a time of day without its colons; give {choices}")
    is_large_count = middle > _LARGE_COUNT and not (values % 1).any() and not table.format.is_frame
    if is_large_count or middle > time.time() + _YEAR:
        raise table.cell_error(column, 0, f"is no date since 1989, and is large for seconds; {ask_for_unit(table)}")


def _may_be_compact_clock(values: Floats) -> bool:
    """Tell whether numbers look like hhmmss: no minute or second passes 59, and they jump where one would."""
    clock = np.unique(values)
    hours, rest = np.divmod(clock, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if clock[0] < 0 or hours[-1] > 23 or minutes.max() > 59 or seconds.max() >= 60:
        return False
    # Times below an hour look just like bursts at the start of a run, so they need more evidence.
    has_hours = hours[-1] > 0
    # Of many counts of seconds that are not round, some would end in 60 to 99.
    is_varied = len(np.unique(clock // 1)) >= 8 and len(np.unique(seconds // 10)) >= 3
    if is_varied and len(np.unique(clock // 100)) >= (4 if has_hours else 15):
        return True
    return bool(has_hours and _jumps_at_carries(clock, 3600 * hours + 60 * minutes + seconds))


def _jumps_at_carries(written: Floats, seconds: Floats) -> bool:
    """Tell whether sorted numbers jump at each new minute or hour, but run on evenly when read as hhmmss."""
    jumps = np.diff(written)
    steps = np.diff(seconds)
    for unit in (100, 10_000):
        carries = np.diff(written // unit) > 0
        if not carries.any():
            continue
        usual_step = 2 * steps[~carries].max(initial=0)
        is_usual = steps[carries].max() <= usual_step < jumps[carries].min()
        # Counts of seconds would seldom pause from just before one carry to just after it.
        if is_usual or steps[carries].max() < 5:
            return True
    return False


def _in_seconds(cells: list[str], values: Floats, unit: float, sources: Any) -> tuple[Ints, Floats]:
    """Convert numbers in a given unit to whole seconds and the rest, without losing any digit of a large one."""
    if unit not in _DECIMAL_UNITS:
        return np.zeros(len(values), np.int64), values * unit
    whole = values.astype(np.int64)
    fraction = values - whole
    if values.max(initial=0) * unit > 1e5 and not re.search("[^0-9.]", "".join(cells)):
        parts = [cell.partition(".") for cell in cells]
        whole = np.array([int(before[-19:] or 0) for before, _, _ in parts], np.int64)
        fraction = np.array([float("0." + after) for _, _, after in parts])
    if fraction.any() and (corrected := _without_drift(values, sources)):
        first, offsets = corrected
        fraction = (whole[first] - whole) + fraction[first] + offsets
    whole, rest = np.divmod(whole, round(1 / unit))
    return whole, (rest + fraction) * unit


def _without_drift(values: Floats, sources: Any) -> tuple[Ints, Floats] | None:
    """Correct times that a program made by adding up short decimals, or return None for any others.

    Each such addition is rounded, and the errors grow until a time falls into the slot before its own. A file may
    hold several such clocks, so this returns the row at which each row's clock begins, and the exact time since.
    """
    precision = np.spacing(np.abs(values).max())
    decimals = int(np.floor(-np.log10(200 * precision)))
    if len(values) < 10 or not 0 < decimals < 16:
        return None
    if np.array_equal(values.round(decimals), values):
        return None  # every time is a short decimal already, as in most files
    orders = [np.arange(len(values))]
    if sources is not None:
        orders.append(np.argsort(pd.factorize(sources)[0], kind="stable"))
    # The rows share one clock, or each source has its own, whichever needs the fewer clocks.
    readings = [_follow_clocks(values, order, 10.0**decimals, precision) for order in orders]
    clocks, first, offsets = min(readings, key=lambda reading: reading[0])
    has_drifted = np.abs(values - values[first] - offsets).max() > 2 * precision
    return (first, offsets) if has_drifted and clocks <= len(values) / 10 else None


def _follow_clocks(values: Floats, order: Ints, ticks_per_unit: float, precision: float) -> tuple[int, Ints, Floats]:
    """Add up the steps between the rows in some order, and begin a new clock at any that turns back or is not exact.

    Returns the number of clocks, the first row of each row's clock, and the time since that row.
    """
    steps = np.diff(values[order], prepend=values[order[0]])
    ticks = np.round(steps * ticks_per_unit)
    begins_clock = (np.abs(steps - ticks / ticks_per_unit) > precision) | (steps * np.median(steps) < 0)
    beginnings = np.maximum.accumulate(np.where(begins_clock, np.arange(len(order)), 0))
    totals = np.cumsum(ticks)
    offsets = (totals - totals[beginnings]) / ticks_per_unit
    position = np.argsort(order)
    return 1 + int(begins_clock.sum()), order[beginnings][position], offsets[position]
