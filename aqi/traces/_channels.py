"""A recorded link as a `Channel`, which keeps the recording's rate when it repeats."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from aqi._support.arrays import Floats, Ints
from aqi._support.limits import MAX_ROWS
from aqi.errors import real_number
from aqi.model import Channel, Units, set_units
from aqi.traces import _link_table
from aqi.traces._formats import Input, read_table
from aqi.traces._link_table import Readings, Where
from aqi.traces._table import Column, NoteKind, Options, Table, numbers
from aqi.traces._units import duration

SLOT = "10ms"
SUB_PACKET = 1500
_MAHIMAHI_BYTES = 1500
# A channel's mean rate is within this fraction of the recording's.
_RATE_TOLERANCE = 1e-3
# A short recording is repeated over at most this many slots to reach that.
_MAX_REPEATED_SLOTS = 2_000_000
# A period that is this close to a whole number of slots, or of sub-packets, has that number.
_SLACK = 0.05


class _Recording(NamedTuple):
    """One period of a link."""

    # Its length in seconds.
    period: float
    # The bytes that it carries in a period, and before each of some times, which may lie in later periods.
    total_bytes: float = 0.0
    bytes_before: Callable[[Floats], Floats] | None = None
    # Its gains in dB, and the name of their column.
    decibels: Readings | None = None
    gain_column: str = ""


def read_channel(
    path: Input,
    slot: float | str = SLOT,
    sub_packet: float = SUB_PACKET,
    *,
    time: Column | None = None,
    rate: Column | None = None,
    gain: Column | None = None,
    time_unit: str | float | None = None,
    rate_unit: str | None = None,
    gain_unit: str | None = None,
    durations: bool = False,
    where: Where = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    time_zone: str | None = None,
    sort: bool = False,
) -> Channel:
    """Read a recorded link: a mahimahi trace, the JSON of iperf3, or a table of times with rates or gains.

    Messages name each option as on the command line, where `rate_unit` is `--link-rate-unit`.

    Parameters
    ----------
    path : str, Path or DataFrame
        The recording.
    slot : float or str, default "10ms"
        The length of a slot, in seconds or as text.
    sub_packet : float, default 1500
        The size of a sub-packet, in bytes.
    time : str or int, optional
        The column of times, by name or by number from 0.
    rate : str or int, optional
        The column of rates, which become the capacity.
    gain : str or int, optional
        The column of SNR, received power or gain. Its median becomes a gain of 1.
    time_unit : str or float, optional
        The unit of the times, such as "ms" or "hhmmss". A number is in seconds.
    rate_unit : str, optional
        The unit of the rates, such as "Mbit/s" or "MB/s".
    gain_unit : {"dB", "linear"}, optional
        The scale of the gains.
    durations : bool, default False
        Whether the column of times says how long each reading lasts, and not when it begins.
    where : str or mapping, optional
        The rows to read from a table of several links, as "rnti=1" or {"rnti": 1}. With "none", all rows are taken
        as one link.
    day_first : bool, optional
        Whether 01/02/2024 is in February.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,500.
    encoding : str, optional
        The encoding of a file that is not Unicode.
    skip_rows : int, default 0
        The number of lines to pass over at the top.
    time_zone : str, optional
        The zone of dates that state none, such as "Europe/Berlin".
    sort : bool, default False
        Whether to sort the rows even where the times look like durations, or the clock seems to have been reset.

    Returns
    -------
    Channel
        The link, whose `assumptions` say how it was read. A short recording is repeated until it fills whole slots
        with whole sub-packets, so that the channel's mean rate is the recording's to within 0.1%.

    Examples
    --------
    >>> import pandas as pd
    >>> read_channel(pd.DataFrame({"time (ms)": [0, 20], "rate (Mbit/s)": [1.8, 0]})).capacity.tolist()
    [1, 2, 0, 0]
    """
    units = Units(duration(slot, "--slot"), real_number(sub_packet, "--sub-packet", 0, strict=True), None)
    options = Options("--link-", encoding, decimal, skip_rows, time_unit, day_first, time_zone, sort, "durations")
    table = read_table(path, options)
    if not len(table):
        raise table.error("it holds no rows")
    has_table_options = any(option is not None for option in (time, rate, gain, time_unit, rate_unit))
    if len(table.names) == 1 and not table.has_header and not has_table_options:
        return _as_channel(table, _read_mahimahi(table), units)
    if not table.has_header and (time is None or (rate is None and gain is None)):
        raise table.error(
            "it has no header; give columns by number from 0, and the unit, as in "
            "--link-time 0 --link-rate 1 --link-rate-unit MB/s, or --link-time 0 --link-gain 1 for dB"
        )

    table = _link_table.select_rows(table, where)
    table, time_name, are_durations = _link_table.link_time_column(table, time, durations)
    rate_name, gain_name = _link_table.value_columns(table, time_name, rate, gain, rate_unit is not None)
    times, end = _link_table.read_times(table, time_name, are_durations)
    if where != "none" and "rate" not in table.format.roles:
        _link_table.check_one_link(table, times, [time_name, rate_name, gain_name])
    if end is None:
        _link_table.check_times(table, time_name, times, [name for name in (rate_name, gain_name) if name is not None])
        end = float(times.max() + _link_table.last_duration(table, time_name, times, units.slot))

    recording = _Recording(end)
    if rate_name is not None:
        rates = _link_table.read_rates(table, rate_name, times, rate_unit)
        edges = np.append(rates.times, end)
        totals = np.append(0, np.cumsum(np.diff(edges) * rates.values))
        recording = _Recording(end, totals[-1], partial(_bytes_at_rates, edges, totals))
    if gain_name is not None:
        decibels = _link_table.read_decibels(table, gain_name, times, gain_unit, is_chosen=gain is not None)
        recording = recording._replace(decibels=decibels, gain_column=gain_name)
    return _as_channel(table, recording, units)


def _read_mahimahi(table: Table) -> _Recording:
    """Read a trace whose lines are the milliseconds at which a packet may cross. It repeats at its last line."""
    (column,) = table.names
    stamps = numbers(table, column)
    is_bad = (stamps % 1 != 0) | (np.diff(stamps, prepend=0) < 0)
    table.check(column, is_bad, "does not fit a mahimahi trace, whose lines are whole milliseconds from 0 up, in order")
    if stamps[-1] == 0:
        raise table.error("a mahimahi trace repeats at its last line, which must therefore be above 0")
    table.note(f"A mahimahi trace of {len(stamps):,} chances to send {_MAHIMAHI_BYTES:,} bytes.")
    return _Recording(stamps[-1] / 1000, len(stamps) * _MAHIMAHI_BYTES, partial(_bytes_at_stamps, stamps))


def _bytes_at_stamps(stamps: Floats, times: Floats) -> Floats:
    """Return the bytes that a repeating mahimahi trace carries before each time."""
    last_millisecond = np.ceil(times * 1000 * (1 - 1e-12)) - 1
    periods, phase = np.divmod(last_millisecond, stamps[-1])
    return (periods * len(stamps) + np.searchsorted(stamps, phase, side="right")) * _MAHIMAHI_BYTES


def _bytes_at_rates(edges: Floats, totals: Floats, times: Floats) -> Floats:
    """Return the bytes that a repeating link carries before each time, given its totals at the edges of a period."""
    periods, phase = np.divmod(times, edges[-1])
    return periods * totals[-1] + np.interp(phase, edges, totals)


def _as_channel(table: Table, recording: _Recording, units: Units) -> Channel:
    """Cut a recording into slots, and state what was read."""
    if not recording.period / units.slot <= MAX_ROWS:
        raise table.error(
            f"its {recording.period:g} s are over {MAX_ROWS:,} slots of {units.slot:g} s; "
            "cut it, raise --slot, or check the unit of its times"
        )
    repeats = _count_repeats(table, recording, units)
    slots = int(_slots_for(repeats * recording.period, units.slot))
    edges = np.arange(slots + 1, dtype=np.float64) * units.slot
    capacity = None
    if recording.bytes_before is not None:
        total = repeats * recording.total_bytes
        capacity = _capacities(table, recording.bytes_before(edges[1:]), total, units.sub_packet)
    gain = None
    if recording.decibels is not None:
        phase = (edges[:-1] + 1e-6 * units.slot) % recording.period
        held = recording.decibels.values[np.searchsorted(recording.decibels.times, phase, side="right") - 1]
        median = np.median(held)
        gain = 10 ** (np.clip(held - median, -3000, 3000) / 10)
        table.note(
            f"Gain: {table.label(recording.gain_column)}, in dB, with its median of {median:g} as a gain of 1. "
            "A reading holds until the next.",
            NoteKind.SIZE,
        )
    channel = Channel(capacity, gain)
    notes = [note.text for note in table.report(stacklevel=3) if note.kind is not NoteKind.FORMAT]
    link_notes = [f"Link: {text[0].lower()}{text[1:]}" for text in notes]
    channel.assumptions = (*link_notes, _summary(channel, units, recording.period, repeats))
    set_units(channel, units)
    return channel


def _slots_for(seconds: Floats | float, slot_length: float) -> Floats:
    """Count the slots that cover some lengths of time."""
    return np.maximum(np.ceil(seconds / slot_length - _SLACK), 1)


def _count_repeats(table: Table, recording: _Recording, units: Units) -> int:
    """Find how many periods make a channel of the right rate.

    A channel has whole slots and whole sub-packets, so it loses a part of each whenever it repeats. This returns the
    fewest periods for which that loss is within the tolerance.
    """
    if recording.total_bytes == 0:
        return 1
    per_period = recording.total_bytes / units.sub_packet
    # A period that is shorter than a slot is tried in steps of as many as fill one.
    step = max(units.slot / recording.period, 1)
    most_steps = max(int(_MAX_REPEATED_SLOTS * units.slot / (step * recording.period)), 1)
    for steps in (1, 5000, most_steps):
        repeats = np.floor(np.arange(1, min(steps, most_steps) + 1) * step + 1e-6)
        rates = np.floor(repeats * per_period + _SLACK) / _slots_for(repeats * recording.period, units.slot)
        is_close = np.abs(rates / (per_period * units.slot / recording.period) - 1) <= _RATE_TOLERANCE
        if is_close.any():
            return int(repeats[is_close.argmax()])
    raise table.error(
        f"at {8 * recording.total_bytes / recording.period:.3g} bit/s it carries too few sub-packets of "
        f"{units.sub_packet:g} bytes to keep its rate; check the rate's unit, lower --sub-packet or raise --slot"
    )


def _capacities(table: Table, bytes_by_slot_end: Floats, total_bytes: float, sub_packet: float) -> Ints:
    """Turn running totals into whole sub-packets per slot. What a slot cannot use is carried over to the next."""
    if not total_bytes / sub_packet < 2**53:
        raise table.error(f"it carries too many sub-packets of {sub_packet:g} bytes to count; check the rate's unit")
    carried = np.maximum.accumulate(np.minimum(bytes_by_slot_end, total_bytes))
    # A chance to send at the very end of the last slot falls at the start of the first, when the link repeats.
    carried += total_bytes - carried[-1]
    counts = np.floor(carried / sub_packet + 1e-6)
    counts[-1] = np.floor(total_bytes / sub_packet + _SLACK)
    return np.diff(counts, prepend=0).astype(np.int64)


def _summary(channel: Channel, units: Units, period: float, repeats: int) -> str:
    """Describe a channel's length, mean rate and range of gains."""
    length = len(channel) * units.slot
    parts = [f"The link lasts {length:g} s."]
    if repeats > 1:
        parts = [f"The link lasts {period:g} s, and is repeated to {length:g} s, which keeps its rate in whole slots."]
    if channel.capacity is not None:
        mean = channel.capacity.mean()
        megabits = mean * units.sub_packet * 8e-6 / units.slot
        parts.append(f"It carries a mean of {mean:.3g} sub-packets per slot, which is {megabits:.3g} Mbit/s.")
    if channel.gain is not None:
        parts.append(f"Its gain runs from {channel.gain.min():.3g} to {channel.gain.max():.3g}.")
    return " ".join(parts)
