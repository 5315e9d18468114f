"""A file's text, however it was saved."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path
from typing import NamedTuple

from aqi._support import limits
from aqi._support.files import PathLike
from aqi.errors import InputError

_CAPTURE = "a packet capture; in Wireshark choose File > Export Packet Dissections > As CSV"
_VIDEO = "a video; list its packets with ffprobe -show_packets -of json"
_WITH_PANDAS = "and pass the DataFrame in place of the path"
# How each format that is not text begins, and what to do with it.
_NOT_TEXT = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": (
        f"a spreadsheet or a zip archive; unpack it or save it as CSV, or read it with pandas.read_excel {_WITH_PANDAS}"
    ),
    # Blank lines can begin like pcapng, so its byte-order field must follow.
    rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)|\n\r\r\n.{4}(\x4d\x3c|\x1a\x2b)": _CAPTURE,
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, but not with gzip; unpack it first",
    rb"MDF {5}|UnFinMF ": f"an ASAM MDF file; read it with asammdf's to_dataframe, {_WITH_PANDAS}",
    rb"#ROSBAG V": "a ROS bag; export a topic with rostopic echo -b FILE -p TOPIC",
    rb"\x89MCAP": "an MCAP file; play it with ros2 bag, and export a topic with ros2 topic echo --csv",
    rb"ULog\x01": "a PX4 log; convert it with ulog2csv",
    rb"SQLite format 3": f"an SQLite database; read a table with pandas.read_sql, {_WITH_PANDAS}",
    rb"ARROW1": f"an Arrow file; read it with pandas.read_feather, {_WITH_PANDAS}",
    rb"\x89HDF|MATLAB \d\.\d MAT|\x93NUMPY": f"an HDF5, MATLAB or numpy file; load its arrays, {_WITH_PANDAS}",
    rb"\0...ftyp|\x1a\x45\xdf\xa3|RIFF.{4}AVI |G.\x11.{185}G": _VIDEO,
}
# UTF-32 comes first, since its little-endian mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_CHUNK_BYTES = 2**22


class Text(NamedTuple):
    """The content of a file.

    Attributes
    ----------
    path : str
        The file's path, for messages.
    content : str
        The text, in which every line ends in a newline character alone.
    guessed : bool
        Whether the file was not Unicode, and so was read as Windows-1252.
    binary : bytes
        The bytes, in place of `content`, of a format that the caller reads itself.
    """

    path: str
    content: str
    guessed: bool
    binary: bytes = b""

    def unicode(self) -> str:
        """Return the content of a file whose format demands Unicode, and refuse any other."""
        if self.guessed:
            raise InputError(f"{self.path}: this is not UTF-8 or UTF-16; save it as UTF-8")
        return self.content


def read_text(
    path: PathLike, encoding: str | None = None, binary: bytes | None = None, encoding_option: str | None = None
) -> Text:
    """Read a file in any common encoding, and unpack it if it was compressed with gzip.

    Parameters
    ----------
    path : str or Path
        The file.
    encoding : str, optional
        Its encoding, which a byte-order mark overrides.
    binary : bytes, optional
        A pattern. A file whose start matches it is not decoded.
    encoding_option : str, optional
        What messages call the caller's option for the encoding, if it has one.

    Returns
    -------
    Text
        The content.
    """
    try:
        data = _read_bytes(Path(path))
        if binary and re.match(binary, data, re.DOTALL):
            return Text(str(path), "", False, data)
        content, guessed = _decode(data, encoding)
    except (OSError, EOFError, zlib.error, ValueError, LookupError) as error:
        raise InputError(f"{path}: {_explain(error, encoding_option)}") from None
    if "\r" in content:
        content = re.sub("\r*\n|\r", "\n", content)
    # Joined files have byte-order marks inside them, and DOS ends a file with Ctrl-Z.
    content = content.replace("\ufeff", "").rstrip("\x1a")
    return Text(str(path), content, guessed)


def _explain(error: Exception, encoding_option: str | None) -> str:
    """Say why a file could not be read."""
    if isinstance(error, gzip.BadGzipFile | EOFError | zlib.error):
        return f"the gzip file is damaged or cut short ({error})"
    if isinstance(error, UnicodeDecodeError):
        line = error.object.count(b"\n", 0, error.start) + 1
        remedy = f"name the encoding with {encoding_option}" if encoding_option else "save the file as UTF-8"
        return f"line {line} is not {error.encoding} text; mend it, or {remedy}"
    if isinstance(error, LookupError):
        return f"{error}; give {encoding_option or 'the encoding'} a name such as utf-8 or cp1251"
    return getattr(error, "strerror", None) or str(error)


def _read_bytes(path: Path) -> bytes:
    """Read a file's bytes, unpacked if need be, and refuse more than the limit."""
    limit = limits.MAX_FILE_BYTES
    too_large = InputError(f"it holds over {limit:,} bytes, the limit; cut it, with head for example")
    if path.stat().st_size > limit:
        raise too_large
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    # Measure first and keep nothing, so that a file that expands without end costs no memory.
    with gzip.open(io.BytesIO(data)) as stream:
        while stream.read(_CHUNK_BYTES):
            if stream.tell() > limit:
                raise too_large
    return gzip.decompress(data)


def _decode(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Decode a file, and tell whether its encoding had to be guessed."""
    for start, description in _NOT_TEXT.items():
        if re.match(start, data, re.DOTALL):
            raise InputError(f"this is {description}")
    encoding = _marked_encoding(data) or encoding or _unmarked_utf_16(data)
    guessed = False
    try:
        content = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None or _is_mostly_utf_8(data):
            raise
        content = data.decode("cp1252")
        guessed = True
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(f"line {line} holds a NUL, so this is not a text file; remove it, or export the file as CSV")
    return content, guessed


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or None."""
    return next((name for marks, name in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)


def _unmarked_utf_16(data: bytes) -> str | None:
    """Recognise UTF-16 without a mark by its many zero bytes, whose position gives the byte order."""
    start = data[:64]
    if 4 * start.count(0) <= len(start):
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _is_mostly_utf_8(data: bytes) -> bool:
    """Tell whether a file is damaged UTF-8. Reading that as Windows-1252 would garble its sound characters."""
    text = data.decode(errors="replace")
    damaged = text.count("\ufffd")
    non_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return non_ascii - damaged > damaged
