"""A policy written as a plain function, and what it is shown in each slot."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from aqi.errors import InputError, brief, whole_number
from aqi.model import Instance


@dataclass(frozen=True)
class Pending:
    """A packet that has arrived, has sub-packets left, and is not past its deadline."""

    id: int
    arrival: int
    size: int
    sent: int
    source: str | None
    deadline: int
    weight: float
    _slot: int = field(repr=False)
    _paid: float = field(repr=False)
    _utility: tuple[float, ...] = field(repr=False)
    _delay: tuple[float, ...] = field(repr=False)

    def gain(self, n: int = 1, wait: int = 0) -> float:
        """The change in the packet's worth if `n` more sub-packets go, the last `wait` slots from now.

        It is minus infinity if fewer than `n` are left, or the deadline has passed by then.
        """
        n, slot = whole_number(n, "n"), self._slot + whole_number(wait, "wait")
        if n == 0:
            return 0.0
        if self.sent + n > self.size or slot > self.deadline:
            return -np.inf
        utility = self._utility[self.sent + n] - self._utility[self.sent]
        return self.weight * (utility - (self._delay[slot - self.arrival] - self._paid))


@dataclass(frozen=True)
class View:
    """One slot: `pending` lists packets by arrival, and `energy(n)` is the cost of sending n sub-packets."""

    slot: int
    pending: tuple[Pending, ...]
    energy: Callable[[int], float] = field(repr=False)


PolicyFunction = Callable[[View], Iterable[int]]


def play(instance: Instance, policy: PolicyFunction) -> tuple[list[int], list[int]]:
    """Call the policy in every slot where something is pending. Returns the packets and slots of its sends."""
    link = instance._link

    def energy(n: int) -> float:
        return link.cost(whole_number(n, "n"))

    order = np.argsort(instance.arrival, kind="stable")
    coming = order[((instance.size > 0) & (instance.deadline >= instance.arrival))[order]].tolist()[::-1]
    packets: list[int] = []
    slots: list[int] = []
    pending: dict[int, Pending] = {}
    slot = 0
    while coming or pending:
        if not pending:
            slot = int(instance.arrival[coming[-1]])
        while coming and instance.arrival[coming[-1]] == slot:
            index = coming.pop()
            pending[index] = _arriving(instance, index)
        for load, packet in enumerate(_decision(policy, View(slot, tuple(pending.values()), energy)), 1):
            if packet not in pending:
                raise InputError(f"slot {slot}: packet {packet} {_why_not_pending(instance, packet, slot)}")
            if link.cost(load) == np.inf:
                raise InputError(f"slot {slot}: packet {packet} is over the link's capacity of {load - 1}")
            state = pending[packet]
            pending[packet] = replace(state, sent=state.sent + 1, _paid=state._delay[slot - state.arrival])
            if state.sent + 1 == state.size:
                del pending[packet]
            packets.append(packet)
            slots.append(slot)
        slot += 1
        pending = {key: replace(each, _slot=slot) for key, each in pending.items() if each.deadline >= slot}
    return packets, slots


def _arriving(instance: Instance, index: int) -> Pending:
    arrival, size, deadline = (int(column[index]) for column in (instance.arrival, instance.size, instance.deadline))
    source, weight = instance.source[index], float(instance.weight[index])
    return Pending(index, arrival, size, 0, source, deadline, weight, arrival, 0.0, *instance._curves_of(index))


def _decision(policy: PolicyFunction, view: View) -> Iterable[int]:
    try:
        decision = policy(view)
    except Exception as error:
        error.add_note(f"The policy raised this in slot {view.slot}.")
        raise
    if not isinstance(decision, Iterable) or isinstance(decision, str | bytes | dict):
        raise InputError(
            f"slot {view.slot}: a policy must return a list of packet ids, not {brief(decision)}; "
            "return [] to send nothing"
        )
    for packet in decision:
        if not isinstance(packet, Integral) or isinstance(packet, bool):
            raise InputError(f"slot {view.slot}: {brief(packet)} is not a packet id; return packet.id")
        yield int(packet)


def _why_not_pending(instance: Instance, packet: int, slot: int) -> str:
    if not 0 <= packet < len(instance) or instance.arrival[packet] > slot:
        return "has not arrived"
    if instance.deadline[packet] < slot:
        return f"is past its deadline, slot {instance.deadline[packet]}"
    return f"has no sub-packet left of its {instance.size[packet]}"
