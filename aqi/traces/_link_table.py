"""A table of a link's rates or gains over time: which columns hold them, and whether they make one link."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aqi._support.arrays import Floats
from aqi.errors import InputError, brief, unknown_name
from aqi.traces import _names
from aqi.traces._columns import ask_which, find_column, has_time, known_columns, time_column
from aqi.traces._plausibility import (
    MARKERS,
    check_clock,
    find_markers,
    find_markers_in_amounts,
    has_no_trend,
    may_be_measured,
    rises_steadily,
    shares_times,
    splitting_column,
)
from aqi.traces._table import Column, NoteKind, Table, holds_any_numbers, holds_numbers, listed, numbers, one_of
from aqi.traces._times import FIRST_EPOCH, TimeColumn, ask_for_unit, read_seconds, stated_unit
from aqi.traces._units import describe_time_unit, rate_unit, split_brackets, split_rate_unit, time_unit_of, words

Where = str | Mapping[Column, Any] | None

# Radios also write these where they have no measurement.
_RADIO_MARKERS = (*MARKERS, 99, 127, -127, -128, 255, -200)
_MARKER_MARGIN_DB = 40
_MAX_DECIBELS = 200
_MAX_SPAN_DB = 120
_MAX_GAP_DB = 60
# Without a stated unit, a ratio above this is more likely to be linear, and so are values that span more than this.
_MAX_LIKELY_RATIO_DB = 70
_MAX_LIKELY_SPAN_DB = 100
_LINEAR_WORDS = {"linear", "lin"}
_LENGTH_WORDS = {"length", "len", "period", "span", "hold"}
_LOSS_WORDS = {"loss", "pathloss", "attenuation"}
# With these units, a column such as 'bandwidth' or 'speed' is not a rate of data.
_NOT_DATA_RATES = r"(?i)[kmg]?hz|%|km/?h|kph|mph|m/s|knots?|rpm|fps|p?rbs?"


class Readings(NamedTuple):
    """Values that each hold from their time until the next. The times are distinct, and the first is 0."""

    times: Floats
    values: Floats


def select_rows(table: Table, where: Where) -> Table:
    """Keep the rows that have the given values, which are a mapping or text such as "rnti=1,dir=DL"."""
    if where is None or where == "none":
        return table
    if isinstance(where, str) and "=" in where:
        pairs = [condition.partition("=") for condition in re.split(r",(?=[^,=]+=)", where)]
        where = {column.strip(): value for column, _, value in pairs}
    if not isinstance(where, Mapping):
        raise InputError(f"--link-where must be COLUMN=VALUE or none, not {brief(where)}")
    for wanted, value in where.items():
        column = find_column(table, wanted, "where")
        cells = table.cells[column]
        is_kept = cells == str(value).strip()
        if not is_kept.any():
            raise table.error(f"--link-where: {unknown_name('value', value, cells.unique()[:20])}")
        table.note(f"Only the {is_kept.sum():,} rows with {brief(value)} in {table.label(column)} were read.")
        table = table.rows(is_kept)
    return table


def link_time_column(table: Table, wanted: Column | None, durations: bool) -> tuple[Table, str, bool]:
    """Choose the column of times, as `time_column` does, and also tell whether it holds the readings' durations."""
    if wanted is None and "duration" in table.format.roles:
        return table, table.format.roles["duration"], True
    named_durations = known_columns(table, _names.DURATION, table.names)
    if wanted is None and len(named_durations) == 1 and (durations or not has_time(table)):
        wanted = named_durations[0]
    table, name = time_column(table, wanted)
    return table, name, durations or name in named_durations


def value_columns(
    table: Table, time: str, rate: Column | None, gain: Column | None, has_rate_unit: bool
) -> tuple[str | None, str | None]:
    """Choose the column of rates and the column of gains. Unless the user names both, one of them is None."""
    if rate is not None or gain is not None:
        rate_name = None if rate is None else find_column(table, rate, "rate")
        gain_name = None if gain is None else find_column(table, gain, "gain")
        return rate_name, gain_name
    if "rate" in table.format.roles:
        return table.format.roles["rate"], None
    numeric = [name for name in table.names if name != time and holds_any_numbers(table, name)]
    role, name = _by_name(table, numeric, has_rate_unit)
    if others := [other for other in numeric if other != name]:
        table.note(f"--link-rate or --link-gain can choose another column, from {listed(others)}.")
    return (name, None) if role == "rate" else (None, name)


def _by_name(table: Table, numeric: list[str], has_rate_unit: bool) -> tuple[str, str]:
    """Return the role and the name of a plain rate, or else of the best kind of gain, or else of any other rate."""
    possible_rates = [name for name in numeric if not re.fullmatch(_NOT_DATA_RATES, split_brackets(name)[1])]
    known_rates = [name for name in possible_rates if _is_known_rate(table, name)]
    bare_rates = [name for name in possible_rates if name in known_rates or _names.RATE.is_mentioned(words(name))]
    plain_rates = [name for name in numeric if split_rate_unit(name)[1]]
    plain_rates = plain_rates or [name for name in bare_rates if has_rate_unit or _begins_like_a_rate(name)]
    choices = [("rate", [name for name in plain_rates if name in known_rates], plain_rates)]
    for vocabulary in _names.GAINS:
        known = known_columns(table, vocabulary, numeric)
        plainest = [name for name in known if words(name)[0] in vocabulary.heads]
        mentioned = [name for name in numeric if vocabulary.is_mentioned(words(name)) and name not in bare_rates]
        choices.append(("gain", plainest or known, mentioned))
    choices.append(("rate", known_rates, bare_rates))

    for role, known, candidates in choices:
        if len(known) == 1:
            passed_over = [name for name in known_rates if words(name) != ["speed"]]
            if role == "gain" and passed_over:
                table.note(
                    f"No unit is stated for {listed(passed_over)}, so the link has no capacity; "
                    "--link-rate with --link-rate-unit gives it one."
                )
            return role, known[0]
        if known or candidates:
            raise ask_which(table, role, role, known or candidates, ", or name another with --link-rate or --link-gain")
    raise table.error(
        f"no column of numbers is named like a rate or a gain in dB; if {one_of(numeric or table.names)} holds "
        "either, choose it with --link-rate or --link-gain"
    )


def _begins_like_a_rate(name: str) -> bool:
    """Tell whether a name without a known unit is so plainly a data rate that it must not be passed over."""
    first_word = words(name)[0]
    return first_word in _names.RATE.heads and first_word not in ("speed", "bandwidth", "bw")


def last_duration(table: Table, column: str, times: Floats, default: float) -> float:
    """Return how long the last reading holds: as its duration or its end says, or as long as a typical one."""
    last = times.argmax()
    complete = [name for name in table.names if holds_numbers(table, name) and not table.is_missing(name).any()]
    name_of_end = ["end" if word in ("start", "begin") else word for word in words(column)]
    seconds = 0.0
    for name in complete:
        unit = time_unit_of(name)
        if unit and known_columns(table, _names.DURATION, [name]):
            seconds = numbers(table, name)[last] * unit
        elif name != column and words(name) == name_of_end and times[last] > 0:
            starts = numbers(table, column)
            seconds = (numbers(table, name)[last] - starts[last]) * times[last] / np.ptp(starts)
    if seconds > 0:
        return float(seconds)
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else default


def _is_known_rate(table: Table, name: str) -> bool:
    """Tell whether a name is that of a link's rate. A unit such as Mbit/s can stand for the main word."""
    stem, unit = split_rate_unit(name)
    parts = _names.RATE.separate(_names.name_words(stem, table.format.is_nested))
    return _names.RATE.knows([*parts, "rate"] if unit else parts)


def read_times(table: Table, column: str, are_durations: bool) -> tuple[Floats, float | None]:
    """Return the time of each row from 0, and when the last reading ends, which is None if the table does not say."""
    if not are_durations:
        (times,) = read_seconds([TimeColumn(table, column)])
        return times, None
    unit = stated_unit(table, column)
    if unit is None:
        raise table.error(f"{table.label(column)} holds durations, but states no unit; {ask_for_unit(table)}")
    durations = numbers(table, column) * unit
    table.check(column, ~((durations >= 0) & (durations < FIRST_EPOCH)), "is not a duration")
    if not durations.any():
        raise table.error(f"every duration in {table.label(column)} is 0")
    table.note(
        f"Time: {table.label(column)}, as the {describe_time_unit(unit)} that each reading lasts.", NoteKind.TIME
    )
    ends = np.round(np.cumsum(durations), 9)
    return np.append(0, ends[:-1]), float(ends[-1])


def check_one_link(table: Table, times: Floats, taken: list[str | None]) -> None:
    """Ask about a column that splits the rows into several links."""
    column = splitting_column(table, times, taken)
    if column is not None:
        values = table.cells[column][~table.is_missing(column)].unique().tolist()
        # One phone that is handed over and back also changes such a column, but seldom.
        changes_seldom = table.cells[column].ne(table.cells[column].shift()).mean() < 0.2
        may_be_one = (changes_seldom or may_be_measured(table, column)) and (np.diff(times) >= 0).all()
        otherwise = ", or if they are one link give --link-where none" if may_be_one else ""
        raise table.error(
            f"{table.label(column)} splits the rows into several links ({listed(values)}); choose one, as in "
            f"{table.options.spell('where', f'{column}={values[0]}')}{otherwise}"
        )


def check_times(table: Table, column: str, times: Floats, value_names: list[str]) -> None:
    """Ask about times that are not those of one link, which has one reading at a time on a clock that runs on."""
    steps = np.diff(times)
    if not table.options.sort and _may_be_durations(table, column, times):
        raise table.error(
            f"{table.label(column)} may hold durations; if each says how long its reading lasts give --link-durations, "
            "and if each says when its reading begins give --link-sort"
        )
    check_clock(table, column, times, is_link=True)
    for name in value_names:
        is_new = ~table.cells.duplicated([column, name]).to_numpy() & ~table.is_missing(name)
        if shares_times(times[is_new]):
            raise table.error(
                f"most rows share their time in {table.label(column)} with a different reading, but one link has one "
                "reading at a time; choose one link's rows with --link-where COLUMN=VALUE, or a finer time with "
                "--link-time, or average the rows of each time with pandas and pass the DataFrame"
            )
    if backwards := np.count_nonzero(steps < 0):
        table.note(f"The time runs backwards at {backwards:,} rows, so they were sorted.")


def _may_be_durations(table: Table, column: str, times: Floats) -> bool:
    """Tell whether a column that is read as times looks more like the lengths of the readings."""
    if len(times) < 2 or not holds_numbers(table, column):
        return False
    steps = np.diff(times)
    written = numbers(table, column)
    if written.max() > FIRST_EPOCH or rises_steadily(written):
        return False
    is_named_like_lengths = not (_names.GAPS | _LENGTH_WORDS).isdisjoint(words(column))
    if written.min() > 0 and (is_named_like_lengths or not steps.any()):
        return True
    # Evenly spaced times, in whatever order, are not durations.
    spacings = np.diff(np.sort(times))
    if spacings.min() > 0 and np.allclose(spacings, spacings[0]) and (len(times) > 3 or written.min() == 0):
        return False
    is_short = len(times) < 10 and written.min() > 0
    return has_no_trend(times) or bool(is_short and (steps < 0).any())


def read_rates(table: Table, column: str, times: Floats, given_unit: str | None) -> Readings:
    """Read a column of rates, in bytes per second."""
    text = split_rate_unit(column)[1] if given_unit is None else str(given_unit)
    unit = rate_unit(text)
    if unit is None and given_unit is not None:
        raise InputError(f"--link-rate-unit must be a unit such as Mbit/s, kbps or MB/s, not {brief(given_unit)}")
    if unit is None:
        problem = "has no unit"
        if text:
            problem = f"is in {text}, which could be bits or bytes"
        elif bracketed := split_brackets(column)[1]:
            problem = f"is in {brief(bracketed)}, which is not known"
        raise table.error(f"{table.label(column)} {problem}; give --link-rate-unit, such as Mbit/s, kbit/s or MB/s")
    present, times, rates = _read_values(table, column, times)
    is_marker = find_markers_in_amounts(rates)
    present.check(column, (rates < 0) & ~is_marker, "is a negative rate")
    readings = _readings(present, column, times, rates * unit.in_bytes, is_marker)
    table.note(f"Rate: {table.label(column)}, in {unit.symbol}/s. A reading holds until the next.", NoteKind.SIZE)
    return readings


def read_decibels(table: Table, column: str, times: Floats, given_unit: str | None, is_chosen: bool) -> Readings:
    """Read a column of gains, in dB. `is_chosen` says that the user named the column."""
    unit = _gain_unit(table, column, given_unit)
    present, times, values = _read_values(table, column, times)
    if unit == "linear":
        is_marker = find_markers_in_amounts(values)
        present.check(column, (values <= 0) & ~is_marker, "is not a linear gain, which must be above 0")
        table.note(f"The linear values of {table.label(column)} were converted to dB.")
        return _readings(present, column, times, 10 * np.log10(np.where(is_marker, 1, values)), is_marker)

    is_marker = _find_radio_markers(values)
    measured = values[~is_marker]
    if unit is None and len(measured) and _may_be_linear(column, measured, is_chosen):
        raise table.error(
            f"{table.label(column)} states no unit, and its values of {measured.min():g} to {measured.max():g} may be "
            "linear or in dB; give --link-gain-unit linear or --link-gain-unit dB"
        )
    complaint = "is no plausible value in dB beside the others; mend the cell, or empty it"
    present.check(column, (np.abs(values) > _MAX_DECIBELS) & ~is_marker, complaint)
    if given_unit is None and _lie_far_apart(measured):
        distance = np.where(is_marker, 0, np.abs(values - np.median(measured)))
        present.check(column, distance == distance.max(), f"{complaint}, or if it is right give --link-gain-unit dB")
    if not _LOSS_WORDS.isdisjoint(words(column)) and (measured > 0).all():
        table.note(f"The values of {table.label(column)} are losses, so the gain is their negative.")
        values = -values
    return _readings(present, column, times, values, is_marker)


def _lie_far_apart(decibels: Floats) -> bool:
    """Tell whether some gains span more than those of one link can, or leave a wide gap between them."""
    gaps = np.diff(np.sort(decibels))
    return bool(gaps.sum() > _MAX_SPAN_DB or gaps.max(initial=0) > _MAX_GAP_DB)


def _find_radio_markers(values: Floats) -> Any:
    """Mark the values that stand for no measurement in a column of decibels."""
    is_marker = find_markers(values, _RADIO_MARKERS, _MARKER_MARGIN_DB)
    is_marker |= np.isin(values, MARKERS) & (np.abs(values) >= 999)
    # 0 and -1 are ordinary ratios, so they are markers only where no measurement comes near them.
    is_near_zero = np.isin(values, (0, -1))
    others = values[~is_marker & ~is_near_zero]
    if len(others):
        is_power = others.max() < -_MARKER_MARGIN_DB / 2
        is_strong = others.min() >= _MARKER_MARGIN_DB / 2
        is_marker[is_near_zero] = is_power | (is_strong & (values[is_near_zero] == -1))
    return is_marker


def _gain_unit(table: Table, column: str, given: str | None) -> str | None:
    """Return "dB" or "linear" if the option or the header says which, and otherwise None."""
    if given is not None:
        if str(given).lower() not in ("db", "dbm", "linear"):
            raise unknown_name("--link-gain-unit", given, ("dB", "linear"))
        return "linear" if given.lower() == "linear" else "dB"
    parts = _names.GAINS[0].separate(words(column))
    if not _LINEAR_WORDS.isdisjoint(parts):
        return "linear"
    if re.search(r"(?i)(?<![a-z])db|db[mw]?$", column):
        return "dB"
    stated = split_brackets(column)[1] or next((word for word in parts[-1:] if word in ("w", "mw")), "")
    if stated:
        raise table.error(
            f"{table.label(column)} is in {stated}, but a gain must be in dB; "
            "if it is proportional to the received power, give --link-gain-unit linear"
        )
    return None


def _may_be_linear(column: str, values: Floats, is_chosen: bool) -> bool:
    """Tell whether gains without a stated unit are as likely to be linear as in dB. A negative one shows dB."""
    if values.min() < 0:
        return False
    parts = _names.GAINS[0].separate(words(column))
    if _names.GAINS[0].is_mentioned(parts):
        return bool(values.max() > _MAX_LIKELY_RATIO_DB)
    is_implausible = values.max() > _MAX_DECIBELS or np.ptp(values) > _MAX_LIKELY_SPAN_DB or 0 < values.max() < 0.1
    return bool(is_implausible or not is_chosen)


def _read_values(table: Table, column: str, times: Floats) -> tuple[Table, Floats, Floats]:
    """Return the rows in which a column has a value, with their times and those values."""
    is_missing = table.is_missing(column)
    if is_missing.any():
        table.note(f"Left out {is_missing.sum():,} rows in which {table.label(column)} has no value.")
    present = table.rows(~is_missing)
    return present, times[~is_missing], numbers(present, column)


def _readings(table: Table, column: str, times: Floats, values: Floats, is_marker: Any) -> Readings:
    """Drop the markers, and keep the last value that is given for each time."""
    if is_marker.all():
        raise table.error(f"{table.label(column)} holds no values; choose another with --link-rate or --link-gain")
    if is_marker.any():
        marker = table.cells[column].iloc[int(is_marker.argmax())]
        table.note_left_out(table.lines[is_marker], f"rows in which a marker such as {marker} stands for no value")
    newest_first = np.flatnonzero(~is_marker)[::-1]
    distinct, positions = np.unique(times[newest_first], return_index=True)
    if repeats := len(newest_first) - len(distinct):
        table.note(f"Of rows with one time the last counts, which leaves out {repeats:,}.")
    distinct[0] = 0
    return Readings(distinct, values[newest_first[positions]])
