"""The words of a column's name, and the units of time, size and rate that a name or an option can state."""

import re
import unicodedata
from typing import NamedTuple

from aqi.errors import InputError, brief, real_number

# The spellings of each unit of time. Notes use the first.
_TIME_UNITS = {
    1.0: "seconds s sec secs second",
    1e-3: "milliseconds ms msec msecs milli millis millisec millisecs millisecond",
    1e-6: "microseconds us usec usecs micro micros microsec microsecs microsecond "
    "\N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s",
    1e-9: "nanoseconds ns nsec nsecs nano nanos nanosec nanosecs nanosecond",
    60.0: "minutes min mins minute",
    3600.0: "hours h hr hrs hour",
    86400.0: "days d day",
}
SECONDS_IN = {spelling: seconds for seconds, spellings in _TIME_UNITS.items() for spelling in spellings.split()}
# These are units only at the end of a name or in brackets, since they mean other things elsewhere.
_AMBIGUOUS_UNITS = {"s", "h", "d", "min", "day", "second"}
# The capitals in these units begin no new word.
_MIXED_CASE_UNIT = re.compile(r"(?:dB[mW]?|(?<![A-Za-z])(?:mW|[mun]S))(?![A-Za-z])")

_PREFIXES = {"": 0, "k": 1, "kilo": 1, "m": 2, "mega": 2, "g": 3, "giga": 3}
_AMOUNT = r"(?P<prefix>kilo|mega|giga|[kmg]|)(?P<binary>i?)(?P<base>bits?|bytes?|octets?|b)"
_SIZE_UNIT = re.compile(_AMOUNT, re.IGNORECASE)
_RATE_UNIT = re.compile(_AMOUNT + r"(?:ps|(?: ?/ ?|[_ ]|[_ ]?per[_ ]?)s(?:ec|econd)?)", re.IGNORECASE)


class DataUnit(NamedTuple):
    """A unit of size, or the amount per second in a unit of rate."""

    in_bytes: float
    symbol: str


def words(name: str) -> list[str]:
    """Split a name into lower-case words.

    >>> words("S.pubTime_ms"), words("UEId"), words("RSRP_dBm")
    (['s', 'pub', 'time', 'ms'], ['ue', 'id'], ['rsrp', 'dbm'])
    """
    spaced = _MIXED_CASE_UNIT.sub(lambda unit: " " + unit[0].lower(), name[:200])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", spaced)
    return re.findall(r"[^\W_]+", spaced.lower())


def split_brackets(name: str) -> tuple[str, str]:
    """Split 'Time (sec)' into 'Time' and 'sec'. Without brackets at its end, the second part is empty."""
    # East Asian keyboards type wide brackets, which this form of Unicode makes plain.
    match = re.fullmatch(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]", unicodedata.normalize("NFKC", name[:200]))
    return (match[1], match[2]) if match else (name, "")


def unit_in_seconds(text: str) -> float | None:
    """Read 'ms', '5 s' or '0.25' as seconds, or return None."""
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*(\D*?)\s*", text[:40].lower())
    if match is None:
        return None
    count, unit = match.groups()
    if unit in SECONDS_IN:
        return float(count or 1) * SECONDS_IN[unit]
    return float(count) if count and not unit else None


def duration(value: object, option: str, *, strict: bool = True) -> float:
    """Read an option that is a number of seconds, or text such as '5ms'. It may be 0 unless `strict`."""
    if isinstance(value, str):
        seconds = unit_in_seconds(value)
        if seconds is None:
            raise InputError(f"{option} must be seconds, or a unit such as ms, us, ns or 5s, not {brief(value)}")
        value = seconds
    return real_number(value, option, 0, strict=strict)


def describe_time_unit(seconds: float) -> str:
    """Name a unit of time for a note."""
    if seconds in _TIME_UNITS:
        return _TIME_UNITS[seconds].split()[0]
    return f"steps of {seconds:g} s"


def time_unit_of(name: str) -> float | None:
    """Return the unit of time that a column's name states, in seconds.

    >>> [time_unit_of(name) for name in ("t [10 ms]", "ms_since_start", "time_of_day")]
    [0.01, 0.001, None]
    """
    stem, bracketed = split_brackets(re.sub(r"(?i)of[\W_]*(day|week)", "", name))
    if not bracketed.isdigit() and (unit := unit_in_seconds(bracketed)):
        return unit
    stem_words = words(stem)
    inner_words = [word for word in stem_words if word not in _AMBIGUOUS_UNITS]
    for word in [*words(bracketed), *stem_words[-1:], *inner_words]:
        if not word.isdigit() and (unit := unit_in_seconds(word)):
            return unit
    return None


def size_unit(text: str) -> DataUnit | None:
    """Read a unit of size such as 'bits', 'kB' or 'MiB', or return None."""
    match = _SIZE_UNIT.fullmatch(text)
    if match is None:
        return None
    # A name in lower case, such as size_kb, means bytes by custom.
    is_lower_case_bytes = match["base"] == "b" and bool(match["prefix"]) and text.islower()
    return _data_unit(match, is_lower_case_bytes)


def size_unit_of(name: str) -> DataUnit | None:
    """Return the unit of size that a column's name states."""
    stem, bracketed = split_brackets(name)
    capitalised_end = re.search(r"(?<=[a-z])[KMG]i?[Bb]$", stem)
    texts = [bracketed, re.split(r"[\W_]", stem)[-1], capitalised_end[0] if capitalised_end else "", *words(name)]
    return next(filter(None, map(size_unit, texts)), None)


def rate_unit(text: str) -> DataUnit | None:
    """Read a unit of rate such as 'Mbit/s' or 'kbps'. Capitals such as 'MB/S' could be bits or bytes, and give None."""
    match = _RATE_UNIT.fullmatch(text)
    if match is None or (match["base"] == "B" and text.isupper()):
        return None
    return _data_unit(match)


def split_rate_unit(name: str) -> tuple[str, str]:
    """Split a name into its stem and the unit of rate in its brackets or at its end, which is empty if it has none."""
    stem, bracketed = split_brackets(name)
    if _RATE_UNIT.fullmatch(bracketed):
        return stem, bracketed
    for boundary in re.finditer(r"^|[\W_]|(?<=[a-z])(?=[A-Z])", stem[:200]):
        if _RATE_UNIT.fullmatch(stem[boundary.end() :]):
            return stem[: boundary.start()], stem[boundary.end() :]
    return stem, ""


def _data_unit(match: re.Match[str], force_bytes: bool = False) -> DataUnit:
    """Make the unit that a match of `_AMOUNT` spells."""
    base = match["base"]
    is_bytes = force_bytes or base == "B" or base.lower().startswith(("byte", "octet"))
    power = _PREFIXES[match["prefix"].lower()]
    if match["binary"]:
        factor = 1024.0**power
        prefix = ("", "Ki", "Mi", "Gi")[power]
    else:
        factor = 1000.0**power
        prefix = ("", "k", "M", "G")[power]
    if is_bytes:
        return DataUnit(factor, prefix + "B")
    return DataUnit(factor / 8, prefix + "bit")
