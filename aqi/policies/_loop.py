"""The one loop over arrivals and slots. `run` plays it to the end, and `Scheduler` one slot at a time."""

from typing import Any, NamedTuple

import numpy as np

from aqi._kernels.packets import Curves, shape_of
from aqi._support.compiled import Floats, Ints, Records, kernel
from aqi._support.threads import checkpoint
from aqi.model import Tables
from aqi.policies._guard import Guard, account, is_safe, watch
from aqi.policies._queue import Queue, admit, compacted, deliver_chosen, empty_queue, live_rows, pending_rows
from aqi.policies._rule import IDLE, UNFINISHED, WORK_A_TURN, Rule, fill

# Enough that clearing out old packets is rare, and few enough to stay in the processor's cache.
SPARE_ROWS = 2048
_NEVER = np.iinfo(np.int64).max
_DONE, _FULL, _RULE_WAITS, _GUARD_WAITS, _PAUSED = range(5)


class Future(NamedTuple):
    """The packets and the link, for the loop to reveal as their slots come. No rule sees this."""

    order: Ints  # the packets' ids, by arrival
    arrival: Ints
    weight: Floats
    tables: Tables
    capacity: Ints  # of each slot until the channel repeats; empty if the loop is to leave the link as it is
    gain: Floats


def _no_future() -> Future:
    """Read-only where an instance's arrays are, so that stepping and running share their compiled code."""
    whole, real, fixed_whole, fixed_real = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64), np.empty(0)
    fixed_whole.flags.writeable = fixed_real.flags.writeable = False
    return Future(
        whole, fixed_whole, fixed_real, Tables(fixed_whole, whole, whole, whole, whole, real, real), whole, real
    )


NO_FUTURE = _no_future()


class Loop:
    def __init__(self, rule: Rule, stake: float, rows: int, curves: Curves, marginal: Floats) -> None:
        self.rule, self.queue = rule, empty_queue(rows, curves, marginal)
        self.guard = Guard(stake, grows=rule.risks_a_loss)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An unpickled record stands in no array, and numpy silently drops what is written to such a one.
        self.rule, self.guard, queue = state["rule"], state["guard"], state["queue"]
        self.queue = queue._replace(now=np.array([queue.now])[0])

    def play(self, future: Future, most_sends: int, stop: int = _NEVER) -> tuple[Ints, Ints]:
        """Play the slots before `stop`. Returns the id and the slot of each send."""
        log, sends = np.empty((2, most_sends), np.int64), 0
        while True:
            outcome, sends = _play(self.queue, self.rule.state, self.guard.books, future, log, sends, stop)
            if outcome == _DONE:
                return log[0, :sends], log[1, :sends]
            checkpoint()
            if outcome == _FULL:
                self.make_room()
            elif outcome == _RULE_WAITS:
                self.rule.assist(self.queue)
            elif outcome == _GUARD_WAITS:
                self.guard.review(self.queue)

    def make_room(self, kept_ids: Any = ()) -> None:
        """Forget the packets that no longer matter, apart from `kept_ids`."""
        queue, slot, rows = self.queue, self.queue.now["slot"], self.queue.now["rows"]
        matters = queue.packets["arrival"][:rows] >= slot - self.rule.memory
        matters[0] = matters[pending_rows(queue.packets, rows, slot)] = True
        matters[rows - self.guard.rows_needed(queue) :] = True
        if len(kept_ids):
            matters |= np.isin(queue.packets["id"][:rows], kept_ids)
        kept = np.flatnonzero(matters)
        self.queue = compacted(queue, kept, max(len(kept), SPARE_ROWS))
        new_row = (np.cumsum(matters) - 1) * matters
        self.rule.renumber(new_row)
        self.guard.renumber(new_row)


@kernel
def _play(queue: Queue, rule: Any, books: Records, future: Future, log: Ints, sends: int, stop: int) -> tuple[int, int]:
    now, guard = queue.now, books[0]
    now.work = 0
    while now.slot < stop:
        next_arrival = stop
        while now.arrived < len(future.order):
            index = future.order[now.arrived]
            if future.arrival[index] > now.slot:
                next_arrival = min(future.arrival[index], stop)
                break
            if now.rows == len(queue.packets):
                return _FULL, sends
            admit(queue, index, future.weight[index], shape_of(future.tables, index))
        if len(future.gain):
            phase = now.slot % len(future.gain)
            now.capacity, now.gain = future.capacity[phase], future.gain[phase]
        if guard.verdict == UNFINISHED:
            if guard.watching:
                watch(books, queue)
            guard.verdict = fill(rule, queue)
            if guard.verdict == UNFINISHED:
                return _RULE_WAITS, sends
            now.disturbed = 0
            deliver_chosen(queue)
            if guard.watching:
                account(books, queue, 1)
                if not is_safe(books, queue):
                    return _GUARD_WAITS, sends
        for row in queue.sends[: now.sending]:
            log[0, sends], log[1, sends], sends = queue.packets[row].id, now.slot, sends + 1
        # On a channel, a better slot may come for any packet that is still live.
        idle = guard.verdict == IDLE and (len(future.gain) <= 1 or len(live_rows(queue)) == 0)
        now.slot = next_arrival if idle else now.slot + 1
        now.work, now.sending, guard.verdict = now.work + now.sending + 10, 0, UNFINISHED
        if now.work > WORK_A_TURN:
            return _PAUSED, sends
    return _DONE, sends
