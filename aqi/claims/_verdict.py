"""A claim, and what running its check finds."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

Origin = Literal["paper", "project"]
# "proved": the chapter proves it. "counterexample": one case refutes it. "checked": tried on cases only.
Basis = Literal["proved", "counterexample", "checked"]


class Finding(NamedTuple):
    holds: bool
    evidence: str


class Claim(NamedTuple):
    name: str
    statement: str
    origin: Origin
    chapter: str  # the notebook's name, without its suffix
    basis: Basis
    check: Callable[[], Finding]


def claim(check: Callable[[], Finding], origin: Origin, chapter: str, basis: Basis) -> Claim:
    """The check's name and docstring are the claim's name and statement."""
    statement = " ".join((check.__doc__ or "").split())
    return Claim(check.__name__.strip("_").replace("_", "-"), statement, origin, chapter, basis, check)


def at_least_half(ratios: Iterable[float], cases: str) -> Finding:
    found = list(ratios)
    return Finding(min(found) >= 0.5 - 1e-9, f"The lowest ratio on {len(found)} {cases} is {min(found):.3f}.")
