"""The rule that asks a user's function, class or object what to send."""

import inspect
import math
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from aqi._support.compiled import Ints, subroutine
from aqi._support.limits import MAX_SLOT
from aqi.errors import InputError, brief, whole_number
from aqi.model import Link
from aqi.policies._queue import Queue
from aqi.policies._rule import BUSY, IDLE, UNFINISHED, Rule
from aqi.policies._view import Pending, View, pending_packets

PolicyFunction = Callable[[View], Iterable[int]]


class Answer(NamedTuple):
    verdict: Ints  # one number: what Python has said of the present slot

    @subroutine
    def fill(self, queue: Queue) -> int:
        verdict, self.verdict[0] = self.verdict[0], UNFINISHED
        return verdict


class Asking(Rule):
    """One run of a user's policy. `sources[id]` is a packet's source."""

    def __init__(self, policy: Any, link: Link, sources: Any, seed: int) -> None:
        super().__init__(Answer(np.full(1, UNFINISHED)))
        self._policy, self._link, self._sources = _fresh(policy), link, sources
        self._rng = np.random.default_rng(seed)
        self._untouched = self._rng.bit_generator.state

    @property
    def has_drawn(self) -> bool:
        bits: Any = self._rng.bit_generator
        return bits.state != self._untouched or bits.seed_seq.n_children_spawned > 0

    def assist(self, queue: Queue) -> None:
        pending = pending_packets(queue, self._sources)
        if pending:
            link, capacity, gain = self._link, int(queue.now["capacity"]), float(queue.now["gain"])

            def energy(n: int) -> float:
                n = whole_number(n, "n")
                return link.cost(n) / gain if n <= capacity else math.inf

            limit = capacity if capacity < MAX_SLOT else None
            view = View(int(queue.now["slot"]), tuple(pending.values()), energy, self._rng, limit)
            rows = _checked(_decision(self._policy, view), pending, queue)
            queue.sends[: len(rows)], queue.now["sending"] = rows, len(rows)
            np.add.at(queue.packets["sending"], rows, 1)
        self.state.verdict[0] = BUSY if pending else IDLE


def _fresh(policy: Any) -> PolicyFunction:
    if isinstance(policy, type):
        if not any("__call__" in vars(base) for base in policy.__mro__):
            raise InputError(f"the class {policy.__name__} needs a method __call__(self, view) to be a policy")
        try:
            inspect.signature(policy).bind()
        except TypeError as error:
            raise InputError(
                f"the class {policy.__name__} is made without arguments ({error}); "
                "give them defaults, or pass an object that has a reset() method"
            ) from None
        policy = policy()
    if callable(reset := getattr(policy, "reset", None)):
        reset()
    return policy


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
    return decision


def _checked(ids: Iterable[int], pending: dict[int, Pending], queue: Queue) -> list[int]:
    """The row of each send."""
    slot, capacity = queue.now["slot"], min(queue.now["capacity"], len(queue.marginal))
    row_of = {each.id: row for row, each in pending.items()}
    left = {each.id: each.size - each.sent for each in pending.values()}
    rows: list[int] = []
    for packet in ids:
        if not isinstance(packet, Integral) or isinstance(packet, bool):
            raise InputError(f"slot {slot}: {brief(packet)} is not a packet id; return packet.id")
        if not left.get(int(packet)):
            raise InputError(f"slot {slot}: packet {packet} {_why_not_pending(queue, int(packet))}")
        if len(rows) == capacity:
            raise InputError(f"slot {slot}: packet {packet} is over the link's capacity of {capacity}")
        left[int(packet)] -= 1
        rows.append(row_of[int(packet)])
    return rows


def _why_not_pending(queue: Queue, index: int) -> str:
    known = queue.packets[1 : queue.now["rows"]]
    for packet in known[known["id"] == index]:
        if packet["window"] == 0:
            return "was withdrawn, or has no slot to go in"
        if (deadline := packet["arrival"] + packet["window"] - 1) < queue.now["slot"]:
            return f"is past its deadline, slot {deadline}"
        return f"has no sub-packet left of its {packet['size']}"
    return "has not arrived, or is no longer pending"
