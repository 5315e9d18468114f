"""Finding the delimiter, the header and the first row of data in the first lines of delimited text."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from aqi.traces._names import is_value, mentions_time
from aqi.traces._units import time_unit_of

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# A spreadsheet's error, such as #DIV/0!, is a cell and no comment.
COMMENT = re.compile(r"[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|//|%)")
_MAX_TITLE_LINES = 50

# The number of each line, from 0, and its text.
Sample = list[tuple[int, str]]


class Score(NamedTuple):
    """How well a delimiter fits a sample. The fields are compared in order, so the first matters most."""

    finds_values: bool
    most_rows_agree: bool
    has_full_header: bool
    has_several_columns: bool


class Layout(NamedTuple):
    """How a text is divided into cells."""

    score: Score
    delimiter: str
    width: int
    header: list[str] | None
    # The number of the first line after the header and any titles, from 0.
    first_line: int


class _Rows(NamedTuple):
    """A sample that is split at one delimiter."""

    cells: list[list[str]]
    # Whether each row holds a number, a date or a time.
    has_value: list[bool]
    # The most common length of such rows, and the indices of those that have it.
    width: int
    full: list[int]


def find_layout(sample: Sample) -> Layout:
    """Try each delimiter on a sample of lines that are neither blank nor comments, and return the best layout."""
    delimiters = ["\t"] if _holds_only_dates([line for _, line in sample[:2]]) else list(DELIMITERS)
    return max((_layout(sample, delimiter) for delimiter in delimiters), key=lambda layout: layout.score)


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into stripped cells."""
    if delimiter == " ":
        line = join_dates(line.strip().replace("\t", " "))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def join_dates(text: str) -> str:
    """Put a T between each date and its time, so that spaces do not part them."""
    return re.sub(r"(?<=\d)([-/.]\d{1,2}[-/.]\d{1,4}) (?=\d{1,2}:\d\d)", r"\1T", text)


def commented_header(lines_above: list[str], layout: Layout) -> list[str] | None:
    """Return the header if it is the last comment before the data, as numpy and gnuplot write it."""
    last = next((line for line in reversed(lines_above) if line.strip()), "")
    if not COMMENT.match(last):
        return None
    for line in (COMMENT.sub("", last, count=1), last):
        cells = _header_cells(line, layout.delimiter, layout.width)
        if len(cells) == layout.width and any(map(mentions_time, cells)):
            return cells
    return None


def _holds_only_dates(lines: list[str]) -> bool:
    """Tell whether two lines begin a lone column of dates, in which spaces and commas part no cells."""
    is_one_name = re.fullmatch(r"[\w.]+", lines[0]) and mentions_time(lines[0])
    ends_in_zone = re.fullmatch(r"[^;|\t]+:\d\d(\.\d+)? [^\d,;|\t]+", lines[-1])
    return bool(is_one_name and is_value(lines[-1]) and ends_in_zone)


def _layout(sample: Sample, delimiter: str) -> Layout:
    """Find the layout that a sample would have with one delimiter."""
    rows = _split_sample(sample, delimiter)
    header, first_row = _find_header(sample, rows, delimiter)
    if header is None:
        first_row = _first_row_without_header(rows)
    if header is not None or first_row == len(sample):
        first_line = sample[first_row - 1][0] + 1
    else:
        first_line = sample[first_row][0]
    return Layout(_score(sample, rows, header, first_row), delimiter, rows.width, header, first_line)


def _split_sample(sample: Sample, delimiter: str) -> _Rows:
    """Split a sample, and find the width of its data. Of equally common widths, that of the later rows wins."""
    cells = [split_line(line, delimiter) for _, line in sample]
    has_value = [any(map(is_value, row)) for row in cells]
    with_values = [index for index in range(len(cells)) if has_value[index]]
    widths = Counter(len(cells[index]) for index in reversed(with_values))
    width = widths.most_common(1)[0][0] if widths else len(cells[-1])
    full = [index for index in with_values if len(cells[index]) == width]
    return _Rows(cells, has_value, width, full)


def _find_header(sample: Sample, rows: _Rows, delimiter: str) -> tuple[list[str] | None, int]:
    """Return the header, joined with any row of units, and the index of the row below it.

    The header is the last row without values above the data. A row further down is taken only if it names a time,
    with a value below that name, and the header so far names none.
    """
    header = None
    first_row = 0
    last_full = rows.full[-1] if rows.full else len(sample)
    for index in range(min(last_full, _MAX_TITLE_LINES)):
        cells = _header_cells(sample[index][1], delimiter, rows.width)
        if header and index == first_row and not rows.has_value[index] and _holds_units(header, cells):
            units = [cell.strip("()[]-") for cell in cells]
            header = [f"{name} ({unit})" if unit else name for name, unit in zip(header, units, strict=False)]
            first_row += 1
            continue
        below = next((rows.cells[later] for later in rows.full if later > index), ["0"] * rows.width)
        spans_the_data = 2 * _count_filled(cells) > _count_filled(below)
        is_above_data = not rows.has_value[index] and (not rows.full or index < rows.full[0])
        names_a_time = any(mentions_time(name) and is_value(cell) for name, cell in zip(cells, below, strict=False))
        is_first_to_name_a_time = names_a_time and not any(map(mentions_time, header or ()))
        if spans_the_data and (is_above_data or is_first_to_name_a_time):
            header = cells
            first_row = index + 1
    return header, first_row


def _first_row_without_header(rows: _Rows) -> int:
    """Return the index of the first row of data where there is no header."""
    if not rows.full:
        return len(rows.cells)
    first_full = rows.full[0]
    # A row of counts, such as "4 2", is a title if it is far shorter than every row below.
    longest_above = max(map(len, rows.cells[:first_full]), default=0)
    shortest_below = min(map(len, rows.cells[first_full:]))
    if 2 * longest_above <= shortest_below:
        return first_full
    return rows.has_value.index(True)


def _score(sample: Sample, rows: _Rows, header: list[str] | None, first_row: int) -> Score:
    """Judge a layout."""
    body = rows.cells[first_row:]
    last_line_has_digits = any(character.isdigit() for character in sample[-1][1])
    cells_to_name = _count_filled(rows.cells[rows.full[0]]) if rows.full else 0
    return Score(
        finds_values=bool(rows.full) or not last_line_has_digits,
        most_rows_agree=2 * sum(len(row) == rows.width for row in body) > len(body),
        has_full_header=header is not None and len(header) >= cells_to_name and rows.width > 1,
        has_several_columns=rows.width > 1,
    )


def _count_filled(cells: list[str]) -> int:
    """Count the cells that are not empty."""
    return sum(map(bool, cells))


def _header_cells(line: str, delimiter: str, width: int) -> list[str]:
    """Split a line that may be a header, whose names may hold spaces even where spaces are the delimiter."""
    cells = split_line(line, delimiter)
    if delimiter == " " and len(cells) > width:
        # Such names stand further apart than their words, or end in a unit.
        for gap in (r"\s{2,}", r"\s+(?![\s(\[])"):
            names = re.split(gap, line.strip())
            if len(names) == width:
                return names
    return cells


def _holds_units(header: list[str], cells: list[str]) -> bool:
    """Tell whether a row has a unit, or nothing, below the header's time."""
    below_time = [cell for name, cell in zip(header, cells, strict=False) if mentions_time(name)]
    is_blank = all(cell.strip("()[]-") in ("", "bytes", "bits", "B") for cell in cells)
    return any(is_blank or (len(cell) < 15 and time_unit_of(cell)) for cell in below_time)
