"""Seeded random instances and channels.

In `synthetic` and `periodic`, the marginal utility of a packet's sub-packets falls geometrically, and each slot of age
costs a fixed fraction of the packet's full utility. `tiny` has arbitrary curves. `rayleigh` and `two_state` make
channels.
"""

# Stored results depend on the order of the random draws, and of the floating-point operations, in this module.

from typing import NamedTuple

import numpy as np

from aqi import curves
from aqi._support.arrays import Floats, Ints, index_within_groups
from aqi._support.limits import MAX_ROWS, MAX_TABLE_ENTRIES, MAX_WINDOW
from aqi.errors import InputError, real_number, unknown_name, whole_number
from aqi.model import Channel, Energy, Instance, Packet, from_rows, from_tables, size_column

__all__ = ["KINDS", "periodic", "rayleigh", "synthetic", "tiny", "two_state"]


class _Traffic(NamedTuple):
    """The parameters of one kind of traffic."""

    rate: float  # packets per slot at a load of 1
    min_size: int
    max_size: int
    first_utility: float  # the median utility of a packet's first sub-packet
    decay: float  # the marginal utility of a sub-packet divided by that of the one before
    burstiness: float = 1  # the rate during a burst divided by the mean rate


_TRAFFIC = {
    "binary": _Traffic(rate=4.0, min_size=1, max_size=1, first_utility=10, decay=1.0),
    "sensors": _Traffic(rate=1.5, min_size=1, max_size=6, first_utility=16, decay=0.6),
    "bursty": _Traffic(rate=1.5, min_size=1, max_size=6, first_utility=16, decay=0.6, burstiness=4),
    "video": _Traffic(rate=0.5, min_size=4, max_size=16, first_utility=12, decay=0.85),
}
KINDS = tuple(_TRAFFIC)

_DEFAULT_ENERGY = curves.capacity(16, curves.shannon(bits=0.5, scale=2))
# The three classes of urgency, as the fraction of a packet's full utility that each slot of age costs.
_URGENCIES = (0.02, 0.06, 0.2)
_MEAN_BURST_SLOTS = 4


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
    energy: Energy = _DEFAULT_ENERGY,
) -> Instance:
    """Draw an instance with Poisson arrivals, which may come in bursts.

    Each packet has a uniformly random size and a log-normal utility. Each slot of age costs it about 2%, 6% or 20% of
    its full utility, with equal probability.

    Parameters
    ----------
    kind : {"binary", "sensors", "bursty", "video"}, default "sensors"
        The kind of traffic, one of `KINDS`. Packets have 1 sub-packet in "binary", 1 to 6 in "sensors" and "bursty",
        and 4 to 16 in "video".
    load : float, default 1
        A factor on the arrival rate. At a load of 1, about 5 sub-packets arrive per slot.
    slots : int, default 1000
        The number of slots in which packets arrive.
    seed : int, default 0
        The seed of the random numbers.
    window : int, default 8
        The number of slots in which a packet may be sent, counting its arrival slot.
    sizes : (int, int), optional
        The smallest and the largest number of sub-packets in a packet, in place of those of the `kind`. The rate of
        packets is adjusted to keep the rate of sub-packets.
    burstiness : float, optional
        The arrival rate during a burst divided by the mean rate, at least 1. A burst lasts 4 slots on average, and
        nothing arrives between bursts. The default is 4 for "bursty", and otherwise 1, which means no bursts.
    urgency : float, default 1
        A factor on every delay cost.
    energy : curve or sequence of curves, optional
        The energy cost, as `Instance` takes it. The default is g(x) = 2 (2^(x / 2) - 1), with a capacity of 16.

    Returns
    -------
    Instance
        The packets in order of arrival, with weights of 1 and no sources.

    Examples
    --------
    >>> synthetic("video", load=2.5)
    <Instance: 1,253 packets, 12,... sub-packets, 1 server>
    """
    if kind not in _TRAFFIC:
        raise unknown_name("kind", kind, KINDS)
    traffic = _TRAFFIC[kind]
    traffic = traffic._replace(rate=traffic.rate * real_number(load, "load", 0))
    if sizes is not None:
        traffic = _with_sizes(traffic, sizes)
    if burstiness is None:
        burstiness = traffic.burstiness
    burstiness = real_number(burstiness, "burstiness", 1)
    _check_scale(traffic.rate, slots, window)
    rng = _generator(seed)

    rows = []
    in_burst = True
    for slot in range(int(slots)):
        if burstiness > 1:
            in_burst = _next_burst_state(in_burst, burstiness, rng)
        rate = traffic.rate * burstiness if in_burst else 0.0
        n_arrivals = rng.poisson(rate)
        for _ in range(n_arrivals):
            utility_factor, packet_urgency = _draw_utility_and_urgency(rng)
            packet_size = rng.integers(traffic.min_size, traffic.max_size + 1)
            rows.append((slot, packet_size, utility_factor, packet_urgency))

    arrival, size, utility_factors, urgencies = np.array(rows, float).reshape(-1, 4).T
    return _build_instance(
        arrival=arrival,
        size=size,
        first_utility=traffic.first_utility * utility_factors,
        urgency=urgencies * real_number(urgency, "urgency", 0),
        source=[None] * len(rows),
        decay=traffic.decay,
        window=int(window),
        energy=energy,
    )


def periodic(
    sensors: int = 12,
    slots: int = 1000,
    seed: int = 0,
    *,
    load: float = 1,
    window: int = 8,
    energy: Energy = _DEFAULT_ENERGY,
) -> Instance:
    """Draw an instance in which each sensor reports at its own fixed period.

    All the packets of a sensor have the same size, utility and delay cost, which are drawn as for the kind "sensors"
    of `synthetic`. The periods are in the proportions 1, 2 and 4, and each sensor starts at a random phase.

    Parameters
    ----------
    sensors : int, default 12
        The number of sensors.
    slots : int, default 1000
        The number of slots in which packets arrive.
    seed : int, default 0
        The seed of the random numbers.
    load : float, default 1
        A positive factor on the arrival rate. At a load of 1, about 5 sub-packets arrive per slot in all.
    window : int, default 8
        The number of slots in which a packet may be sent, counting its arrival slot.
    energy : curve or sequence of curves, optional
        The energy cost, as `Instance` takes it. The default is that of `synthetic`.

    Returns
    -------
    Instance
        The packets in order of arrival, with the sources "sensor 0", "sensor 1" and so on.

    Examples
    --------
    >>> sorted(set(periodic(sensors=2, slots=50).source))
    ['sensor 0', 'sensor 1']
    """
    sensors = whole_number(sensors, "sensors", 1, MAX_ROWS)
    traffic = _TRAFFIC["sensors"]
    packet_rate = traffic.rate * real_number(load, "load", 0, strict=True)
    _check_scale(packet_rate, slots, window)
    rng = _generator(seed)

    utility_factors, urgencies = np.array([_draw_utility_and_urgency(rng) for _ in range(sensors)]).T
    sizes = rng.integers(traffic.min_size, traffic.max_size + 1, sensors)
    periods = rng.choice([1.0, 2.0, 4.0], sensors)
    # Stretch all the periods by one factor, so that sub-packets arrive at the same rate as in `synthetic`.
    sub_packet_rate = packet_rate * (traffic.min_size + traffic.max_size) / 2
    periods *= (sizes / periods).sum() / sub_packet_rate

    times_by_sensor = []
    for period in periods:
        phase = rng.uniform(0, period)
        times_by_sensor.append(np.arange(phase, slots, period))
    times = np.concatenate(times_by_sensor)
    n_reports = [len(sensor_times) for sensor_times in times_by_sensor]
    order = np.argsort(times, kind="stable")
    sensor_of_packet = np.repeat(np.arange(sensors), n_reports)[order]

    names = np.array([f"sensor {index}" for index in range(sensors)], object)
    return _build_instance(
        arrival=times[order],
        size=sizes[sensor_of_packet],
        first_utility=traffic.first_utility * utility_factors[sensor_of_packet],
        urgency=urgencies[sensor_of_packet],
        source=names[sensor_of_packet],
        decay=traffic.decay,
        window=int(window),
        energy=energy,
    )


def tiny(seed: int, *, binary: bool = False, separable: bool = False) -> Instance:
    """Draw two to five packets with arbitrary curves, few enough to solve exactly.

    The curves are drawn from continuous distributions, so ties have probability 0. The exception is a packet of several
    sub-packets in a `separable` instance, which has the same value in every slot of its window.

    Parameters
    ----------
    seed : int
        The seed of the random numbers.
    binary : bool, default False
        Whether each packet has one sub-packet. Otherwise it has one to three.
    separable : bool, default False
        Whether the packets of several sub-packets pay no delay cost.

    Returns
    -------
    Instance
        Packets that arrive in slots 0 to 2 with windows of one to three slots, on a link of capacity one to four.
    """
    rng = _generator(seed)
    packets = []
    n_packets = rng.integers(2, 6)
    for _ in range(n_packets):
        size = 1 if binary else int(rng.integers(1, 4))
        falling_increments = np.sort(rng.uniform(1, 20, size))[::-1]
        utility = np.cumsum(falling_increments)
        window = rng.integers(1, 4)
        delay = np.cumsum(rng.uniform(0, 4, window))
        if separable and size > 1:
            delay = np.zeros(window)
        arrival = int(rng.integers(3))
        packets.append(Packet(arrival, size, utility.tolist(), delay.tolist()))

    capacity = rng.integers(1, 5)
    rising_increments = np.sort(rng.uniform(0, 10, capacity))
    return Instance(packets, np.cumsum(rising_increments).tolist())


def rayleigh(slots: int = 1000, memory: float = 0.9, seed: int = 0) -> Channel:
    """Draw a channel with Rayleigh fading, whose power gain has a mean of 1.

    The complex amplitude is a first-order autoregressive Gaussian process, and the gain is its squared magnitude.

    Parameters
    ----------
    slots : int, default 1000
        The number of slots, after which the channel repeats.
    memory : float, default 0.9
        The correlation coefficient of the amplitude from one slot to the next. It is at least 0 and below 1.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    Channel
        A channel with a gain for each slot, and no capacity of its own.

    Examples
    --------
    >>> rayleigh(slots=500)
    <Channel: 500 slots, gain 0.00... to ...>
    """
    if real_number(memory, "memory", 0) >= 1:
        raise InputError(f"memory must be below 1, not {memory:g}")
    rng = _generator(seed)
    slots = whole_number(slots, "slots", 1, MAX_ROWS)

    # The two columns are the real and imaginary parts. Each row starts as noise, and is then filtered in place.
    amplitude = rng.normal(size=(slots, 2)) / np.sqrt(2)
    noise_weight = np.sqrt(1 - memory**2)
    for slot in range(1, slots):
        amplitude[slot] = memory * amplitude[slot - 1] + noise_weight * amplitude[slot]
    return Channel(gain=(amplitude**2).sum(axis=1))


def two_state(
    slots: int = 1000, good: int = 10, bad: int = 0, seed: int = 0, *, stay: tuple[float, float] = (30, 10)
) -> Channel:
    """Draw a Gilbert-Elliott channel, whose capacity follows a Markov chain with a good and a bad state.

    Parameters
    ----------
    slots : int, default 1000
        The number of slots, after which the channel repeats.
    good : int, default 10
        The capacity in the good state, in sub-packets per slot.
    bad : int, default 0
        The capacity in the bad state, in sub-packets per slot.
    seed : int, default 0
        The seed of the random numbers.
    stay : (float, float), default (30, 10)
        The mean number of consecutive slots in the good state, and in the bad state. Each is at least 1.

    Returns
    -------
    Channel
        A channel with a capacity for each slot. Its first state is drawn from the stationary distribution.

    Examples
    --------
    >>> two_state(slots=500)
    <Channel: 500 slots, capacity 0 to 10>
    """
    if np.shape(stay) != (2,):
        raise InputError("stay must be a pair: the mean slots in the good state, and in the bad one")
    good = whole_number(good, "good")
    bad = whole_number(bad, "bad")
    good_stay, bad_stay = (real_number(mean_slots, "stay", 1) for mean_slots in stay)
    rng = _generator(seed)
    slots = whole_number(slots, "slots", 1, MAX_ROWS)

    is_bad = rng.random() < bad_stay / (good_stay + bad_stay)
    capacities = []
    for draw in rng.random(slots).tolist():
        capacities.append(bad if is_bad else good)
        mean_stay = bad_stay if is_bad else good_stay
        if draw < 1 / mean_stay:
            is_bad = not is_bad
    return Channel(capacities)


def _generator(seed: int) -> np.random.Generator:
    """Check a seed, and make a random number generator from it."""
    return np.random.default_rng(whole_number(seed, "seed"))


def _with_sizes(traffic: _Traffic, sizes: tuple[int, int]) -> _Traffic:
    """Change the range of packet sizes, and adjust the rate of packets to keep the rate of sub-packets."""
    if np.shape(sizes) != (2,):
        raise InputError("sizes must be a pair: the least and the most sub-packets of a packet")
    min_size = whole_number(sizes[0], "the least of sizes", 1)
    max_size = whole_number(sizes[1], "the most of sizes", min_size)
    rate = traffic.rate * (traffic.min_size + traffic.max_size) / (min_size + max_size)
    return traffic._replace(rate=rate, min_size=min_size, max_size=max_size)


def _check_scale(rate: float, slots: int, window: int) -> None:
    """Check `slots` and `window`, and refuse a workload that would be too large at `rate` packets per slot."""
    n_packets = rate * whole_number(slots, "slots", 0, MAX_ROWS)
    n_delay_entries = n_packets * whole_number(window, "window", 1, MAX_WINDOW)
    if n_packets > MAX_ROWS or n_delay_entries > MAX_TABLE_ENTRIES:
        raise InputError(f"about {n_packets:,.0f} packets are too many; lower slots, load or window")


def _next_burst_state(in_burst: bool, burstiness: float, rng: np.random.Generator) -> bool:
    """Take one step of an on-off Markov chain that spends 1 / `burstiness` of its time in a burst."""
    switch_probability = 1 / _MEAN_BURST_SLOTS
    if not in_burst:
        switch_probability /= burstiness - 1
    if rng.random() < switch_probability:
        return not in_burst
    return in_burst


def _draw_utility_and_urgency(rng: np.random.Generator) -> tuple[float, float]:
    """Draw a factor on a packet's utility, and the fraction of its full utility that each slot of age costs."""
    utility_factor = rng.lognormal(0, 0.7)
    class_urgency = _URGENCIES[rng.integers(len(_URGENCIES))]
    return utility_factor, class_urgency * rng.uniform(0.9, 1.1)


def _build_instance(
    *,
    arrival: Floats | Ints,
    size: Floats | Ints,
    first_utility: Floats,
    urgency: Floats,
    source: object,
    decay: float,
    window: int,
    energy: Energy,
) -> Instance:
    """Build packets with geometric utilities and linear delay costs. The first five arguments have an entry per packet.

    The tables of the curves are built directly, which is much faster than making a `Packet` for each.
    """
    sizes = size_column(size.astype(np.int64))
    n_packets = len(sizes)

    # D(1), D(2), ... for a packet whose first sub-packet has a utility of 1.
    unit_utility = np.cumsum(decay ** np.arange(sizes.max(initial=0)))
    utility = np.repeat(first_utility, sizes) * unit_utility[index_within_groups(sizes)]

    cost_per_slot = urgency * first_utility * unit_utility[sizes - 1]
    ages = np.arange(1, window + 1)
    delay = np.outer(cost_per_slot, ages)

    tables = from_rows(sizes, utility, np.full(n_packets, window), delay.ravel())
    weights = np.ones(n_packets)
    return from_tables(arrival.astype(np.int64), weights, source, tables, energy)
