"""Online allocation with locking: Problems 3 and 4, Algorithm 2, and the two conditions of Theorem 2.

This follows Section IV, Appendix C and Definition 1 of the paper. As there, `r` is a resource and `b` is a bin.
"""

import functools
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aqi.errors import InputError, real_number
from aqi.problems._matching import TIE_TOLERANCE, random_times

Pair = tuple[Any, Any]
Allocation = frozenset[Pair]
Subset = frozenset[Any]

# The limits of the two exhaustive searches.
_MAX_ALLOCATIONS = 2_000_000
_MAX_SETS = 200_000
# An inequality counts as violated only by more than this fraction of its largest term.
_WITNESS_TOLERANCE = 1e-10


@dataclass(frozen=True)
class AllocationProblem:
    """An instance of Problem 3: online resource allocation with locking.

    Resources arrive over time, and bins are known from the start. Each resource goes to at most one bin that has not
    yet locked. The aim is to maximise the valuation Z(S) of the set S of pairs (resource, bin). The paper requires Z
    to be monotone and submodular. This class does not, so that it can also hold the counterexamples.

    Parameters
    ----------
    arrival : mapping of resource to float
        The time T_r at which each resource arrives. Any hashable object can be a resource.
    locking : mapping of bin to float
        The time T_b at which each bin locks, which may be infinite. Any hashable object but None can be a bin.
    value : callable
        The valuation Z. It takes a frozenset of pairs (resource, bin), and may return minus infinity.
    scale : float, default 0
        The size of the terms inside Z, for a Z whose terms cancel. Increments within 1e-12 times `scale` of each
        other count as tied.

    Attributes
    ----------
    arrival, locking, value, scale
        The arguments, as they were given.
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
        """List the bins that are not locked when a resource arrives, which the paper calls B_t.

        Parameters
        ----------
        resource : resource
            A key of `arrival`.

        Returns
        -------
        list of bins
            The bins with T_r <= T_b, in the order of `locking`.
        """
        return [b for b, locking_time in self.locking.items() if self.arrival[resource] <= locking_time]

    @property
    def pairs(self) -> list[Pair]:
        """The pairs that an allocation may use.

        Returns
        -------
        list of (resource, bin)
            Each resource with each of its `open_bins`.
        """
        return [(r, b) for r in self.arrival for b in self.open_bins(r)]

    @staticmethod
    def is_allocation(pairs: Allocation) -> bool:
        """Check that a set of pairs puts no resource in two bins.

        Parameters
        ----------
        pairs : frozenset of (resource, bin)
            The pairs.

        Returns
        -------
        bool
            True if no resource occurs twice.
        """
        resources = {r for r, _ in pairs}
        return len(resources) == len(pairs)


def best_allocation(problem: AllocationProblem) -> Allocation:
    """Find the offline optimum OPT of Theorem 2, by trying every allocation.

    Parameters
    ----------
    problem : AllocationProblem
        A problem with at most 2,000,000 allocations.

    Returns
    -------
    frozenset of (resource, bin)
        An allocation with the highest Z.
    """
    # Each resource is either discarded, which None stands for, or put in one open bin.
    options_by_resource = []
    for r in problem.arrival:
        pairs = [(r, b) for b in problem.open_bins(r)]
        options_by_resource.append([None, *pairs])
    if math.prod(len(options) for options in options_by_resource) > _MAX_ALLOCATIONS:
        raise InputError(f"there are over {_MAX_ALLOCATIONS:,} allocations to try; use fewer resources or bins")

    def all_allocations() -> Iterator[Allocation]:
        for combination in itertools.product(*options_by_resource):
            yield frozenset(pair for pair in combination if pair is not None)

    return max(all_allocations(), key=problem.value)


class Choice(NamedTuple):
    """What Algorithm 2 does with one resource.

    Attributes
    ----------
    resource : resource
        The resource r that has arrived.
    increments : dict of bin to float
        The increment rho(r, b | G) = Z(G with (r, b)) - Z(G) for each open bin b, where G is the allocation so far.
    bin : bin or None
        The bin that is chosen, or None if the resource is discarded.
    """

    resource: Any
    increments: dict[Any, float]
    bin: Any


def algorithm_2(problem: AllocationProblem) -> Allocation:
    """Solve Problem 3 online with Algorithm 2, the greedy algorithm.

    Each resource goes irrevocably, on arrival, to the open bin where it adds the most to Z. By Theorem 2, the result
    has at least half the value of `best_allocation` if Z is monotone and submodular.

    Parameters
    ----------
    problem : AllocationProblem
        The resources, the bins and the valuation.

    Returns
    -------
    frozenset of (resource, bin)
        The final allocation G.

    Examples
    --------
    >>> def bins_used(pairs):
    ...     return len({b for _, b in pairs})
    >>> problem = AllocationProblem({"r": 0, "s": 1}, {"late": 1, "early": 0}, bins_used)
    >>> sorted(algorithm_2(problem)), sorted(best_allocation(problem))
    ([('r', 'late')], [('r', 'early'), ('s', 'late')])
    """
    choices = algorithm_2_steps(problem)
    return frozenset((choice.resource, choice.bin) for choice in choices if choice.bin is not None)


def algorithm_2_steps(problem: AllocationProblem) -> Iterator[Choice]:
    """Run Algorithm 2 one resource at a time.

    The paper breaks ties arbitrarily. Here, resources that arrive together are taken in the order of `arrival`, and a
    tie goes to the bin that is listed first. A resource with no positive increment is discarded, which corresponds to
    the dummy bin of Appendix C.

    Parameters
    ----------
    problem : AllocationProblem
        The resources, the bins and the valuation.

    Yields
    ------
    Choice
        A named tuple of the `resource`, its `increments` as a dict by open bin, and the chosen `bin`, which is None
        if the resource is discarded.
    """
    allocation: Allocation = frozenset()
    for r in sorted(problem.arrival, key=lambda resource: problem.arrival[resource]):
        value_before = problem.value(allocation)
        increments = {b: problem.value(allocation | {(r, b)}) - value_before for b in problem.open_bins(r)}
        if any(math.isnan(increment) for increment in increments.values()):
            raise InputError(f"the value is NaN once resource {r!r} is added")

        # Line 6 of the paper's listing, and equation (26): choose the bin with the largest increment.
        largest = max(increments.values(), default=0)
        tolerance = TIE_TOLERANCE * max(problem.scale, abs(value_before), largest)
        best_bin = None
        if largest > tolerance:
            best_bin = next(b for b, increment in increments.items() if increment >= largest - tolerance)

        # Line 8: the choice is irrevocable.
        if best_bin is not None:
            allocation |= {(r, best_bin)}
        yield Choice(r, increments, best_bin)


def without_locking(problem: AllocationProblem) -> AllocationProblem:
    """Reduce Problem 3 to Problem 4, the standard online submodular maximisation of Appendix C.

    No bin ever locks. Instead, by equation (15), a resource adds nothing to a bin that would have locked before it
    arrived. The optimum does not fall (Lemma 2), and the greedy algorithm gets the same value (Lemma 3).

    Parameters
    ----------
    problem : AllocationProblem
        An instance I of Problem 3.

    Returns
    -------
    AllocationProblem
        The instance I_SM, whose locking times are infinite and whose `value` is the paper's Y.
    """

    def value(pairs: Allocation) -> float:
        in_time = frozenset((r, b) for r, b in pairs if problem.arrival[r] <= problem.locking[b])
        return problem.value(in_time)

    never_locking = dict.fromkeys(problem.locking, math.inf)
    return replace(problem, locking=never_locking, value=value)


def random_coverage(seed: int, resources: int = 3, bins: int = 3) -> AllocationProblem:
    """Draw a small instance of Problem 3 that meets the conditions of Theorem 2.

    Each pair (resource, bin) covers a random subset of 8 weighted points, and Z is the total weight covered. Such a Z
    is monotone and submodular. Resources arrive at times 0 to 4, and bins lock at times 1 to 5.

    Parameters
    ----------
    seed : int
        The seed of the random numbers.
    resources : int, default 3
        The number of resources, which are named "r0", "r1" and so on.
    bins : int, default 3
        The number of bins, which are named "b0", "b1" and so on.

    Returns
    -------
    AllocationProblem
        The weighted coverage problem.
    """
    n_points = 8
    rng = np.random.default_rng(seed)
    arrival = random_times(rng, "r", resources, earliest=0)
    locking = random_times(rng, "b", bins, earliest=1)
    point_weights = rng.integers(1, 20, n_points).tolist()
    points_of = {}
    for pair in itertools.product(arrival, locking):
        points_of[pair] = np.flatnonzero(rng.random(n_points) < 0.3).tolist()

    def value(pairs: Allocation) -> float:
        covered = {point for pair in pairs for point in points_of[pair]}
        return sum(point_weights[point] for point in covered)

    return AllocationProblem(arrival, locking, value)


class Witness(NamedTuple):
    """Evidence that a set function f is not monotone, or not submodular (Definition 1).

    Attributes
    ----------
    base : frozenset
        A set S.
    element : object
        An element i that is not in S.
    gain : float
        What i adds to f(S). A negative gain refutes monotonicity.
    other : object, optional
        A second element j that is not in S. It is None in a witness against monotonicity.
    later_gain : float, optional
        What i adds once j has joined S. A `later_gain` above `gain` refutes submodularity. It is None in a witness
        against monotonicity.
    """

    base: Subset
    element: Any
    gain: float
    other: Any = None
    later_gain: float | None = None


def monotonicity_witness(
    value: Callable[[Subset], float], ground: Iterable[Any], feasible: Callable[[Subset], bool] | None = None
) -> Witness | None:
    """Search for a smallest set whose value falls when an element is added.

    Parameters
    ----------
    value : callable
        The set function. It takes a frozenset of elements.
    ground : iterable
        The ground set. The search raises an InputError if it has no answer after about 200,000 sets.
    feasible : callable, optional
        A test of which frozensets to try; by default all are tried. Every subset of a feasible set must be feasible.

    Returns
    -------
    Witness or None
        The set, the element and its negative gain, or None if the function is monotone on the feasible sets.

    Examples
    --------
    >>> monotonicity_witness(lambda chosen: len(chosen) % 2, "ab")
    Witness(base=frozenset({'a'}), element='b', gain=-1, other=None, later_gain=None)
    """
    value = functools.cache(value)
    for members in _feasible_sets(ground, feasible):
        for element in reversed(members):
            base = frozenset(members) - {element}
            without_element = value(base)
            with_element = value(base | {element})
            if _sum_exceeds([without_element], [with_element]):
                return Witness(base, element, gain=with_element - without_element)
    return None


def submodularity_witness(
    value: Callable[[Subset], float], ground: Iterable[Any], feasible: Callable[[Subset], bool] | None = None
) -> Witness | None:
    """Search for a smallest set to which one element adds more after another has been added.

    Parameters
    ----------
    value : callable
        The set function. It takes a frozenset of elements.
    ground : iterable
        The ground set. The search raises an InputError if it has no answer after about 200,000 sets.
    feasible : callable, optional
        A test of which frozensets to try; by default all are tried. Every subset of a feasible set must be feasible.

    Returns
    -------
    Witness or None
        The set, the two elements and the two gains, or None if the function is submodular on the feasible sets.

    Examples
    --------
    >>> submodularity_witness(lambda chosen: len(chosen) ** 2, "ab")
    Witness(base=frozenset(), element='a', gain=1, other='b', later_gain=3)
    """
    value = functools.cache(value)
    for members in _feasible_sets(ground, feasible):
        for element, other in itertools.combinations(members, 2):
            base = frozenset(members) - {element, other}
            with_neither = value(base)
            with_element = value(base | {element})
            with_other = value(base | {other})
            with_both = value(frozenset(members))
            if _sum_exceeds([with_both, with_neither], [with_element, with_other]):
                gain = with_element - with_neither
                later_gain = with_both - with_other
                return Witness(base, element, gain, other, later_gain)
    return None


def _sum_exceeds(first: list[float], second: list[float]) -> bool:
    """Tell whether the sum of `first` is above that of `second` by more than a rounding error."""
    terms = first + second
    if any(math.isnan(term) for term in terms):
        raise InputError("the set function is NaN on some set")
    largest = max((abs(term) for term in terms if math.isfinite(term)), default=0)
    return sum(first) > sum(second) + _WITNESS_TOLERANCE * largest


def _feasible_sets(ground: Iterable[Any], feasible: Callable[[Subset], bool] | None) -> Iterator[tuple[Any, ...]]:
    """Yield the non-empty feasible sets as tuples, smallest first, by a breadth-first search."""
    elements = list(dict.fromkeys(ground))
    # A set is extended only by elements that come after its last one, so that each set is reached once.
    queue: deque[tuple[tuple[Any, ...], int]] = deque([((), 0)])
    n_sets = 1
    while queue:
        members, first_unused = queue.popleft()
        for index in range(first_unused, len(elements)):
            extended = (*members, elements[index])
            if feasible is None or feasible(frozenset(extended)):
                queue.append((extended, index + 1))
                n_sets += 1
                yield extended
        if n_sets > _MAX_SETS:
            raise InputError(f"no witness among the {_MAX_SETS:,} smallest sets; use a smaller ground set")
