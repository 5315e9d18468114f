"""Writing files atomically, without overwriting an input, and so that users' text stays text."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from aqi.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
_FORMULA_STARTS = ("=", "+", "-", "@")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block succeeds."""
    target = Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot write it: {error.strerror}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write a text file atomically, as UTF-8 and with the same line endings on every platform."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_csv(path: PathLike, parts: Iterable["pd.DataFrame"]) -> None:
    """Write tables with the same columns, one below another, atomically to one CSV file."""
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for index, part in enumerate(parts):
            _escape_formulas(part).to_csv(file, index=False, header=index == 0)


def _escape_formulas(table: "pd.DataFrame") -> "pd.DataFrame":
    """Return a copy of a table with an apostrophe before any heading or text that a spreadsheet would evaluate."""
    table = table.rename(columns=_escape_formula)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        if any(map(_looks_like_formula, table[name].unique())):
            table[name] = [_escape_formula(cell) for cell in table[name]]
    return table


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before a cell that looks like a formula, and return any other cell as it is."""
    return f"'{cell}" if _looks_like_formula(cell) else cell


def _looks_like_formula(cell: object) -> bool:
    """Return whether a spreadsheet might evaluate this cell."""
    if not isinstance(cell, str):
        return False
    return cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))


def make_folder(path: PathLike) -> Path:
    """Create a folder and its parents, unless they exist, and return its path."""
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}; choose another") from error
    return Path(path)


def refuse_overwriting(inputs: Iterable[PathLike], outputs: Iterable[PathLike]) -> None:
    """Raise an InputError if any output is the same file as an input, under whatever name."""
    existing_inputs = [Path(path) for path in inputs if Path(path).exists()]
    for output in map(Path, outputs):
        if output.exists() and any(map(output.samefile, existing_inputs)):
            raise InputError(f"{output}: this is an input, and writing would replace it; choose another place")
