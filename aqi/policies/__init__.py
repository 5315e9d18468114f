"""Online policies, and `run`, which plays one on an instance."""

from collections.abc import Callable

from aqi._compiled import Ints
from aqi.errors import unknown_name
from aqi.model import Instance, Schedule
from aqi.model._instance import require_instance
from aqi.model._packed import sends_in_order
from aqi.offline._paths import Matcher
from aqi.policies import _baselines, _booking, _priced
from aqi.policies._function import Pending, PolicyFunction, View, play

__all__ = ["POLICIES", "Pending", "Policy", "View", "priced_in_stages", "run"]

Policy = str | PolicyFunction

_NAMED: dict[str, Callable[[Instance], tuple[Ints, Ints]]] = {
    "priced": lambda instance: _priced.priced(instance._packed),
    "greedy": lambda instance: sends_in_order(instance._packed, _booking.greedy(instance._packed)),
    "matching": lambda instance: sends_in_order(instance._packed, Matcher(instance._packed, locking=True).finish()),
    "disposal": lambda instance: sends_in_order(instance._packed, _booking.disposal(instance._packed)),
    "fifo": _baselines.fifo,
    "edf": _baselines.edf,
    "highest-value": _baselines.highest_value,
}
POLICIES = tuple(_NAMED)
_SEPARABLE_ONLY = ("matching", "disposal")


def run(instance: Instance, policy: Policy = "priced") -> Schedule:
    """The schedule that an online policy makes: one of `POLICIES`, or a function of a `View`.

    >>> import aqi
    >>> instance = aqi.examples.get("three-packets")
    >>> run(instance, "greedy").value, run(instance, "matching").value
    (4.0, 203.0)
    """
    require_instance(instance)
    if callable(policy):
        return Schedule(instance, *play(instance, policy))
    if _name_of(policy) in _SEPARABLE_ONLY:
        instance._require_separable(policy)
    return Schedule(instance, *_NAMED[policy](instance))


def priced_in_stages(instance: Instance) -> dict[str, Schedule]:
    """`priced` as its ingredients are added one by one. The last stage is `priced` itself."""
    stages = ("no forecast", "+ stand-ins", "+ likeness", "+ own impact", "+ uncertainty")
    recipes = (_priced.Ingredients(*(place < count for place in range(4))) for count in range(5))
    sends = (_priced.priced(instance._packed, recipe) for recipe in recipes)
    return {stage: Schedule(instance, *each) for stage, each in zip(stages, sends, strict=True)}


def _name_of(policy: Policy) -> str:
    if callable(policy):
        return getattr(policy, "__name__", type(policy).__name__)
    if policy not in POLICIES:
        raise unknown_name("policy", policy, POLICIES)
    return policy
