"""A policy that a user's own code steps, slot by slot."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable

import numpy as np

from aqi._kernels.packets import Curves
from aqi._support.compiled import Floats, Ints
from aqi._support.limits import LEAST_GAIN, MAX_SLOT
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model import STEPPED, Energy, Link, Packet, inseparable, tabulate
from aqi.policies._loop import NO_FUTURE, Loop
from aqi.policies._names import Policy, needs_separable, rule_for
from aqi.policies._queue import admit, pending_rows, take_back
from aqi.policies._view import Pending, pending_packets

_FIRST_ROWS, _SPARE_ENTRIES = 64, 16_384


class Scheduler:
    """Takes packets as they come, and says what to send in each slot. It gives the same sends as `run`.

    `energy` is one curve, or a list with one for each server. `policy` and `seed` are as in `run`.
    A call that raises `InputError` changes nothing.

    >>> scheduler = Scheduler(energy=[1, 4, 9], policy="highest-value")
    >>> scheduler.add(Packet(arrival=0, size=3, utility=[10, 16, 18], delay=[1, 1.5]))
    0
    >>> scheduler.step(), scheduler.step(), scheduler.value
    ([0, 0], [0], 11.5)
    """

    def __init__(self, energy: Energy, policy: Policy = "priced", seed: int = 0) -> None:
        self._link = Link(energy)
        self._sources: dict[int, str | None] = {}
        self._separable_only = str(policy) if needs_separable(policy) else None
        table = np.empty(0)
        self._loop = Loop(
            *rule_for(policy, self._link, self._sources, seed), _FIRST_ROWS, Curves(table, table), np.empty(0)
        )
        self._entries = 0  # in use, of the one table that holds both kinds of curve
        self._offered = 0  # no fewer than the sub-packets of the kept packets whose windows are open
        self._covered = 0  # the load up to which the energy has been tabulated
        self._last_sends: list[int] = []
        self._energy = 0.0

    @property
    def slot(self) -> int:
        """The present slot, which `step` will fill."""
        return int(self._loop.queue.now["slot"])

    @property
    def value(self) -> float:
        """The worth of all that was sent and not lost, less all the energy."""
        return float(self._loop.queue.now["worth"]) - self._energy

    @property
    def overruled(self) -> int:
        """The slots in which a guard has overruled the policy."""
        return self._loop.guard.overruled

    @property
    def pending(self) -> tuple[Pending, ...]:
        """The packets that have sub-packets left and are not past their deadlines, by arrival."""
        return tuple(pending_packets(self._loop.queue, self._sources).values())

    def add(self, packet: Packet) -> int:
        """Returns its id. It arrives in `slot`; if nothing is pending it may arrive later, and the clock moves on."""
        now = self._loop.queue.now
        index, slot = int(now["arrived"]), int(now["slot"])
        arrival, weight, form, utility, delay = tabulate(packet, index)
        size = len(utility) - 1
        if arrival < slot:
            raise InputError(f"packet {index}: arrival {arrival} is in the past; the present slot is {slot}")
        if arrival > slot and len(self._pending_rows()):
            raise InputError(
                f"packet {index}: arrival {arrival} is after the present slot, {slot}, and packets are pending; "
                "call step() until that slot"
            )
        if self._separable_only and size > 1 and len(delay) and (delay[-1] > 0 or form == STEPPED):
            raise inseparable(self._separable_only, index, size, form)
        source = None if packet.source is None else str(packet.source)
        self._offer(size)
        if arrival > slot:
            now["slot"] = arrival
        utility_at = self._store(utility, delay)
        admit(self._loop.queue, index, weight, (size, len(delay), utility_at, utility_at + size + 1, form))
        self._sources[index] = source
        return index

    def step(self, capacity: int | None = None, gain: float = 1) -> list[int]:
        """This slot's sends, one id for each sub-packet. Then the next slot begins.

        At most `capacity` sub-packets go, and their energy is divided by `gain`.
        """
        limit = MAX_SLOT if capacity is None else min(whole_number(capacity, "capacity"), MAX_SLOT)
        gain = max(real_number(gain, "gain", 0, strict=True), LEAST_GAIN)
        queue = self._loop.queue
        queue.now["capacity"], queue.now["gain"] = limit, gain
        self._last_sends = self._loop.play(NO_FUTURE, len(queue.sends), self.slot + 1)[0].tolist()
        self._energy += self._link.cost(len(self._last_sends)) / gain
        return self._last_sends.copy()

    def withdraw(self, id: int) -> None:
        """The packet gets no more sends, and keeps what it has earned. This is harmless if it is finished."""
        queue, row = self._loop.queue, self._row(self._known(id))
        if row in self._pending_rows():
            queue.now["disturbed"] = 1
            self._loop.guard.stand_aside()
        queue.packets["window"][row] = 0

    def lost(self, ids: Iterable[int]) -> None:
        """These sends of the last step did not arrive. Their energy is spent, and they wait again."""
        if not isinstance(ids, Iterable) or isinstance(ids, str | bytes | dict):
            raise InputError(f"lost takes a list of packet ids, one for each lost sub-packet, not {brief(ids)}")
        lost, sent = Counter(map(self._known, ids)), Counter(self._last_sends)
        for index, count in lost.items():
            if count > sent[index]:
                raise InputError(
                    f"packet {index} cannot have lost {count} of the last step's sends, which held {sent[index]} of it"
                )
        for index, count in lost.items():
            take_back(self._loop.queue, self._row(index), count, sent[index])
            self._loop.guard.stand_aside()
        self._last_sends = list((sent - lost).elements())

    def __repr__(self) -> str:
        return f"<Scheduler: slot {self.slot:,}, {len(self._pending_rows()):,} pending, value {self.value:g}>"

    def _known(self, given: object) -> int:
        index, added = whole_number(given, "a packet's id"), self._loop.queue.now["arrived"]
        if index >= added:
            raise InputError(f"no packet has the id {brief(index)}; {added:,} have been added, and ids count from 0")
        return index

    def _row(self, index: int) -> int:
        """0 for a packet that has been forgotten."""
        queue = self._loop.queue
        ids = queue.packets["id"][: queue.now["rows"]]
        row = bisect_left(ids, index, 1)
        return row if row < len(ids) and ids[row] == index else 0

    def _pending_rows(self) -> Ints:
        queue = self._loop.queue
        return pending_rows(queue.packets, queue.now["rows"], self.slot)

    def _offer(self, more: int) -> None:
        """Tabulate the energy as far as any schedule could load a slot, once so many more sub-packets have come."""
        queue = self._loop.queue
        if self._offered + more > self._covered == len(queue.marginal):
            kept = queue.packets[: queue.now["rows"]]
            self._offered = int(kept["size"][kept["arrival"] + kept["window"] > self.slot].sum())
            if 2 * (self._offered + more) > self._covered:
                load = 4 * (self._offered + more)
                marginal = self._link.pool(load).marginal
                self._loop.queue = queue._replace(marginal=marginal, sends=np.empty(len(marginal), np.int64))
                self._covered = load
        self._offered += more

    def _store(self, utility: Floats, delay: Floats) -> int:
        """Make room for a packet, and put its curves in the table. Returns where they begin."""
        queue, length = self._loop.queue, len(utility) + len(delay)
        if queue.now["rows"] == len(queue.packets) or self._entries + length > len(queue.curves.utility):
            self._loop.make_room(self._last_sends)
            self._forget_curves(length)
        table, start = self._loop.queue.curves.utility, self._entries
        self._entries += length
        table[start : start + len(utility)], table[start + len(utility) : self._entries] = utility, delay
        return start

    def _forget_curves(self, spare: int) -> None:
        """Keep only those of the packets in the queue, in a new table, since old views still read the old one."""
        queue = self._loop.queue
        packets = queue.packets[1 : queue.now["rows"]]
        lengths = packets["size"] + 1 + np.maximum(packets["window"], packets["reach"]).astype(np.int64)
        starts, self._entries = np.cumsum(lengths) - lengths, int(lengths.sum())
        table = np.empty(2 * self._entries + spare + _SPARE_ENTRIES)
        moved = np.repeat(packets["utility_at"] - starts, lengths) + np.arange(self._entries)
        table[: self._entries] = queue.curves.utility[moved]
        packets["utility_at"], packets["delay_at"] = starts, starts + packets["size"] + 1
        self._loop.queue = queue._replace(curves=Curves(table, table))
        for index in self._sources.keys() - set(packets["id"].tolist()):
            del self._sources[index]
