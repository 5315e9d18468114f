"""Workloads of every scale. A seed draws the packets' scale, the window, the rhythm and the curves."""

import math
from collections.abc import Iterator

import numpy as np

import aqi

RHYTHMS = ("steady", "batches", "waves", "on-off")
_AIMED_PACKETS, _FEWEST_SLOTS, _MOST_SLOTS = 1500, 600, 6000


def _intensity(rng: np.random.Generator, rhythm: str, slots: int) -> np.ndarray:
    """The arrival rate in each slot, over its mean."""
    period, time = int(rng.choice([10, 40, 150])), np.arange(slots)
    # Drawn for every rhythm, so that a seed's later draws do not depend on it.
    is_on = rng.random(slots // period + 1) < 1 / 4
    if rhythm == "batches":
        return np.where(time % period, 0, period)
    if rhythm == "waves":
        return 1 + np.sin(2 * np.pi * time / (4 * period))
    return 4.0 * is_on[time // period] if rhythm == "on-off" else np.ones(slots)


def _energy(rng: np.random.Generator, width: int) -> list[float]:
    """A free link of this width, or a square or an exponential cost that bites at about that width."""
    loads, kind = np.arange(1, 4 * width + 1), rng.integers(3)
    if kind == 0:
        return [0.0] * width
    return (2 * loads**2 / width if kind == 1 else width * (2 ** (1.5 * loads / width) - 1)).tolist()


def make(seed: int) -> tuple[str, aqi.Instance]:
    rng = np.random.default_rng(seed)
    mean_size, window, width = (int(rng.choice(among)) for among in ([1, 4, 16, 64], [4, 16, 64, 200], [1, 4, 16]))
    load, rhythm = float(rng.choice([0.7, 1.5, 3])), str(rng.choice(RHYTHMS))
    decay = rng.choice([1, 0.1 ** (1 / mean_size)])
    lateness = (np.arange(1, window + 1) / window) ** int(rng.choice([1, 2]))
    energy, rate = _energy(rng, width), load * width / mean_size
    slots = int(min(max(_AIMED_PACKETS / rate, _FEWEST_SLOTS), _MOST_SLOTS))
    packets = []
    for arrival in np.repeat(np.arange(slots), rng.poisson(rate * _intensity(rng, rhythm, slots))).tolist():
        size = min(math.ceil(rng.exponential(mean_size)), 4 * mean_size) if mean_size > 1 else 1
        utility = np.cumsum(10 * rng.lognormal(0, 0.7) * decay ** np.arange(size))
        delay = utility[-1] * rng.uniform(0.2, 1.2) * lateness
        packets.append(aqi.Packet(arrival, size, utility.tolist(), delay.tolist()))
    name = f"{seed}: size {mean_size}, window {window}, width {width}, load {load:g}, {rhythm}"
    return name, aqi.Instance(packets, energy)


def workloads(seeds: range = range(24)) -> Iterator[tuple[str, aqi.Instance]]:
    return map(make, seeds)
