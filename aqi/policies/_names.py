"""From what a user calls a policy to its rule."""

from collections.abc import Callable
from functools import partial
from typing import Any

from aqi._support.importing import import_object
from aqi.errors import InputError, brief, unknown_name, whole_number
from aqi.model import Link
from aqi.policies import _baselines, _booking
from aqi.policies._function import Asking, PolicyFunction
from aqi.policies._priced import Priced
from aqi.policies._rule import Rule

Policy = str | PolicyFunction | type[PolicyFunction]

_NAMED: dict[str, Callable[[], Rule]] = {
    "priced": Priced,
    "greedy": partial(_booking.Booking, _booking.GREEDY),
    "matching": partial(_booking.Booking, _booking.MATCHING),
    "disposal": partial(_booking.Booking, _booking.DISPOSAL),
    "fifo": partial(_baselines.discipline, _baselines.BY_ARRIVAL),
    "edf": partial(_baselines.discipline, _baselines.BY_DEADLINE),
    "highest-value": partial(_baselines.discipline, _baselines.BY_GAIN),
    "density": partial(_baselines.discipline, _baselines.BY_DENSITY),
    "base-first": partial(_baselines.discipline, _baselines.BY_LAYER),
}
POLICIES = tuple(_NAMED)
SEPARABLE_ONLY = ("matching", "disposal")


def resolved(policy: Policy) -> Any:
    """One of `POLICIES`, or else something to call."""
    if isinstance(policy, str) and ":" in policy:
        if not callable(found := import_object(policy)):
            raise InputError(f"{policy} must be a function, a class or an object to call, not {brief(found)}")
        return found
    if not callable(policy) and policy not in POLICIES:
        raise InputError(f"{unknown_name('policy', policy, POLICIES)}, or give your own as module:name")
    return policy


def name_of(policy: Policy) -> str:
    """Raises if it is no policy."""
    resolved(policy)
    return policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)


def rule_for(policy: Policy, link: Link, sources: Any, seed: int) -> Rule:
    policy, seed = resolved(policy), whole_number(seed, "seed")
    return Asking(policy, link, sources, seed) if callable(policy) else _NAMED[policy]()
