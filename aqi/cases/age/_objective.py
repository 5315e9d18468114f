"""Age as the paper's Section V-A needs it: a valuation of which updates are delivered in which slots."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aqi import curves
from aqi.cases.age._sawtooth import mean_age
from aqi.errors import InputError, real_number, unknown_name, whole_number
from aqi.model import Energy, Instance, Link, Packet, Schedule
from aqi.policies import Pending, View, run
from aqi.problems import AllocationProblem, algorithm_2

# For each source, the slots in which it generates an update. Every monitor is fresh in slot 0.
Updates = Mapping[str, Sequence[int]]
Weights = Mapping[str, float] | None
_FREE = curves.linear(0)


def area_saved(deliveries: Iterable[tuple[float, float]], horizon: float) -> float:
    """How much pairs (generated, delivered) take off the area under the age, from time 0 to `horizon`.

    >>> area_saved([(1, 5)], 12), area_saved([(3, 7)], 12), area_saved([(1, 5), (3, 7)], 12)
    (7.0, 15.0, 17.0)
    """
    area = held = 0.0
    for delivered, generated in sorted((d, g) for g, d in deliveries):
        if delivered < generated:
            raise InputError(f"the update of time {generated:g} is delivered before its generation")
        if generated > held and delivered < horizon:
            area, held = area + (generated - held) * (horizon - delivered), generated
    return area


def paper_weight(generated: int, delivered: int, previous_delivery: int, worth: float) -> float:
    """Section V-A's edge weight for an update whose predecessor is delivered in `previous_delivery`.

    The paper prints the first two slots after it; the same area is carried on here for later ones.

    >>> [paper_weight(4, slot, previous_delivery=7, worth=10) for slot in (7, 8, 9)]
    [0.0, 6.5, 2.0]
    """
    late = delivered - previous_delivery
    return worth - late * (previous_delivery - generated) - late**2 / 2 if late > 0 else 0.0


def as_allocation(updates: Updates, horizon: int, energy: Energy = _FREE, weights: Weights = None) -> AllocationProblem:
    """Problem 3 with the exact objective: the weighted area saved, less the energy.

    A resource is a pair (source, slot of generation), and a bin is the slot of delivery.
    """
    listed, link = _listed(updates, horizon, weights), Link(energy)
    weight = {source: each for source, _, _, each in listed}

    def value(pairs: frozenset[Any]) -> float:
        deliveries = defaultdict(list)
        for (source, generated), slot in pairs:
            deliveries[source].append((generated, slot))
        terms = [weight[source] * area_saved(each, horizon) for source, each in deliveries.items()]
        loads = Counter(Counter(slot for _, slot in pairs).values())
        return math.fsum([*terms, *(-link.cost(load) * count for load, count in loads.items())])

    arrival = {(source, generated): generated for source, generated, _, _ in listed}
    return AllocationProblem(arrival, {slot: slot for slot in range(horizon)}, value)


def as_instance(updates: Updates, horizon: int, energy: Energy = _FREE, weights: Weights = None) -> Instance:
    """Plain AQI: an update that follows its predecessor by c slots is worth c for each slot until `horizon`.

    The worth is the area saved if every update is delivered in order, and otherwise a lower bound on it.
    """
    packets = [
        Packet(slot, 1, [gap * (horizon - slot)], [gap * wait for wait in range(horizon - slot)], weight, source)
        for source, slot, gap, weight in _listed(updates, horizon, weights)
    ]
    return Instance(packets, energy)


def schedule_age(schedule: Schedule, horizon: int) -> float:
    """The mean over sources of the weighted mean age, if each packet is an update delivered in its last slot."""
    table = schedule.by_packet().assign(finish=schedule.finish, weight=schedule.instance.weight)
    ages = [
        part["weight"].iloc[0] * mean_age(part["arrival"], part["finish"].where(part["sent"] > 0), 0, horizon)
        for _, part in table.groupby("source", dropna=False)
    ]
    return float(np.mean(ages))


def age_against_energy(
    updates: Updates, horizon: int, energy: Energy, prices: Iterable[float], weights: Weights = None
) -> pd.DataFrame:
    """`age` and `energy` a slot for each `price` of energy and three policies.

    "greedy" is Algorithm 2 on the exact objective, "matching" is Algorithm 1 on plain AQI, and "whittle" sends
    each source's newest update while its Whittle index exceeds the marginal energy.
    """
    instance, rows = as_instance(updates, horizon, energy, weights), []
    position = {update: place for place, update in enumerate(zip(instance.source, instance.arrival, strict=True))}
    for price in prices:
        dear = instance.with_energy_price(price)
        pairs = sorted(algorithm_2(as_allocation(updates, horizon, dear.energy, weights)))
        matched, whittle = run(dear, "matching"), run(dear, _Whittle)
        sends = {
            "greedy": ([position[update] for update, _ in pairs], [slot for _, slot in pairs]),
            "matching": (matched.packet, matched.slot),
            "whittle": (whittle.packet, whittle.slot),
        }
        for policy, columns in sends.items():
            schedule = Schedule(instance, *columns)
            age = schedule_age(schedule, horizon)
            rows.append({"policy": policy, "price": price, "age": age, "energy": schedule.energy / horizon})
    return pd.DataFrame(rows)


class _Whittle:
    def __init__(self) -> None:
        self._held: dict[str | None, int] = defaultdict(int)

    def __call__(self, view: View) -> list[int]:
        newest = {update.source: update for update in view.pending}.values()
        ranked = sorted(newest, key=lambda update: (-self._index(update), update.id))
        sends: list[int] = []
        for load, update in enumerate(ranked):
            if self._index(update) <= view.energy(load + 1) - view.energy(load):
                break
            self._held[update.source] = update.arrival
            sends.append(update.id)
        return sends

    def _index(self, update: Pending) -> float:
        drop = max(update.arrival - self._held[update.source], 0)
        return update.weight * drop * (drop + 1) / 2


def _listed(updates: Updates, horizon: int, weights: Weights) -> list[tuple[str, int, int, float]]:
    """Each update's source, slot, gap since its predecessor, and weight."""
    horizon, weights, listed = whole_number(horizon, "horizon", 1), weights or {}, []
    if not isinstance(updates, Mapping) or not all(isinstance(source, str) for source in updates):
        raise InputError("updates must map each source's name to its slots, as in {'a': [1, 3]}")
    for source in set(weights) - set(updates):
        raise unknown_name("source", source, updates)
    for source, given in updates.items():
        weight = real_number(weights.get(source, 1), f"the weight of {source!r}", 0, strict=True)
        slots = sorted({whole_number(slot, f"a slot of {source!r}", 0, horizon - 1) for slot in given})
        listed += [(source, slot, slot - last, weight) for last, slot in zip([0, *slots], slots, strict=False)]
    return listed
