"""Choosing the column that plays each role: the user's choice, the format's, or the only one with a known name."""

import re
from collections.abc import Collection
from dataclasses import replace
from numbers import Integral

from aqi.errors import InputError, brief, shortened, unknown_name
from aqi.traces import _names
from aqi.traces._dates import COMPACT_CLOCK, with_colons
from aqi.traces._names import CLOCK, COMPACT_DAY, DATE, Vocabulary, name_words
from aqi.traces._table import Column, NoteKind, Table, holds_fractions, holds_numbers, listed, one_of
from aqi.traces._units import SECONDS_IN, split_brackets, split_rate_unit, time_unit_of, words

_SIX_DIGIT_CLOCK = r"([01]\d|2[0-3])[0-5]\d[0-5]\d([.,]\d+)?"
_UNITS_OF_DISTANCE = {"m", "mm", "cm", "km", "ft"}
_FRACTION_DIGITS = {1e-3: 3, 1e-6: 6, 1e-9: 9}
_PARTS_OF_DAY = {"hour", "hours", "hr", "hh", "minute", "minutes", "mm"}
_PARTS_OF_SECOND = {"fraction", "frac", "subsec", "subsecond", "subseconds"}


def find_column(table: Table, wanted: Column, option: str) -> str:
    """Return the column with this name, in any case and with or without its unit, or with this number."""
    flag = table.options.spell(option)
    if isinstance(wanted, str):
        if (name := _column_named(table, wanted)) is not None:
            return name
        if not re.fullmatch("[0-9]{1,9}", wanted):
            names = [shortened(name, 40) for name in table.names]
            raise table.error(f"{flag}: {unknown_name('column', wanted, names)}")
    elif not isinstance(wanted, Integral) or isinstance(wanted, bool):
        raise table.error(f"{flag} must be a column's name or number, not {brief(wanted)}")
    if not 0 <= int(wanted) < len(table.names):
        raise table.error(f"{flag}: no column {wanted}; they count from 0 to {len(table.names) - 1}")
    return table.names[int(wanted)]


def _column_named(table: Table, wanted: str) -> str | None:
    """Return the only column with this name, or None."""
    if wanted in table.names:
        return wanted
    for fold in (str.casefold, lambda name: words(split_brackets(name)[0])):
        matches = [name for name in table.names if fold(name) == fold(wanted.strip())]
        if len(matches) == 1:
            return matches[0]
    return None


def known_columns(table: Table, vocabulary: Vocabulary, names: Collection[str]) -> list[str]:
    """Return those of these columns whose whole name is known. Words run together count only if no other does."""
    parts = {name: _names.without_size_units(name_words(name, table.format.is_nested)) for name in names}
    known = [name for name in names if vocabulary.knows(parts[name])]
    return known or [name for name in names if vocabulary.knows(vocabulary.separate(parts[name]))]


def ask_which(table: Table, option: str, noun: str, candidates: list[str], otherwise: str = "") -> InputError:
    """Make the question for a role that no column is sure to play. `otherwise` ends it with another way out."""
    spell = table.options.spell
    if len(candidates) > 1:
        question = f"{len(candidates)} columns could be the {noun}: {listed(candidates)}; choose with {spell(option)}"
    else:
        question = (
            f"{table.label(candidates[0])} may be the {noun}, but that is not certain from its name; "
            f"if it is, give {spell(option, candidates[0])}"
        )
    return table.error(question + otherwise)


def time_column(table: Table, wanted: Column | None) -> tuple[Table, str]:
    """Choose the time of each row. If it is in two columns, the table that is returned has them joined as one."""
    if wanted is not None:
        return _given_time(table, wanted, "time")
    if "time" in table.format.roles:
        return table, table.format.roles["time"]
    known = _known_times(table)
    candidates = [name for name in table.names if name in known or _names.mentions_time(name)]
    if not known:
        candidates = [name for name in candidates if _names.GAPS.isdisjoint(words(name))]
    if not candidates:
        raise _no_time(table)
    if not table.has_header and len(table.names) > 1 and not _is_date_and_clock(table, candidates):
        raise _no_time(table)
    return _only_time(table, known, candidates, "time", "time")


def has_time(table: Table) -> bool:
    """Tell whether any column may hold the time of its row."""
    return bool(_known_times(table)) or any(map(_names.mentions_time, table.names))


def delivery_column(table: Table, wanted: Column | None, role: str) -> tuple[Table, str]:
    """Choose the time "generated" or "delivered" of a delivery log. The table is returned as by `time_column`."""
    if wanted is not None:
        table, name = _given_time(table, wanted, role)
        if role == "delivered" and known_columns(table, _names.DELAY, [name]):
            option = table.options.spell("delay", name)
            raise table.error(f"{table.label(name)} holds delays and not moments; give {option} in place of delivered=")
        return table, name
    vocabulary = _names.GENERATED if role == "generated" else _names.DELIVERED
    possible = [name for name in table.names if not _names.names_another_quantity(name)]
    known = known_columns(table, vocabulary, possible)
    mentioned = [name for name in possible if name in known or vocabulary.is_mentioned(words(name))]
    # Beside 'rx_time', a column named 'received' is a flag or a count.
    candidates = [name for name in mentioned if _names.mentions_time(name)] or known or mentioned
    if candidates:
        return _only_time(table, known, candidates, role, f"time {role}")
    delays = known_columns(table, _names.DELAY, table.names)
    if role == "delivered" and delays:
        raise table.error(
            f"no column is named like the time delivered; if {table.label(delays[0])} is the time from generation "
            f"to delivery, give {table.options.spell('delay', delays[0])}"
        )
    other_role = _names.DELIVERED if role == "generated" else _names.GENERATED
    unused = [name for name in possible if not other_role.is_mentioned(words(name))]
    raise table.error(f"no column is named like the time {role}; {_offer(table, unused, role)}")


def _offer(table: Table, possible: list[str], option: str) -> str:
    """Word the end of a question about a role for which no column has even a part of a known name."""
    possible = [name for name in possible if not _first_cell(table, name).isalpha()]
    if not possible:
        return f"the columns are {listed(table.names)}, and {table.options.spell(option)} chooses one"
    return f"if {one_of(possible)} holds it, choose that with {table.options.spell(option)}"


def _known_times(table: Table) -> list[str]:
    """Return the columns that are surely times: by their whole name, by holding dates, or by standing alone."""
    possible = [name for name in table.names if not _names.names_another_quantity(name)]
    if len(table.names) == 1 and len(table):
        parts = words(table.names[0])
        if not _names.GAPS.isdisjoint(parts) or (possible and _names.COUNTERS.isdisjoint(parts)):
            return table.names
    known = [
        name
        for name in possible
        if _names.is_short_time(name_words(name))
        or (_names.mentions_time(name) and known_columns(table, _names.TIME, [name]))
        or re.match(DATE + r"\d+:\d", _first_cell(table, name))
    ]
    return known or known_columns(table, _names.TIME, possible)


def _only_time(table: Table, known: list[str], candidates: list[str], option: str, noun: str) -> tuple[Table, str]:
    """Choose the one known time among the candidates, or the two that are parts of one time, or else ask."""
    first = candidates[0]
    spell = table.options.spell
    if len(candidates) == 1:
        # A date alone needs its time of day, whatever that column is called.
        candidates = candidates + [name for name in table.names if _is_date_and_clock(table, [first, name])][:1]
    if _is_date_and_clock(table, candidates):
        as_given = "+".join(candidates)
        if not set(candidates) <= set(known):
            raise table.error(f"if {listed(candidates)} together are the {noun}, give {spell(option, as_given)}")
        table, name = _joined(table, *candidates)
    elif first in known and set(candidates) <= {first, *_fraction_columns(table, first)}:
        as_given = name = first
    else:
        raise ask_which(table, option, noun, candidates)

    for fraction in _fraction_columns(table, name):
        if time_unit_of(name) == 1 and _without_time_unit(name) == _without_time_unit(fraction):
            return _joined(table, name, fraction)
        raise table.error(
            f"{table.label(fraction)} may hold the fractions of a second of {table.label(name)}; if it does, "
            f"give {spell(option, f'{as_given}+{fraction}')}, and otherwise {spell(option, as_given)}"
        )
    if parts := _other_parts(table, name):
        raise table.error(
            f"the {noun} seems to be split between {listed([name, *parts])}; combine them with pandas and pass the "
            f"DataFrame, or if {table.label(name)} is the whole time give {spell(option, as_given)}"
        )
    return table, name


def _other_parts(table: Table, column: str) -> list[str]:
    """Return the columns such as 'hour' that may complete a time which is only a date or only a count of seconds."""
    others = [name for name in table.names if name != column]
    if _is_date(table, column) or words(column) in (["sec"], ["second"], ["seconds"]):
        parts = [name for name in others if name.lower() in _PARTS_OF_DAY]
    else:
        parts = [name for name in others if name.lower() in _PARTS_OF_SECOND]
        if parts and not table.cells[column].duplicated().any():
            return []
    return parts


def _given_time(table: Table, wanted: Column, option: str) -> tuple[Table, str]:
    """Find the time that the user chose, which may be several columns with plus signs between them."""
    if isinstance(wanted, str) and "+" in wanted and _column_named(table, wanted) is None:
        name, *others = (find_column(table, part.strip(), option) for part in wanted.split("+"))
        for other in others:
            if other == name or other not in table.names:
                raise table.error(f"{table.options.spell(option)} names {table.label(other)} twice")
            table, name = _joined(table, name, other)
        return table, name
    name = find_column(table, wanted, option)
    for fraction in _fraction_columns(table, name):
        joined = table.options.spell(option, f"{name}+{fraction}")
        table.note(f"If {table.label(fraction)} holds the fractions of a second, give {joined}.", NoteKind.WARNING)
    return table, name


def _no_time(table: Table) -> InputError:
    """Make the question for a table in which no column looks like a time."""
    spell = table.options.spell
    if not table.has_header:
        return table.error(f"{table.format.why_nameless}; give columns by number from 0, as in {spell('time', 0)}")
    lengths = [name for name in table.names if not _names.GAPS.isdisjoint(words(name))]
    if lengths and table.options.lengths_option is not None:
        return table.error(
            f"no column holds a time, but {brief(lengths[0])} may hold the lengths of time between rows; "
            f"if so give {spell('time', lengths[0])} {spell(table.options.lengths_option, True)}"
        )
    possible = [name for name in table.names if not _names.names_another_quantity(name)]
    counters = [name for name in possible if not _names.COUNTERS.isdisjoint(words(name))]
    if counters:
        return table.error(
            f"no column holds a time, but {brief(counters[0])} may count steps; "
            f"if so give it and its period, as in {spell('time', counters[0])} {spell('time_unit', '5s')}"
        )
    return table.error(f"no column is named like a time; {_offer(table, possible, 'time')}")


def _first_cell(table: Table, column: str) -> str:
    """Return a column's first cell that is not empty, or the empty text."""
    return next(filter(None, table.cells[column].iloc[:25]), "")


def _is_date_and_clock(table: Table, columns: list[str]) -> bool:
    """Tell whether these are two columns, of which one holds dates and the other times of day."""
    others = [name for name in columns if not _is_date(table, name)]
    return len(columns) == 2 and len(others) == 1 and _is_clock(table, others[0])


def _is_date(table: Table, column: str) -> bool:
    """Tell whether a column holds dates without times. Eight digits are a date only under a name that says so."""
    pattern = f"{DATE}|{COMPACT_DAY}" if "date" in column.lower() else DATE
    return bool(re.fullmatch(pattern, _first_cell(table, column)))


def _is_clock(table: Table, column: str) -> bool:
    """Tell whether a column beside a date holds times of day, with colons or as the six digits of hhmmss."""
    if re.fullmatch(CLOCK, _first_cell(table, column)):
        return True
    if not _names.mentions_time(column) or time_unit_of(column):
        return False
    return table.options.time_unit == COMPACT_CLOCK or bool(table.cells[column].str.fullmatch(_SIX_DIGIT_CLOCK).all())


def _without_time_unit(name: str) -> list[str]:
    """Return the words of a name that are not units of time."""
    return [word for word in words(name) if word not in SECONDS_IN]


def _fraction_columns(table: Table, column: str) -> list[str]:
    """Return the columns that could hold the fractions of a second that a column of whole seconds lacks."""
    if time_unit_of(column) not in (None, 1):
        return []
    found = []
    for name in table.names:
        digits = _FRACTION_DIGITS.get(time_unit_of(name) or 0)
        if digits is None or _without_time_unit(name) not in ([], _without_time_unit(column)):
            continue
        present = table.cells[~table.is_missing(column)]
        is_whole = present[column].str.fullmatch(r"\d+|.*:\d\d:\d\d").all()
        if is_whole and present[name].str.fullmatch(rf"\d{{1,{digits}}}").all():
            found.append(name)
    return found


def _joined(table: Table, first: str, second: str) -> tuple[Table, str]:
    """Replace a date and a time of day, or whole seconds and their fractions, by one column."""
    name = f"{first} + {second}"
    cells = table.cells
    if _is_date_and_clock(table, [first, second]):
        date, clock = (first, second) if _is_date(table, first) else (second, first)
        name = f"{date} + {clock}"
        days = cells[date].str.replace(f"^{COMPACT_DAY}$", r"\1-\2-\3", regex=True)
        joined = days + " " + with_colons(cells[clock])
    elif digits := _FRACTION_DIGITS.get(time_unit_of(second) or 0):
        is_fraction = cells[second].str.fullmatch(rf"\d{{1,{digits}}}") | table.is_missing(first)
        table.check(second, ~is_fraction, "is not a fraction of a second in this column's unit")
        joined = cells[first] + "." + cells[second].str.zfill(digits)
        table = table.with_format(time_units={**table.format.time_units, name: 1.0}, typed=[*table.format.typed, name])
    else:
        raise table.error(
            f"{listed([first, second])} cannot be joined; they must be a date and a time of day, "
            "or whole seconds and a column whose name says ms, us or ns"
        )
    joined = joined.mask(table.is_missing(first) | table.is_missing(second), "")
    return replace(table, cells=cells.drop(columns=[first, second]).assign(**{name: joined})), name


def size_column(table: Table, wanted: Column | None, taken: Collection[str]) -> str | None:
    """Choose the size of each row, or return None if there is none."""
    candidates = [name for name in table.names if name not in taken and _names.SIZE.is_mentioned(words(name))]
    possible = [
        name
        for name in table.names
        if name not in taken and not split_rate_unit(name)[1] and split_brackets(name)[1] not in _UNITS_OF_DISTANCE
    ]
    return _optional(table, wanted, "size", known_columns(table, _names.SIZE, possible), candidates)


def source_column(table: Table, wanted: Column | None, taken: Collection[str]) -> str | None:
    """Choose the source of each row, or return None if there is none."""
    # A column with a unit holds a measurement, whatever its name.
    free = [name for name in table.names if name not in taken and not split_brackets(name)[1]]
    candidates = [name for name in free if _ends_like_a_source(name)]
    known = known_columns(table, _names.SOURCE, candidates)
    if not candidates:
        known = [name for name in known_columns(table, _names.SOURCE, free) if _ends_like_a_source(name, True)]
    known = [name for name in known if not holds_fractions(table, name)]
    return _optional(table, wanted, "source", known, candidates)


def _ends_like_a_source(name: str, separate: bool = False) -> bool:
    """Tell whether a name ends in a word for a source, apart from words such as 'id'."""
    parts = _names.SOURCE.separate(words(name)) if separate else words(name)
    parts = [part for part in parts if part not in ("id", "name", "ip", "address", "addr")]
    return bool(parts) and parts[-1] in _names.SOURCE.heads


def _optional(table: Table, wanted: Column | None, role: str, known: list[str], candidates: list[str]) -> str | None:
    """Choose the column of a role that a table need not have. Other candidates are noted, or asked about."""
    if wanted == "none" and "none" not in table.names:
        return None
    if wanted is not None:
        return find_column(table, wanted, role)
    if role in table.format.roles:
        return table.format.roles[role]
    known = [name for name in known if name_words(name) == [role]] or known
    if len(known) == 1:
        if others := [name for name in candidates if name != known[0]]:
            table.note(f"{table.options.spell(role)} can choose another column, from {listed(others)}.")
        return known[0]
    if known or candidates:
        otherwise = f", or give {table.options.spell(role, 'none')} for no {role}"
        raise ask_which(table, role, role, known or candidates, otherwise)
    return None


def numeric_columns(table: Table, taken: Collection[str | None]) -> list[str]:
    """Return the columns that hold numbers and have no role yet."""
    return [name for name in table.names if name not in taken and holds_numbers(table, name)]
