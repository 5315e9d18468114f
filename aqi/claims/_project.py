"""This project's own results on AQI."""

from dataclasses import replace

import numpy as np

from aqi import adversary, examples
from aqi.claims._verdict import Finding, at_least_half, claim
from aqi.curves import capacity
from aqi.model import Instance, Packet, curves_of, ratio
from aqi.offline import optimum, upper_bound
from aqi.policies import POLICIES, SEPARABLE_ONLY, Policy, guarded, run
from aqi.workloads import KINDS, synthetic, tiny


def _theorem_1_is_tight() -> Finding:
    """Algorithm 1 has no better guarantee than a half."""
    instance = examples.family("matching-tight", 10_000)
    share = ratio(run(instance, "matching").value, optimum(instance).value)
    return Finding(share < 0.501, f"In the family matching-tight its ratio reaches {share:.4f}.")


def _separable_keeps_half() -> Finding:
    """On separable instances, matching and disposal each get half the optimum."""
    instances = [*(tiny(seed, separable=True) for seed in range(200)), examples.get("three-packets")]
    ratios = (ratio(run(each, name).value, optimum(each).value) for each in instances for name in SEPARABLE_ONLY)
    return at_least_half(ratios, "runs")


def _no_constant_ratio() -> Finding:
    """On general AQI, no deterministic online policy has a constant ratio."""
    games = [adversary.play(policy, 20) for policy in POLICIES if policy not in SEPARABLE_ONLY]
    best, limit = max(game.ratio for game in games), games[0].limit
    return Finding(best <= limit, f"At m = 20 the best of {len(games)} policies gets {best:.4f}; the limit is {limit}.")


def _two_layers_are_enough() -> Finding:
    """Even with two layers a packet, no deterministic online policy has a positive ratio."""
    worth, ratios = 1000, []
    alone = Instance([Packet(0, 2, [worth, 2 * worth], [2 * worth - 1] * 2)], capacity(1))
    with_rival = Instance([*alone.packets, Packet(1, 1, [worth], [0])], capacity(1))
    for policy in (name for name in POLICIES if name not in SEPARABLE_ONLY):
        game = with_rival if 0 in run(alone, policy).slot else alone
        ratios.append(ratio(run(game, policy).value, optimum(game).value))
    return Finding(max(ratios) <= 1 / worth, f"At M = {worth} the best of {len(ratios)} policies gets {max(ratios):g}.")


def _guard_keeps_half() -> Finding:
    """On all of AQI, any guarded policy gets half the item optimum, less its stake."""
    advisers: list[Policy] = ["priced", "greedy", "fifo", lambda view: []]
    cases = [(each, optimum(_as_items(each)).value) for each in map(tiny, range(100))]
    return at_least_half((ratio(run(each, guarded(a)).value, best) for each, best in cases for a in advisers), "runs")


def _as_items(instance: Instance) -> Instance:
    """Each sub-packet becomes a packet, and so pays the whole delay cost."""
    items = [
        replace(each, size=1, utility=[gain])
        for index, each in enumerate(instance.packets)
        for gain in np.diff(curves_of(instance, index)[0]).tolist()
    ]
    return Instance(items, instance.energy)


def _priced_is_near_the_optimum() -> Finding:
    """On heavy random traffic, priced gets over nine tenths of the optimum, and more than Algorithm 2."""
    instances = [synthetic(kind, load=2.5, slots=500) for kind in KINDS]
    priced, greedy = (
        [run(each, name).value / upper_bound(each) for each in instances] for name in ("priced", "greedy")
    )
    holds = min(priced) > max(0.9, *greedy)
    return Finding(
        holds,
        f"On {len(KINDS)} workloads it gets at least {min(priced):.2f} of the bound, and greedy at most "
        f"{max(greedy):.2f}.",
    )


CLAIMS = (
    claim(_theorem_1_is_tight, "project", "03-why-half", "proved"),
    claim(_separable_keeps_half, "project", "06-repairs", "proved"),
    claim(_no_constant_ratio, "project", "06-repairs", "proved"),
    claim(_two_layers_are_enough, "project", "06-repairs", "proved"),
    claim(_guard_keeps_half, "project", "06-repairs", "proved"),
    claim(_priced_is_near_the_optimum, "project", "08-priced", "checked"),
)
