"""A file or DataFrame as cells of text, with its options and notes, and the reading of cells as numbers."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats, Ints
from aqi._support.reading import Text
from aqi.errors import InputError, brief

Column = str | int

# What people and programs write in a cell that has no value, in lower case.
_MISSING = ["", "-", "--", "?", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "\\n"]

_SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,]*\d([eE][-+]?\d+)?")
_SPACE_BETWEEN_THOUSANDS = re.compile(r"(?<=\d)[ \xa0\u202f'\u2019](?=\d{3}(?!\d))")
_GROUPED_BY = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_ONE_MARK = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")
_IP_ADDRESS = re.compile(r"[12]\d\d(\.[012]\d\d){3}")
_OTHER_MARK = {",": ".", ".": ","}


@dataclass(frozen=True)
class Options:
    """The options that all readers share.

    `prefix` begins the flags of this reader on the command line. It is None for a reader that only Python can call.
    `lengths_option` is the reader's option for times that are lengths of time, if it has one.
    """

    prefix: str | None = "--"
    encoding: str | None = None
    decimal: str | None = None
    skip_rows: int = 0
    time_unit: str | float | None = None
    day_first: bool | None = None
    time_zone: str | None = None
    sort: bool = False
    lengths_option: str | None = None

    def spell(self, option: str, value: str | int | None = None) -> str:
        """Write an option, with a value if one is given, as the user of this reader would type it.

        >>> Options("--link-").spell("time_unit", "ms"), Options(None).spell("time_unit", "ms")
        ('--link-time-unit ms', "time_unit='ms'")
        """
        if self.prefix is None:
            return f"{option}=" if value is None else f"{option}={brief(value)}"
        flag = self.prefix + option.replace("_", "-")
        if value is None or value is True:
            return flag
        if value is False:
            return self.prefix + {"day_first": "month-first", "gaps": "moments"}[option]
        needs_quotes = not all(character.isalnum() or character in "_./,=+" for character in str(value))
        return f"{flag} {brief(value) if needs_quotes else value}"


class NoteKind(Enum):
    """What a note is about, which sets its position among the notes and whether it is also a warning."""

    FORMAT = auto()
    DETAIL = auto()
    WARNING = auto()
    TIME = auto()
    SIZE = auto()
    SOURCE = auto()


# Notes of the kinds that are not listed have position 0, and keep the order in which they were written.
_POSITIONS = {NoteKind.FORMAT: -1, NoteKind.TIME: 1, NoteKind.SIZE: 2, NoteKind.SOURCE: 3}


class Note(NamedTuple):
    """A sentence for the user on how a file was read."""

    kind: NoteKind
    text: str


@dataclass(frozen=True)
class Format:
    """What the format of a file settles, so that it need not be inferred from names or values."""

    # The column that plays each role: "time", "size", "source", "rate" or "duration".
    roles: Mapping[str, str] = field(default_factory=dict)
    # The unit of each column of times, in seconds.
    time_units: Mapping[str, float] = field(default_factory=dict)
    # The columns whose numbers are known to have a decimal point and no separator between thousands.
    typed: Collection[str] = ()
    # Whether each time counts from the row before, if that is known.
    gaps: bool | None = None
    # Why the columns have no names, or None if they have.
    why_nameless: str | None = None
    delimiter: str = ""
    # What messages call a row.
    row_word: str = "line"
    # Whether the table was a DataFrame or a Parquet file, whose numbers a program has already prepared.
    is_frame: bool = False
    # Whether a dot in a name separates the keys of nested objects.
    is_nested: bool = False


@dataclass(frozen=True)
class Table:
    """Cells of text, and the line that each row came from.

    A table does not change once its format's reader has returned it, except that notes are added. A table that is
    derived from another shares its list of notes.
    """

    origin: str
    cells: pd.DataFrame
    lines: Ints
    format: Format = field(default_factory=Format)
    options: Options = field(default_factory=Options)
    notes: list[Note] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def names(self) -> list[str]:
        """The names of the columns, which are their numbers if the file has no header."""
        return list(self.cells.columns)

    @property
    def has_header(self) -> bool:
        """Whether the columns have names of their own."""
        return self.format.why_nameless is None

    def rows(self, kept: Any) -> Self:
        """Return the table of the rows that a boolean mask selects."""
        mask = np.asarray(kept, bool)
        return replace(self, cells=self.cells[mask].reset_index(drop=True), lines=self.lines[mask])

    def with_format(self, **facts: Any) -> Self:
        """Return the table with these fields of its `Format` replaced."""
        return replace(self, format=replace(self.format, **facts))

    def is_missing(self, column: str) -> Any:
        """Mark the cells of a column that are empty, or say that they have no value."""
        return self.cells[column].str.lower().isin(_MISSING).to_numpy()

    def label(self, column: str) -> str:
        """Name a column in a message."""
        return f"column {brief(column)}" if self.has_header else f"column {column}"

    def error(self, message: str) -> InputError:
        """Make an error that names the file."""
        return InputError(f"{self.origin}: {message}")

    def cell_error(self, column: str, row: int, complaint: str) -> InputError:
        """Make an error that names a cell's line and column, and quotes it."""
        cell = self.cells[column].iloc[row]
        quoted = brief(cell) if cell else "an empty cell"
        return self.error(f"{self.format.row_word} {self.lines[row]}, {self.label(column)}: {quoted} {complaint}")

    def check(self, column: str, is_bad: Any, complaint: str) -> None:
        """Refuse the first cell of the column that `is_bad` marks, if there is one."""
        count = np.count_nonzero(is_bad)
        if count > 1:
            complaint += f" ({count:,} cells are like this)"
        if count:
            raise self.cell_error(column, int(np.argmax(is_bad)), complaint)

    def note(self, text: str, kind: NoteKind = NoteKind.DETAIL) -> None:
        """Add a sentence to the notes."""
        self.notes.append(Note(kind, text))

    def note_left_out(self, lines: Sequence[int] | Ints, what: str) -> None:
        """Note that these lines were left out, if there are any."""
        if len(lines):
            self.note(f"Left out {len(lines):,} {what}, from {self.format.row_word} {lines[0]}.", NoteKind.WARNING)

    def report(self, stacklevel: int) -> list[Note]:
        """Issue the warnings among the notes, and return all the notes in the order in which they are shown."""
        for note in self.notes:
            if note.kind is NoteKind.WARNING:
                warnings.warn(f"{self.origin}: {note.text}", stacklevel=stacklevel + 1)
        return sorted(self.notes, key=lambda note: _POSITIONS.get(note.kind, 0))


class ErrorCollector:
    """Gathers the errors of steps that do not depend on each other, so that the user is asked only once."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Keep the message of an `InputError` that the block raises, and go on."""
        try:
            yield
        except InputError as error:
            if str(error) not in self._messages:
                self._messages.append(str(error))

    def raise_if_any(self) -> None:
        """Raise one error with a line for each that was collected."""
        if self._messages:
            raise InputError("\n".join(self._messages))


def data_lines(text: Text, comment: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the stripped text of each line that is neither blank nor a comment."""
    for number, line in enumerate(text.content.split("\n"), 1):
        stripped = line.strip()
        if stripped and not stripped.startswith(comment):
            yield number, stripped


def table_from_rows(text: Text, names: list[str], rows: list[tuple[object, ...]], **facts: Any) -> Table:
    """Make the table of a known format. Each row begins with its line number, and `facts` are fields of `Format`."""
    cells = pd.DataFrame(rows, columns=["", *names], dtype=object)
    lines = cells.pop("").to_numpy(np.int64)
    return Table(text.path, cells, lines, Format(typed=names, **facts))


def encodable(text: str) -> str:
    """Write any lone surrogate as an escape, since it could be neither stored in a DataFrame nor printed."""
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def listed(names: Sequence[str]) -> str:
    """Quote the first few of some names for a message."""
    shown = ", ".join(map(brief, names[:8]))
    return shown if len(names) <= 8 else f"{shown} and {len(names) - 8} more"


def one_of(names: Sequence[str]) -> str:
    """Quote one name, or offer a choice among several."""
    return listed(names) if len(names) == 1 else f"one of {listed(names)}"


def distinct_names(names: list[str]) -> list[str]:
    """Name each unnamed column after its number, and add its number to a name that is already in use."""
    distinct: dict[str, None] = {}
    for number, name in enumerate(names):
        unique = name or f"column {number}"
        while unique in distinct:
            unique = f"{unique}.{number}"
        distinct[unique] = None
    return list(distinct)


def numbers(table: Table, column: str, likely_whole: bool = False) -> Floats:
    """Read a column as finite numbers, and refuse the first cell that is not one."""
    values = as_floats(plain_numbers(table, column, likely_whole))
    table.check(column, ~np.isfinite(values), "is not a number; mend the cell or remove its row")
    return values


def holds_numbers(table: Table, column: str) -> bool:
    """Tell whether most of a column's first cells, apart from empty ones, are numbers."""
    sample = [cell for cell in table.cells[column].iloc[:_SAMPLE_ROWS] if cell]
    count = sum(bool(_NUMBER.fullmatch(_SPACE_BETWEEN_THOUSANDS.sub("", cell))) for cell in sample)
    return 2 * count > len(sample)


def holds_any_numbers(table: Table, column: str) -> bool:
    """Tell whether a column holds numbers, however many of its cells are missing."""
    return holds_numbers(table.rows(~table.is_missing(column)), column)


def holds_fractions(table: Table, column: str) -> bool:
    """Tell whether most of a column's first cells are numbers with a fractional part, as measurements are."""
    sample = table.cells[column].iloc[:_SAMPLE_ROWS]
    count = sum(bool(_ONE_MARK.fullmatch(cell)) and not cell.rstrip("0").endswith((".", ",")) for cell in sample)
    return 2 * count > len(sample)


def as_floats(cells: list[str]) -> Floats:
    """Convert cells that have a decimal point, with NaN for any that is not a number."""
    try:
        # Python would read 1_000 as a number.
        if "_" not in "".join(cells):
            return np.array(cells, float)
    except ValueError:
        pass
    return pd.to_numeric(pd.Series(cells, dtype=object), errors="coerce").to_numpy(float)


def plain_numbers(table: Table, column: str, likely_whole: bool = False) -> list[str]:
    """Rewrite a column's cells with a decimal point, and with nothing between thousands."""
    cells: list[str] = table.cells[column].tolist()
    if column in table.format.typed:
        return cells
    joined = "".join(cells)
    if not joined.isascii() or " " in joined or "'" in joined:
        cells = [_SPACE_BETWEEN_THOUSANDS.sub("", cell).replace("\N{MINUS SIGN}", "-") for cell in cells]
    if "," not in joined and "." not in joined:
        return cells
    mark = _decimal_mark(table, column, cells, likely_whole)
    if mark == "." and "," not in joined:
        return cells
    separator = _OTHER_MARK[mark]
    cells = [cell.replace(separator, "") if _GROUPED_BY[separator].fullmatch(cell) else cell for cell in cells]
    table.check(column, [separator in cell for cell in cells], f"is not a number with the decimal mark {mark!r}")
    return [cell.replace(",", ".") for cell in cells]


def _decimal_mark(table: Table, column: str, cells: list[str], likely_whole: bool) -> str:
    """Find the decimal mark from the option, the column or the rest of the table, and ask if it stays in doubt."""
    mark = table.options.decimal or _mark_shown(cells)
    mark = mark or _mark_shown([cell for name in table.names for cell in table.cells[name].iloc[:_SAMPLE_ROWS]])
    if mark is not None:
        return mark
    if any("," in cell for cell in cells):
        doubtful, word = ",", "comma"
    elif likely_whole or table.format.delimiter == ";" or _pads_only_some(cells):
        doubtful, word = ".", "point"
    else:
        return "."
    choices = [table.options.spell("decimal", mark) for mark in (doubtful, _OTHER_MARK[doubtful])]
    is_unclear = [bool(_GROUPED_BY[doubtful].fullmatch(cell)) for cell in cells]
    table.check(column, is_unclear, f"may have a decimal {word} or thousands; give {' or '.join(choices)}")
    return "."


def _pads_only_some(cells: list[str]) -> bool:
    """Tell whether cells such as 500 and 1.200 occur together. A program that writes the first would write 1.2."""
    has_whole = any(len(cell) > 1 and cell.isdigit() for cell in cells)
    return has_whole and any("." in cell and cell.endswith("0") for cell in cells)


def _mark_shown(cells: list[str]) -> str | None:
    """Return the decimal mark of the first number that could not be read the other way."""
    for cell in cells:
        marks = [mark for mark in ",." if mark in cell]
        if not marks or _IP_ADDRESS.fullmatch(cell):
            continue
        if len(marks) == 2 or cell.count(marks[0]) > 1:
            for separator in marks:
                if _GROUPED_BY[separator].fullmatch(cell):
                    return _OTHER_MARK[separator]
        elif _ONE_MARK.fullmatch(cell) and not _GROUPED_BY[marks[0]].fullmatch(cell):
            return marks[0]
    return None
