"""Delimited text as a table. The delimiter and the header are found in the first lines, and pandas parses the rest."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from aqi._support import limits
from aqi._support.reading import Text
from aqi.errors import InputError
from aqi.traces._names import DELIVERED, DURATION, GENERATED, is_value, mentions_time
from aqi.traces._table import Format, NoteKind, Options, Table, distinct_names
from aqi.traces._units import time_unit_of, words

_SAMPLE_LINES = 200
# A last column with such a name may hold the delimiter without quotes.
_PAYLOADS = {"data", "payload", "info", "message", "text", "comment"}
_RULE = re.compile(r"(?=.*(?:---|===))[-=+|: \t]+")
_SUMMARY = re.compile(r"[\W_]*(summary|statistics|(?:grand )?totals?|sum|mean|average|\d+ rows)\b", re.IGNORECASE)
_MAX_SUMMARY_LINES = 50

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# A spreadsheet's error, such as #DIV/0!, is a cell and no comment.
_COMMENT = re.compile(r"[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|//|%)")
_MAX_TITLE_LINES = 50

# The number of each line, from 0, and its text.
_Sample = list[tuple[int, str]]


class _Score(NamedTuple):
    """How well a delimiter fits a sample. The fields are compared in order, so the first matters most."""

    finds_values: bool
    most_rows_agree: bool
    has_full_header: bool
    has_several_columns: bool


class _Layout(NamedTuple):
    """How a text is divided into cells."""

    score: _Score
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


class _OverlongRowError(InputError):
    """A row has more cells than the table is wide."""


def read_delimited(text: Text, options: Options) -> Table:
    """Read text whose cells are parted by commas, semicolons, tabs, bars or spaces."""
    # Lines that are not data are blanked, so that the others keep their numbers.
    lines = text.content.split("\n")
    if "---" in text.content or "===" in text.content:
        lines = ["" if _RULE.fullmatch(line) else line for line in lines]
    summary_lines = _blank_summary(lines)
    filled = ((number, line) for number, line in enumerate(lines) if line.strip(" \t,;") and not _COMMENT.match(line))
    sample = list(islice(filled, _SAMPLE_LINES))
    if not sample:
        raise InputError(f"{text.path}: it holds no rows")

    layout = _find_layout(sample)
    above = lines[: layout.first_line]
    body = lines[layout.first_line :]
    del lines
    header = layout.header or _commented_header(above, layout)
    titles = sum(number < layout.first_line for number, _ in sample) - (layout.header is not None)
    comments = sum(bool(_COMMENT.match(line)) for line in above)
    if re.search("[#%]|//", text.content):
        comments += _blank_comments(body, layout)

    width = max(layout.width, len(header or ()))
    if layout.delimiter == " " and "   " in text.content:
        _check_alignment(text.path, body, layout.first_line)
    table = _parse_any_width(text.path, body, layout, width, header, options)
    is_ragged = len(table.names) > width
    shape = f"separated by {_DELIMITERS[layout.delimiter]}" if len(table.names) > 1 else "in one column"
    if is_ragged:
        table.note(f"Rows differ in length, with up to {len(table.names)} cells. Columns count from the left.")
    table = _with_names(table, header, is_ragged)
    skipped = f"; skipped {titles} title and {comments} comment lines" if titles or comments else ""
    table.note(f"Read {len(table):,} rows {shape}{skipped}.", NoteKind.FORMAT)
    table.note_left_out(summary_lines, "lines of a summary below the data")
    return table


def _blank_summary(lines: list[str]) -> list[int]:
    """Blank a summary or a row of totals below the data, and return the numbers of its lines."""
    tail = range(max(len(lines) - _MAX_SUMMARY_LINES, 1), len(lines))
    for start in (number for number in tail if _SUMMARY.match(lines[number])):
        rest = [number for number in range(start, len(lines)) if lines[number].strip(" \t,;")]
        is_set_apart = not lines[start - 1].strip(" \t,;") or all(_SUMMARY.match(lines[number]) for number in rest)
        if not is_set_apart or _COMMENT.match(lines[start]):
            continue
        rows_above = [line for line in lines[:start] if _has_digits(line)]
        # Such a word may also be a title above the data, or the name of a source.
        is_below_data = len(rows_above) > max(sum(_has_digits(lines[number]) for number in rest), 1)
        if is_below_data and not any(map(_SUMMARY.match, rows_above[1:])):
            lines[start:] = [""] * (len(lines) - start)
            return [number + 1 for number in rest]
    return []


def _has_digits(line: str) -> bool:
    """Tell whether a line could be a row of data."""
    return re.search(r"\d", line) is not None and not _COMMENT.match(line)


def _blank_comments(body: list[str], layout: _Layout) -> int:
    """Blank the comments among the data, and count them.

    Where the first column holds names, a full row such as '#3,0.5,20' is data.
    """
    marked = [number for number, line in enumerate(body) if _COMMENT.match(line)]
    plain_row = next((line for line in body if line.strip() and not _COMMENT.match(line)), "name")
    begins_with_names = not is_value(_split_line(plain_row, layout.delimiter)[0])
    count = 0
    for number in marked:
        cells = _split_line(body[number], layout.delimiter)
        is_data = begins_with_names and len(cells) == layout.width and any(map(is_value, cells))
        if not is_data:
            body[number] = ""
            count += 1
    return count


def _check_alignment(origin: str, body: list[str], first_line: int) -> None:
    """Refuse aligned columns with a blank cell, since splitting at spaces would move the cells after it."""
    lines = _join_dates("\n".join(body)).expandtabs().split("\n")
    lengths = [len(line.split()) for line in lines]
    widest = max(lengths)
    columns = [cell.span() for cell in re.finditer(r"\S+", lines[lengths.index(widest)])]
    for index in (index for index, length in enumerate(lengths) if 0 < length < widest):
        blank_from = 0
        for cell, (column_start, column_end) in zip(re.finditer(r"\S+", lines[index]), columns, strict=False):
            # The column that this cell would be put in lies wholly within the blank space before it.
            if blank_from <= column_start and column_end < cell.start() and cell.start() - blank_from > 2:
                raise InputError(
                    f"{origin}: line {first_line + index + 1}: this file has aligned columns with blank cells, which "
                    "cannot be told apart; save it with a delimiter (for Slurm, with sacct -P), or read it with "
                    "pandas.read_fwf and pass the DataFrame"
                )
            blank_from = cell.end()


def _with_names(table: Table, header: list[str] | None, is_ragged: bool) -> Table:
    """Name the columns after the header or their numbers, and drop any that has neither a name nor cells."""
    width = len(table.names)
    if header is None:
        cells = table.cells.set_axis([str(number) for number in range(width)], axis=1)
        return replace(table, cells=cells).with_format(why_nameless="it has no header")
    given = header + [""] * (width - len(header))
    table = replace(table, cells=table.cells.set_axis(distinct_names(given), axis=1))
    if not is_ragged:
        for name in table.names[len(header) :]:
            table.check(name, table.cells[name] != "", "lies beyond the header's last column; quote the cell")
    unnamed = [name for name, original in zip(table.names, given, strict=True) if not original]
    empty = [name for name in unnamed if (table.cells[name] == "").all()]
    return replace(table, cells=table.cells.drop(columns=empty))


def _parse_any_width(
    origin: str, body: list[str], layout: _Layout, width: int, header: list[str] | None, options: Options
) -> Table:
    """Parse the rows, and allow longer ones if there is no header or its last column is a payload."""
    try:
        return _parse(origin, body, layout, width, options)
    except _OverlongRowError:
        if header and _PAYLOADS.isdisjoint(words(header[-1])):
            raise
        widest = max(len(_split_line(line, layout.delimiter)) for line in body)
        if widest * len(body) > 10 * limits.MAX_ROWS:
            raise
    return _parse(origin, body, layout, widest, options)


def _parse(origin: str, body: list[str], layout: _Layout, width: int, options: Options) -> Table:
    """Parse the rows into `width` columns that are named by number, and drop the empty rows."""
    # A first row with a spare cell stops pandas from guessing at an index, and shows up overlong rows.
    content = "\n".join([layout.delimiter.join("x" * (width + 1)), *body])
    if layout.delimiter == " ":
        content = _join_dates(content)
    try:
        cells = pd.read_csv(
            io.BytesIO(content.encode(errors="replace")),
            sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=layout.delimiter != "\t",
        ).iloc[1:]
    except pd.errors.ParserError as error:
        # pandas gives the position only in its message.
        if row := re.search(r"in line (\d+)", str(error)):
            raise _overlong(origin, layout.first_line + int(row[1]) - 1, width, options) from None
        row = re.search(r"row (\d+)", str(error))
        line = layout.first_line + (int(row[1]) if row else 1)
        raise InputError(f"{origin}: line {line}: a quote opens and never closes; close or remove it") from None

    lines = layout.first_line + 1 + np.arange(len(cells))
    line_breaks = np.zeros(len(cells), np.int64)
    expected_rows = len(body) if body and body[-1] else len(body) - 1
    if len(cells) < expected_rows:
        for name in cells:
            line_breaks += cells[name].str.count("\n").to_numpy(np.int64)
        lines += np.cumsum(line_breaks) - line_breaks

    columns = {name: np.fromiter(map(str.strip, cells[name].to_numpy()), object, len(cells)) for name in cells}
    is_overlong = columns.pop(width) != ""
    if is_overlong.any():
        raise _overlong(origin, lines[is_overlong.argmax()], width, options)
    is_filled = np.any([column != "" for column in columns.values()], axis=0)
    kept = pd.DataFrame({name: column[is_filled] for name, column in columns.items()}, dtype=object)
    table = Table(origin, kept, lines[is_filled], Format(delimiter=layout.delimiter), options)
    if line_breaks.any():
        table.note(f"A quoted cell runs over several lines from line {lines[np.flatnonzero(line_breaks)[0]]}.")
    return table


def _overlong(origin: str, line: int, width: int, options: Options) -> InputError:
    """Make the error for a row with too many cells."""
    return _OverlongRowError(
        f"{origin}: line {line} has more than {width} cells; quote any that hold the delimiter, "
        f"or pass over the header with {options.spell('skip_rows')} and give columns by number"
    )


def _find_layout(sample: _Sample) -> _Layout:
    """Try each delimiter on a sample of lines that are neither blank nor comments, and return the best layout."""
    delimiters = ["\t"] if _holds_only_dates([line for _, line in sample[:2]]) else list(_DELIMITERS)
    return max((_layout(sample, delimiter) for delimiter in delimiters), key=lambda layout: layout.score)


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split one line into stripped cells."""
    if delimiter == " ":
        line = _join_dates(line.strip().replace("\t", " "))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _join_dates(text: str) -> str:
    """Put a T between each date and its time, so that spaces do not part them."""
    return re.sub(r"(?<=\d)([-/.]\d{1,2}[-/.]\d{1,4}) (?=\d{1,2}:\d\d)", r"\1T", text)


def _commented_header(lines_above: list[str], layout: _Layout) -> list[str] | None:
    """Return the header if it is the last comment before the data, as numpy and gnuplot write it."""
    last = next((line for line in reversed(lines_above) if line.strip()), "")
    if not _COMMENT.match(last):
        return None
    for line in (_COMMENT.sub("", last, count=1), last):
        cells = _header_cells(line, layout.delimiter, layout.width)
        if len(cells) == layout.width and any(map(mentions_time, cells)):
            return cells
    return None


def _holds_only_dates(lines: list[str]) -> bool:
    """Tell whether two lines begin a lone column of dates, in which spaces and commas part no cells."""
    is_one_name = re.fullmatch(r"[\w.]+", lines[0]) and mentions_time(lines[0])
    ends_in_zone = re.fullmatch(r"[^;|\t]+:\d\d(\.\d+)? [^\d,;|\t]+", lines[-1])
    return bool(is_one_name and is_value(lines[-1]) and ends_in_zone)


def _layout(sample: _Sample, delimiter: str) -> _Layout:
    """Find the layout that a sample would have with one delimiter."""
    rows = _split_sample(sample, delimiter)
    header, first_row = _find_header(sample, rows, delimiter)
    if header is None:
        first_row = _first_row_without_header(rows)
    if header is not None or first_row == len(sample):
        first_line = sample[first_row - 1][0] + 1
    else:
        first_line = sample[first_row][0]
    return _Layout(_score(sample, rows, header, first_row), delimiter, rows.width, header, first_line)


def _split_sample(sample: _Sample, delimiter: str) -> _Rows:
    """Split a sample, and find the width of its data. Of equally common widths, that of the later rows wins."""
    cells = [_split_line(line, delimiter) for _, line in sample]
    has_value = [any(map(is_value, row)) for row in cells]
    with_values = [index for index in range(len(cells)) if has_value[index]]
    widths = Counter(len(cells[index]) for index in reversed(with_values))
    width = widths.most_common(1)[0][0] if widths else len(cells[-1])
    full = [index for index in with_values if len(cells[index]) == width]
    return _Rows(cells, has_value, width, full)


def _find_header(sample: _Sample, rows: _Rows, delimiter: str) -> tuple[list[str] | None, int]:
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


def _score(sample: _Sample, rows: _Rows, header: list[str] | None, first_row: int) -> _Score:
    """Judge a layout."""
    body = rows.cells[first_row:]
    last_line_has_digits = any(character.isdigit() for character in sample[-1][1])
    cells_to_name = _count_filled(rows.cells[rows.full[0]]) if rows.full else 0
    return _Score(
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
    cells = _split_line(line, delimiter)
    if delimiter == " " and len(cells) > width:
        # Such names stand further apart than their words, or end in a unit.
        for gap in (r"\s{2,}", r"\s+(?![\s(\[])"):
            names = re.split(gap, line.strip())
            if len(names) == width:
                return names
    return cells


def _is_event(name: str) -> bool:
    """Tell whether a name is that of a time of generation, of delivery or of lasting, such as 'sent'."""
    return any(vocabulary.knows(words(name)) for vocabulary in (GENERATED, DELIVERED, DURATION))


def _holds_units(header: list[str], cells: list[str]) -> bool:
    """Tell whether a row has a unit, or nothing, below a name in the header that may be that of a time."""
    below_time = [cell for name, cell in zip(header, cells, strict=False) if mentions_time(name) or _is_event(name)]
    is_blank = all(cell.strip("()[]-") in ("", "bytes", "bits", "B") for cell in cells)
    return any(is_blank or (len(cell) < 15 and time_unit_of(cell)) for cell in below_time)
