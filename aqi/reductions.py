"""AQI stated as the paper's Problems 2 and 3, and their solutions read back as schedules.

These list every node and slot, so they are for small instances. `aqi.run` has the fast forms.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from aqi.errors import InputError
from aqi.model import Instance, Schedule, curves_of, marginal_energies, require_separable, require_the_papers_model
from aqi.problems import AllocationProblem, MatchingProblem

__all__ = ["Bin", "SubPacket", "SubSlot", "as_allocation", "as_disposal", "as_matching", "kept", "to_schedule"]

_MOST_PAIRS = 2_000_000


class SubPacket(NamedTuple):
    packet: int
    layer: int

    def __repr__(self) -> str:
        return f"p{self.packet}.{self.layer}"


class SubSlot(NamedTuple):
    """The right to send one more sub-packet in a slot that already holds `place` of them."""

    slot: int
    place: int

    def __repr__(self) -> str:
        return f"t{self.slot}.{self.place}"


class Bin(NamedTuple):
    slot: int
    server: int

    def __repr__(self) -> str:
        return f"t{self.slot}" + f"/s{self.server}" * (self.server > 0)


Pairs = frozenset[tuple[SubPacket, Bin]]


def as_matching(instance: Instance) -> MatchingProblem:
    """Problem 2 for a separable instance: sub-packets on the left, energy sub-slots on the right.

    >>> import aqi
    >>> instance = aqi.examples.get("three-packets")
    >>> to_schedule(instance, aqi.problems.algorithm_1(as_matching(instance))).value
    203.0
    """
    require_separable(instance, "Problem 2")
    marginal = marginal_energies(instance).tolist()
    worth = _item_worth(instance, len(marginal))
    weight = {
        (item, SubSlot(slot, place)): gain - energy
        for (item, slot), gain in worth.items()
        for place, energy in enumerate(marginal)
        if gain - energy > 1e-12 * gain
    }
    return MatchingProblem(_arrivals(instance), {b: b.slot for b in sorted({b for _, b in weight})}, weight)


def as_allocation(instance: Instance) -> AllocationProblem:
    """Problem 3 for any instance, with the objective (4): a bin for each slot of each server.

    >>> import aqi
    >>> instance = aqi.examples.get("three-packets")
    >>> to_schedule(instance, aqi.problems.algorithm_2(as_allocation(instance))).value
    4.0
    """
    slots = sorted({slot for _, slot in _item_worth(instance, len(instance.energy))})
    arrival, deadline, weight = instance.arrival.tolist(), instance.deadline.tolist(), instance.weight.tolist()
    curves = [curves_of(instance, p) for p in range(len(instance))]

    def value(pairs: Pairs) -> float:
        sends: dict[int, list[int]] = defaultdict(list)
        for item, b in pairs:
            sends[item.packet].append(b.slot)
        terms = [-instance.energy[b.server](load) for b, load in Counter(b for _, b in pairs).items()]
        for p, used in sends.items():
            if min(used) < arrival[p] or max(used) > deadline[p]:
                return -math.inf
            utility, delay = curves[p]
            terms.append(weight[p] * (utility[min(len(used), len(utility) - 1)] - delay[max(used) - arrival[p]]))
        return math.fsum(terms)

    bins = {Bin(slot, server): slot for slot in slots for server in range(len(instance.energy))}
    largest = max((weight[p] * max(utility) for p, (utility, _) in enumerate(curves)), default=0)
    return AllocationProblem(_arrivals(instance), bins, value, largest)


def as_disposal(instance: Instance) -> AllocationProblem:
    """Problem 3 for a separable instance, where a slot is worth the best subset of what it was given.

    This Z is monotone and submodular. `kept` says which pairs of an allocation are really sent.
    """
    require_separable(instance, "disposal")
    worth = _item_worth(instance)
    bins = {Bin(slot, 0): slot for slot in sorted({slot for _, slot in worth})}

    def value(pairs: Pairs) -> float:
        return math.fsum(_best_subset(instance, worth, pairs).values())

    return AllocationProblem(_arrivals(instance), bins, value, max(worth.values(), default=0))


def kept(instance: Instance, pairs: Pairs) -> frozenset[tuple[SubPacket, SubSlot]]:
    """What the slots send of an allocation for `as_disposal`."""
    return frozenset(_best_subset(instance, _item_worth(instance), pairs))


def to_schedule(instance: Instance, pairs: Iterable[tuple[SubPacket, Bin | SubSlot]]) -> Schedule:
    """A matching or an allocation as a schedule."""
    ordered = sorted(pairs)
    servers = [b.server for _, b in ordered if isinstance(b, Bin)]
    return Schedule(instance, [a.packet for a, _ in ordered], [b.slot for _, b in ordered], servers or None)


def _arrivals(instance: Instance) -> dict[SubPacket, int]:
    packets = enumerate(zip(instance.arrival.tolist(), instance.size.tolist(), strict=True))
    return {SubPacket(p, layer): arrival for p, (arrival, size) in packets for layer in range(size)}


def _item_worth(instance: Instance, copies: int = 1) -> dict[tuple[SubPacket, int], float]:
    """w (D(l) - D(l - 1) - C(t - A + 1)) for each sub-packet and each slot of its window."""
    require_the_papers_model(instance, "the reduction")
    if (instance.size * (instance.deadline - instance.arrival + 1.0)).sum() * copies > _MOST_PAIRS:
        raise InputError(f"the abstract problem would have over {_MOST_PAIRS:,} pairs; use aqi.run instead")
    worth = {}
    for p, packet in enumerate(instance.packets):
        utility, delay = curves_of(instance, p)
        for layer in range(packet.size):
            for wait, cost in enumerate(delay):
                gain = utility[layer + 1] - utility[layer] - cost
                worth[SubPacket(p, layer), packet.arrival + wait] = packet.weight * gain
    return worth


def _best_subset(
    instance: Instance, worth: dict[tuple[SubPacket, int], float], pairs: Pairs
) -> dict[tuple[SubPacket, SubSlot], float]:
    """In each slot the heaviest items take the cheapest sub-slots, while that gains."""
    marginal = marginal_energies(instance).tolist()
    chosen = {}
    for slot in {b.slot for _, b in pairs}:
        items = sorted((-worth[a, slot], a) for a, b in pairs if b.slot == slot and (a, slot) in worth)
        for place, ((loss, item), energy) in enumerate(zip(items, marginal, strict=False)):
            if -loss > energy:
                chosen[item, SubSlot(slot, place)] = -loss - energy
    return chosen
