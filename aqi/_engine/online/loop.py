"""The one loop over arrivals and slots. `run` plays it to the end, and `Scheduler` one slot at a time.

The order of events in a slot is:

1. The slot's packets are admitted to the queue, and its link is set.
2. The rule chooses the sub-packets to send.
3. They are counted as sent.
4. The guard, if it is active, tests them. It may undo them, and send others.
5. The sends are logged, and the clock moves on. It skips to the next arrival if the rule is idle, unless the link
   changes and a packet is still live.

Compiled code can neither enlarge arrays nor answer Ctrl-C, so `_play` returns to Python with one of these outcomes,
and is then called again. All its state is in the queue, so it resumes where it stopped.

================  ===================  ==================================  ========================================
Outcome           Returned             What Python does                    What runs again
================  ===================  ==================================  ========================================
`_PAUSED`         Between slots        Nothing                             Nothing
`_QUEUE_FULL`     In step 1            Forgets old packets                 Step 1, from the packet that did not fit
`_RULE_YIELDS`    In step 2            Calls the rule's `on_yield`         Step 2, which must be safe to repeat
`_GUARD_YIELDS`   In step 4            Calls the guard's `review`          Nothing; `now.status` skips to step 5
`_DONE`           At the slot `stop`   Returns
================  ===================  ==================================  ========================================

These fields are written in more than one file:

====================================  =================================================  ==========================
Field                                 Set by                                             Read and cleared by
====================================  =================================================  ==========================
`now.dirty`                           `undo_sends`, `Scheduler.withdraw`, the guard,     The planner. The loop also
                                      and the planner itself                             clears it after step 2.
`packet.needs_replan`                 `init_packet`, `undo_sends`, the guard, and the    The planner
                                      planner itself
`now.status`                          The rule's result; the guard may raise it to BUSY  The loop
`now.work`                            Every rule                                         The loop, and the planner
`now.slot`, `capacity` and the gain   The loop, and `Scheduler`                          Everyone reads them
====================================  =================================================  ==========================

The guard and `priced` find recent packets by counting back from the last row. So `make_room` keeps the latest packets
in unbroken rows: as many as the guard asks for, and all that arrived within the rule's `memory`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aqi._engine.online.guard import Guard, count_arrivals, count_sends, is_clearly_safe
from aqi._engine.online.queue import (
    IDLE,
    UNDECIDED,
    Queue,
    admit,
    compacted,
    empty_queue,
    pending_rows,
    refresh_live_rows,
    send_chosen,
)
from aqi._engine.online.rule import WORK_PER_YIELD, Rule, fill_slot
from aqi._engine.packets import Curves, table_entry
from aqi._engine.portable import Record
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import mode, njit_entry
from aqi._support.threads import checkpoint
from aqi.model import Tables

# Enough that forgetting old packets is rare, and few enough to stay in the processor's cache.
SPARE_ROWS = 2048
# About what the slowest rule spends on a waiting sub-packet in one slot, for `expect_work`.
STEPS_PER_SUB_PACKET = 200
# The interpreter pauses sooner, so that a run that turns out to be long can switch to compiled code.
_INTERPRETED_WORK_PER_YIELD = 100
_WORK_PER_SLOT = 10
_NEVER = np.iinfo(np.int64).max
_DONE, _PAUSED, _QUEUE_FULL, _RULE_YIELDS, _GUARD_YIELDS = range(5)


class Arrivals(NamedTuple):
    """All the packets and the whole link, which the loop reveals slot by slot. No rule sees this."""

    order: Ints  # the packets' ids, by arrival
    arrival: Ints
    weight: Floats
    tables: Tables
    # Of each slot until the channel repeats. If they are empty, the loop leaves the link as it is.
    capacity: Ints = np.empty(0, np.int64)
    channel_gain: Floats = np.empty(0)


def _no_arrivals() -> Arrivals:
    """Return empty arrays that are read-only where an instance's are, so that stepping needs no other compiled code."""
    ints = np.empty(0, np.int64)
    floats = np.empty(0)
    read_only_ints = ints.copy()
    read_only_ints.setflags(write=False)
    read_only_floats = floats.copy()
    read_only_floats.setflags(write=False)
    tables = Tables(read_only_ints, ints, ints, ints, ints, floats, floats)
    return Arrivals(order=ints, arrival=read_only_ints, weight=read_only_floats, tables=tables)


_NO_ARRIVALS = _no_arrivals()


class Loop:
    """A rule, its queue and its guard. With an infinite `stake`, only a rule that is always guarded has one."""

    def __init__(self, rule: Rule, stake: float, n_rows: int, curves: Curves, marginal: Floats) -> None:
        self.rule = rule
        self.queue = empty_queue(n_rows, curves, marginal)
        self.guard = Guard(stake, grows=rule.always_guarded)

    def play_all(self, arrivals: Arrivals) -> tuple[Ints, Ints]:
        """Play every slot. Return the packet's id and the slot of each send."""
        log = np.empty((2, arrivals.tables.size.sum()), np.int64)
        n_logged = 0
        done = False
        while not done:
            done, n_logged = self._advance(arrivals, log, n_logged, _NEVER)
        return log[0, :n_logged], log[1, :n_logged]

    def play_slot(self, slot: int) -> list[int]:
        """Play the present slot, whose packets and link the caller has set. Return the id of each send."""
        done = False
        try:
            while not done:
                # A user's policy may have added packets, and so made the slot's possible load larger.
                log = np.empty((2, len(self.queue.chosen)), np.int64)
                done, n_logged = self._advance(_NO_ARRIVALS, log, 0, slot + 1)
        except BaseException:
            if self.queue.now.status != UNDECIDED:
                self.guard.abandon_review(self.queue)
            raise
        return log[0, :n_logged].tolist()

    def _advance(self, arrivals: Arrivals, log: Ints, n_logged: int, stop: int) -> tuple[bool, int]:
        """Call `_play` once, and do what it asks for. Return whether it is done, and the number of sends logged."""
        most_work = _INTERPRETED_WORK_PER_YIELD if mode.interpreting else WORK_PER_YIELD
        outcome, n_logged = _play(
            self.queue, self.rule.state, self.guard.state, arrivals, log, n_logged, stop, most_work
        )
        if outcome == _DONE:
            return True, n_logged
        checkpoint()
        if outcome == _QUEUE_FULL:
            self.make_room()
        elif outcome == _RULE_YIELDS:
            self.rule.on_yield(self.queue)
        elif outcome == _GUARD_YIELDS:
            self.guard.review(self.queue)
        return False, n_logged

    def make_room(self, kept_ids: Sequence[int] = ()) -> None:
        """Forget the packets that no longer matter, apart from `kept_ids`, and replace the queue."""
        queue = self.queue
        slot = int(queue.now.slot)
        n_rows = int(queue.now.n_rows)
        matters = queue.packets["arrival"][:n_rows] >= slot - self.rule.memory
        matters[0] = True
        matters[pending_rows(queue.now, queue.packets)] = True
        matters[n_rows - self.guard.n_rows_needed(queue) :] = True
        if kept_ids:
            matters |= np.isin(queue.packets["id"][:n_rows], kept_ids)

        kept = np.flatnonzero(matters)
        self.queue = compacted(queue, kept, max(len(kept), SPARE_ROWS))
        new_row = np.zeros(n_rows, np.int64)
        new_row[kept] = np.arange(len(kept))
        self.rule.renumber(new_row)
        self.guard.renumber(new_row)


@njit_entry
def _play(
    queue: Queue,
    rule_state: Any,
    guard_state: Record,
    arrivals: Arrivals,
    log: Ints,
    n_logged: int,
    stop: int,
    most_work: int,
) -> tuple[int, int]:
    """Play the slots before `stop`, or until Python is needed. Return the outcome, and the new `n_logged`.

    This changes the queue, the rule's state and the guard's state. `log` gets the id and the slot of each send in its
    two rows, and must have room for all of them.
    """
    now = queue.now
    now.work = 0
    channel_length = len(arrivals.channel_gain)
    while now.slot < stop:
        if now.work > most_work:
            return _PAUSED, n_logged

        next_arrival = stop
        while now.n_arrived < len(arrivals.order):
            index = arrivals.order[now.n_arrived]
            if arrivals.arrival[index] > now.slot:
                next_arrival = min(arrivals.arrival[index], stop)
                break
            if now.n_rows == len(queue.packets):
                return _QUEUE_FULL, n_logged
            entry = table_entry(arrivals.tables, index)
            admit(now, queue.packets, queue.live, queue.curves, index, arrivals.weight[index], entry)
        if channel_length > 0:
            phase = now.slot % channel_length
            now.capacity = arrivals.capacity[phase]
            now.channel_gain = arrivals.channel_gain[phase]

        if now.status == UNDECIDED:
            now.status = fill_slot(rule_state, queue)
            if now.status == UNDECIDED:
                return _RULE_YIELDS, n_logged
            now.dirty = False
            # The guard looks only now, so that a slot in which a user's policy fails leaves no trace in it.
            if guard_state.active:
                count_arrivals(guard_state, queue)
            send_chosen(queue)
            if guard_state.active:
                count_sends(guard_state, queue, 1)
                if not is_clearly_safe(guard_state, queue):
                    return _GUARD_YIELDS, n_logged

        for row in queue.chosen[: now.n_chosen]:
            log[0, n_logged] = queue.packets[row].id
            log[1, n_logged] = now.slot
            n_logged += 1

        can_skip = now.status == IDLE
        if can_skip and channel_length > 1:
            # On a changing link, a better slot may come for any packet that is still live.
            can_skip = len(refresh_live_rows(queue)) == 0
        now.slot = next_arrival if can_skip else now.slot + 1
        now.work += now.n_chosen + _WORK_PER_SLOT
        now.n_chosen = 0
        now.status = UNDECIDED
    return _DONE, n_logged
