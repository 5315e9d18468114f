"""Columns of numbers, dates or clock readings as seconds from the earliest."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from aqi._support.compiled import Floats, Ints
from aqi._support.limits import MAX_SLOT
from aqi.errors import InputError, brief, real_number
from aqi.traces._numbers import as_floats, plain_numbers
from aqi.traces._roles import CLOCK, DATE, NAMED_MONTH
from aqi.traces._table import Table, split_unit, words

_UNITS = {
    1.0: "seconds s sec secs second",
    1e-3: "milliseconds ms msec millis millisecond",
    1e-6: "microseconds us usec micros microsecond \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s",
    1e-9: "nanoseconds ns nsec nanos nanosecond",
    60.0: "minutes min mins minute",
    3600.0: "hours h hr hrs hour",
    86400.0: "days d day",
}
_SECONDS_IN = {name: seconds for seconds, names in _UNITS.items() for name in names.split()}
# From 1989 to 2103. No number lies in this range in two of the units.
_EPOCH_SECONDS = (6e8, 4.2e9)
# From 1995 to 2064.
_SPREADSHEET_DAYS = (35_000, 60_000)
_SHORT_DATE = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)(?!\d)[T ,_]*(.*)", re.DOTALL)
_ZONE = r":\d\d(?:\.\d+)?\s*(?:[AP]M\s*)?(?:Z|UTC|GMT|[-+]\d\d)"


class _Moments(NamedTuple):
    """Kept in two parts, since one float cannot hold an epoch time to the nanosecond."""

    whole: Ints
    fraction: Floats
    form: str


def unit_in_seconds(text: str) -> float | None:
    """'ms', '5 s' or '0.25' as seconds."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*(\D*?)\s*", text[:40].lower())
    if not match or not (match[1] or match[2]) or (match[2] and match[2] not in _SECONDS_IN):
        return None
    return float(match[1] or 1) * _SECONDS_IN.get(match[2], 1.0)


def duration(value: object, name: str, *, strict: bool = True) -> float:
    """A number of seconds, or text such as '5ms'."""
    if isinstance(value, str):
        if (seconds := unit_in_seconds(value)) is None:
            raise InputError(f"{name} must be seconds, or a unit such as ms, us, ns or 5s, not {brief(value)}")
        value = seconds
    return real_number(value, name, 0, strict=strict)


def slot_of(time: Floats, length: float) -> Ints:
    if time.max(initial=0) / MAX_SLOT * 2 > length:
        raise InputError(f"slots of {length:g} s would number over 2^61; raise --slot, or lower --deadline")
    # 0.3 / 0.1 is a hair under 3.
    return np.floor(time / length * (1 + 4e-16) + 1e-9).astype(np.int64)


def unit_of_header(name: str) -> float | None:
    stem, bracketed = split_unit(name)
    for word in [*words(bracketed), *words(stem)[-1:]]:
        if word in _SECONDS_IN:
            return (unit_in_seconds(bracketed) if bracketed else None) or _SECONDS_IN[word]
    return None


def seconds(
    table: Table, columns: dict[str, str], time_unit: str | float | None, day_first: bool | None
) -> list[Floats]:
    """The column of each role, as seconds from the earliest moment in any of them."""
    unit = None if time_unit is None else duration(time_unit, "--time-unit")
    dated = [name for name in columns.values() if _mostly(table, name, f"{DATE}|{NAMED_MONTH}")]
    if dated and day_first is None:
        day_first = _day_comes_first(table, dated)
    read = []
    for role, name in columns.items():
        if name in dated:
            read.append(_dates(table, name, bool(day_first)))
        elif _mostly(table, name, CLOCK + "$"):
            read.append(_clock_readings(table, name))
        else:
            read.append(_counts(table, name, unit))
        table.notes.append(f"{role.capitalize()}: {table.label(name)}, read as {read[-1].form}.")
    if not len(table.cells):
        return [np.zeros(0) for _ in read]
    origin = min(each.whole.min() for each in read)
    times = [(each.whole - origin) + each.fraction for each in read]
    earliest = min(each.min() for each in times)
    return [np.round(each - earliest, 9 if (unit or 1) >= 1e-9 else 18) for each in times]


def _mostly(table: Table, column: str, pattern: str) -> bool:
    sample = table.cells[column].iloc[:25]
    return 2 * sum(bool(re.match(pattern, cell)) for cell in sample) >= max(len(sample), 1)


def _counts(table: Table, column: str, unit: float | None) -> _Moments:
    cells = plain_numbers(table, column)
    values = as_floats(cells)
    table.check(column, ~(np.abs(values) < 4e18), "is not a time; mend the cell, or choose another with --time")
    unit, why = unit or unit_of_header(column), ""
    if unit is None:
        middle, (low, high) = np.median(values) if len(values) else 0, _EPOCH_SECONDS
        unit = next((each for each in (1.0, 1e-3, 1e-6, 1e-9) if low <= middle * each <= high), None)
        if unit is not None:
            stray = (values * unit < low) | (values * unit > high)
            table.check(column, stray, "is far from the other epoch times; mend it, or give --time-unit")
        elif _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and re.search("date|stamp", column.lower()):
            table.check(column, [True], "may be a spreadsheet's count of days; give --time-unit d or --time-unit s")
        why = " since 1970, going by their size" if unit else " (assumed; --time-unit sets another unit)"
        unit = unit or 1.0
    form = (_UNITS[unit].split()[0] if unit in _UNITS else f"steps of {unit:g} s") + why
    if unit not in (1.0, 1e-3, 1e-6, 1e-9):
        table.check(column, ~(np.abs(values * unit) < 4e18), "is too large a time for this --time-unit")
        return _Moments(np.zeros(len(values), np.int64), values * unit, form)
    whole = values.astype(np.int64)
    fraction = values - whole
    if values.max(initial=0) * unit > 1e5 and not re.search("[^0-9.]", "".join(cells)):
        parts = [cell.partition(".") for cell in cells]
        whole = np.array([int(part[0][-19:] or 0) for part in parts], np.int64)
        fraction = np.array([float("0." + part[2]) for part in parts])
    whole, rest = np.divmod(whole, round(1 / unit))
    return _Moments(whole, (rest + fraction) * unit, form)


def _day_comes_first(table: Table, columns: list[str]) -> bool:
    days = {cell[:10] for name in columns for cell in table.cells[name]}
    found = {match.group(1, 2, 3, 4) for day in days if (match := _SHORT_DATE.match(day))}
    if any(int(first) > 12 for first, *_ in found):
        return True
    if len(found) > 1 and not any(int(second) > 12 for _, _, second, _ in found):
        # With one date only, either order gives the same seconds.
        unclear = [bool(m and int(m[1]) != int(m[3])) for m in map(_SHORT_DATE.match, table.cells[columns[0]])]
        table.check(columns[0], unclear, "may be day-first or month-first; give --day-first or --month-first")
    return False


def _dates(table: Table, column: str, day_first: bool) -> _Moments:
    def year_first(cell: str) -> str:
        if match := _SHORT_DATE.fullmatch(cell):
            day, month = match.group(1, 3) if day_first else match.group(3, 1)
            return f"{match[4] if len(match[4]) == 4 else '20' + match[4]}-{month:0>2}-{day:0>2} {match[5]}".strip()
        return cell

    cells, form = table.cells[column], "dates and times"
    if _mostly(table, column, _SHORT_DATE.pattern):
        cells, form = cells.map(year_first), f"{'day' if day_first else 'month'}-first dates and times"
    # Phones' loggers write 2019.12.16_11.49.59, which is safe in a file's name.
    cells = cells.str.replace(r"^(\d{4})\.(\d\d)\.(\d\d)_(\d\d)\.(\d\d)\.(\d\d)", r"\1-\2-\3 \4:\5:\6", regex=True)
    cells = cells.str.replace(r"(:\d\d)[.,](\d{1,9})\d*", r"\1.\2", regex=True)
    zoned = cells.str.contains(_ZONE).to_numpy(bool)
    complete = cells.str.match(rf"\d{{4}}[-/.]\d\d?[-/.]\d|{NAMED_MONTH}")
    moments = _parse_dates(cells.where(complete, ""))
    table.check(column, moments.isna(), "is not a date and time; mend the cell or remove its row")
    table.check(column, zoned != zoned[0], "differs from the first in having a time zone; give all or none")
    whole = moments.dt.floor("s")
    since_1970 = whole.dt.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
    fraction = (moments - whole).to_numpy("timedelta64[ns]").astype(np.int64) / 1e9
    return _Moments(since_1970, fraction, form + (" with their offsets" if zoned[0] else " in one time zone"))


def _parse_dates(cells: pd.Series) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moments = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if moments.isna().any():
            # The general parser would swap a month over 12 with the day.
            sound = ~cells.str.match(r"\d{4}[-/.](1[3-9]|[2-9]\d)")
            moments = pd.to_datetime(cells.where(sound, ""), format="mixed", utc=True, errors="coerce")
    return moments


def _clock_readings(table: Table, column: str) -> _Moments:
    cells = table.cells[column]
    table.check(column, ~cells.str.fullmatch(CLOCK), "is not a time of day; mend the cell or remove its row")
    parts = cells.str.replace(",", ".").str.extract(r"(\d+):(\d\d)(?::([\d.]+))?\s?([AaPp])?")
    hour, minute, second = (as_floats(parts[part].fillna("0").tolist()) for part in range(3))
    half = parts[3].fillna("").str.lower().to_numpy()
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    total = 3600 * hour + 60 * minute + second
    table.check(column, (minute > 59) | ~(second < 61), "is not a time of day; mend the cell")
    wraps = np.diff(total, prepend=total[0]) < -12 * 3600
    table.check(column, wraps, "may be past midnight, or out of order; add the date to each time")
    return _Moments(np.zeros(len(total), np.int64), total, "hours, minutes and seconds of one day")
