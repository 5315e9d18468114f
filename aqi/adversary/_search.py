"""A search of small instances for a policy's lowest ratio."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from aqi._support.progress import progress_bar
from aqi.adversary._sketch import Sketch, random_sketch, simpler, varied
from aqi.errors import whole_number
from aqi.model import Instance, Schedule, curves_of, link_of, ratio
from aqi.offline import Optimum, optimum, quick_value
from aqi.policies import SEPARABLE_ONLY, Policy, name_of, run

_CLIMBS = 12
# How much of the ratio may be given up for a simpler instance.
_PRICE_OF_SIMPLICITY = 0.008

Scored = tuple[float, Sketch]


@dataclass(frozen=True, repr=False)
class WorstCase:
    """On `instance`, the policy's `schedule` gets `ratio` of the proven optimum, `best`."""

    instance: Instance
    ratio: float
    schedule: Schedule
    best: Optimum

    def __repr__(self) -> str:
        def numbers(values: Iterable[float]) -> str:
            return " ".join(f"{value:g}" for value in values)

        lines = [f"Ratio {self.ratio:.3f}: the policy gets {self.schedule.value:g} of {self.best.value:g}."]
        for index, arrival in enumerate(self.instance.arrival):
            utility, delay = curves_of(self.instance, index)
            sent, best = (each.slot[each.packet == index].tolist() for each in (self.schedule, self.best.schedule))
            lines.append(
                f"packet {index}: arrival {arrival}, utility {numbers(utility[1:])}, "
                f"delay {numbers(delay)}; sent in slots {sent}, best in {best}"
            )
        return "\n".join([*lines, f"energy {numbers(link_of(self.instance).rows(1)[0][1:])}"])


def worst_case(
    policy: Policy,
    seed: int = 0,
    binary: bool = False,
    separable: bool = False,
    *,
    trials: int = 4000,
    progress: bool | None = None,
) -> WorstCase:
    """The lowest ratio found in `trials` instances of up to 6 packets, shrunk to few packets and round numbers.

    It climbs from random instances, and knows no counterexample. A high ratio proves nothing.

    >>> worst_case("greedy", binary=True).ratio < 0.05
    True
    """
    name_of(policy)
    separable = separable or policy in SEPARABLE_ONLY
    rng, trials = np.random.default_rng(whole_number(seed, "seed")), whole_number(trials, "trials", 100)

    def estimate(sketch: Sketch) -> float:
        instance = sketch.instance()
        best = quick_value(instance)
        return max(_run(instance, policy).value / best, -1) if best > 0 else math.inf

    def climb(score: float, sketch: Sketch, steps: int) -> Scored:
        for _ in range(steps):
            candidate = varied(sketch, rng) if score < 1 else random_sketch(rng, binary, separable)
            if (new_score := estimate(candidate)) <= score:
                score, sketch = new_score, candidate
        bar.update(steps)
        return score, sketch

    # After each round, the better half of the climbs goes on for twice as long.
    climbs = [(math.inf, random_sketch(rng, binary, separable)) for _ in range(_CLIMBS)]
    rounds = _CLIMBS.bit_length()
    with progress_bar("Searching", trials, progress) as bar:
        for _ in range(rounds):
            climbs = [climb(*each, trials // rounds // len(climbs)) for each in climbs]
            climbs = sorted(climbs, key=lambda each: each[0])[: max(len(climbs) // 2, 1)]
            bar.set_postfix_str(f"ratio {climbs[0][0]:.3f}")
    instance = _shrunk(*climbs[0], estimate).instance()
    schedule, best = _run(instance, policy), optimum(instance, time_limit=None)
    if not best.proven:
        raise RuntimeError(f"the optimum of {instance.packets} could not be proven")
    return WorstCase(instance, ratio(schedule.value, best.value), schedule, best)


def _run(instance: Instance, policy: Policy) -> Schedule:
    try:
        return run(instance, policy)
    except Exception as error:
        error.add_note(f"The search had tried Instance({instance.packets}, {list(instance.energy)}).")
        raise


def _shrunk(score: float, sketch: Sketch, estimate: Callable[[Sketch], float]) -> Sketch:
    """First what costs nothing, so that the allowance is left for what needs it."""
    for allowed in (score, score + _PRICE_OF_SIMPLICITY):
        while found := next((each for each in simpler(sketch) if estimate(each) <= allowed), None):
            sketch = found
    return sketch
