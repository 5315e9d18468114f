"""Cells as numbers, with either decimal mark and with separators between thousands."""

import re

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats
from aqi.traces._table import Table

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
