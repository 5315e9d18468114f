"""The rules that assign sub-packets to future slots: the paper's two algorithms, and the repair of the second.

They plan as if the link stayed as it is, and wait out a slot that carries nothing. On the paper's model a slot has
three steps: the arrivals' sub-packets become waiting nodes, each is assigned, and the present slot's nodes are sent.
The rest of this file handles what the paper does not have: a changing link, and lost or withdrawn packets.
"""

from typing import NamedTuple

import numpy as np

from aqi._engine.assignment import (
    NO_SLOT,
    Assignment,
    add_nodes,
    discard,
    empty_assignment,
    enlarged,
    enqueue,
    renumber_rows,
    slot_record,
    unassign,
)
from aqi._engine.energy import MarginalCosts, marginal_energy
from aqi._engine.matching import SearchRange, augment
from aqi._engine.online.greedy import assign_greedily, assign_layers, assign_with_disposal
from aqi._engine.online.queue import BUSY, IDLE, UNDECIDED, Queue, choose, present_costs, refresh_live_rows
from aqi._engine.online.rule import WORK_PER_YIELD, Rule
from aqi._engine.packets import is_live, is_non_concave
from aqi._engine.portable import Record, new_record, record_type
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline, njit_inner

GREEDY, DISPOSAL, MATCHING = range(3)

_PLAN = record_type(
    ("capacity", int),  # of the link for which the plan was made
    ("channel_gain", float),
    ("longest_window", int),  # the longest useful window of any packet so far
    ("n_nodes_needed", int),  # the room that the assignment must have for the present slot
)
_FIRST_ROOM = 127


class PlannerState(NamedTuple):
    """One of the three methods, and its assignment of sub-packets to slots."""

    method: int
    plan: Record
    assignment: Assignment
    scratch: Floats  # as long as `assignment.nodes`

    @njit_inner
    def fill_slot(self, queue: Queue) -> int:
        """Bring the plan up to date, and choose what it has in the present slot.

        This may yield, for room or for Ctrl-C, and then runs again from its start. That is safe, because each step
        clears what called for it: `now.dirty`, a packet's `needs_replan`, or a node's place in `waiting`.
        """
        now = queue.now
        assignment = self.assignment
        plan = self.plan
        costs = present_costs(queue)

        if self.method == GREEDY:
            _mark_broken_layers(assignment, queue, costs)
        link_changed = now.capacity != plan.capacity or now.channel_gain != plan.channel_gain
        if self.method == MATCHING and (now.dirty or link_changed):
            # Algorithm 1 is committed to nothing, and its dual prices are void once the problem has changed.
            _mark_everything(queue)
        if now.dirty:
            _discard_outdated(assignment, queue)

        if not _add_unplanned(self, queue):
            return UNDECIDED
        plan.capacity = now.capacity
        plan.channel_gain = now.channel_gain
        now.dirty = False

        _requeue_overflow(assignment, queue, costs)
        if not _assign_waiting(self, queue, costs):
            return UNDECIDED
        _choose_present_slot(assignment, queue)
        return BUSY if assignment.counts.n_in_use > 0 else IDLE


class Planner(Rule):
    """One run of `GREEDY`, `DISPOSAL` or `MATCHING`."""

    def __init__(self, method: int) -> None:
        assignment = empty_assignment(_FIRST_ROOM, _FIRST_ROOM)
        super().__init__(PlannerState(method, new_record(_PLAN), assignment, np.empty(len(assignment.nodes))))

    def on_yield(self, queue: Queue) -> None:
        """Enlarge the assignment, if that is why the rule yielded."""
        plan = self.state.plan
        assignment = self.state.assignment
        if not _has_room(assignment, plan):
            n_slots = min(plan.longest_window, plan.n_nodes_needed)
            assignment = enlarged(assignment, queue.now.slot, n_slots, 2 * plan.n_nodes_needed)
            self.state = self.state._replace(assignment=assignment, scratch=np.empty(len(assignment.nodes)))

    def renumber(self, new_row: Ints) -> None:
        """Point the nodes at their packets' new rows."""
        renumber_rows(self.state.assignment, new_row)


@njit_inline
def _has_room(assignment: Assignment, plan: Record) -> bool:
    """Return whether the arrays are long enough. No node goes further ahead than there are nodes."""
    n_slots = min(plan.longest_window, plan.n_nodes_needed)
    return plan.n_nodes_needed < len(assignment.nodes) and n_slots < len(assignment.slots)


@njit_inline
def _mark_broken_layers(assignment: Assignment, queue: Queue, costs: MarginalCosts) -> None:
    """Mark each non-concave packet that loses a sub-slot of the present slot, since its others may now be in vain."""
    present = slot_record(assignment, queue.now.slot)
    index = present.first_node
    # The head of the list was assigned last, and so has the most expensive sub-slot.
    for load in range(present.load - 1, -1, -1):
        packet = queue.packets[assignment.nodes[index].row]
        if is_non_concave(packet) and not _pays(assignment, queue, index, marginal_energy(costs, load)):
            packet.needs_replan = True
            queue.now.dirty = True
        index = assignment.nodes[index].next


@njit_inline
def _pays(assignment: Assignment, queue: Queue, index: int, energy: float) -> bool:
    """Return whether a node is still worth sending for this much energy."""
    node = assignment.nodes[index]
    return node.utility + 2 * queue.packets[node.row].tolerance >= energy


@njit_inner
def _mark_everything(queue: Queue) -> None:
    """Mark every live packet to be planned again."""
    for row in refresh_live_rows(queue):
        queue.packets[row].needs_replan = True
    queue.now.dirty = True


@njit_inner
def _discard_outdated(assignment: Assignment, queue: Queue) -> None:
    """Discard the waiting and the assigned nodes of the packets that are no longer live, or are to be planned again."""
    counts = assignment.counts
    # A late report of a loss may concern a packet whose nodes are waiting out an outage.
    new_end = counts.waiting_start
    for index in assignment.waiting[counts.waiting_start : counts.waiting_end]:
        if _is_outdated(assignment, queue, index):
            discard(assignment, index)
        else:
            assignment.waiting[new_end] = index
            new_end += 1
    counts.waiting_end = new_end

    for index in range(1, counts.n_ever_used + 1):
        if assignment.nodes[index].slot != NO_SLOT and _is_outdated(assignment, queue, index):
            slot = discard(assignment, index)
            slot_record(assignment, slot).potential = 0.0
    queue.now.work += counts.n_ever_used
    # `_add_unplanned` is about to go through all of the live list, so it pays to shorten it.
    refresh_live_rows(queue)


@njit_inline
def _is_outdated(assignment: Assignment, queue: Queue, index: int) -> bool:
    packet = queue.packets[assignment.nodes[index].row]
    return packet.needs_replan or not is_live(packet, queue.now.slot)


@njit_inline
def _add_unplanned(state: PlannerState, queue: Queue) -> bool:
    """Add waiting nodes for the packets that need planning. If there is no room, add none and return False."""
    now = queue.now
    assignment = state.assignment
    counts = assignment.counts
    plan = state.plan

    # Unless the queue is dirty, these packets are the new arrivals, which are at the end of the live list.
    n_nodes = counts.n_in_use
    first = now.n_live
    while first > 0 and (now.dirty or queue.packets[queue.live[first - 1]].needs_replan):
        first -= 1
        packet = queue.packets[queue.live[first]]
        if packet.needs_replan and is_live(packet, now.slot):
            n_nodes += packet.n_useful - packet.n_sent
            plan.longest_window = max(plan.longest_window, packet.useful_window)

    # Nodes are still waiting only in an outage, or after a yield. They move to the front once that halves the list.
    n_waiting = counts.waiting_end - counts.waiting_start
    if n_waiting <= counts.waiting_start:
        for position in range(n_waiting):
            assignment.waiting[position] = assignment.waiting[counts.waiting_start + position]
        counts.waiting_start = 0
        counts.waiting_end = n_waiting

    # `waiting` is as long as `nodes`, and must be able to hold every node behind its start.
    plan.n_nodes_needed = n_nodes + counts.waiting_start
    if not _has_room(assignment, plan):
        return False

    # For Algorithm 1 the heaviest go first, so that fewer paths end in a drop, and in a tie the heavier goes sooner.
    sort = state.method == MATCHING
    for row in queue.live[first : now.n_live]:
        packet = queue.packets[row]
        if packet.needs_replan and is_live(packet, now.slot):
            packet.delay_assigned = packet.delay_paid
            add_nodes(assignment, queue.curves, queue.packets, row, packet.n_sent, sort)
        packet.needs_replan = False
    return True


@njit_inline
def _requeue_overflow(assignment: Assignment, queue: Queue, costs: MarginalCosts) -> None:
    """Make those nodes wait again that the present slot turns out not to hold, or to hold only at a loss."""
    present = slot_record(assignment, queue.now.slot)
    while present.load > 0:
        index = present.first_node
        if _pays(assignment, queue, index, marginal_energy(costs, present.load - 1)):
            break
        unassign(assignment, index)
        enqueue(assignment, queue.packets, index, True)


@njit_inline
def _assign_waiting(state: PlannerState, queue: Queue, costs: MarginalCosts) -> bool:
    """Assign or discard each waiting node, unless the slot carries nothing. Return False to yield before the end."""
    assignment = state.assignment
    counts = assignment.counts
    now = queue.now
    # Once a sub-packet has found no slot, the same packet's later ones, which have no more utility, need no search.
    refused_row = 0
    while counts.waiting_start < counts.waiting_end:
        index = assignment.waiting[counts.waiting_start]
        row = assignment.nodes[index].row
        if row == refused_row or not is_live(queue.packets[row], now.slot):
            discard(assignment, index)
        elif len(costs.marginal) == 0:
            break
        elif now.work > WORK_PER_YIELD:
            return False
        elif state.method == MATCHING:
            search = SearchRange(
                link=costs, least_energy=marginal_energy(costs, 0), first_slot=now.slot, all_arrived=True
            )
            now.work += augment(assignment, queue.curves, queue.packets, search, index)
        elif is_non_concave(queue.packets[row]):
            assign_layers(assignment, queue, costs, state.scratch)
            continue  # that has moved `waiting_start` past the whole packet
        else:
            if state.method == GREEDY:
                assign_greedily(assignment, queue, costs, index)
            else:
                assign_with_disposal(assignment, queue, costs, index)
            refused_row = row if assignment.nodes[index].slot == NO_SLOT else 0
        counts.waiting_start += 1
    return True


@njit_inline
def _choose_present_slot(assignment: Assignment, queue: Queue) -> None:
    """Choose the present slot's nodes, and free them and the slot."""
    present = slot_record(assignment, queue.now.slot)
    while present.load > 0:
        choose(queue, assignment.nodes[present.first_node].row)
        discard(assignment, present.first_node)
    present.potential = 0.0
    # In order of arrival, so that a send's server does not depend on the order of assigning.
    _shell_sort(queue.chosen[: queue.now.n_chosen])


@njit_inline
def _shell_sort(rows: Ints) -> None:
    """Sort in place. numba's own sort allocates memory, which costs more than sorting one slot."""
    gap = 1
    while 3 * gap + 1 < len(rows) // 3:
        gap = 3 * gap + 1
    while gap > 0:
        for end in range(gap, len(rows)):
            row = rows[end]
            position = end
            while position >= gap and rows[position - gap] > row:
                rows[position] = rows[position - gap]
                position -= gap
            rows[position] = row
        gap //= 3
