"""The rule that asks a user's function, class or object what to send, and checks the answer."""

import math
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any

import numpy as np

from aqi._engine.online.callback import CallbackState
from aqi._engine.online.queue import BUSY, IDLE, UNDECIDED, Queue, pending_rows
from aqi._engine.online.rule import Rule
from aqi._support.arrays import Ints
from aqi._support.limits import MAX_SLOT
from aqi.errors import InputError, brief, whole_number
from aqi.model import EnergyModel
from aqi.policies._view import View, snapshots

PolicyFunction = Callable[[View], Iterable[int]]


class CallbackRule(Rule):
    """One run of a user's policy. `sources[id]` is a packet's source."""

    def __init__(self, policy: PolicyFunction, energy: EnergyModel, sources: Any, seed: int) -> None:
        no_rows = np.empty(0, np.int64)
        super().__init__(CallbackState(np.full(1, UNDECIDED), no_rows))
        self.policy = policy
        self.rng = np.random.default_rng(seed)
        self._energy = energy
        self._sources = sources
        self._first_rng_state = self.rng.bit_generator.state
        self._rows_shown = no_rows

    @property
    def has_drawn(self) -> bool:
        """Whether the policy has used its random generator."""
        bit_generator: Any = self.rng.bit_generator
        return bit_generator.state != self._first_rng_state or bit_generator.seed_seq.n_children_spawned > 0

    def on_yield(self, queue: Queue) -> None:
        """Ask the policy about the present slot, if anything is pending. If that fails, nothing has changed."""
        self._rows_shown = pending_rows(queue.now, queue.packets)
        if len(self._rows_shown) == 0:
            self.state.status[0] = IDLE
            self.state = CallbackState(self.state.status, self._rows_shown)
            return

        view = self._view(queue)
        rng_state = self.rng.bit_generator.state
        try:
            positions = _checked(_decision(self.policy, view), view, queue)
        except BaseException:
            self.rng.bit_generator.state = rng_state
            raise
        rows = self._rows_shown[positions]
        self.state.status[0] = BUSY
        self.state = CallbackState(self.state.status, rows[rows > 0])

    def renumber(self, new_row: Ints) -> None:
        """Follow the packets that were shown, since a policy that calls its own `Scheduler` can make them move."""
        self._rows_shown = new_row[self._rows_shown]

    def _view(self, queue: Queue) -> View:
        energy_model = self._energy
        capacity = int(queue.now["capacity"])
        channel_gain = float(queue.now["channel_gain"])

        def energy(n: int) -> float:
            n = whole_number(n, "n")
            return energy_model.cost(n) / channel_gain if n <= capacity else math.inf

        pending = snapshots(queue, self._rows_shown, self._sources)
        return View(int(queue.now["slot"]), pending, energy, self.rng, capacity if capacity < MAX_SLOT else None)


def _decision(policy: PolicyFunction, view: View) -> Iterable[int]:
    """Call the policy, and check that it returns some kind of list."""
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


def _checked(ids: Iterable[int], view: View, queue: Queue) -> list[int]:
    """Check that these sends are feasible, and return the position of each in `view.pending`."""
    capacity = min(queue.now["capacity"], len(queue.marginal))
    position_of = {packet.id: position for position, packet in enumerate(view.pending)}
    n_left = {packet.id: packet.size - packet.sent for packet in view.pending}
    positions: list[int] = []
    for given in ids:
        if not isinstance(given, Integral) or isinstance(given, bool):
            raise InputError(f"slot {view.slot}: {brief(given)} is not a packet id; return packet.id")
        index = int(given)
        if not n_left.get(index):
            raise InputError(f"slot {view.slot}: packet {index} {_why_not_pending(queue, index)}")
        if len(positions) == capacity:
            raise InputError(f"slot {view.slot}: packet {index} is over the link's capacity of {capacity}")
        n_left[index] -= 1
        positions.append(position_of[index])
    return positions


def _why_not_pending(queue: Queue, index: int) -> str:
    """Return the end of a sentence that says why a packet cannot be sent."""
    known = queue.packets[1 : queue.now.n_rows]
    matches = known[known["id"] == index]
    if len(matches) == 0:
        return "has not arrived, or is no longer pending"
    packet = matches[0]
    deadline = packet.arrival + packet.window - 1
    if packet.withdrawn or packet.window == 0:
        return "was withdrawn, or has no slot to go in"
    if deadline < queue.now.slot:
        return f"is past its deadline, slot {deadline}"
    return f"has no sub-packet left of its {packet.n_sub_packets}"
