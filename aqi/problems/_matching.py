"""Problem 2, online matching with vertex locking, and Algorithm 1."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from aqi.errors import InputError, real_number

Edge = tuple[Any, Any]
Matching = frozenset[Edge]


@dataclass(frozen=True)
class MatchingProblem:
    """When each left node arrives, when each right node locks, and the weight of each edge (left, right).

    An edge counts if its weight is positive and its left node arrives no later than its right node locks.
    """

    arrival: Mapping[Any, float]
    locking: Mapping[Any, float]
    weight: Mapping[Edge, float]

    def __post_init__(self) -> None:
        for node, time in (*self.arrival.items(), *self.locking.items()):
            real_number(time, f"the time of node {node!r}")
        for (a, b), weight in self.weight.items():
            if a not in self.arrival or b not in self.locking:
                raise InputError(f"edge {(a, b)!r} must join a node of arrival to a node of locking")
            real_number(weight, f"the weight of edge {(a, b)!r}")

    @property
    def edges(self) -> list[Edge]:
        """The edges that count."""
        return [(a, b) for (a, b), w in self.weight.items() if w > 0 and self.arrival[a] <= self.locking[b]]

    def value(self, matching: Iterable[Edge]) -> float:
        return float(sum(sorted(self.weight[edge] for edge in matching)))


class Step(NamedTuple):
    """The state after one left node has arrived, or one right node has locked."""

    time: float
    is_arrival: bool
    node: Any
    temp: Matching
    perm: Matching
    left: frozenset[Any]  # arrived and not locked
    right: frozenset[Any]  # not locked


def best_matching(
    problem: MatchingProblem, left: Collection[Any] | None = None, right: Collection[Any] | None = None
) -> Matching:
    """A maximum-weight matching among these nodes, by default all: the offline optimum. Cubic time.

    Among equal matchings it prefers the right nodes that lock first.
    """
    rows = {a: i for i, a in enumerate(a for a in problem.arrival if left is None or a in left)}
    columns = {b: j for j, b in enumerate(b for b in problem.locking if right is None or b in right)}
    weights = np.zeros((len(rows), len(columns)))
    for a, b in problem.edges:
        if a in rows and b in columns:
            weights[rows[a], columns[b]] = problem.weight[a, b]
    locks = np.array([problem.locking[b] for b in columns], float)
    bonus = 1e-12 * weights.max(initial=0) * (locks == locks.min(initial=np.inf)) * (weights > 0)
    pairs = zip(*linear_sum_assignment(weights + bonus, maximize=True), strict=True)
    lefts, rights = list(rows), list(columns)
    return frozenset((lefts[i], rights[j]) for i, j in pairs if weights[i, j] > 0)


def _events(problem: MatchingProblem) -> list[tuple[float, bool, Any]]:
    events = [(time, True, a) for a, time in problem.arrival.items()]
    events += [(time, False, b) for b, time in problem.locking.items()]
    return sorted(events, key=lambda event: event[0])


def algorithm_1_steps(problem: MatchingProblem) -> Iterator[Step]:
    """Algorithm 1, event by event. At equal times, arrivals come before locks."""
    left: set[Any] = set()
    right = set(problem.locking)
    temp: Matching = frozenset()
    perm: Matching = frozenset()
    now = None
    for time, is_arrival, node in _events(problem):
        if is_arrival:
            left.add(node)
        if is_arrival or time != now:  # A new time only breaks ties anew.
            temp, now = best_matching(problem, left, right), time
        if not is_arrival:
            locked = {(a, b) for a, b in temp if b == node}
            temp, perm = temp - locked, perm | locked
            left -= {a for a, _ in locked}
            right.remove(node)
        yield Step(time, is_arrival, node, temp, perm, frozenset(left), frozenset(right))


def algorithm_1(problem: MatchingProblem) -> Matching:
    """The final PERM of Algorithm 1, which weighs at least half as much as `best_matching` (Theorem 1).

    >>> weight = {("a", "x"): 9, ("a", "y"): 10, ("b", "y"): 11}
    >>> problem = MatchingProblem(arrival={"a": 0, "b": 1}, locking={"x": 0, "y": 1}, weight=weight)
    >>> sorted(algorithm_1(problem)), problem.value(best_matching(problem))
    ([('b', 'y')], 20.0)
    """
    perm: Matching = frozenset()
    for step in algorithm_1_steps(problem):
        perm = step.perm
    return perm
