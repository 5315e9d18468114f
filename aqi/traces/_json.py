"""JSON records: one on each line, a list of them, an object that holds the list, or the output of iperf3."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from aqi._support import limits
from aqi._support.reading import Text
from aqi.errors import InputError, brief
from aqi.traces._ffprobe import with_ffprobe_roles
from aqi.traces._table import Format, NoteKind, Table, data_lines, distinct_names, encodable, listed, numbers

# Numbers stay as they were written, since a float would lose an epoch time's nanoseconds.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_TOP_COMMENTS = re.compile(r"\A(?:\s*(?:#|//).*\n)*")
_OPENING = re.compile(_TOP_COMMENTS.pattern + r'\s*(\[\s*)?\{\s*["}]')
# Where a document has several lists of records, ffprobe and iperf3 keep their data under these keys.
_KNOWN_KEYS = ("packets", "frames", "packets_and_frames", "intervals")
_IPERF_COLUMNS = {"sum.start", "sum.end", "sum.bits_per_second"}


def is_json(text: Text) -> bool:
    """Tell whether a text begins like an object or a list of objects."""
    return bool(_OPENING.match(text.content))


def read_json(text: Text) -> Table:
    """Read JSON records as a table, in which nested keys are joined by dots."""
    content = _TOP_COMMENTS.sub(lambda comments: "\n" * comments[0].count("\n"), text.content, count=1)
    text = text._replace(content=content)
    key = ""
    other_keys: list[str] = []
    if re.match(r"\s*\{.*\}\s*\n\s*\{", content):
        lines = list(data_lines(text, "#"))
        records = [_decode(text, number, line) for number, line in lines]
        table = _tabulate(text, records, [number for number, _ in lines], "line")
    else:
        key, records, other_keys = _find_records(text, _decode(text, 1, content))
        table = _tabulate(text, records, list(range(1, len(records) + 1)), "record")
    if _IPERF_COLUMNS.issubset(name.removeprefix("data.") for name in table.names):
        return _from_iperf(table)
    table.note(f"Read {len(table):,} rows as JSON records.", NoteKind.FORMAT)
    if other_keys:
        table.note(f"Left out the lists beside {key!r}: {listed(other_keys)}.", NoteKind.WARNING)
    if key == "packets_and_frames" and "type" in table.names:
        raise table.error("this is ffprobe's list of both packets and frames; run it with -show_packets alone")
    return with_ffprobe_roles(table) if key in ("packets", "frames") else table


def _decode(text: Text, first_line: int, content: str) -> Any:
    """Decode one document, which begins at the given line of the file."""
    try:
        return _DECODER.decode(content)
    except json.JSONDecodeError as error:
        raise InputError(f"{text.path}: line {first_line + error.lineno - 1} is not JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{text.path}: its JSON is nested too deeply") from None


def _flatten(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Replace nested objects by keys such as 'outer.inner', which follow the object's own."""
    nested = [key for key, value in record.items() if isinstance(value, dict) and depth < limits.MAX_NESTING]
    if not nested and not prefix:
        return record
    flat = {prefix + key: value for key, value in record.items() if key not in nested}
    for key in nested:
        flat |= _flatten(record[key], f"{prefix}{key}.", depth + 1)
    return flat


def _find_records(text: Text, document: Any) -> tuple[str, list[Any], list[str]]:
    """Return the key of the list of records, the records, and the keys of any other such lists."""
    if isinstance(document, list):
        return "", document, []
    if document.get("intervals") == [] and "error" in document:
        raise InputError(f"{text.path}: this run of iperf3 failed, with {brief(document['error'])}; record it again")
    lists = {key: value for key, value in _flatten(document).items() if isinstance(value, list)}
    keys = [key for key, value in lists.items() if value and isinstance(value[0], dict)]
    outermost = [key for key in keys if key in document]
    chosen = [key for key in keys if key in _KNOWN_KEYS] or outermost or keys
    if len(chosen) == 1:
        return chosen[0], lists[chosen[0]], [key for key in keys if key != chosen[0]]
    if not lists:
        return "", [document], []
    raise InputError(
        f"{text.path}: this JSON is no instance file, and has no single list of records among {listed(list(lists))}; "
        "make a DataFrame of the part that you need, with pandas.json_normalize for example, and pass that"
    )


def _tabulate(text: Text, records: list[Any], positions: list[int], row_word: str) -> Table:
    """Make a table with a column for each key."""
    for position, record in zip(positions, records, strict=True):
        if not isinstance(record, dict):
            raise InputError(f"{text.path}: {row_word} {position} is not a JSON object; mend or remove it")
    flat = [_flatten(record) for record in records]
    keys = list(dict.fromkeys(key for record in flat for key in record))
    if not keys:
        raise InputError(f"{text.path}: it holds no rows")
    columns = {}
    for name, key in zip(distinct_names([encodable(key) for key in keys]), keys, strict=True):
        values = (record.get(key) for record in flat)
        columns[name] = ["" if value is None else encodable(str(value)) for value in values]
    typed = [name for name, cells in columns.items() if "," not in "".join(cells)]
    facts = Format(typed=typed, row_word=row_word, is_nested=True)
    return Table(text.path, pd.DataFrame(columns, dtype=object), np.array(positions), facts)


def _from_iperf(table: Table) -> Table:
    """Keep the intervals of iperf3 that count, and give each its duration."""
    # With --json-stream, each line is an event, and an interval is the data of one.
    prefix = "" if "sum.start" in table.names else "data."
    start, end, rate, omitted = (f"{prefix}sum.{key}" for key in ("start", "end", "bits_per_second", "omitted"))
    table = table.rows(table.cells[rate] != "")
    if omitted in table.names:
        is_omitted = (table.cells[omitted] == "True").to_numpy()
        table.note_left_out(table.lines[is_omitted], "intervals that iperf3 marks as omitted")
        table = table.rows(~is_omitted)
    if f"{prefix}sum_bidir_reverse.bits_per_second" in table.names:
        table.note("The test ran in both directions, and the columns that begin with 'sum.' are those of the first.")
    durations = [f"{length:.9f}" for length in numbers(table, end) - numbers(table, start)]
    table = replace(table, cells=table.cells.assign(**{"duration (s)": np.array(durations, object)}))
    table.note(f"Read {len(table):,} rows as the intervals of iperf3.", NoteKind.FORMAT)
    return table.with_format(
        roles={"time": start, "duration": "duration (s)", "rate": rate},
        time_units={start: 1.0, end: 1.0},
        typed=table.names,
    )
