"""Problem 3, online allocation with locking; Algorithm 2; and the reduction to Problem 4."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from aqi.errors import InputError, real_number

Pair = tuple[Any, Any]
Allocation = frozenset[Pair]
_MOST_ALLOCATIONS = 2_000_000


@dataclass(frozen=True)
class AllocationProblem:
    """When each resource arrives, when each bin locks, and the `value` Z of a set of pairs (resource, bin).

    A bin is open to a resource that arrives no later than it locks. Z may be minus infinity.
    `scale` is the size of the terms inside Z, if they cancel: increments tie within 1e-12 of it.
    """

    arrival: Mapping[Any, float]
    locking: Mapping[Any, float]
    value: Callable[[Allocation], float]
    scale: float = 0

    def __post_init__(self) -> None:
        for name, time in (*self.arrival.items(), *self.locking.items()):
            if time != math.inf:
                real_number(time, f"the time of {name!r}")

    def open_bins(self, resource: Any) -> list[Any]:
        return [b for b, time in self.locking.items() if self.arrival[resource] <= time]

    @property
    def pairs(self) -> list[Pair]:
        return [(resource, b) for resource in self.arrival for b in self.open_bins(resource)]

    @staticmethod
    def is_allocation(pairs: Allocation) -> bool:
        """Whether no resource is used twice."""
        return len({resource for resource, _ in pairs}) == len(pairs)


class Choice(NamedTuple):
    resource: Any
    increments: dict[Any, float]
    bin: Any  # None if the resource is dropped


def algorithm_2_steps(problem: AllocationProblem) -> Iterator[Choice]:
    """Algorithm 2, resource by resource. Ties go to the bin listed first, and a tie with 0 to dropping."""
    chosen: Allocation = frozenset()
    for resource in sorted(problem.arrival, key=problem.arrival.__getitem__):
        before = problem.value(chosen)
        increments = {b: problem.value(chosen | {(resource, b)}) - before for b in problem.open_bins(resource)}
        if any(map(math.isnan, increments.values())):
            raise InputError(f"the value is NaN once resource {resource!r} is added")
        best = max(increments.values(), default=0)
        tie = 1e-12 * max(problem.scale, abs(before), best)
        b = next(b for b in increments if increments[b] >= best - tie) if best > tie else None
        if b is not None:
            chosen |= {(resource, b)}
        yield Choice(resource, increments, b)


def algorithm_2(problem: AllocationProblem) -> Allocation:
    """Greedy's allocation. It has half the optimum if Z is monotone and submodular (Theorem 2).

    >>> def bins_used(pairs):
    ...     return len({b for _, b in pairs})
    >>> problem = AllocationProblem({"r": 0, "s": 1}, {"late": 1, "early": 0}, bins_used)
    >>> sorted(algorithm_2(problem)), sorted(best_allocation(problem))
    ([('r', 'late')], [('r', 'early'), ('s', 'late')])
    """
    return frozenset((step.resource, step.bin) for step in algorithm_2_steps(problem) if step.bin is not None)


def best_allocation(problem: AllocationProblem) -> Allocation:
    """The offline optimum, by trying every allocation."""
    options = [[None, *((r, b) for b in problem.open_bins(r))] for r in problem.arrival]
    if math.prod(map(len, options)) > _MOST_ALLOCATIONS:
        raise InputError(f"there are over {_MOST_ALLOCATIONS:,} allocations to try; use fewer resources or bins")
    return max((frozenset(filter(None, picks)) for picks in itertools.product(*options)), key=problem.value)


def without_locking(problem: AllocationProblem) -> AllocationProblem:
    """Problem 4: no bin ever locks, but a pair that would have come too late adds nothing."""

    def value(pairs: Allocation) -> float:
        return problem.value(frozenset((r, b) for r, b in pairs if problem.arrival[r] <= problem.locking[b]))

    return replace(problem, locking=dict.fromkeys(problem.locking, math.inf), value=value)
