"""An assignment of sub-packets to slots that is changed one sub-packet at a time.

Each sub-packet is a *node*, a left node of the paper's Problem 2. A slot keeps its nodes in a linked list. The slots
form a ring buffer, so past ones take no room. Compiled code cannot enlarge these arrays, so a caller checks for room
first and, if there is none, returns to Python to call `enlarged`.
"""

from typing import NamedTuple

import numpy as np

from aqi._engine.packets import Curves, ends_a_layer, is_non_concave, marginal_utility
from aqi._engine.portable import Record, Records, new_record, record_type
from aqi._support.arrays import Ints
from aqi._support.compiled import njit_inline

NO_SLOT = -1
NO_NODE = 0

_SLOT = record_type(
    ("first_node", int),
    ("load", int),  # the length of its list
    # These four serve the search for an augmenting path:
    ("potential", float),  # the slot's dual price, minus the least energy of any sub-slot
    ("distance", float),
    ("reached_by", int),  # the node that would move into it
    ("heap_position", int),
)
_NODE = record_type(
    ("row", int),  # of its packet
    ("slot", int),
    ("next", int),  # in its slot's list, or in the list of free nodes
    ("utility", float),  # the marginal utility of the sub-packet
)
_COUNTS = record_type(
    ("n_in_use", int),  # the nodes that are assigned or waiting
    ("n_ever_used", int),  # no node above this one has been used
    ("first_free", int),  # the head of the list of discarded nodes
    ("waiting_start", int),  # the range of `waiting` that has not been tried yet
    ("waiting_end", int),
)
# Sorting the waiting nodes only speeds up the matching, so a node moves at most this far forward.
_MOST_OVERTAKEN = 64


class Assignment(NamedTuple):
    """The slots, the nodes, and the scratch space of the search."""

    counts: Record
    slots: Records  # its length is a power of 2
    nodes: Records  # node 0 is `NO_NODE`
    waiting: Ints  # the nodes that are to be assigned, in order
    heap: Ints  # of slots, from position 1
    visited: Ints  # the slots that a search has reached


def empty_assignment(n_slots: int, n_nodes: int) -> Assignment:
    """Return an assignment with room for at least so many. Pages that are never touched cost no memory."""
    ring_length = 1 << int(n_slots).bit_length()
    return Assignment(
        counts=new_record(_COUNTS),
        slots=np.zeros(ring_length, _SLOT),
        nodes=np.zeros(n_nodes + 1, _NODE),
        waiting=np.empty(n_nodes + 1, np.int64),
        heap=np.empty(ring_length + 1, np.int64),
        visited=np.empty(ring_length + 1, np.int64),
    )


def enlarged(assignment: Assignment, first_slot: int, n_slots: int, n_nodes: int) -> Assignment:
    """Return the same assignment with room for at least so many. No node may be in a slot before `first_slot`."""
    larger = empty_assignment(max(n_slots, len(assignment.slots) - 1), max(n_nodes, len(assignment.nodes) - 1))
    slots = first_slot + np.arange(len(assignment.slots))
    larger.slots[slots % len(larger.slots)] = assignment.slots[slots % len(assignment.slots)]
    larger.nodes[: len(assignment.nodes)] = assignment.nodes
    larger.waiting[: len(assignment.waiting)] = assignment.waiting
    return larger._replace(counts=assignment.counts)


def renumber_rows(assignment: Assignment, new_row: Ints) -> None:
    """Point each node at the row to which its packet has moved."""
    rows = assignment.nodes["row"]
    rows[:] = new_row[rows]


@njit_inline
def slot_record(assignment: Assignment, slot: int) -> Record:
    """Return the record of a slot."""
    return assignment.slots[np.uint64(slot & (len(assignment.slots) - 1))]


@njit_inline
def add_nodes(assignment: Assignment, curves: Curves, packets: Records, row: int, n_sent: int, sort: bool) -> None:
    """Make a waiting node of each useful sub-packet after a packet's first `n_sent`.

    `nodes` and `waiting` must have room for them. `sort` is as in `enqueue`.
    """
    counts = assignment.counts
    packet = packets[row]
    for count in range(n_sent, packet.n_useful):
        if counts.first_free == NO_NODE:
            counts.n_ever_used += 1
            index = counts.n_ever_used
        else:
            index = counts.first_free
            counts.first_free = assignment.nodes[index].next
        counts.n_in_use += 1
        node = assignment.nodes[index]
        node.row = row
        node.slot = NO_SLOT
        # Part of a larger layer has no utility of its own. The planner gives it one when it assigns the layer.
        is_whole_layer = ends_a_layer(curves, packet, count) and ends_a_layer(curves, packet, count + 1)
        node.utility = marginal_utility(curves, packet, count) if is_whole_layer else 0.0
        enqueue(assignment, packets, index, sort)


@njit_inline
def enqueue(assignment: Assignment, packets: Records, index: int, sort: bool) -> None:
    """Append a node to `waiting`, which must have room.

    With `sort`, it overtakes the nodes of less utility that arrived in the same slot. It never overtakes the nodes
    of a non-concave packet, which must stay together.
    """
    counts = assignment.counts
    packet = packets[assignment.nodes[index].row]
    position = counts.waiting_end
    if sort:
        utility = assignment.nodes[index].utility - packet.tolerance
        earliest = max(counts.waiting_start, counts.waiting_end - _MOST_OVERTAKEN)
        while position > earliest:
            ahead = assignment.nodes[assignment.waiting[position - 1]]
            its_packet = packets[ahead.row]
            if ahead.utility >= utility or its_packet.arrival != packet.arrival or is_non_concave(its_packet):
                break
            assignment.waiting[position] = assignment.waiting[position - 1]
            position -= 1
    assignment.waiting[position] = index
    counts.waiting_end += 1


@njit_inline
def assign(assignment: Assignment, index: int, slot: int, after: int) -> None:
    """Put an unassigned node in a slot's list, behind the node `after`, or at the head if that is `NO_NODE`."""
    node = assignment.nodes[index]
    record = slot_record(assignment, slot)
    if after == NO_NODE:
        node.next = record.first_node
        record.first_node = index
    else:
        node.next = assignment.nodes[after].next
        assignment.nodes[after].next = index
    node.slot = slot
    record.load += 1


@njit_inline
def unassign(assignment: Assignment, index: int) -> int:
    """Take a node out of its slot's list. Return that slot, or `NO_SLOT` if it was in none."""
    node = assignment.nodes[index]
    slot = node.slot
    if slot == NO_SLOT:
        return NO_SLOT
    node.slot = NO_SLOT
    record = slot_record(assignment, slot)
    if record.first_node == index:
        record.first_node = node.next
    else:
        previous = assignment.nodes[record.first_node]
        while previous.next != index:
            previous = assignment.nodes[previous.next]
        previous.next = node.next
    record.load -= 1
    return slot


@njit_inline
def discard(assignment: Assignment, index: int) -> int:
    """Unassign a node and free it for reuse. Return the slot that it leaves, or `NO_SLOT`."""
    slot = unassign(assignment, index)
    counts = assignment.counts
    assignment.nodes[index].next = counts.first_free
    counts.first_free = index
    counts.n_in_use -= 1
    return slot
