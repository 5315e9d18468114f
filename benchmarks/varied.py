"""Workloads unlike the suite: other links, other costs of delay, and load that moves."""

from collections.abc import Callable, Iterator

import numpy as np

import aqi
from aqi import curves

SLOTS = 1200
_TIME = np.arange(SLOTS)
_SHANNON = curves.capacity(16, curves.shannon(0.5, 2))
# Each changes one thing, or a few, in `make`'s defaults.
CHANGES: dict[str, dict] = {
    "square energy": {"energy": curves.power(2, 0.4)},
    "cubic energy": {"energy": curves.power(3, 0.05)},
    "hard capacity, free": {"energy": curves.capacity(6)},
    "hard capacity, linear": {"energy": curves.capacity(8, curves.linear(1))},
    "capacity 1, binary": {"energy": curves.capacity(1), "sizes": (1, 1), "rate": 1.3},
    "three unequal servers": {"energy": [curves.power(2), curves.shannon(), curves.capacity(2, curves.linear(3))]},
    "square delay": {"delay": lambda age: age**2 / 4},
    "exponential delay": {"delay": lambda age: (1.6**age - 1) / 2},
    "deadlines alone": {"delay": lambda age: 0 * age, "windows": (1, 8)},
    "deadlines alone, hard capacity": {"delay": lambda age: 0 * age, "windows": (1, 12), "energy": curves.capacity(7)},
    "long windows": {"delay": lambda age: age / 6, "windows": (20, 40)},
    "drifting load": {"rate": 3 + 2.5 * np.sin(_TIME / 60)},
    "jumping load": {"rate": np.where(_TIME // 100 % 2, 6, 0.7)},
    "batches every 5 slots": {"rate": 14.0 * (_TIME % 5 == 0)},
    "batches every 12 slots": {"rate": 30.0 * (_TIME % 12 == 0), "windows": (12, 12)},
    "batches, hard capacity": {"rate": 16.0 * (_TIME % 7 == 0), "energy": curves.capacity(7)},
    "large packets": {"sizes": (10, 30), "decay": 0.93, "rate": 0.4},
    "large packets, hard capacity": {"sizes": (6, 14), "decay": 0.9, "rate": 0.6, "energy": curves.capacity(5)},
    "equal layers": {"decay": 1.0, "first": 8},
    "heavy-tailed worth": {"spread": 1.6},
    "a wide link": {"rate": 25, "energy": curves.shannon(0.06, 16)},
    "units of 1e-6": {"first": 16e-6, "energy": curves.shannon(0.5, 2e-6)},
}


def make(
    seed: int,
    rate: float | np.ndarray = 3,
    sizes: tuple[int, int] = (1, 6),
    windows: tuple[int, int] = (8, 8),
    first: float = 16,
    decay: float = 0.65,
    spread: float = 0.7,
    delay: Callable[[np.ndarray], np.ndarray] = lambda age: age,
    energy: object = _SHANNON,
) -> aqi.Instance:
    rng, packets = np.random.default_rng(seed), []
    for slot in np.repeat(_TIME, rng.poisson(rate, SLOTS)).tolist():
        size, window = (int(rng.integers(least, most + 1)) for least, most in (sizes, windows))
        utility = np.cumsum(first * rng.lognormal(0, spread) * decay ** np.arange(size))
        costs = utility[-1] * rng.uniform(0.01, 0.15) * delay(np.arange(1.0, window + 1))
        packets.append(aqi.Packet(slot, size, utility.tolist(), costs.tolist()))
    return aqi.Instance(packets, energy)


def workloads(seed: int = 0) -> Iterator[tuple[str, aqi.Instance]]:
    return ((name, make(seed, **changes)) for name, changes in CHANGES.items())
