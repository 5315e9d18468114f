"""Any input as a table: a DataFrame, one of the formats without a header, or delimited text."""

import re
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd

from aqi._support import limits
from aqi._support.files import PathLike
from aqi._support.reading import Text, read_text
from aqi.errors import InputError, brief
from aqi.traces._delimited import read_delimited
from aqi.traces._table import Table, distinct_names

Input: TypeAlias = PathLike | pd.DataFrame | Text

# The log form, with CAN FD and remote frames, and the form that `candump -ta` prints.
_CAN_FRAME = re.compile(
    r"\s*\((\d+[.,]\d+)\)\s+(\S+)\s+([0-9A-Fa-f]{3,8})"
    r"(?:#(?:R\d?|(?:#[0-9A-Fa-f])?((?:[0-9A-Fa-f]{2})*)(?:_[0-9A-Fa-f])?)(?:\s+[RT])?|\s+\[(\d\d?)\].*)\s*"
)
_FFPROBE_START = ["codec_type", "stream_index", "pts", "pts_time", "dts", "dts_time", "duration", "duration_time"]
_SWF_FIELDS = (
    "job submit wait run_time processors cpu_time memory requested_processors requested_time "
    "requested_memory status user group executable queue partition preceding_job think_time"
)


def read_table(given: Input, encoding: str | None, decimal: str | None) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {brief(decimal)}")
    if isinstance(given, pd.DataFrame):
        table = _from_frame(given)
    elif isinstance(given, Text):
        table = _from_text(given)
    elif isinstance(given, str) or hasattr(given, "__fspath__"):
        table = _from_text(read_text(given, encoding))
    else:
        raise InputError(f"a trace must be a path or a DataFrame, not {brief(given)}")
    table.decimal = decimal
    return table


def _from_frame(frame: pd.DataFrame) -> Table:
    if not frame.columns.size:
        raise InputError("the DataFrame has no columns")
    if frame.index.dtype.kind in "mM" or any(frame.index.names):
        frame = frame.reset_index(names=frame.index.name or ["time"] * frame.index.nlevels, allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        values = column.dt.total_seconds() if column.dtype.kind == "m" else column
        columns.append(values.astype(str).fillna("").to_numpy(object))
    names = distinct_names([str(name).strip() for name in frame.columns])
    cells = pd.DataFrame(dict(zip(names, columns, strict=True)), dtype=object)
    return Table("the DataFrame", cells, np.arange(len(cells)), [f"Read {len(cells):,} rows."], row_word="row")


def _from_text(text: Text) -> Table:
    if text.content.count("\n") > limits.MAX_ROWS:
        raise InputError(f"{text.path}: it has over {limits.MAX_ROWS:,} rows, the limit; cut it, with head")
    found = re.search(r"^[ \t]*[^\s#;].*", text.content, re.MULTILINE)
    first = found[0] if found else ""
    if re.search(r"^\s*\(\d+[.,]\d+\)\s+\S+\s+[0-9A-Fa-f]{3,8}(#|\s+\[)", text.content[:2000], re.MULTILINE):
        table = _candump(text)
    elif re.match(r"packet,|(video|audio),\d+,", first) and re.search(r"[,=]-?\d+\.\d{6}\b", first):
        table = _ffprobe(text)
    elif re.fullmatch(r"\s*(-?[\d.]+\s+){17}-?[\d.]+\s*", first) and re.search(r"-1\b|^;", text.content):
        table = _swf(text)
    else:
        table = read_delimited(text)
    if text.guessed:
        table.notes.append("The file is not Unicode, so it was read as Windows-1252; --encoding names another.")
    return table


def _data_lines(text: Text, comment: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.content.split("\n"), 1):
        if (stripped := line.strip()) and not stripped.startswith(comment):
            yield number, stripped


def _table(text: Text, kind: str, names: list[str], rows: list[tuple[object, ...]], **roles: str) -> Table:
    """Each row begins with its line number."""
    cells = pd.DataFrame(rows, columns=["line", *names], dtype=object)
    lines = cells.pop("line").to_numpy(np.int64)
    return Table(text.path, cells, lines, [f"Read {len(cells):,} rows as {kind}."], roles)


def _candump(text: Text) -> Table:
    rows: list[tuple[object, ...]] = []
    for number, line in _data_lines(text, "#"):
        if not (frame := _CAN_FRAME.fullmatch(line)):
            raise InputError(
                f"{text.path}: line {number}: {brief(line)} is not a frame like '(1.5) can0 123#AABB'; "
                "mend or remove the line"
            )
        time, interface, identifier, payload, length = frame.groups()
        rows.append((number, time.replace(",", "."), identifier, length or str(len(payload or "") // 2), interface))
    roles = {"time": "time (s)", "source": "id", "size": "payload (bytes)"}
    return _table(text, "a candump log", [*roles.values(), "interface"], rows, **roles)


def _ffprobe(text: Text) -> Table:
    lines = [(number, line.removeprefix("packet,").split(",")) for number, line in _data_lines(text, "side_data")]
    first = lines[0][1]
    if "=" in first[0]:
        names = [cell.partition("=")[0] for cell in first if "=" in cell]
    elif len(first) >= 11:
        # Releases before 5.0 print two more fields before the size.
        older = ["convergence_duration", "convergence_duration_time"] if first[8] == "N/A" else []
        names = [*_FFPROBE_START, *older, "size", "pos", "flags"]
    elif re.fullmatch(r"-?\d+\.\d{6},\d+(,[KDC_]+)?,?", ",".join(first)):
        names = ["pts_time", "size"]
    else:
        return read_delimited(text)
    for number, cells in lines:
        if len(cells) < len(names):
            raise InputError(f"{text.path}: line {number} has {len(cells)} of {len(names)} fields; remove it")
    rows = [(number, *(cell.rpartition("=")[2] for cell in cells[: len(names)])) for number, cells in lines]
    table = _table(text, "ffprobe's packets", distinct_names(names), rows)
    # Packets are sent in decoding order, where the container records it.
    if "dts_time" in names and ("pts_time" not in names or (table.cells["dts_time"] != "N/A").all()):
        table.roles["time"] = "dts_time"
    elif "pts_time" in names:
        table.roles["time"] = "pts_time"
    if streams := [name for name in ("codec_type", "stream_index") if name in names]:
        table.roles["source"] = max(streams, key=lambda name: table.cells[name].nunique())
    return table


def _swf(text: Text) -> Table:
    names, rows, missing = _SWF_FIELDS.split(), [], []
    names[1], names[3] = "submit (s)", "run_time (s)"
    for number, line in _data_lines(text, ";"):
        if len(cells := line.split()) != len(names):
            raise InputError(f"{text.path}: line {number} has {len(cells)} fields, not 18; mend or remove it")
        if any(re.fullmatch(r"-1(\.0*)?", cells[field]) for field in (1, 3)):
            missing.append(number)
        else:
            rows.append((number, *("" if cell == "-1" else cell for cell in cells)))
    table = _table(text, "the Standard Workload Format", names, rows, time=names[1], size=names[3], source="user")
    if missing:
        table.notes.append(
            f"Left out {len(missing):,} jobs whose submit or run time is missing (-1), from line {missing[0]}."
        )
    return table
