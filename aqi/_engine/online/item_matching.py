"""The best matching of items to slots, on a link that does not change. The guard's two bounds are such matchings.

An *item* is a sub-packet that pays its packet's whole delay cost.
"""

import numpy as np

from aqi._engine.assignment import (
    NO_SLOT,
    Assignment,
    add_nodes,
    discard,
    empty_assignment,
    enlarged,
    renumber_rows,
    slot_record,
)
from aqi._engine.energy import marginal_energy
from aqi._engine.matching import SearchRange, augment
from aqi._engine.online.queue import Queue, present_costs
from aqi._engine.online.rule import WORK_PER_YIELD
from aqi._engine.packets import delay_cost, expiry_slot
from aqi._engine.portable import Record, new_record, record_type
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry, njit_inner
from aqi._support.threads import checkpoint

_BUSY_PERIOD = record_type(
    ("start", int),  # the open busy period has an item in each slot from `start` up to, but not including, `end`
    ("end", int),
    ("n_packets", int),  # that it has been given
    ("longest_window", int),  # the longest useful window among them
    ("closed_value", float),  # of all the earlier busy periods
    ("n_added", int),  # of the rows of the present call of `add`
    ("n_nodes_needed", int),  # the room that the next packet needs
)
# A busy period that is longer than both of these is cut. The optima of its parts add up to an upper bound.
_MOST_PACKETS = 2048
_MOST_WINDOWS = 8
_FIRST_ROOM = 63


class ItemMatching:
    """Holds only the open *busy period*, whose items later arrivals could still displace."""

    def __init__(self) -> None:
        self._assignment = empty_assignment(_FIRST_ROOM, _FIRST_ROOM)
        self._period = new_record(_BUSY_PERIOD)
        self._value_from = np.zeros(1)  # the open period's value from each of its slots on, and then 0

    @property
    def value(self) -> float:
        """The value of all the items so far."""
        return float(self._period.closed_value + self._value_from[0])

    @property
    def n_open_packets(self) -> int:
        """How many of the latest packets the matching still refers to."""
        return int(self._period.n_packets)

    def value_from(self, slot: int) -> float:
        """Return the value of the items in this slot and later. The slot must not precede the open period."""
        return float(self._value_from[min(slot - self._period.start, len(self._value_from) - 1)])

    def rows_in(self, slot: int) -> Ints:
        """Return the packet of each item in a slot, in order of arrival."""
        nodes = self._assignment.nodes[1 : self._assignment.counts.n_ever_used + 1]
        return np.sort(nodes["row"][nodes["slot"] == slot])

    def add(self, queue: Queue, rows: Ints, n_sent: Ints, first_slot: int) -> None:
        """Add each packet's items after its first `n_sent`, to the slots from `first_slot` on.

        The rows must be in order of arrival, and no earlier than those added before.
        """
        period = self._period
        period.n_added = 0
        while not _add_packets(self._assignment, period, queue, rows, n_sent, first_slot):
            checkpoint()
            if period.n_nodes_needed >= len(self._assignment.nodes):
                room = 2 * int(period.n_nodes_needed)
                self._assignment = enlarged(self._assignment, period.start, room, room)
        self._value_from = np.zeros(period.end - period.start + 1)
        _sum_backwards(self._assignment, period, queue, self._value_from)

    def close_period(self) -> None:
        """Keep the open period's value, and forget its items."""
        value = self.value
        self.clear()
        self._period.closed_value = value

    def clear(self) -> None:
        """Forget everything."""
        _start_period(self._assignment, self._period, 0)
        self._period.closed_value = 0
        self._value_from = np.zeros(1)

    def renumber(self, new_row: Ints) -> None:
        """Follow the packets to their new rows."""
        renumber_rows(self._assignment, new_row)


@njit_entry
def _add_packets(
    assignment: Assignment, period: Record, queue: Queue, rows: Ints, n_sent: Ints, first_slot: int
) -> bool:
    """Add `rows[period.n_added:]` to the matching. Return False to yield first, for more room or for Ctrl-C."""
    counts = assignment.counts
    work = 0
    while work < WORK_PER_YIELD:
        if counts.waiting_start < counts.waiting_end:
            work += _match_next_node(assignment, period, queue)
            continue
        if period.n_added == len(rows):
            return True

        row = rows[period.n_added]
        packet = queue.packets[row]
        earliest_slot = max(packet.arrival, first_slot)
        has_many_packets = period.n_packets > _MOST_PACKETS
        has_many_windows = earliest_slot - period.start > _MOST_WINDOWS * period.longest_window
        if earliest_slot >= period.end or (has_many_packets and has_many_windows):
            for slot in range(period.start, period.end):
                period.closed_value += _slot_value(assignment, queue, slot)
            _start_period(assignment, period, earliest_slot)

        period.n_nodes_needed = counts.n_in_use + packet.n_useful + 1
        if period.n_nodes_needed >= len(assignment.nodes):
            return False
        counts.waiting_start = 0
        counts.waiting_end = 0
        if earliest_slot < expiry_slot(packet):
            add_nodes(assignment, queue.curves, queue.packets, row, n_sent[period.n_added], False)
        period.n_added += 1
        period.n_packets += 1
        period.longest_window = max(period.longest_window, packet.useful_window)
    return False


@njit_inner
def _match_next_node(assignment: Assignment, period: Record, queue: Queue) -> int:
    """Match the first waiting node, and return the steps taken. The waiting nodes must all be of one packet."""
    counts = assignment.counts
    costs = present_costs(queue)
    index = assignment.waiting[counts.waiting_start]
    search = SearchRange(link=costs, least_energy=marginal_energy(costs, 0), first_slot=period.start, all_arrived=False)
    steps = augment(assignment, queue.curves, queue.packets, search, index)
    counts.waiting_start += 1
    if slot_record(assignment, period.end).load > 0:
        period.end += 1

    if assignment.nodes[index].slot == NO_SLOT:
        # The packet's later sub-packets have no more utility, so they would be dropped too.
        for later in assignment.waiting[counts.waiting_start : counts.waiting_end]:
            discard(assignment, later)
        counts.waiting_start = counts.waiting_end
    return steps


@njit_entry
def _start_period(assignment: Assignment, period: Record, start: int) -> None:
    """Discard the open period's items, and open an empty period at this slot."""
    for slot in range(period.start, period.end):
        record = slot_record(assignment, slot)
        record.potential = 0.0
        while record.load > 0:
            discard(assignment, record.first_node)
    period.start = start
    period.end = start
    period.n_packets = 0
    period.longest_window = 0


@njit_entry
def _sum_backwards(assignment: Assignment, period: Record, queue: Queue, sums: Floats) -> None:
    """Set `sums[i]` to the value of the open period from its i-th slot on. The last entry must be 0."""
    for offset in range(len(sums) - 2, -1, -1):
        sums[offset] = sums[offset + 1] + _slot_value(assignment, queue, period.start + offset)


@njit_inner
def _slot_value(assignment: Assignment, queue: Queue, slot: int) -> float:
    """Return the utility of a slot's items, minus their delay costs and the slot's energy."""
    costs = present_costs(queue)
    record = slot_record(assignment, slot)
    index = record.first_node
    value = 0.0
    for load in range(record.load):
        node = assignment.nodes[index]
        value += node.utility - delay_cost(queue.curves, queue.packets[node.row], slot) - marginal_energy(costs, load)
        index = node.next
    return value
