"""Whether a set function is monotone or submodular, by trying every set."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from aqi.errors import InputError

Subset = frozenset[Any]
_MOST_SETS = 200_000


class Witness(NamedTuple):
    """`element` adds `gain` to `base`. Against submodularity, it adds `later_gain` once `other` is there."""

    base: Subset
    element: Any
    gain: float
    other: Any = None
    later_gain: float | None = None


def monotonicity_witness(
    value: Callable[[Subset], float], ground: Iterable[Any], feasible: Callable[[Subset], bool] | None = None
) -> Witness | None:
    """A smallest set that loses value by gaining an element, or None if there is none.

    Only `feasible` sets are tried, and a subset of a feasible set must be feasible.

    >>> monotonicity_witness(lambda chosen: len(chosen) % 2, "ab")
    Witness(base=frozenset({'a'}), element='b', gain=-1, other=None, later_gain=None)
    """
    value = functools.cache(value)
    for members in _sets(ground, feasible):
        for element in reversed(members):
            base = frozenset(members) - {element}
            if _exceeds([value(base)], [value(base | {element})]):
                return Witness(base, element, value(base | {element}) - value(base))
    return None


def submodularity_witness(
    value: Callable[[Subset], float], ground: Iterable[Any], feasible: Callable[[Subset], bool] | None = None
) -> Witness | None:
    """A smallest set on which an element gains more once another is there, or None if there is none.

    >>> submodularity_witness(lambda chosen: len(chosen) ** 2, "ab")
    Witness(base=frozenset(), element='a', gain=1, other='b', later_gain=3)
    """
    value = functools.cache(value)
    for members in _sets(ground, feasible):
        for element, other in itertools.combinations(members, 2):
            base = frozenset(members) - {element, other}
            neither, one, two = value(base), value(base | {element}), value(base | {other})
            both = value(frozenset(members))
            if _exceeds([both, neither], [one, two]):
                return Witness(base, element, one - neither, other, both - two)
    return None


def _exceeds(first: list[float], second: list[float]) -> bool:
    """Whether the first sum is above the second by more than rounding."""
    if any(map(math.isnan, first + second)):
        raise InputError("the set function is NaN on some set")
    return sum(first) > sum(second) + 1e-10 * max((abs(x) for x in first + second if math.isfinite(x)), default=0)


def _sets(ground: Iterable[Any], feasible: Callable[[Subset], bool] | None) -> Iterator[tuple[Any, ...]]:
    """The non-empty feasible sets, smallest first."""
    elements = list(dict.fromkeys(ground))
    queue: list[tuple[tuple[Any, ...], int]] = [((), 0)]
    for members, unused in queue:
        for place in range(unused, len(elements)):
            larger = (*members, elements[place])
            if feasible is None or feasible(frozenset(larger)):
                queue.append((larger, place + 1))
                yield larger
        if len(queue) > _MOST_SETS:
            raise InputError(f"no witness among the {_MOST_SETS:,} smallest sets; use a smaller ground set")
