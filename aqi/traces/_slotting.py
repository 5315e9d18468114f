"""From times and sizes to slots, sub-packets and curves."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from aqi import curves
from aqi._support import limits
from aqi._support.compiled import Floats, Ints
from aqi._support.functions import as_curve, evaluate
from aqi.errors import InputError, brief, real_number, unknown_name, whole_number
from aqi.model import CurveLike, Energy, Instance
from aqi.traces._formats import read_table
from aqi.traces._numbers import numbers
from aqi.traces._readers import read_trace
from aqi.traces._times import duration, unit_in_seconds, unit_of_header

# One value for all, a value for each of some sources, or the name of a column.
PerPacket = float | str | Mapping[str, float | str]

_TYPICAL_LAYERS = 4
_SUB_PACKETS_A_SLOT = 10
_WINDOW = 8


def from_trace(
    trace: pd.DataFrame,
    *,
    slot: float | str | None = None,
    sub_packet: float | None = None,
    worth: float = 16,
    decay: float | None = None,
    delay_cost: float | None = None,
    energy_price: float = 1,
    servers: int = 1,
    capacity: int | None = None,
    weight: PerPacket = 1,
    deadline: PerPacket | None = None,
    utility: CurveLike | None = None,
    delay: CurveLike | None = None,
    energy: Energy | None = None,
) -> Instance:
    """An instance with one packet for each row. Its `assumptions` state all that was chosen.

    A trace has no utilities or energies, so the defaults make a contended link: the median packet has about
    4 sub-packets, and about 10 arrive in a slot while the link is in use. `slot` and `deadline` are seconds,
    or text such as "5ms". `utility`, `delay` and `energy` replace the curves that the numbers would shape.

    >>> trace = read_trace(pd.DataFrame({"time": [0, 0.01, 0.025], "size": [100, 40, 100]}))
    >>> instance = from_trace(trace, slot="10ms", sub_packet=50)
    >>> instance.arrival.tolist(), instance.size.tolist()
    ([0, 1, 2], [2, 1, 2])
    """
    trace = _checked(trace)
    time = trace["time"].to_numpy(float)
    unit, layers = _layers(trace["size"].to_numpy(float), sub_packet)
    length = _default_slot(np.sort(time), layers) if slot is None else duration(slot, "--slot")
    arrival = _slot_of(time, length)
    typical = max(int(np.median(layers)), 1) if len(layers) else _TYPICAL_LAYERS
    in_use = np.minimum(np.diff(np.sort(arrival)), _WINDOW).sum() + 1
    rate = max(layers.sum() / in_use, 1)
    said = [
        f"A slot lasts {length:g} s (--slot). While the link is in use, {rate:.1f} sub-packets arrive in one.",
        f"A sub-packet has size {unit:g} (--sub-packet), so the median packet has {typical}, and each at least 1.",
    ]
    utility_curve = _utility(said, utility, worth, decay, typical)
    delay_curve = _delay(said, delay, delay_cost, evaluate(utility_curve, typical, "utility"))
    energy = _energy(said, energy, energy_price, servers, capacity, rate)
    weights = _per_packet(trace, weight, "weight", 1.0)
    said.append(f"Weights (--weight): {_described(weight, '1')}.")
    allowed = _per_packet(trace, {} if deadline is None else deadline, "deadline", math.nan)
    last = np.where(np.isnan(allowed), arrival + _WINDOW - 1, _slot_of(time + np.nan_to_num(allowed), length))
    default = f"a packet's first {_WINDOW} slots"
    said.append(f"Deadlines (--deadline): {default if deadline is None else _described(deadline, default)}.")
    instance = Instance.from_columns(
        arrival=arrival,
        size=layers,
        weight=weights,
        deadline=last,
        utility=utility_curve,
        delay=delay_curve,
        energy=energy,
        source=trace["source"].to_numpy(object),
    )
    instance.assumptions = (*trace.attrs.get("notes", ()), *said)
    return instance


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


def _layers(size: Floats, sub_packet: float | None) -> tuple[float, Ints]:
    if sub_packet is None:
        median = np.median(size[size > 0]) if size.any() else 1.0
        unit = float(f"{max(median / _TYPICAL_LAYERS, size.max(initial=0) / 1000, 1e-300):.3g}")
    else:
        unit = real_number(sub_packet, "--sub-packet", 0, strict=True)
    with np.errstate(over="ignore"):
        layers = np.maximum(np.ceil(size / unit - 1e-9), 1)
    if layers.max(initial=0) > limits.MAX_PACKET_SIZE or layers.sum() > limits.MAX_SUB_PACKETS:
        raise InputError(
            f"sub-packets of size {unit:g} would pass the limit of {limits.MAX_PACKET_SIZE:,} in a packet or "
            f"{limits.MAX_SUB_PACKETS:,} in all; raise --sub-packet"
        )
    return unit, layers.astype(np.int64)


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


def _slot_of(time: Floats, length: float) -> Ints:
    if time.max(initial=0) / limits.MAX_SLOT * 2 > length:
        raise InputError(f"slots of {length:g} s would number over 2^61; raise --slot, or lower --deadline")
    # 0.3 / 0.1 is a hair under 3.
    return np.floor(time / length * (1 + 4e-16) + 1e-9).astype(np.int64)


def _utility(said: list[str], given: Any, worth: float, decay: float | None, typical: int) -> curves.Curve:
    if given is not None:
        said.append("The utility is the curve given.")
        return as_curve(given, "utility")
    worth = real_number(worth, "--worth", 0)
    if decay is None:
        decay = 1 - float(f"{1 - 0.6 ** (_TYPICAL_LAYERS / max(typical, _TYPICAL_LAYERS)):.2g}")
    if real_number(decay, "--decay", 0) > 1:
        raise InputError(f"--decay must be at most 1, since layers fall in worth, not {decay:g}")
    said.append(f"A first layer is worth {worth:g} (--worth), and each later one {decay:g} of the last (--decay).")
    return curves.geometric(worth, decay)


def _delay(said: list[str], given: Any, cost: float | None, typical_worth: float) -> curves.Curve:
    if given is not None:
        said.append("The delay cost is the curve given.")
        return as_curve(given, "delay")
    cost = real_number(float(f"{0.06 * typical_worth:.2g}") if cost is None else cost, "--delay-cost", 0)
    said.append(f"Each slot of age costs {cost:g} (--delay-cost); the median packet is worth {typical_worth:.3g}.")
    return curves.linear(cost)


def _energy(said: list[str], given: Any, price: float, servers: int, capacity: int | None, rate: float) -> Energy:
    if given is not None:
        said.append("The energy is the curve given.")
        return given
    price, servers = real_number(price, "--energy-price", 0), whole_number(servers, "--servers", 1, 10_000)
    halving = float(f"{rate / 5:.2g}")
    curve = curves.shannon(1 / halving, price * halving)
    if capacity is not None:
        curve = curves.capacity(whole_number(capacity, "--capacity"), curve)
    link = "One server" if servers == 1 else f"Each of {servers} servers"
    said.append(
        f"{link} (--servers) pays {price * halving:g} (2^(x/{halving:g}) - 1) to send x sub-packets in a slot "
        f"(--energy-price), with {'no limit on x' if capacity is None else f'x at most {capacity}'} (--capacity)."
    )
    return [curve] * servers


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
    table = read_table(trace.iloc[:1], None, None)
    name = table.find(str(given), role)
    table = read_table(trace[[name]], None, None)
    table.origin = "the trace, sorted by time"
    values = numbers(table, name)
    table.check(name, values < 0 if role == "deadline" else values <= 0, f"is too small for a {role}")
    return values * ((unit_of_header(name) or 1) if role == "deadline" else 1)


def _is_column(given: PerPacket) -> bool:
    return isinstance(given, str) and not (given[:1] in ".0123456789" and unit_in_seconds(given) is not None)


def _described(given: PerPacket, default: str) -> str:
    if isinstance(given, Mapping):
        return ", ".join([*(f"{value} for {name!r}" for name, value in given.items()), f"otherwise {default}"])
    return f"from column {given!r}" if _is_column(given) else f"{given} for every packet"
