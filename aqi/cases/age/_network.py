"""The slotted network of Kadota, Sinha and Modiano: one source a slot sends a fresh sample, which may be lost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from aqi._support.compiled import Floats, Ints, compiled
from aqi._support.limits import MAX_ROWS
from aqi._support.threads import interruptible
from aqi.errors import InputError, real_number, unknown_name, whole_number

_INDEX_POLICIES = ("oldest-first", "myopic", "whittle", "max-weight-linear", "max-weight")
POLICIES = ("randomised", "round-robin", *_INDEX_POLICIES, "drift-plus-penalty", "largest-debt")


@dataclass(frozen=True)
class Simulation:
    """`age` is the time average of the mean weighted age. `ages` and `throughput` are by source."""

    age: float
    ages: Floats
    throughput: Floats


class Network:
    """Sources with `weights`, chances of `success`, and perhaps `targets` for their deliveries a slot.

    An age is 1 in the slot after a success. It is read at the starts of slots, so the area under the
    continuous sawtooth is larger by half the mean weight.

    >>> network = Network(weights=[1, 1], success=[0.5, 0.5])
    >>> round(network.lower_bound, 6), round(network.exact_age(), 6), round(network.randomised_age, 6)
    (2.5, 3.0, 4.0)
    """

    def __init__(
        self, weights: Sequence[float], success: Sequence[float], targets: Sequence[float] | None = None
    ) -> None:
        self.weights = _by_source(weights, "weight", strict=True)
        self.success = _by_source(success, "probability of success", strict=True)
        self.targets = 0 * self.weights if targets is None else _by_source(targets, "target", strict=False)
        if not len(self.weights) == len(self.success) == len(self.targets) > 0:
            raise InputError("weights, success and targets need one entry for each source, and one at least")
        if (wrong := self.success > 1).any():
            at = wrong.argmax()
            raise InputError(f"source {at}: the probability of success must be in (0, 1], not {self.success[at]:g}")
        needed = (self.targets / self.success).sum()
        if needed > 1 + 1e-12 or (needed > 1 - 1e-12 and not self.targets.all()):
            raise InputError(
                f"the throughput targets are infeasible: they take {needed:.1%} of the slots, "
                "and every source needs some; lower them"
            )

    @property
    def shares(self) -> Floats:
        """The chances with which the best randomised policy picks each source."""
        least, wish = self.targets / self.success, np.sqrt(self.weights / self.success)
        if least.sum() >= 1 - 1e-12:
            return least
        level = brentq(lambda x: np.maximum(least, x * wish / wish.sum()).sum() - 1, 0, 2, xtol=1e-15)
        return np.maximum(least, level * wish / wish.sum())

    @property
    def randomised_age(self) -> float:
        return float(np.mean(self.weights / (self.success * self.shares)))

    @property
    def lower_bound(self) -> float:
        """No policy that meets the targets has a lower age."""
        return (self.randomised_age + float(self.weights.mean())) / 2

    def simulate(self, policy: str, slots: int = 1_000_000, seed: int = 0, debt_weight: float = 1) -> Simulation:
        """One run of one of `POLICIES`.

        "max-weight" and "drift-plus-penalty" add `debt_weight` times the debt of deliveries to their index.
        They, "largest-debt" and "randomised" heed the targets; the others do not.
        """
        index = self._index(policy, real_number(debt_weight, "debt_weight", 0))
        slots, count = whole_number(slots, "slots", 1, 5 * MAX_ROWS), len(self.weights)
        rng = np.random.default_rng(whole_number(seed, "seed"))
        luck, turns = rng.random(slots), np.zeros(0, np.int64)
        if policy == "randomised":
            turns = rng.choice(count, slots, p=self.shares)
        elif policy == "round-robin":
            turns = np.arange(slots) % count
        ages, deliveries = interruptible(lambda: _simulate(index, self.success, self.targets, luck, turns))
        return Simulation(float(np.mean(self.weights * ages)) / slots, ages / slots, deliveries / slots)

    def exact_age(self, policy: str | None = None, states: int = 500_000) -> float:
        """The least age of any policy, or that of an index policy, by value iteration. For up to 5 sources.

        Ages are capped so that there are about `states` states, which can only lower the result.
        """
        if self.targets.any():
            raise InputError("the exact age is for a network without throughput targets")
        if policy not in (None, *_INDEX_POLICIES):
            raise unknown_name("index policy", policy, _INDEX_POLICIES)
        typical = 1 / (self.success * self.shares)
        stretch = min(25, np.exp((np.log(whole_number(states, "states", 1)) - np.log(typical).sum()) / len(typical)))
        if stretch < 3 or len(typical) > 5:
            raise InputError("the network is too large for the exact age; raise states, or simulate it")
        caps = np.ceil(stretch * typical).astype(np.int64)
        ages = np.indices(tuple(caps)).reshape(len(caps), -1).T + 1
        stride = np.append(np.cumprod(caps[:0:-1])[::-1], 1)
        older = np.minimum(ages, caps - 1) * stride
        served = np.zeros(0, np.int64)
        if policy is not None:
            square, linear = self._index(policy, 0)[:2]
            index = square * ages**2 + linear * ages
            served = np.argmax(index >= index.max(axis=1, keepdims=True) * (1 - 1e-12), axis=1)
        return interruptible(lambda: _relative_values(ages @ self.weights / len(caps), older, self.success, served))

    def _index(self, policy: str, debt_weight: float) -> Floats:
        """Each source's factors on its age squared, its age, its positive debt and its debt."""
        if policy not in POLICIES:
            raise unknown_name("policy", policy, POLICIES)
        w, p = self.weights, self.success
        factors: dict[str, tuple[Any, ...]] = {
            "oldest-first": (0, 1, 0, 0),
            "myopic": (0, w * p, 0, 0),
            "whittle": (w * p / 2, w * (1 - p / 2), 0, 0),
            "max-weight-linear": (0, np.sqrt(w * p), 0, 0),
            "max-weight": (w * p / 2, w * p, debt_weight * p, 0),
            "drift-plus-penalty": (0, w / (2 * self.shares), debt_weight * p, 0),
            "largest-debt": (0, 0, 0, 1 / p),
        }
        if policy == "largest-debt" and not self.targets.all():
            raise InputError("largest-debt needs a throughput target above 0 for every source")
        return np.array([factor + 0 * w for factor in factors.get(policy, (0, 0, 0, 0))])


def _by_source(values: Any, name: str, *, strict: bool) -> Floats:
    if np.ndim(values) != 1:
        raise InputError(f"give a list with one {name} for each source")
    return np.array([real_number(x, f"source {i}: the {name}", 0, strict=strict) for i, x in enumerate(values)])


@compiled
def _simulate(index: Floats, success: Floats, targets: Floats, luck: Floats, turns: Ints) -> tuple[Floats, Floats]:
    age, total, deliveries = np.ones(len(success)), np.zeros(len(success)), np.zeros(len(success))
    for slot in range(len(luck)):
        served, best = 0, 0.0
        for source in range(len(success)):
            debt = slot * targets[source] - deliveries[source]
            value = (index[0, source] * age[source] + index[1, source]) * age[source]
            value += index[2, source] * max(debt, 0.0) + index[3, source] * debt
            if source == 0 or value > best + 1e-12 * abs(best):
                served, best = source, value
            total[source] += age[source]
            age[source] += 1
        served = turns[slot] if len(turns) else served
        if luck[slot] < success[served]:
            age[served] = 1
            deliveries[served] += 1
    return total, deliveries


@compiled
def _relative_values(cost: Floats, older: Ints, success: Floats, served: Ints) -> float:
    """The long-run cost. Damping copes with periodic schedules."""
    value, change = np.zeros(len(cost)), np.zeros(len(cost))
    unserved = older.sum(axis=1)
    for _ in range(20_000):
        for state in range(len(cost)):
            after, best = unserved[state], np.inf
            for source in range(len(success)):
                if len(served) == 0 or served[state] == source:
                    best = min(best, success[source] * (value[after - older[state, source]] - value[after]))
            change[state] = cost[state] + value[after] + best - value[state]
        if change.max() - change.min() < 1e-8 * change[0]:
            break
        value += 0.7 * (change - change[0])
    return change[0]
