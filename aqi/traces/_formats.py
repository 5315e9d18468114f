"""Any input as a table. A format is recognised by something that proves it, and what is left is delimited text."""

import io
import re
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from aqi._support import limits
from aqi._support.files import PathLike
from aqi._support.reading import Text, read_text
from aqi.errors import InputError, brief, missing_extra, whole_number
from aqi.traces._can import is_candump, read_candump, read_vendor_log, vendor_format
from aqi.traces._delimited import read_delimited
from aqi.traces._ffprobe import is_ffprobe, read_ffprobe
from aqi.traces._jobs import is_swf, read_swf, without_job_steps
from aqi.traces._json import is_json, read_json
from aqi.traces._table import Format, NoteKind, Options, Table, distinct_names, encodable

Input: TypeAlias = PathLike | pd.DataFrame | Text

DATAFRAME = "the DataFrame"
_ROSTOPIC_HEADER = re.compile(r"%?time(,field(\d*|\.[^,]+))+")
_AS_JSON = "run ffprobe with -show_packets -of json"
# How each format that is text but is not read begins, and what to do with it.
_NOT_READ = {
    r"\s*<\?xml[^>]*>\s*<ffprobe": f"ffprobe's XML; {_AS_JSON}",
    r"\s*((packets|frames)\.\w+\.0\.\w+=|# ffprobe output)": f"ffprobe's flat or INI form; {_AS_JSON}",
    r"(\w+=.*\n){0,5}(pkt_)?(pts|dts)_time=\S*\n\w+=": f"ffprobe's form without sections; {_AS_JSON}",
    r"(?i)\s*<(\?xml|!doctype|html)": "XML or HTML; read it with pandas.read_xml or read_html, and pass the DataFrame",
    r"[\d:. -]+ IP6? \S+ > \S+:": "tcpdump's text; record with -w, and export that file from Wireshark as CSV",
    r"\*\*\*BUSMASTER": "a BUSMASTER log; convert it to ASC with BUSMASTER's format converter",
    r"(?s).*\[ *(ID|\d+|SUM)\](\[\S+\])? +(Interval +Transfer|[\d.]+ ?- *[\d.]+ +sec )": (
        "iperf's text; record with iperf3 -J, whose JSON is read"
    ),
    r"(PING .*\n)?(\[[\d.]+\] )?\d+ bytes from .*icmp_seq=": (
        "ping's text; put the times of sending and of reply in two columns of a CSV file"
    ),
    r'\s*\[\s*(\[\s*[-\d"]|-?[\d.]+\s*,)': (
        "a JSON list of values without names; read it with pandas.read_json, name the columns, and pass the DataFrame"
    ),
}


def open_recording(path: PathLike, options: Options) -> Text:
    """Read a file's text. Parquet and BLF files stay as bytes."""
    binary = rb"PAR1\x15|LOGG.\0\0\0"
    return read_text(path, options.encoding, binary, encoding_option=options.spell("encoding"))


def read_table(given: Input, options: Options) -> Table:
    """Read a path, a text or a DataFrame as a table of cells."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f"{options.spell('decimal')} must be '.' or ',', not {brief(options.decimal)}")
    if isinstance(given, str) or hasattr(given, "__fspath__"):
        given = open_recording(given, options)
    skip_rows = whole_number(options.skip_rows, options.spell("skip_rows"), 0, limits.MAX_ROWS)
    if skip_rows and not (isinstance(given, Text) and given.content):
        raise InputError(f"{options.spell('skip_rows')} is for files of text; leave it out")
    if isinstance(given, pd.DataFrame):
        table = table_from_frame(given, DATAFRAME)
    elif isinstance(given, Text):
        table = _from_file(given, options, skip_rows)
    else:
        raise InputError(f"a trace must be a path or a DataFrame, not {brief(given)}")
    return _recognise_header(replace(table, options=options))


def table_from_frame(frame: pd.DataFrame, origin: str) -> Table:
    """Turn a DataFrame into cells of text. The levels of its index that have names or hold times become columns."""
    if not frame.columns.size:
        raise InputError(f"{origin} has no columns")
    columns = []
    for level, name in enumerate(frame.index.names):
        values = pd.Series(frame.index.get_level_values(level))
        if name is None and values.dtype.kind in "mM":
            columns.append(("time", values))
        elif name is not None and name not in list(frame.columns):
            columns.append((name, values))
    columns += frame.items()
    names = distinct_names([encodable(str(name)).strip() for name, _ in columns])
    cells = {}
    typed = []
    time_units = {}
    for name, (_, values) in zip(names, columns, strict=True):
        if values.dtype.kind == "m":
            values = values.dt.total_seconds()
            time_units[name] = 1.0
        if values.dtype.kind in "iuf":
            typed.append(name)
        cells[name] = np.where(values.isna(), "", _as_text(values))
    facts = Format(time_units=time_units, typed=typed, row_word="row", is_frame=True)
    table = Table(origin, pd.DataFrame(cells, dtype=object), np.arange(len(frame)), facts)
    table.note(f"Read {len(frame):,} rows.", NoteKind.FORMAT)
    return table


def _as_text(values: pd.Series) -> Any:
    """Write each value of a column as text, with escapes for raw bytes."""
    try:
        return values.astype(str).to_numpy(object)
    except ValueError:
        decoded = [cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell for cell in values]
        return np.array([encodable(str(cell)) for cell in decoded], object)


def _from_file(text: Text, options: Options, skip_rows: int) -> Table:
    """Read a file, below the lines that are to be skipped."""
    # JSON may have all its records on one line.
    rows = max(text.content.count("\n"), 1 + text.content.count("},{") + text.content.count("}, {"))
    if rows > limits.MAX_ROWS:
        raise InputError(f"{text.path}: it has over {limits.MAX_ROWS:,} rows, the limit; cut it into parts")
    if skip_rows:
        # Blank lines keep the numbers of those below.
        rest = "".join(text.content.split("\n", skip_rows)[skip_rows:])
        text = text._replace(content="\n" * skip_rows + rest)
    table = _by_format(text, options)
    if skip_rows:
        table.note(f"Lines skipped at the top ({options.spell('skip_rows')}): {skip_rows:,}.")
    if text.guessed:
        option = options.spell("encoding")
        table.note(f"The file is not Unicode, so it was read as Windows-1252; {option} names another.")
    return table


def _by_format(text: Text, options: Options) -> Table:
    """Recognise the format of a file from its content, and read it."""
    start = text.content.lstrip("\n")[:2000]
    if is_json(text):
        return read_json(text)
    for proof, description in _NOT_READ.items():
        if re.match(proof, start):
            raise InputError(f"{text.path}: this is {description}")
    uncommented = re.search(r"^[ \t]*[^\s#;].*", text.content, re.MULTILINE)
    first_line = uncommented[0][:2000] if uncommented else ""
    if vendor := vendor_format(text):
        return read_vendor_log(text, vendor)
    if text.binary:
        return _from_parquet(text)
    if is_candump(start):
        return read_candump(text)
    if is_ffprobe(first_line):
        return read_ffprobe(text)
    if is_swf(text, first_line):
        return read_swf(text)
    table = read_delimited(text, options)
    if not table.has_header and re.match(r"(packet|frame)[,|]", first_line):
        why = "these fields of ffprobe have no names, which -show_packets -of json would give"
        return table.with_format(why_nameless=why)
    return table


def _from_parquet(text: Text) -> Table:
    """Read a Parquet file through pyarrow."""
    try:
        from pyarrow.parquet import read_metadata
    except ImportError:
        raise missing_extra(f"{text.path}: this is a Parquet file, which needs pyarrow", "parquet") from None
    try:
        if read_metadata(io.BytesIO(text.binary)).num_rows > limits.MAX_ROWS:
            raise ValueError(f"it has over {limits.MAX_ROWS:,} rows, the limit")
        frame = pd.read_parquet(io.BytesIO(text.binary), dtype_backend="numpy_nullable")
    except (OSError, ValueError, NotImplementedError) as error:
        raise InputError(f"{text.path}: this Parquet file cannot be read: {error}") from None
    return table_from_frame(frame, text.path)


def _recognise_header(table: Table) -> Table:
    """Apply what is known of SavvyCAN, rostopic and sacct, whose headers prove what their columns hold."""
    names = table.names
    if names[:3] == ["Time Stamp", "ID", "Extended"] and "LEN" in names:
        return table.with_format(roles={"source": "ID", "size": "LEN"}, time_units={"Time Stamp": 1e-6})
    if _ROSTOPIC_HEADER.fullmatch(",".join(names)) and table.cells[names[0]].str.fullmatch(r"\d{10,}|0").all():
        stamps = [names[0], *(name for name in names if name.endswith(".stamp"))]
        return table.with_format(time_units=dict.fromkeys(stamps, 1e-9), is_nested=True)
    return without_job_steps(table)
