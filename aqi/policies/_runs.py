"""Playing a policy on a whole instance."""

import math

import numpy as np

from aqi._kernels.packets import Curves
from aqi.model import (
    Instance,
    Schedule,
    link_of,
    marginal_energies,
    require_instance,
    require_separable,
    slots_of,
    tables_of,
)
from aqi.policies._function import Asking
from aqi.policies._loop import NO_FUTURE, SPARE_ROWS, Future, Loop
from aqi.policies._names import Policy, needs_separable, rule_for
from aqi.policies._priced import STAGES, Priced
from aqi.policies._rule import Rule

SEEDS = 20


def run(instance: Instance, policy: Policy = "priced", seed: int = 0) -> Schedule:
    """The schedule that an online policy makes. `seed` is for `view.rng`.

    A policy is one of `POLICIES`, a function of a `View`, a class or object that is called likewise,
    or the text "module:name" of one of those. A class is made afresh, and an object's `reset()` is called first.

    >>> import aqi
    >>> instance = aqi.examples.get("three-packets")
    >>> run(instance, "greedy").value, run(instance, "matching").value
    (4.0, 203.0)
    """
    return runs(instance, policy, seed, 1)[0]


def runs(instance: Instance, policy: Policy, seed: int = 0, seeds: int = SEEDS) -> list[Schedule]:
    """One schedule; or, if the policy draws random numbers, one for each of so many seeds from `seed` on."""
    require_instance(instance)
    if needs_separable(policy):
        require_separable(instance, str(policy))
    rule, stake = rule_for(policy, link_of(instance), instance.source, seed)
    first = _play(instance, rule, stake)
    more = range(1, seeds) if isinstance(rule, Asking) and rule.has_drawn else ()
    return [first, *(run(instance, policy, int(seed) + step) for step in more)]


def priced_in_stages(instance: Instance) -> dict[str, Schedule]:
    """`priced` as its ingredients are added one by one. The last stage is `priced` itself."""
    require_instance(instance)
    return {name: _play(instance, Priced(stage)) for stage, name in enumerate(STAGES)}


def _play(instance: Instance, rule: Rule, stake: float = math.inf) -> Schedule:
    tables = tables_of(instance)
    curves, order = Curves(tables.utility, tables.delay), np.argsort(instance.arrival, kind="stable")
    loop = Loop(rule, stake, min(len(instance), SPARE_ROWS), curves, marginal_energies(instance))
    link = NO_FUTURE[-2:] if instance.channel is None else slots_of(instance.channel)
    future = Future(order, instance.arrival, instance.weight, tables, *link)
    schedule = Schedule(instance, *loop.play(future, int(instance.size.sum())))
    schedule.overruled = loop.guard.overruled
    return schedule
