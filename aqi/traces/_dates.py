"""Columns of dates, or of times of day."""

import re
import warnings
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats, Ints
from aqi.errors import InputError, brief
from aqi.traces._names import CLOCK, COMPACT_DAY, DATE, NAMED_MONTH
from aqi.traces._table import Table, as_floats
from aqi.traces._units import words

# The value of `time_unit` for times of day that are written without colons.
COMPACT_CLOCK = "hhmmss"

_SHORT_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?!\d)[T ,_]*(.*)", re.DOTALL)
# Loggers write 2019.12.16_11.49.59 or 20191216114959, which are safe in the name of a file.
_DOTTED = r"^(\d{4})\.(\d\d)\.(\d\d)_(\d\d)\.(\d\d)\.(\d\d)"
_COMPACT = rf"^{COMPACT_DAY}[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d)?(?!\d)"
_COMPACT_DAY = f"^{COMPACT_DAY}$"
_OFFSET = r":\d\d(?:\.\d+)?\s*(?:[AP]M\s*)?(?:Z|(?:UTC|GMT)?[-+]\d\d?)"
# A zone's name follows the time and any offset. The year follows it in the output of `date`.
_ZONE_NAME = re.compile(
    r"(.*:\d\d(?:\.\d+)?(?:\s*[AaPp][Mm]\b)?(?:\s*(?:UTC|GMT)?[-+]\d\d:?\d\d)?)"
    r"\s*(?![AaPp][Mm]\b|Z$)[(\[]?([^\W\d_][^\d()\[\]]*?)[)\]]?(\s\d{4})?"
)
_ZONES = {
    -8: "PST",
    -7: "PDT MST",
    -6: "MDT CST",
    -5: "CDT EST",
    -4: "EDT",
    0: "UTC GMT WET",
    1: "CET WEST BST",
    2: "CEST EET",
    3: "EEST MSK",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS_AHEAD = {name: hours for hours, names in _ZONES.items() for name in names.split()}
# Clocks are put back during a night of a weekend in autumn, in either hemisphere.
_AUTUMN_MONTHS = (2, 3, 4, 9, 10, 11)
_NIGHT_HOURS = (23, 0, 1, 2, 3)
_SATURDAY = 5


class Timestamps(NamedTuple):
    """Seconds in two parts, since one float cannot hold an epoch time to the nanosecond."""

    whole: Ints
    fraction: Floats
    # How they were read, for the notes.
    form: str
    # The name of their time zone, if its offset is not known.
    zone: str = ""
    # Whether they are plain numbers that were taken as seconds for want of any evidence.
    unit_is_assumed: bool = False


def holds_dates(table: Table, column: str) -> bool:
    """Tell whether most of a column's first cells are dates."""
    is_compact = _mostly(table, column, _COMPACT) or ("date" in column.lower() and _mostly(table, column, _COMPACT_DAY))
    is_compact = is_compact and table.options.time_unit is None
    return is_compact or _mostly(table, column, f"{DATE}|{NAMED_MONTH}")


def holds_times_of_day(table: Table, column: str) -> bool:
    """Tell whether most of a column's first cells are times of day, or are said to be such without colons."""
    return _is_compact_clock(table, column) or _mostly(table, column, CLOCK + "$")


def _is_compact_clock(table: Table, column: str) -> bool:
    """Tell whether the option or the header says that a column is written as hhmmss."""
    unit = table.options.time_unit
    return COMPACT_CLOCK in words(column) if unit is None else unit == COMPACT_CLOCK


def with_colons(cells: pd.Series) -> pd.Series:
    """Rewrite times of day such as 95958.5 as 09:59:58.5, and keep any other cell."""

    def rewrite(match: re.Match[str]) -> str:
        digits = match[0].zfill(6)
        return f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"

    return cells.str.replace(r"^\d{1,6}(?=$|[.,]\d+$)", rewrite, regex=True)


def _mostly(table: Table, column: str, pattern: str) -> bool:
    """Tell whether at least half of a column's first cells begin with a pattern."""
    sample = table.cells[column].iloc[:25]
    return 2 * sum(bool(re.match(pattern, cell)) for cell in sample) >= max(len(sample), 1)


def day_comes_first(columns: list[tuple[Table, str]]) -> bool:
    """Find the order of day and month in dates such as 13/02/2024, and ask if no date shows it."""
    beginnings = {cell[:10] for table, name in columns for cell in table.cells[name]}
    matches = filter(None, map(_SHORT_DATE.match, beginnings))
    dates = {(int(match[1]), int(match[3]), match[4]) for match in matches}
    if any(first > 12 for first, _, _ in dates):
        return True
    # With one date only, either order gives the same seconds.
    if len(dates) > 1 and all(second <= 12 for _, second, _ in dates):
        for table, name in columns:
            cell_matches = map(_SHORT_DATE.match, table.cells[name])
            is_unclear = [match is not None and int(match[1]) != int(match[3]) for match in cell_matches]
            choices = [table.options.spell("day_first", choice) for choice in (True, False)]
            table.check(name, is_unclear, f"may be day-first or month-first; give {' or '.join(choices)}")
    return False


def read_dates(table: Table, column: str, day_first: bool) -> Timestamps:
    """Read a column of dates as seconds since 1970."""
    cells = table.cells[column]
    form = "dates and times"
    if _mostly(table, column, _SHORT_DATE.pattern):
        cells = cells.map(lambda cell: _year_first(cell, day_first))
        form = f"{'day' if day_first else 'month'}-first dates and times"
    for pattern in (_DOTTED, _COMPACT):
        if _mostly(table, column, pattern):
            cells = cells.str.replace(pattern, r"\1-\2-\3 \4:\5:\6", regex=True).str.removesuffix(":")
    if _mostly(table, column, _COMPACT_DAY):
        cells = cells.str.replace(_COMPACT_DAY, r"\1-\2-\3", regex=True)
    cells = cells.str.replace(r"(:\d\d)[.,](\d{1,9})\d*", r"\1.\2", regex=True)

    cells, zones = _without_zone_names(cells)
    hours_ahead = zones.map(_HOURS_AHEAD).astype(float)
    unknown_zones = zones.where(hours_ahead.isna(), "")
    complaint = "changes to or from a zone that is not known; write offsets or UTC"
    table.check(column, unknown_zones != unknown_zones.iloc[0], complaint)

    is_complete = cells.str.match(rf"\d{{4}}[-/.]\d\d?[-/.]\d|{NAMED_MONTH}")
    moments = _parse_dates(cells.where(is_complete, ""))
    table.check(column, moments.isna(), "is not a date and time; mend the cell or remove its row")
    has_offset = (cells.str.contains(_OFFSET) | hours_ahead.notna()).to_numpy(bool)
    table.check(column, has_offset != has_offset[0], "differs from the first in having a time zone; give all or none")

    unknown_zone = unknown_zones.iloc[0]
    if has_offset[0]:
        form += " with their offsets"
        form += "".join(f", {name} as UTC{_HOURS_AHEAD[name]:+}" for name in zones.unique() if _HOURS_AHEAD.get(name))
    elif table.options.time_zone is not None:
        moments = _from_local_time(table, column, moments.dt.tz_localize(None))
        form += f" in {table.options.time_zone}"
        unknown_zone = ""
    else:
        _check_summer_time(table, column, moments)
        form += " in one time zone"
    whole = moments.dt.floor("s")
    since_1970 = whole.dt.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
    since_1970 = since_1970 - 3600 * hours_ahead.fillna(0).to_numpy(np.int64)
    fraction = (moments - whole).to_numpy("timedelta64[ns]").astype(np.int64) / 1e9
    return Timestamps(since_1970, fraction, form, unknown_zone)


def _year_first(cell: str, day_first: bool) -> str:
    """Rewrite a date such as 13/02/24 as 2024-02-13, and keep what follows it."""
    match = _SHORT_DATE.fullmatch(cell)
    if match is None:
        return cell
    day, month = match.group(1, 3) if day_first else match.group(3, 1)
    year = match[4] if len(match[4]) == 4 else "20" + match[4]
    return f"{year}-{month:0>2}-{day:0>2} {match[5]}".strip()


def _without_zone_names(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the cells without the names of time zones, and those names where no offset makes them needless."""
    has_letters = cells.str.contains(r"[^-+\d:. ,/_TZ]")
    parts = cells[has_letters].astype(object).str.extract(f"^{_ZONE_NAME.pattern}$")
    parts = parts.dropna(subset=1).fillna("")
    moment, zone, year = (parts[group] for group in range(3))
    zones = zone.where(~moment.str.contains(_OFFSET), "").reindex(cells.index, fill_value="")
    return cells.mask(cells.index.isin(parts.index), moment + year), zones


def _parse_dates(cells: pd.Series) -> pd.Series:
    """Parse dates in which the year comes first or the month is named, with NaT for any that cannot be read."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if moments.isna().any():
            # The general parser would swap a month over 12 with the day.
            has_valid_month = ~cells.str.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)")
            moments = pd.to_datetime(cells.where(has_valid_month, ""), format="mixed", utc=True, errors="coerce")
    return moments


def _check_summer_time(table: Table, column: str, moments: pd.Series) -> None:
    """Ask for the time zone if local times go back within an hour in which summer time may have ended."""
    steps = moments.diff().dt.total_seconds()
    # In an hourly log, the repeated hour shows only as a repeated time.
    goes_back = (steps <= -60) | ((steps == 0) & (steps.shift() == 3600) & (steps.shift(-1) == 3600))
    if table.options.sort or not goes_back.any():
        return
    hours = moments.dt.floor("h")
    is_autumn_weekend = hours.dt.month.isin(_AUTUMN_MONTHS) & (hours.dt.day_of_week >= _SATURDAY)
    repeats_hour = goes_back & (hours == hours.shift()) & hours.dt.hour.isin(_NIGHT_HOURS) & is_autumn_weekend
    complaint = (
        "is not after the time above it, in an hour that repeats when summer time ends; name the clock's zone, "
        f"as in {table.options.spell('time_zone', 'Europe/Berlin')}"
    )
    table.check(column, repeats_hour, complaint)


def _from_local_time(table: Table, column: str, local: pd.Series) -> pd.Series:
    """Convert local times to UTC. Within an hour that repeats, summer time lasts until the largest step back."""
    name = table.options.time_zone
    try:
        zone = ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        option = table.options.spell("time_zone")
        raise InputError(f"{option} must be a name such as Europe/Berlin or UTC, not {brief(name)}") from None
    is_summer = np.ones(len(local), bool)
    repeated = np.flatnonzero(local.dt.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna())
    for rows in np.split(repeated, np.flatnonzero(np.diff(repeated) > 1) + 1):
        steps = np.diff(local.iloc[rows].to_numpy()).astype(np.int64)
        if (steps < 0).any():
            is_summer[rows[steps.argmin() + 1 :]] = False
        elif len(rows) == 2 and steps[0] == 0:
            is_summer[rows[1]] = False
        elif 0 in rows:
            # A log that begins in this hour, and leaves it without a step back, began after the change.
            is_summer[rows] = False
    moments = local.dt.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT")
    table.check(column, moments.isna(), f"is a time that the clocks of {name} skipped; check the zone")
    return moments.dt.tz_convert("UTC")


def read_times_of_day(table: Table, column: str) -> Timestamps:
    """Read a column of times of day as seconds since midnight."""
    cells = table.cells[column]
    if _is_compact_clock(table, column):
        cells = with_colons(cells)
    elif re.search(r"(?i)(?<![\w:])mm:ss", column):
        cells = cells.str.replace(r"^(\d\d:\d\d)$", r"0:\1", regex=True)
    table.check(column, ~cells.str.fullmatch(CLOCK), "is not a time of day; mend the cell or remove its row")
    parts = cells.str.replace(",", ".").str.extract(r"(\d+):(\d\d)(?::([\d.]+))?\s?([AaPp])?")
    hour, minute, second = (as_floats(parts[group].fillna("0").tolist()) for group in range(3))
    half_of_day = parts[3].fillna("").str.lower().to_numpy()
    hour = np.where(half_of_day == "", hour, hour % 12 + 12 * (half_of_day == "p"))
    table.check(column, (minute > 59) | ~(second < 61), "is not a time of day; mend the cell")
    total = 3600 * hour + 60 * minute + second
    passes_midnight = np.diff(total, prepend=total[0]) < -12 * 3600
    table.check(column, passes_midnight, "may be past midnight, or out of order; add the date to each time")
    return Timestamps(np.zeros(len(total), np.int64), total, "hours, minutes and seconds of one day")
