"""Seeded workloads. A packet's layers fall in worth, and each slot of age costs a share of its whole worth."""

import numpy as np

from aqi import curves
from aqi._support.compiled import Floats, Ints
from aqi._support.limits import MAX_ROWS, MAX_TABLE_ENTRIES, MAX_WINDOW
from aqi.errors import InputError, real_number, unknown_name, whole_number
from aqi.model import Channel, Energy, Instance, Packet, from_rows, from_tables, size_column

__all__ = ["KINDS", "periodic", "rayleigh", "synthetic", "tiny", "two_state"]

# Packets a slot at load 1, the range of sizes, the first layer's worth, and the decay from layer to layer.
_KINDS = {
    "binary": (4.0, (1, 1), 10, 1.0),
    "sensors": (1.5, (1, 6), 16, 0.6),
    "bursty": (1.5, (1, 6), 16, 0.6),
    "video": (0.5, (4, 16), 12, 0.85),
}
KINDS = tuple(_KINDS)
_LINK = curves.capacity(16, curves.shannon(bits=0.5, scale=2))
_URGENCIES = (0.02, 0.06, 0.2)
_SLOTS_A_BURST = 4


def synthetic(
    kind: str = "sensors",
    load: float = 1,
    slots: int = 1000,
    seed: int = 0,
    *,
    window: int = 8,
    sizes: tuple[int, int] | None = None,
    burstiness: float | None = None,
    urgency: float = 1,
    energy: Energy = _LINK,
) -> Instance:
    """Poisson arrivals of one of `KINDS`. At a `load` of 1, about 5 sub-packets arrive in a slot.

    `sizes` is the least and the most sub-packets of a packet; the rate of sub-packets stays as it was.
    `burstiness` is the rate during a burst over the mean rate: 4 for "bursty" and otherwise 1.
    `urgency` multiplies every delay cost, and a packet may go in its first `window` slots.

    >>> synthetic("video", load=2.5)
    <Instance: 1,253 packets, 12,... sub-packets, 1 server>
    """
    if kind not in _KINDS:
        raise unknown_name("kind", kind, KINDS)
    rate, (least, most), first, decay = _KINDS[kind]
    rate *= real_number(load, "load", 0)
    if sizes is not None:
        if np.shape(sizes) != (2,):
            raise InputError("sizes must be a pair: the least and the most sub-packets of a packet")
        rate *= least + most
        least = whole_number(sizes[0], "the least of sizes", 1)
        most = whole_number(sizes[1], "the most of sizes", least)
        rate /= least + most
    burst = 4 if kind == "bursty" else 1
    burst_factor = real_number(burst if burstiness is None else burstiness, "burstiness", 1)
    _check_scale(rate, slots, window)
    rng = np.random.default_rng(whole_number(seed, "seed"))
    rows, busy = [], True
    for slot in range(int(slots)):
        if burst_factor > 1:
            busy ^= rng.random() < 1 / _SLOTS_A_BURST / (1 if busy else burst_factor - 1)
        for _ in range(rng.poisson(rate * burst_factor * busy)):
            rows.append((slot, *_traits(rng), rng.integers(least, most + 1)))
    arrival, worth, cost, size = np.array(rows, float).reshape(-1, 4).T
    cost = cost * real_number(urgency, "urgency", 0)
    return _layered(arrival, size, first * worth, decay, cost, int(window), [None] * len(rows), energy)


def periodic(
    sensors: int = 12,
    slots: int = 1000,
    seed: int = 0,
    *,
    load: float = 1,
    window: int = 8,
    energy: Energy = _LINK,
) -> Instance:
    """Sensors that each report at their own period, always with the same size, worth and urgency.

    >>> sorted(set(periodic(sensors=2, slots=50).source))
    ['sensor 0', 'sensor 1']
    """
    sensors = whole_number(sensors, "sensors", 1, MAX_ROWS)
    rate, (least, most), first, decay = _KINDS["sensors"]
    rate *= real_number(load, "load", 0, strict=True)
    _check_scale(rate, slots, window)
    rng = np.random.default_rng(whole_number(seed, "seed"))
    worth, cost = np.array([_traits(rng) for _ in range(sensors)]).T
    size, period = rng.integers(least, most + 1, sensors), rng.choice([1.0, 2.0, 4.0], sensors)
    period *= (size / period).sum() / (rate * (least + most) / 2)
    times = [np.arange(rng.uniform(0, each), slots, each) for each in period]
    order = np.argsort(np.concatenate(times), kind="stable")
    sensor = np.repeat(np.arange(sensors), [len(each) for each in times])[order]
    names = np.array([f"sensor {index}" for index in range(sensors)], object)[sensor]
    arrival = np.concatenate(times)[order]
    return _layered(arrival, size[sensor], first * worth[sensor], decay, cost[sensor], int(window), names, energy)


def tiny(seed: int, *, binary: bool = False, separable: bool = False) -> Instance:
    """Two to five packets with arbitrary curves, small enough to solve exactly. Ties have probability 0.

    The exception is a layered packet of a `separable` instance, to which all its slots are alike.
    """
    rng = np.random.default_rng(whole_number(seed, "seed"))
    packets = []
    for _ in range(rng.integers(2, 6)):
        size = 1 if binary else int(rng.integers(1, 4))
        utility = np.cumsum(np.sort(rng.uniform(1, 20, size))[::-1])
        delay = np.cumsum(rng.uniform(0, 4, rng.integers(1, 4))) * (size == 1 or not separable)
        packets.append(Packet(int(rng.integers(3)), size, utility.tolist(), delay.tolist()))
    return Instance(packets, np.cumsum(np.sort(rng.uniform(0, 10, rng.integers(1, 5)))).tolist())


def rayleigh(slots: int = 1000, memory: float = 0.9, seed: int = 0) -> Channel:
    """Rayleigh fading: gains of mean 1. `memory` is the correlation of the amplitude from one slot to the next.

    >>> rayleigh(slots=500)
    <Channel: 500 slots, gain 0.00... to ...>
    """
    if real_number(memory, "memory", 0) >= 1:
        raise InputError(f"memory must be below 1, not {memory:g}")
    rng = np.random.default_rng(whole_number(seed, "seed"))
    amplitude = rng.normal(size=(whole_number(slots, "slots", 1, MAX_ROWS), 2)) / np.sqrt(2)
    for slot in range(1, len(amplitude)):
        amplitude[slot] = memory * amplitude[slot - 1] + np.sqrt(1 - memory**2) * amplitude[slot]
    return Channel(gain=(amplitude**2).sum(axis=1))


def two_state(
    slots: int = 1000, good: int = 10, bad: int = 0, seed: int = 0, *, stay: tuple[float, float] = (30, 10)
) -> Channel:
    """A Gilbert-Elliott link, whose capacity is `good` or `bad`. `stay` holds the mean slots in a row of each.

    >>> two_state(slots=500)
    <Channel: 500 slots, capacity 0 to 10>
    """
    if np.shape(stay) != (2,):
        raise InputError("stay must be a pair: the mean slots in the good state, and in the bad one")
    capacities, stays = (
        [whole_number(good, "good"), whole_number(bad, "bad")],
        [real_number(each, "stay", 1) for each in stay],
    )
    rng = np.random.default_rng(whole_number(seed, "seed"))
    state, capacity = int(rng.random() < stays[1] / sum(stays)), []
    for draw in rng.random(whole_number(slots, "slots", 1, MAX_ROWS)).tolist():
        capacity.append(capacities[state])
        state ^= draw < 1 / stays[state]
    return Channel(capacity)


def _check_scale(rate: float, slots: int, window: int) -> None:
    packets = rate * whole_number(slots, "slots", 0, MAX_ROWS)
    if packets > MAX_ROWS or packets * whole_number(window, "window", 1, MAX_WINDOW) > MAX_TABLE_ENTRIES:
        raise InputError(f"about {packets:,.0f} packets are too many; lower slots, load or window")


def _traits(rng: np.random.Generator) -> tuple[float, float]:
    """A worth, and the share of it that a slot of age costs."""
    return rng.lognormal(0, 0.7), _URGENCIES[rng.integers(3)] * rng.uniform(0.9, 1.1)


def _layered(
    arrival: Floats | Ints,
    size: Floats | Ints,
    first: Floats,
    decay: float,
    urgency: Floats,
    window: int,
    source: object,
    energy: Energy,
) -> Instance:
    layers = size_column(size.astype(np.int64))
    shape = np.cumsum(decay ** np.arange(layers.max(initial=0)))
    layer = np.arange(layers.sum()) - np.repeat(np.cumsum(layers) - layers, layers)
    delay = np.outer(urgency * first * shape[layers - 1], np.arange(1, window + 1))
    tables = from_rows(layers, np.repeat(first, layers) * shape[layer], np.full(len(layers), window), delay.ravel())
    return from_tables(arrival.astype(np.int64), np.ones(len(layers)), source, tables, energy)
