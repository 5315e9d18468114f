"""A policy that a user's own code steps, slot by slot."""

import copy
import threading
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from aqi._engine.online.loop import STEPS_PER_SUB_PACKET, Loop
from aqi._engine.online.queue import admit, pending_rows, undo_sends
from aqi._engine.online.storage import CurveTable, EnergyTable
from aqi._engine.packets import Curves, TableEntry
from aqi._support.arrays import Ints
from aqi._support.compiled import expect_work
from aqi._support.limits import LEAST_GAIN, MAX_SLOT
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model import Energy, EnergyModel, Packet, TabulatedPacket, inseparable_error, tabulate
from aqi.policies._callback import CallbackRule
from aqi.policies._names import Policy, needs_separable, rule_for
from aqi.policies._view import Pending, snapshots

# A pickle holds the engine's state as it is. Raise this when that changes, and migrate the older versions.
_PICKLE_VERSION = 1
_FIRST_ROWS = 64


class Scheduler:
    """Takes packets as they come, and says what to send in each slot. It makes the same sends as `run`.

    It holds only what has arrived and still matters, so its memory does not grow with the length of the run. A call
    that raises `InputError` changes nothing. Calls from several threads take turns. It can be pickled, and a copy,
    even one from `copy.copy`, is independent of the original.

    Parameters
    ----------
    energy : curve or list of curves
        The energy of sending so many sub-packets in one slot: one curve, or a list with one for each server.
    policy : Policy, default "priced"
        Any policy that `run` takes.
    seed : int, default 0
        The seed of `view.rng`.

    Examples
    --------
    >>> scheduler = Scheduler(energy=[1, 4, 9], policy="highest-value")
    >>> scheduler.add(Packet(arrival=0, size=3, utility=[10, 16, 18], delay=[1, 1.5]))
    0
    >>> scheduler.step(), scheduler.step(), scheduler.value
    ([0, 0], [0], 11.5)
    """

    def __init__(self, energy: Energy, policy: Policy = "priced", seed: int = 0) -> None:
        self._energy_model = EnergyModel(energy)
        self._sources: dict[int, str | None] = {}
        self._separable_only = str(policy) if needs_separable(policy) else None
        rule, stake = rule_for(policy, self._energy_model, self._sources, seed)
        empty = np.empty(0)
        self._loop = Loop(rule, stake, _FIRST_ROWS, Curves(empty, empty), empty)
        self._curve_table = CurveTable()
        self._energy_table = EnergyTable()
        self._last_sends: list[int] = []
        self._energy_spent = 0.0
        self._stepping = False
        # Compiled code releases the interpreter's lock. This one is reentrant, since a policy may call its scheduler.
        self._lock = threading.RLock()

    @property
    def slot(self) -> int:
        """The present slot, which `step` will fill."""
        with self._lock:
            return int(self._loop.queue.now["slot"])

    @property
    def value(self) -> float:
        """The utility of all that was sent and not lost, minus its delay cost and all the energy."""
        with self._lock:
            return float(self._loop.queue.now["net_utility"]) - self._energy_spent

    @property
    def overruled(self) -> int:
        """The number of slots in which a guard has overruled the policy."""
        return self._loop.guard.overruled

    @property
    def pending(self) -> tuple[Pending, ...]:
        """The packets that have sub-packets left and are not past their deadlines, in order of arrival."""
        with self._lock:
            return snapshots(self._loop.queue, self._pending_rows(), self._sources)

    def add(self, packet: Packet) -> int:
        """Add a packet that arrives in the present slot.

        Parameters
        ----------
        packet : Packet
            Its `arrival` must be the present `slot`. If nothing is pending it may be later, and the clock then moves
            on to it.

        Returns
        -------
        int
            The packet's id. Ids count from 0.
        """
        with self._lock:
            now = self._loop.queue.now
            index = int(now["n_arrived"])
            tabulated = tabulate(packet, index)
            self._check_arrival(tabulated, index)
            source = None if packet.source is None else str(packet.source)
            self._energy_table.reserve(self._loop, self._energy_model, tabulated.size)

            # Nothing from here on can fail on bad input.
            expect_work(STEPS_PER_SUB_PACKET * self._energy_table.most_waiting)
            now["slot"] = tabulated.arrival
            self._store(tabulated, index)
            self._sources[index] = source
            return index

    def step(self, capacity: int | None = None, gain: float = 1) -> list[int]:
        """Decide the sends of the present slot, and move on to the next slot.

        Parameters
        ----------
        capacity : int, optional
            The most sub-packets that the link carries in this slot. By default only the energy curve limits them.
        gain : float, default 1
            The channel gain of this slot, by which its energy is divided.

        Returns
        -------
        list of int
            The packet's id for each sub-packet to send, so an id may repeat.
        """
        limit = MAX_SLOT if capacity is None else min(whole_number(capacity, "capacity"), MAX_SLOT)
        gain = max(real_number(gain, "gain", 0, strict=True), LEAST_GAIN)
        with self._lock:
            if self._stepping:
                raise InputError("a policy cannot call step() on the scheduler that is asking it")
            now = self._loop.queue.now
            now["capacity"] = limit
            now["channel_gain"] = gain
            self._stepping = True
            try:
                self._last_sends = self._loop.play_slot()
            finally:
                self._stepping = False
            self._energy_spent += self._energy_model.cost(len(self._last_sends)) / gain
            return self._last_sends.copy()

    def withdraw(self, id: int) -> None:
        """Send no more of a packet. It keeps the utility that it has earned.

        Parameters
        ----------
        id : int
            The id that `add` returned. It is harmless if the packet is already finished or withdrawn.
        """
        with self._lock:
            queue = self._loop.queue
            row = self._row_of(self._checked_id(id))
            if row in self._pending_rows():
                queue.now["dirty"] = True
                self._loop.guard.deactivate()
            queue.packets["window"][row] = 0

    def lost(self, ids: Iterable[int]) -> None:
        """Report sends of the last step that did not arrive. Their energy is spent, and they wait to be sent again.

        Parameters
        ----------
        ids : iterable of int
            The packet's id for each lost sub-packet, as `step` returned them.
        """
        if not isinstance(ids, Iterable) or isinstance(ids, str | bytes | dict):
            raise InputError(f"lost takes a list of packet ids, one for each lost sub-packet, not {brief(ids)}")
        with self._lock:
            n_lost = Counter(map(self._checked_id, ids))
            n_sent = Counter(self._last_sends)
            for index, count in n_lost.items():
                if count > n_sent[index]:
                    raise InputError(
                        f"packet {index} cannot have lost {count} of the last step's sends, "
                        f"which held {n_sent[index]} of it"
                    )
            for index, count in n_lost.items():
                undo_sends(self._loop.queue, self._row_of(index), count, n_sent[index])
                self._loop.guard.deactivate()
            self._last_sends = list((n_sent - n_lost).elements())

    def __repr__(self) -> str:
        with self._lock:
            return f"<Scheduler: slot {self.slot:,}, {len(self._pending_rows()):,} pending, value {self.value:g}>"

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name not in ("_lock", "_stepping")}
            # Another thread may step as soon as the lock is free, so the engine's arrays are copied now.
            # The user's own objects are left to the caller, which knows what else refers to them.
            users_objects: list[Any] = list(self._energy_model.curves)
            if isinstance(self._loop.rule, CallbackRule):
                users_objects += [self._loop.rule.policy, self._loop.rule.rng]
            state = copy.deepcopy(state, {id(thing): thing for thing in users_objects})
        return {"version": _PICKLE_VERSION, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "version" not in state:
            from aqi._legacy_pickles import migrated_scheduler

            state = migrated_scheduler(state).__getstate__()
        version = state.pop("version")
        if version != _PICKLE_VERSION:
            raise InputError(f"this Scheduler was pickled as version {brief(version)}, which needs a later release")
        vars(self).update(state)
        self._stepping = False
        self._lock = threading.RLock()
        expect_work(STEPS_PER_SUB_PACKET * self._energy_table.most_waiting)

    def _check_arrival(self, packet: TabulatedPacket, index: int) -> None:
        """Raise unless this packet may be added now."""
        slot = int(self._loop.queue.now["slot"])
        if packet.arrival < slot:
            raise InputError(f"packet {index}: arrival {packet.arrival} is in the past; the present slot is {slot}")
        if packet.arrival > slot and (self._stepping or len(self._pending_rows()) > 0):
            raise InputError(
                f"packet {index}: arrival {packet.arrival} is after the present slot, {slot}, and packets are pending; "
                "call step() until that slot"
            )
        if self._separable_only is not None and packet.is_inseparable:
            raise inseparable_error(self._separable_only, index, packet.size, packet.layer_kind)

    def _store(self, packet: TabulatedPacket, index: int) -> None:
        """Put a packet in the queue, after forgetting old packets if there is no room."""
        loop = self._loop
        length = len(packet.utility) + len(packet.delay)
        if self._curve_table.is_full(loop, length):
            self._curve_table.make_room(loop, length, kept_ids=self._last_sends)
            kept_ids = loop.queue.packets["id"][1 : loop.queue.now.n_rows]
            for forgotten in self._sources.keys() - set(kept_ids.tolist()):
                del self._sources[forgotten]
        utility_at, delay_at = self._curve_table.append(loop, packet.utility, packet.delay)
        entry = TableEntry(packet.size, len(packet.delay), utility_at, delay_at, packet.layer_kind)
        admit(loop.queue, index, packet.weight, entry)

    def _checked_id(self, given: object) -> int:
        """Return the id of a packet that has been added, or raise."""
        index = whole_number(given, "a packet's id")
        n_added = self._loop.queue.now["n_arrived"]
        if index >= n_added:
            raise InputError(f"no packet has the id {brief(index)}; {n_added:,} have been added, and ids count from 0")
        return index

    def _row_of(self, index: int) -> int:
        """Return the row of a packet, or 0 if it has been forgotten."""
        queue = self._loop.queue
        ids = queue.packets["id"][: queue.now["n_rows"]]
        row = bisect_left(ids, index, 1)
        return row if row < len(ids) and ids[row] == index else 0

    def _pending_rows(self) -> Ints:
        queue = self._loop.queue
        return pending_rows(queue.packets, queue.now["n_rows"], queue.now["slot"])
