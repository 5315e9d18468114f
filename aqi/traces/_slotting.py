"""From times and sizes to slots, sub-packets and curves."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from aqi._support import limits
from aqi._support.compiled import Floats, Ints
from aqi._support.functions import evaluate
from aqi.errors import InputError, brief, real_number, unknown_name
from aqi.model import Channel, CurveLike, Energy, Instance, Packet, Units, set_picture_types, set_units, units_of
from aqi.traces._channels import SLOT, SUB_PACKET
from aqi.traces._costs import TYPICAL_LAYERS, delay_curve, energy_curve, utility_curve
from aqi.traces._frames import Frames, column_of, join_rows, layers_of
from aqi.traces._readers import read_trace
from aqi.traces._table import Column
from aqi.traces._times import duration, slot_of, unit_in_seconds, unit_of_header
from aqi.traces._video import find_pictures

# One value for all, a value for each of some sources, or the name of a column.
PerPacket = float | str | Mapping[str, float | str]

_SUB_PACKETS_A_SLOT = 10
_WINDOW = 8
_WORTH = 16


def from_trace(
    trace: pd.DataFrame,
    *,
    slot: float | str | None = None,
    sub_packet: float | None = None,
    worth: float = _WORTH,
    decay: float | None = None,
    delay_cost: float | None = None,
    energy_price: float | None = None,
    servers: int = 1,
    capacity: int | None = None,
    weight: PerPacket = 1,
    deadline: PerPacket | None = None,
    utility: CurveLike | None = None,
    delay: CurveLike | None = None,
    energy: Energy | None = None,
    layer: Column | None = None,
    quality: Column | None = None,
    channel: Channel | None = None,
) -> Instance:
    """An instance with one packet for each row. Its `assumptions` state all that was chosen.

    A trace has no utilities or energies, so the defaults make a contended link: the median packet has about
    4 sub-packets, and about 10 arrive in a slot while the link is in use. `slot` and `deadline` are seconds,
    or text such as "5ms". `utility`, `delay` and `energy` replace the curves that the numbers would shape.

    The column `layer` joins rows of one time and source into a packet, and `quality` gives its worth once that
    layer is whole. With a `channel`, the slot and the sub-packet are by default those that it was read with.

    >>> trace = read_trace(pd.DataFrame({"time": [0, 0.01, 0.025], "size": [100, 40, 100]}))
    >>> instance = from_trace(trace, slot="10ms", sub_packet=50)
    >>> instance.arrival.tolist(), instance.size.tolist()
    ([0, 1, 2], [2, 1, 2])
    """
    trace, said = _checked(trace), list[str]()
    notes, frames = trace.attrs.get("notes", ()), None
    if layer is not None or quality is not None:
        frames = join_rows(said, trace, layer, quality)
        trace = frames.heads
    if channel is not None:
        slot, sub_packet = _shared_units(channel, slot, sub_packet)
        # What was measured needs no invented cost beside it.
        if energy_price is None and (quality is not None or channel.capacity is not None):
            energy_price = 0
        if delay_cost is None and quality is not None:
            delay_cost = 0
    time, sizes = trace["time"].to_numpy(float), trace["size"].to_numpy(float)
    unit = _sub_packet(sizes, sub_packet)
    size = _in_sub_packets(sizes, unit)
    length = _slot_length(said, np.sort(time), size, slot)
    arrival = slot_of(time, length)
    typical = max(int(np.median(size)), 1) if len(size) else TYPICAL_LAYERS
    rate = max(size.sum() / (np.minimum(np.diff(np.sort(arrival)), _WINDOW).sum() + 1), 1)
    said.append(f"A slot lasts {length:g} s (--slot). While the link is in use, {rate:.1f} sub-packets arrive in one.")
    said.append(
        f"A sub-packet has size {unit:g} (--sub-packet), so the median packet has {typical}, and each at least 1."
    )
    if frames is None:
        curve = utility_curve(said, utility, worth, decay, typical)
        typical_worth = evaluate(curve, typical, "utility")
    else:
        layered = layers_of(
            frames, _in_sub_packets(frames.size_so_far, unit), _worths(said, frames, utility, worth, decay)
        )
        typical_worth = float(np.median([max(worths) for _, worths in layered] or [0]))
    delay = delay_curve(said, delay, delay_cost, typical_worth)
    energy = energy_curve(said, energy, 1 if energy_price is None else energy_price, servers, capacity, rate)
    weights, sources = _per_packet(trace, weight, "weight", 1.0), trace["source"].to_numpy(object)
    said.append(f"Weights (--weight): {_described(weight, '1')}.")
    last = _deadlines(said, trace, deadline, length)
    if frames is None:
        columns = {"arrival": arrival, "size": size, "weight": weights, "deadline": last, "source": sources}
        instance = Instance.from_columns(utility=curve, delay=delay, energy=energy, channel=channel, **columns)
    else:
        rows = zip(arrival.tolist(), weights.tolist(), sources, last.tolist(), layered, strict=True)
        packets = (
            Packet(at, sum(layers), worths, delay, factor, source, due, layers)
            for at, factor, source, due, (layers, worths) in rows
        )
        instance = Instance(packets, energy, channel=channel)
    instance.assumptions = (*notes, *said, *_on_the_link(instance, length, energy_price))
    set_units(instance, Units(length, unit, frames and frames.quality_name))
    if (pictures := find_pictures(trace)) is not None:
        set_picture_types(instance, pictures.types)
        if (np.diff(pictures.order) < 0).any():
            instance = instance.subset(pictures.order)
    return instance


def _shared_units(channel: Channel, slot: float | str | None, sub_packet: float | None) -> tuple[float, float]:
    if not isinstance(channel, Channel):
        raise InputError(f"channel must be an aqi.Channel, not {brief(channel)}; read a file with aqi.read_channel")
    read_with = units_of(channel)
    default = read_with or Units(duration(SLOT, "--slot"), SUB_PACKET, None)
    length = default.slot if slot is None else duration(slot, "--slot")
    unit = default.sub_packet if sub_packet is None else real_number(sub_packet, "--sub-packet", 0, strict=True)
    if read_with and not (
        math.isclose(length, read_with.slot) and (channel.capacity is None or unit == read_with.sub_packet)
    ):
        raise InputError(
            f"the channel was read with slots of {read_with.slot:g} s and sub-packets of {read_with.sub_packet:g} "
            "bytes; give read_channel the same slot and sub_packet as from_trace"
        )
    return length, unit


def _on_the_link(instance: Instance, length: float, energy_price: float | None) -> Iterator[str]:
    if (channel := instance.channel) is not None:
        yield from channel.assumptions
        if (end := int(instance.deadline.max(initial=0)) + 1) > len(channel):
            yield f"The link is shorter than the {end * length:g} s that the trace needs, so it repeats from its start."
        if channel.gain is not None and energy_price == 0:
            yield "While energy is free, the link's gain changes nothing; set --energy-price."


def _worths(said: list[str], frames: Frames, utility: CurveLike | None, worth: float, decay: float | None) -> Floats:
    """A packet's utility once each of its rows is whole."""
    if frames.quality is not None:
        if (utility, worth, decay) != (None, _WORTH, None):
            raise InputError("--quality gives each layer's worth, so leave out --worth, --decay and utility")
        said.append(
            f"A packet is worth the {frames.quality_name!r} of its last whole layer (--quality), and 0 with none."
        )
        return frames.quality
    counts = np.diff(frames.first)
    curve = utility_curve(said, utility, worth, decay, 1)
    by_count = np.array([evaluate(curve, count + 1, "utility") for count in range(counts.max(initial=0))])
    return by_count[np.arange(counts.sum()) - np.repeat(frames.first[:-1], counts)]


def _deadlines(said: list[str], trace: pd.DataFrame, deadline: PerPacket | None, length: float) -> Ints:
    time, default = trace["time"].to_numpy(float), f"a packet's first {_WINDOW} slots"
    allowed = _per_packet(trace, {} if deadline is None else deadline, "deadline", math.nan)
    said.append(f"Deadlines (--deadline): {default if deadline is None else _described(deadline, default)}.")
    return slot_of(time + np.nan_to_num(allowed), length) + np.isnan(allowed) * (_WINDOW - 1)


def _checked(trace: pd.DataFrame) -> pd.DataFrame:
    if not isinstance(trace, pd.DataFrame):
        raise InputError(f"from_trace takes a DataFrame, not {brief(trace)}; read a file with read_trace first")
    if list(trace.columns[:3]) == ["time", "size", "source"] and trace.columns.is_unique:
        values = trace[["time", "size"]].to_numpy()
        if values.dtype.kind == "f" and ((values >= 0) & (values < np.inf)).all():
            return trace
    return read_trace(trace)


def _round_number(value: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    power = math.floor(math.log10(value))
    options = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    return min(options, key=lambda option: abs(math.log(option / value)))


def _sub_packet(size: Floats, given: float | None) -> float:
    if given is not None:
        return real_number(given, "--sub-packet", 0, strict=True)
    median = np.median(size[size > 0]) if size.any() else 1.0
    return float(f"{max(median / TYPICAL_LAYERS, size.max(initial=0) / 1000, 1e-300):.3g}")


def _in_sub_packets(size: Floats, unit: float) -> Ints:
    with np.errstate(over="ignore"):
        layers = np.maximum(np.ceil(size / unit - 1e-9), 1)
    if layers.max(initial=0) > limits.MAX_PACKET_SIZE or layers.sum() > limits.MAX_SUB_PACKETS:
        raise InputError(
            f"sub-packets of size {unit:g} would pass the limit of {limits.MAX_PACKET_SIZE:,} in a packet or "
            f"{limits.MAX_SUB_PACKETS:,} in all; raise --sub-packet"
        )
    return layers.astype(np.int64)


def _slot_length(said: list[str], time: Floats, layers: Ints, given: float | str | None) -> float:
    length = _default_slot(time, layers) if given is None else duration(given, "--slot")
    tick, crowded = _clock_tick(time)
    if tick <= length * (1 + 1e-6):
        return length
    if given is None:
        said.append(f"The log's times go in steps of {tick:g} s, so a slot is no shorter.")
    elif crowded:
        said.append(f"The log's times go in steps of {tick:g} s, so arrivals crowd into some of these shorter slots.")
    return tick if given is None else length


def _clock_tick(time: Floats) -> tuple[float, bool]:
    """The step of the log's clock, and whether most rows share their time. If not, only the decimals show it."""
    gaps = np.diff(time)
    steps = gaps[gaps > 0]
    if len(steps) and 2 * len(steps) <= len(gaps):
        return float(f"{steps.min():.6g}"), True
    ticks = (float(f"1e-{digits}") for digits in range(10 if len(steps) else 0))
    return next((tick for tick in ticks if _whole(steps / tick)), 0.0), False


def _whole(counts: Floats) -> bool:
    return bool((np.abs(counts - np.maximum(counts.round(), 1)) < 1e-4).all())


def _default_slot(time: Floats, layers: Ints) -> float:
    """A pause counts for no more than a window, so that a long gap does not stretch the slots."""
    gaps = np.diff(time)
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1.0
    length, shortest = math.inf, float(np.median(gaps)) / (_WINDOW / 2)
    for _ in range(30):
        in_use = float(np.minimum(gaps, _WINDOW * length).sum())
        length = max(in_use * _SUB_PACKETS_A_SLOT / max(layers.sum(), 4 * _WINDOW * _SUB_PACKETS_A_SLOT), shortest)
    return _round_number(max(length, time[-1] / 1e15, 1e-300))


def _per_packet(trace: pd.DataFrame, given: PerPacket, role: str, default: float) -> Floats:
    def value(each: object) -> float:
        if role == "deadline":
            return duration(each, "--deadline", strict=False)
        return real_number(each, "--weight", 0, strict=True)

    if isinstance(given, Mapping):
        names = trace["source"].astype(str)
        for name in set(map(str, given)) - set(names.unique()):
            raise InputError(f"--{role}: {unknown_name('source', name, names.unique()[:40])}")
        return names.map({str(name): value(each) for name, each in given.items()}).fillna(default).to_numpy(float)
    if not _is_column(given):
        return np.full(len(trace), value(given))
    table, name, values = column_of(trace, str(given), role)
    table.check(name, values < 0 if role == "deadline" else values <= 0, f"is too small for a {role}")
    return values * ((unit_of_header(name) or 1) if role == "deadline" else 1)


def _is_column(given: PerPacket) -> bool:
    return isinstance(given, str) and not (given[:1] in ".0123456789" and unit_in_seconds(given) is not None)


def _described(given: PerPacket, default: str) -> str:
    if isinstance(given, Mapping):
        return ", ".join([*(f"{value} for {name!r}" for name, value in given.items()), f"otherwise {default}"])
    return f"from column {given!r}" if _is_column(given) else f"{given} for every packet"
