"""Delimited text as a table. The layout is found from the first lines, and pandas parses the rest."""

import io
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from aqi._support import limits
from aqi._support.reading import Text
from aqi.errors import InputError
from aqi.traces._layout import COMMENT, DELIMITERS, Layout, commented_header, find_layout, join_dates, split_line
from aqi.traces._names import is_value
from aqi.traces._table import Format, NoteKind, Options, Table, distinct_names
from aqi.traces._units import words

_SAMPLE_LINES = 200
# A last column with such a name may hold the delimiter without quotes.
_PAYLOADS = {"data", "payload", "info", "message", "text", "comment"}
_RULE = re.compile(r"(?=.*(?:---|===))[-=+|: \t]+")
_SUMMARY = re.compile(r"[\W_]*(summary|statistics|(?:grand )?totals?|sum|mean|average)\b", re.IGNORECASE)
_MAX_SUMMARY_LINES = 50


class _OverlongRowError(InputError):
    """A row has more cells than the table is wide."""


def read_delimited(text: Text, options: Options) -> Table:
    """Read text whose cells are parted by commas, semicolons, tabs, bars or spaces."""
    # Lines that are not data are blanked, so that the others keep their numbers.
    lines = text.content.split("\n")
    if "---" in text.content or "===" in text.content:
        lines = ["" if _RULE.fullmatch(line) else line for line in lines]
    summary_lines = _blank_summary(lines)
    filled = ((number, line) for number, line in enumerate(lines) if line.strip(" \t,;") and not COMMENT.match(line))
    sample = list(islice(filled, _SAMPLE_LINES))
    if not sample:
        raise InputError(f"{text.path}: it holds no rows")

    layout = find_layout(sample)
    above = lines[: layout.first_line]
    body = lines[layout.first_line :]
    del lines
    header = layout.header or commented_header(above, layout)
    titles = sum(number < layout.first_line for number, _ in sample) - (layout.header is not None)
    comments = sum(bool(COMMENT.match(line)) for line in above)
    if re.search("[#%]|//", text.content):
        comments += _blank_comments(body, layout)

    width = max(layout.width, len(header or ()))
    if layout.delimiter == " " and "   " in text.content:
        _check_alignment(text.path, body, layout.first_line)
    table = _parse_any_width(text.path, body, layout, width, header, options)
    is_ragged = len(table.names) > width
    shape = f"separated by {DELIMITERS[layout.delimiter]}" if len(table.names) > 1 else "in one column"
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
        if not is_set_apart or COMMENT.match(lines[start]):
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
    return re.search(r"\d", line) is not None and not COMMENT.match(line)


def _blank_comments(body: list[str], layout: Layout) -> int:
    """Blank the comments among the data, and count them.

    Where the first column holds names, a full row such as '#3,0.5,20' is data.
    """
    marked = [number for number, line in enumerate(body) if COMMENT.match(line)]
    plain_row = next((line for line in body if line.strip() and not COMMENT.match(line)), "name")
    begins_with_names = not is_value(split_line(plain_row, layout.delimiter)[0])
    count = 0
    for number in marked:
        cells = split_line(body[number], layout.delimiter)
        is_data = begins_with_names and len(cells) == layout.width and any(map(is_value, cells))
        if not is_data:
            body[number] = ""
            count += 1
    return count


def _check_alignment(origin: str, body: list[str], first_line: int) -> None:
    """Refuse aligned columns with a blank cell, since splitting at spaces would move the cells after it."""
    lines = join_dates("\n".join(body)).expandtabs().split("\n")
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
    origin: str, body: list[str], layout: Layout, width: int, header: list[str] | None, options: Options
) -> Table:
    """Parse the rows, and allow longer ones if there is no header or its last column is a payload."""
    try:
        return _parse(origin, body, layout, width, options)
    except _OverlongRowError:
        if header and _PAYLOADS.isdisjoint(words(header[-1])):
            raise
        widest = max(len(split_line(line, layout.delimiter)) for line in body)
        if widest * len(body) > 10 * limits.MAX_ROWS:
            raise
    return _parse(origin, body, layout, widest, options)


def _parse(origin: str, body: list[str], layout: Layout, width: int, options: Options) -> Table:
    """Parse the rows into `width` columns that are named by number, and drop the empty rows."""
    # A first row with a spare cell stops pandas from guessing at an index, and shows up overlong rows.
    content = "\n".join([layout.delimiter.join("x" * (width + 1)), *body])
    if layout.delimiter == " ":
        content = join_dates(content)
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

    columns = {name: np.array([cell.strip() for cell in cells[name].tolist()], object) for name in cells}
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
