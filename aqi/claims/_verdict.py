"""A claim, and what running its check finds."""

from collections.abc import Callable
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    holds: bool
    evidence: str  # one short sentence, with the numbers that the check computed


class Claim(NamedTuple):
    name: str  # a short key, such as "theorem-1"
    statement: str  # plain text, in our own words
    origin: Literal["paper", "project"]
    chapter: str  # the notebook's name, without its suffix
    # "proved": the chapter proves it. "counterexample": one case refutes it. "checked": tried on cases only.
    basis: Literal["proved", "counterexample", "checked"]
    check: Callable[[], Finding]
