"""Logs of a CAN bus: candump's, and through python-can those of Vector and PEAK."""

import io
import re
from datetime import UTC, datetime
from decimal import Decimal
from itertools import accumulate

import numpy as np

from aqi._support import limits
from aqi._support.reading import Text
from aqi.errors import InputError, brief, missing_extra
from aqi.traces._table import NoteKind, Table, data_lines, table_from_rows

_ROLES = {"time": "time (s)", "source": "id", "size": "payload (bytes)"}
_NAMES = [*_ROLES.values(), "interface"]
_ERROR_FLAG = 0x20000000
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
# A line of candump begins with the time, the interface, what -x adds, and the identifier.
_HEAD = r"(?:\((?P<time>[\d .,:-]+)\)\s+)?(?P<interface>[^\s,;]+)\s+(?:[RT]X [B-] [E-]\s+)?(?P<id>[0-9A-Fa-f]{3,8})"
_LOGGED = (
    r"#(?:R[0-9A-Fa-f]?|(?:#[0-9A-Fa-f]|\w\w:\w\w:\w{8}#)?(?P<payload>(?:[0-9A-Fa-f]{2})*))"
    r"(?:_[0-9A-Fa-f])?(?:\s+[RT])?"
)
_PRINTED = r"\s+(?:\[(?P<length>\d{1,4})\]|\{(?P<length_code>[0-9A-Fa-f])\})(?P<rest>.*)"
_FRAME = re.compile(f"{_HEAD}(?:{_LOGGED}|{_PRINTED})")
# This matches what -e prints under an error frame, and what -d prints of frames that the kernel dropped.
_REMARK = re.compile(r"[a-z]+(-[a-z]+)+(\{.*\})?|DROPCOUNT:.*")

_HEADER_LENGTH = 3000
_PROOFS = {
    "ASC": r"(?im)^base\s+(hex|dec)(\s+timestamps\s|\s+(no )?internal events|\s*$)",
    "TRC": r"(?m)^;(\$FILEVERSION=|.*\bMessage\s+(Number|Time)\b)",
}
_ASC_TIME = re.compile(r"^\s*(\d+\.\d+)(?=\s)", re.MULTILINE)
_ASC_DATE = (
    r"\s+\w+\s+(?P<month>\w+)\s+(?P<day>\d\d?)\s+(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d(?:\.\d+)?)"
    r"\s+(?:(?P<half>[ap])m\s+)?(?P<year>\d{4})"
)
# Vector's programs write the month in English or in German.
_MONTHS = ["jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez"]


def is_candump(start: str) -> bool:
    """Tell whether the start of a text holds a frame in one of candump's forms."""
    return any(_FRAME.fullmatch(line.strip()) for line in _COLOUR.sub("", start).split("\n"))


def read_candump(text: Text) -> Table:
    """Read the frames of a candump log, apart from error frames."""
    rows: list[tuple[object, ...]] = []
    error_lines = []
    remark_lines = []
    for number, line in data_lines(text._replace(content=_COLOUR.sub("", text.content)), "#"):
        frame = _FRAME.fullmatch(line)
        if frame is None and _REMARK.fullmatch(line):
            remark_lines.append(number)
        elif frame is None:
            raise InputError(
                f"{text.path}: line {number}: {brief(line)} is not a frame like '(1.5) can0 123#AABB'; "
                "mend or remove the line"
            )
        elif frame["time"] is None:
            raise InputError(f"{text.path}: line {number}: this frame has no time; record with candump -ta or -l")
        elif int(frame["id"], 16) & _ERROR_FLAG:
            error_lines.append(number)
        else:
            time = frame["time"].replace(",", ".")
            rows.append((number, time, frame["id"], str(_payload_bytes(frame)), frame["interface"]))
    table = table_from_rows(text, _NAMES, rows, roles=_ROLES)
    table.note(f"Read {len(table):,} rows as a candump log.", NoteKind.FORMAT)
    table.note_left_out(error_lines, "error frames")
    table.note_left_out(remark_lines, "remarks on errors and dropped frames")
    if not _has_gaps(table):
        return table
    if error_lines:
        raise table.error(f"line {error_lines[0]}: the times are gaps, so no frame can be left out; record with -ta")
    return table.with_format(gaps=True)


def _payload_bytes(frame: re.Match[str]) -> int:
    """Return the size of a frame's payload, which is 0 for a remote request."""
    if "remote request" in (frame["rest"] or ""):
        return 0
    if frame["length"]:
        return int(frame["length"])
    if frame["length_code"]:
        return min(int(frame["length_code"], 16), 8)
    return len(frame["payload"] or "") // 2


def _has_gaps(table: Table) -> bool:
    """Tell whether candump ran with -td. Only that and -tz print three digits of seconds, and -tz goes forwards."""
    stamps = table.cells[_ROLES["time"]]
    if len(stamps) < 3 or not stamps.iloc[0].startswith("000.") or not stamps.str.fullmatch(r"\d+\.\d+").all():
        return False
    steps = np.diff(stamps.to_numpy(float))
    often_falls = np.mean(steps < 0) > 0.1
    is_constant = steps[0] > 0 and not steps[1:].any()
    return bool(often_falls or is_constant)


def vendor_format(text: Text) -> str | None:
    """Return "ASC", "BLF" or "TRC" if the file is such a log."""
    if text.binary.startswith(b"LOGG"):
        return "BLF"
    return next((kind for kind, proof in _PROOFS.items() if re.search(proof, text.content[:_HEADER_LENGTH])), None)


def read_vendor_log(text: Text, kind: str) -> Table:
    """Read the frames of an ASC, BLF or TRC log through python-can, apart from error frames."""
    try:
        import can
    except ImportError:
        need = f"{text.path}: this is a CAN log in the {kind} format, which needs python-can"
        raise missing_extra(need, "can") from None
    content = _plain_asc(text.content) if kind == "ASC" else text.content
    start = _asc_start(text.content) if kind == "ASC" else 0.0
    rows: list[tuple[object, ...]] = []
    error_frames = []
    count = 0
    try:
        stream = io.BytesIO(text.binary) if text.binary else io.StringIO(content)
        for count, frame in enumerate(getattr(can, f"{kind}Reader")(stream), 1):
            if count > limits.MAX_ROWS:
                raise ValueError(f"it has over {limits.MAX_ROWS:,} frames, the limit")
            if frame.is_error_frame:
                error_frames.append(count)
                continue
            digits = 8 if frame.is_extended_id else 3
            identifier = f"{frame.arbitration_id:0{digits}X}"
            rows.append((count, f"{start + frame.timestamp:.6f}", identifier, str(len(frame.data)), str(frame.channel)))
    except Exception as error:
        raise InputError(f"{text.path}: python-can cannot read this {kind} log past frame {count}: {error}") from None
    table = table_from_rows(text, _NAMES, rows, roles=_ROLES, row_word="frame")
    table.note(f"Read {len(table):,} rows as a CAN log in the {kind} format.", NoteKind.FORMAT)
    table.note_left_out(error_frames, "error frames")
    # python-can silently passes over what it does not know.
    unread = _count_events(text) - count
    if unread > 0:
        table.note(f"Left out {unread:,} events that python-can does not read as frames.", NoteKind.WARNING)
    return table


def _count_events(text: Text) -> int:
    """Count the events in a log, from the header of a BLF file or from the lines of any other."""
    if not text.binary:
        return len(re.findall(r"^[ \t]*\d+[.)\s](?!.*Start of measurement)", text.content, re.MULTILINE))
    if int.from_bytes(text.binary[16:24], "little") > len(text.binary):
        raise InputError(f"{text.path}: this BLF log is shorter than its header says, so it was cut; copy it again")
    return int.from_bytes(text.binary[32:36], "little")


def _plain_asc(content: str) -> str:
    """Give an ASC log absolute times and a full header.

    python-can takes relative times for absolute ones, and drops the line after a short header.
    """
    header = content[:_HEADER_LENGTH]
    if re.search(r"(?im)^base\s+\w+\s+timestamps\s+relative", header):
        totals = accumulate(map(Decimal, _ASC_TIME.findall(content)))
        content = _ASC_TIME.sub(lambda _: f"{next(totals):f}", content)
    base = "dec" if re.search(r"(?im)^base\s+dec", header) else "hex"
    return f"base {base}\ninternal events logged\n{content}"


def _asc_start(content: str) -> float:
    """Return when an ASC log began, in seconds since 1970 as if its zone were UTC, or 0 if it does not say."""
    header = content[:_HEADER_LENGTH]
    date = re.search(rf"(?im)^\s*begin\s+triggerblock{_ASC_DATE}", header)
    date = date or re.search(rf"(?im)^date{_ASC_DATE}", header)
    if date is None:
        return 0.0
    month = next((number for number, names in enumerate(_MONTHS, 1) if date["month"].lower() in names.split()), 0)
    hour = int(date["hour"])
    if date["half"]:
        hour = hour % 12 + (12 if date["half"].lower() == "p" else 0)
    try:
        minute = datetime(int(date["year"]), month, int(date["day"]), hour, int(date["minute"]), tzinfo=UTC)
    except ValueError:
        return 0.0
    return minute.timestamp() + float(date["second"])
