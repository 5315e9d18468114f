"""A maximum-weight matching of sub-packets to energy sub-slots, kept up by shortest augmenting paths.

This is the Hungarian method, with all the sub-slots of a slot sharing one dual price. Algorithm 1 uses it with the past
slots locked, the guard uses it for its two bounds, and the offline solver for the optimum of a separable instance.

Write p(t) for the price of slot t, which is its `potential` plus the least energy of any sub-slot. Between calls:

1. p(t) is at least the marginal energy of the slot's last sub-packet, and at most that of its next one.
2. Each assigned node is in a slot that minimises its delay cost plus the price, and its utility covers that sum.
3. The utility of a dropped node covers that sum in no slot. Prices only rise, so a dropped node stays dropped.

These are the conditions of complementary slackness, and so the matching has the greatest weight.
"""

from typing import NamedTuple

import numpy as np

from aqi._engine.assignment import NO_NODE, NO_SLOT, Assignment, assign, discard, slot_record, unassign
from aqi._engine.energy import MarginalCosts, SlotCosts, costs_of_slot, marginal_energy
from aqi._engine.packets import Curves, delay_cost, expiry_slot
from aqi._engine.portable import Records
from aqi._support.compiled import njit_inline

# A slot's `heap_position` is one of these, or its position in the heap, from 1.
_UNVISITED = 0
_SETTLED = -1


class SearchRange(NamedTuple):
    """The slots that an augmenting path may use."""

    link: SlotCosts | MarginalCosts
    least_energy: float  # of any sub-slot. An empty slot whose first one costs more starts with that potential.
    first_slot: int  # online, the present slot; offline, `NO_SLOT`, and the ring must then hold every slot
    all_arrived: bool  # by `first_slot`. Any node could then go sooner, so no slot's price is below a later one's.


@njit_inline
def augment(assignment: Assignment, curves: Curves, packets: Records, search: SearchRange, new_node: int) -> int:
    """Add an unassigned node to the matching by Dijkstra's algorithm, and return the number of steps taken.

    A path starts with the new node, which enters a slot. From there another node moves on to another slot, and so on.
    The path ends where a slot's load grows by one, or where a node is dropped, which may be the new one. This changes
    the slots' lists and potentials. The conditions at the top of this file must hold before, and hold again after.
    """
    nodes = assignment.nodes
    least_energy = search.least_energy
    first_slot = search.first_slot
    online = first_slot != NO_SLOT
    tolerance = packets[nodes[new_node].row].tolerance
    # Online, one of the first `n_in_use` slots is empty and no path needs a later one, so the ring may end there.
    horizon = first_slot + assignment.counts.n_in_use if online else len(assignment.slots)

    # The shortest complete path so far ends in `end_slot`, or else by dropping the node `dropped`.
    shortest = nodes[new_node].utility
    end_slot = NO_SLOT
    dropped = new_node
    # Nodes without a delay cost have relaxed every slot in this range, from a distance of at most `flat_base`.
    flat_base = np.inf
    flat_start = 0
    flat_end = 0

    heap_size = 0
    n_visited = 0
    steps = 0
    first_unsettled = first_slot
    slot = NO_SLOT  # the slot that was settled last, whose nodes are scanned; at first the new node is scanned
    slot_base = 0.0  # its distance minus its potential
    index = new_node
    while True:
        while index != NO_NODE:
            node = nodes[np.uint64(index)]
            packet = packets[np.uint64(node.row)]
            # Moving the node reaches a slot at the distance `base`, plus its delay cost there and the potential.
            base = least_energy
            if slot != NO_SLOT:
                base = slot_base - delay_cost(curves, packet, slot)
                by_dropping = base - least_energy + node.utility
                if by_dropping < shortest - tolerance:
                    shortest = by_dropping
                    end_slot = NO_SLOT
                    dropped = index

            start = max(packet.arrival, first_unsettled)
            end = min(expiry_slot(packet), horizon)
            is_flat = delay_cost(curves, packet, expiry_slot(packet) - 1) == 0
            is_dominated = is_flat and base >= flat_base - tolerance
            skip_from = NO_SLOT
            if is_dominated and max(start, flat_start) < flat_end:
                skip_from = max(start, flat_start)
            # Delay costs never fall, so once the cost without the potential passes this, no later slot is of use.
            hopeless = shortest + 2 * tolerance
            if search.all_arrived:
                hopeless -= slot_record(assignment, end - 1).potential

            # This loop takes most of the time, so it keeps the packet's fields in local variables.
            weight = packet.weight
            delay_offset = packet.delay_at - packet.arrival
            target = start
            while target < end:
                if target == skip_from:
                    target = flat_end
                    continue
                record = slot_record(assignment, target)
                cost = base + weight * curves.delay[np.uint64(delay_offset + target)]
                distance = cost + record.potential
                if distance <= shortest + tolerance:
                    position = record.heap_position
                    if position == _UNVISITED or (position != _SETTLED and distance < record.distance - tolerance):
                        if position == _UNVISITED:
                            assignment.visited[np.uint64(n_visited)] = target
                            n_visited += 1
                            heap_size += 1
                            position = heap_size
                        record.distance = distance
                        record.reached_by = index
                        _sift_up(assignment, target, position)
                        # The path could end here, with one more sub-packet in the slot. Ties go to the earlier slot.
                        cost += marginal_energy(costs_of_slot(search.link, target), record.load) - least_energy
                        if cost < shortest - tolerance or (cost <= shortest + tolerance and not 0 <= end_slot < target):
                            shortest = cost
                            end_slot = target
                    if record.load == 0 and record.potential == 0:
                        end = target  # no later slot is better than an empty one with the cheapest energy
                elif cost > hopeless:
                    break
                steps += 1
                target += 1

            if is_dominated and start <= flat_end and target >= flat_start:
                flat_base = max(flat_base, base)
                flat_start = min(flat_start, start)
                flat_end = max(flat_end, target)
            elif is_flat:
                flat_base = base
                flat_start = start
                flat_end = target
            steps += 1
            index = node.next if slot != NO_SLOT else NO_NODE

        # Online, a tie is worth following for as long as it could end in an earlier slot.
        follow_ties = online and end_slot != first_slot
        limit = shortest + tolerance if follow_ties else shortest - tolerance
        if heap_size == 0 or slot_record(assignment, assignment.heap[1]).distance > limit:
            break
        heap_size -= 1
        slot = _settle_nearest(assignment, heap_size)
        if online:
            while first_unsettled < horizon and slot_record(assignment, first_unsettled).heap_position == _SETTLED:
                first_unsettled += 1
        settled = slot_record(assignment, slot)
        slot_base = settled.distance - settled.potential
        index = settled.first_node

    _raise_potentials(assignment, shortest, n_visited)
    _move_along_path(assignment, end_slot, dropped)
    return steps


@njit_inline
def _raise_potentials(assignment: Assignment, shortest: float, n_visited: int) -> None:
    """Raise the price of each settled slot by its lead over the shortest path, and mark all slots unvisited."""
    for slot in assignment.visited[:n_visited]:
        record = slot_record(assignment, slot)
        if record.heap_position == _SETTLED and record.load > 0:
            record.potential += max(shortest - record.distance, 0.0)
        record.heap_position = _UNVISITED


@njit_inline
def _move_along_path(assignment: Assignment, end_slot: int, dropped: int) -> None:
    """Follow the path back from its end, moving each node into the slot that it reached."""
    slot = end_slot
    if end_slot == NO_SLOT:
        slot = discard(assignment, dropped)
    while slot != NO_SLOT:
        index = slot_record(assignment, slot).reached_by
        vacated = unassign(assignment, index)
        assign(assignment, index, slot, NO_NODE)
        slot = vacated


@njit_inline
def _sift_up(assignment: Assignment, slot: int, position: int) -> None:
    """Restore the heap after the distance of the slot at `position` has fallen."""
    heap = assignment.heap
    record = slot_record(assignment, slot)
    while position > 1 and slot_record(assignment, heap[position >> 1]).distance > record.distance:
        heap[position] = heap[position >> 1]
        slot_record(assignment, heap[position]).heap_position = position
        position >>= 1
    heap[position] = slot
    record.heap_position = position


@njit_inline
def _settle_nearest(assignment: Assignment, n_remaining: int) -> int:
    """Remove the nearest slot from a heap of `n_remaining + 1` slots, mark it as settled, and return it."""
    heap = assignment.heap
    nearest = heap[1]
    last = heap[n_remaining + 1]
    position = 1
    while 2 * position <= n_remaining:
        child = 2 * position
        distance = slot_record(assignment, heap[child]).distance
        if child < n_remaining and slot_record(assignment, heap[child + 1]).distance < distance:
            child += 1
        if slot_record(assignment, heap[child]).distance >= slot_record(assignment, last).distance:
            break
        heap[position] = heap[child]
        slot_record(assignment, heap[position]).heap_position = position
        position = child
    heap[position] = last
    slot_record(assignment, last).heap_position = position
    slot_record(assignment, nearest).heap_position = _SETTLED
    return nearest
