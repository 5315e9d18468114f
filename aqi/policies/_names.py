"""From what a user calls a policy to its rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from aqi._support.importing import import_object
from aqi.errors import InputError, brief, real_number, unknown_name, whole_number
from aqi.model import Link
from aqi.policies import _baselines, _booking
from aqi.policies._function import Asking, PolicyFunction
from aqi.policies._priced import Priced
from aqi.policies._rule import Rule


@dataclass(frozen=True)
class _Guarded:
    adviser: "Policy"
    stake: float

    def __repr__(self) -> str:
        return f"guarded({name_of(self.adviser)}{f', stake={self.stake:g}' if self.stake else ''})"


Policy = str | PolicyFunction | type[PolicyFunction] | _Guarded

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


def guarded(policy: Policy, stake: float = 0) -> Policy:
    """Follows `policy` for as long as that is safe, and so gets at least half the item optimum, less `stake`.

    On a separable instance the item optimum is the optimum. A stake lets the policy start a packet at a loss.
    The guard stands aside from the first slot that shows `layers`, a change of link, or a withdrawn or lost packet.
    A `Schedule` or `Scheduler` counts the slots in which it sent something else, as `overruled`.

    >>> import aqi
    >>> instance = aqi.examples.get("three-packets")
    >>> schedule = aqi.run(instance, guarded("greedy"))
    >>> aqi.run(instance, "greedy").value, schedule.value, schedule.overruled
    (4.0, 203.0, 1)
    """
    resolved(policy)
    return _Guarded(policy, real_number(stake, "stake", 0))


def resolved(policy: Policy) -> tuple[Any, float]:
    """One of `POLICIES` or else something to call, and the stake of the guard around it: infinite for none."""
    if isinstance(policy, _Guarded):
        adviser, stake = resolved(policy.adviser)
        return adviser, min(stake, policy.stake)
    if isinstance(policy, str) and ":" in policy:
        if not is_policy(found := import_object(policy)) or isinstance(found, str):
            raise InputError(f"{policy} must be a function, a class or an object to call, not {brief(found)}")
        return resolved(found)
    if not callable(policy) and policy not in POLICIES:
        raise InputError(f"{unknown_name('policy', policy, POLICIES)}, or give your own as module:name")
    return policy, math.inf


def is_policy(given: object) -> bool:
    """Whether it has the form of one."""
    return isinstance(given, str | _Guarded) or callable(given)


def needs_separable(policy: Policy) -> bool:
    return resolved(policy)[0] in SEPARABLE_ONLY


def name_of(policy: Policy) -> str:
    """Raises if it is no policy."""
    resolved(policy)
    return str(policy) if isinstance(policy, str | _Guarded) else getattr(policy, "__name__", type(policy).__name__)


def rule_for(policy: Policy, link: Link, sources: Any, seed: int) -> tuple[Rule, float]:
    """The rule, and the stake as in `resolved`."""
    (adviser, stake), seed = resolved(policy), whole_number(seed, "seed")
    return Asking(adviser, link, sources, seed) if callable(adviser) else _NAMED[adviser](), stake
