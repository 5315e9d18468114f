"""Writing files so that nothing is lost, and users' text stays text."""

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
    """Yields a scratch path, which takes the place of `path` only if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{target}: cannot write it: {error.strerror}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_csv(path: PathLike, parts: Iterable["pd.DataFrame"]) -> None:
    """Tables with the same columns, one below another. Text that would run as a formula gets an apostrophe."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for number, part in enumerate(parts):
            table = part.rename(columns=_inert)
            for name in table.select_dtypes(exclude=["number", "bool"]):
                if risky := {cell: _inert(cell) for cell in table[name].unique() if _inert(cell) is not cell}:
                    table[name] = [risky.get(cell, cell) for cell in table[name]]
            table.to_csv(file, index=False, header=number == 0)


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if risky else cell


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror}; choose another") from error
    return Path(path)


def refuse_overwriting(inputs: Iterable[PathLike], outputs: Iterable[PathLike]) -> None:
    sources = [Path(path) for path in inputs if Path(path).exists()]
    for output in map(Path, outputs):
        if output.exists() and any(map(output.samefile, sources)):
            raise InputError(f"{output}: this is an input, and writing would replace it; choose another place")
