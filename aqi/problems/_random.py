"""Seeded small problems, for checking the two theorems away from AQI."""

from typing import Any

import numpy as np

from aqi.problems._allocation import AllocationProblem
from aqi.problems._matching import MatchingProblem


def random_graph(seed: int, left: int = 5, right: int = 4) -> MatchingProblem:
    """Whole weights from 1 to 30 on most edges, and arbitrary times."""
    rng = np.random.default_rng(seed)
    arrival, locking = _times(rng, "a", left, 0), _times(rng, "b", right, 1)
    weight = {(a, b): int(rng.integers(1, 31)) for a in arrival for b in locking if rng.random() < 0.7}
    return MatchingProblem(arrival, locking, weight)


def random_coverage(seed: int, resources: int = 3, bins: int = 3) -> AllocationProblem:
    """Each pair covers some of 8 weighted points, and Z is the weight covered: monotone and submodular."""
    rng = np.random.default_rng(seed)
    arrival, locking = _times(rng, "r", resources, 0), _times(rng, "b", bins, 1)
    weight = rng.integers(1, 20, 8).tolist()
    covers = {(r, b): np.flatnonzero(rng.random(8) < 0.3).tolist() for r in arrival for b in locking}

    def value(pairs: frozenset[Any]) -> float:
        return sum(weight[point] for point in {point for pair in pairs for point in covers[pair]})

    return AllocationProblem(arrival, locking, value)


def _times(rng: np.random.Generator, letter: str, count: int, first: int) -> dict[str, float]:
    return {
        f"{letter}{index}": time for index, time in enumerate(sorted((first + rng.integers(5, size=count)).tolist()))
    }
