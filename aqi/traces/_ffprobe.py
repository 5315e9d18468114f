"""What ffprobe prints of a stream's packets or frames."""

import re

from aqi._support.reading import Text
from aqi.errors import InputError, brief
from aqi.traces._table import Table, data_lines, from_rows

# Without keys, only the whole row of fields proves which is which. Each time is printed as a count and in seconds.
_STREAM = r"(?P<codec_type>video|audio|subtitle|data),(?P<stream_index>\d+),"
_SECONDS = r"(?:-?\d+\.\d{6}|N/A)"
_TIME = r"(?:-?\d+,-?\d+\.\d{6}|N/A,N/A),"
_COUNT = r"(?:-?\d+|N/A),"


def _named(time: str) -> str:
    return rf"(?P<{time}>-?\d+|N/A),(?P<{time}_time>{_SECONDS}),"


_WITHOUT_KEYS = {
    "packet": re.compile(
        rf"(?:packet,)?{_STREAM}{_named('pts')}{_named('dts')}{_named('duration')}"
        rf"(?:{_named('convergence_duration')})?"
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
# Best first. Packets are sent in decoding order, where the container records it.
_TIMES = ("dts_time", "best_effort_timestamp_time", "pts_time", "pkt_pts_time", "pkt_dts_time")

_Record = tuple[int, str, dict[str, str]]  # its line, "packet" or "frame", and its fields


def is_ffprobe(first_line: str) -> bool:
    return first_line in ("[PACKET]", "[FRAME]") or _record(0, first_line.replace("|", ",")) is not None


def read_ffprobe(text: Text) -> Table:
    records, others = _sections(text), []
    for number, line in () if records else data_lines(text, "side_data"):
        if record := _record(number, line.replace("|", ",")):
            records.append(record)
        elif re.match(r"(stream|format|program|subtitle|chapter)[,|]", line):
            others.append(number)
        else:
            raise InputError(f"{text.path}: line {number}: {brief(line)} is no whole packet or frame; remove it")
    kind = "packet" if any(section == "packet" for _, section, _ in records) else "frame"
    others += [number for number, section, _ in records if section != kind]
    names = list(dict.fromkeys(name for _, section, fields in records if section == kind for name in fields))
    rows = [(at, *(fields.get(name, "") for name in names)) for at, section, fields in records if section == kind]
    table = from_rows(text, f"ffprobe's {kind}s", names, rows)
    table.leave_out(sorted(others), f"entries that are not {kind}s")
    return with_ffprobe_roles(table)


def with_ffprobe_roles(table: Table) -> Table:
    if times := [name for name in _TIMES if name in table.names]:
        table.roles["time"] = min(times, key=lambda name: table.cells[name].isin(["", "N/A"]).sum())
        table.time_units = dict.fromkeys(times, 1.0)
    if "pkt_size" in table.names:
        table.roles["size"] = "pkt_size"
    if streams := [name for name in ("codec_type", "media_type", "stream_index") if name in table.names]:
        table.roles["source"] = max(streams, key=lambda name: table.cells[name].nunique())
    return table


def _record(number: int, line: str) -> _Record | None:
    if keyed := _KEYED_LINE.match(line):
        return number, keyed[1] or ("frame" if "pkt_" in line else "packet"), _fields(line, ",")
    for section, pattern in _WITHOUT_KEYS.items():
        if match := pattern.match(line):
            return number, section, {name: cell for name, cell in match.groupdict().items() if cell is not None}
    return None


def _sections(text: Text) -> list[_Record]:
    """The records of ffprobe's default form, which has a line for each field."""
    records, number, place = [], 1, 0
    for section in _SECTION.finditer(text.content):
        number, place = number + text.content.count("\n", place, section.start()), section.start()
        records.append((number, section[1].lower(), _fields(section[2], "\n")))
    if len(records) != len(re.findall(r"^\[(?:PACKET|FRAME)\]$", text.content, re.MULTILINE)):
        raise InputError(f"{text.path}: a [PACKET] or [FRAME] opens and never closes; remove it")
    return records


def _fields(text: str, separator: str) -> dict[str, str]:
    own = re.split(r"side_dat|\[SIDE_DATA\]", text, maxsplit=1)[0]
    return dict(re.findall(rf"(\w+)=([^{separator}]*)", own))
