"""What ffprobe prints of a stream's packets or frames."""

import re
from typing import NamedTuple

from aqi._support.reading import Text
from aqi.errors import InputError, brief
from aqi.traces._table import NoteKind, Table, data_lines, table_from_rows

# Without keys, only the whole row of fields proves which is which. Each time is printed as a count and in seconds.
_STREAM = r"(?P<codec_type>video|audio|subtitle|data),(?P<stream_index>\d+),"
_SECONDS = r"(?:-?\d+\.\d{6}|N/A)"
_TIME = r"(?:-?\d+,-?\d+\.\d{6}|N/A,N/A),"
_COUNT = r"(?:-?\d+|N/A),"


def _named_time(name: str) -> str:
    """Make the pattern of a time as a count and in seconds, with a group for each."""
    return rf"(?P<{name}>-?\d+|N/A),(?P<{name}_time>{_SECONDS}),"


_WITHOUT_KEYS = {
    "packet": re.compile(
        rf"(?:packet,)?{_STREAM}{_named_time('pts')}{_named_time('dts')}{_named_time('duration')}"
        rf"(?:{_named_time('convergence_duration')})?"
        r"(?P<size>\d+),(?P<pos>\d+|N/A),(?P<flags>[K_][DC_]*)(?:,|$|side_data)"
    ),
    "frame": re.compile(
        rf"(?:frame,)?{_STREAM}(?P<key_frame>[01]),(?:{_TIME}){{2}}{_COUNT}(?P<best_effort_timestamp_time>{_SECONDS}),"
        rf"(?:{_TIME}){{1,2}}(?P<pkt_pos>\d+|N/A),(?P<pkt_size>\d+),"
        r"(?:.*?,(?P<pict_type>[IPB])(?:,|$|side_data))?"
    ),
}
_SECTION = re.compile(r"^\[(PACKET|FRAME)\]$(.*?)^\[/\1\]$", re.MULTILINE | re.DOTALL)
_KEYED_LINE = re.compile(r"(?:(packet|frame)[,|])?(?:\w+=[^,|]*[,|])*?(?:pkt_)?(?:pts|dts|best_effort_timestamp)_time=")
# The best time comes first. Packets are sent in decoding order, where the container records it.
_TIMES = ("dts_time", "best_effort_timestamp_time", "pts_time", "pkt_pts_time", "pkt_dts_time")


class _Record(NamedTuple):
    """One packet or frame."""

    line: int
    # This is "packet" or "frame".
    section: str
    fields: dict[str, str]


def is_ffprobe(first_line: str) -> bool:
    """Tell whether a line begins ffprobe's default, CSV or compact form."""
    return first_line in ("[PACKET]", "[FRAME]") or _parse_line(0, first_line) is not None


def read_ffprobe(text: Text) -> Table:
    """Read the packets that ffprobe lists, or its frames if there are no packets."""
    records = _parse_sections(text)
    left_out: list[int] = []
    if not records:
        records, left_out = _parse_lines(text)
    section = "packet" if any(record.section == "packet" for record in records) else "frame"
    left_out += [record.line for record in records if record.section != section]
    records = [record for record in records if record.section == section]
    names = list(dict.fromkeys(name for record in records for name in record.fields))
    rows = [(record.line, *(record.fields.get(name, "") for name in names)) for record in records]
    table = table_from_rows(text, names, rows)
    table.note(f"Read {len(table):,} rows as ffprobe's {section}s.", NoteKind.FORMAT)
    table.note_left_out(sorted(left_out), f"entries that are not {section}s")
    return with_ffprobe_roles(table)


def with_ffprobe_roles(table: Table) -> Table:
    """Give ffprobe's fields their roles: the time that is least often missing, and the finest division of streams."""
    roles = {}
    times = [name for name in _TIMES if name in table.names]
    if times:
        roles["time"] = min(times, key=lambda name: table.is_missing(name).sum())
    if "pkt_size" in table.names:
        roles["size"] = "pkt_size"
    streams = [name for name in ("codec_type", "media_type", "stream_index") if name in table.names]
    if streams:
        roles["source"] = max(streams, key=lambda name: table.cells[name].nunique())
    return table.with_format(roles=roles, time_units=dict.fromkeys(times, 1.0))


def _parse_lines(text: Text) -> tuple[list[_Record], list[int]]:
    """Parse the forms that have a line for each record. Also return the lines of other sections."""
    records = []
    other_lines = []
    for number, line in data_lines(text, "side_data"):
        if record := _parse_line(number, line):
            records.append(record)
        elif re.match(r"(stream|format|program|subtitle|chapter)[,|]", line):
            other_lines.append(number)
        else:
            raise InputError(f"{text.path}: line {number}: {brief(line)} is no whole packet or frame; remove it")
    return records, other_lines


def _parse_line(number: int, line: str) -> _Record | None:
    """Parse one line, with or without keys, or return None if it is no packet or frame."""
    line = line.replace("|", ",")
    if keyed := _KEYED_LINE.match(line):
        section = keyed[1] or ("frame" if "pkt_" in line else "packet")
        return _Record(number, section, _parse_fields(line, ","))
    for section, pattern in _WITHOUT_KEYS.items():
        if match := pattern.match(line):
            fields = {name: cell for name, cell in match.groupdict().items() if cell is not None}
            return _Record(number, section, fields)
    return None


def _parse_sections(text: Text) -> list[_Record]:
    """Parse ffprobe's default form, which has a line for each field."""
    records = []
    line = 1
    counted_to = 0
    for section in _SECTION.finditer(text.content):
        line += text.content.count("\n", counted_to, section.start())
        counted_to = section.start()
        records.append(_Record(line, section[1].lower(), _parse_fields(section[2], "\n")))
    if len(records) != len(re.findall(r"^\[(?:PACKET|FRAME)\]$", text.content, re.MULTILINE)):
        raise InputError(f"{text.path}: a [PACKET] or [FRAME] opens and never closes; remove it")
    return records


def _parse_fields(text: str, separator: str) -> dict[str, str]:
    """Parse the pairs of key and value that come before any side data."""
    own_fields = re.split(r"side_dat|\[SIDE_DATA\]", text, maxsplit=1)[0]
    return dict(re.findall(rf"(\w+)=([^{separator}]*)", own_fields))
