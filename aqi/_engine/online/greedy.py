"""Algorithm 2 and its repair by free disposal. Both give a sub-packet its slot on arrival, and never move it."""

import numpy as np

from aqi._engine.assignment import NO_NODE, NO_SLOT, Assignment, assign, discard, slot_record
from aqi._engine.energy import MarginalCosts, marginal_energy
from aqi._engine.online.queue import Queue
from aqi._engine.packets import delay_cost, expiry_slot, next_layer_end, utility_of
from aqi._engine.portable import Record
from aqi._engine.subproblem import BucketCosts, Subproblem, merge_sub_slots
from aqi._support.arrays import Floats
from aqi._support.compiled import njit_inline, njit_inner


@njit_inline
def assign_greedily(assignment: Assignment, queue: Queue, costs: MarginalCosts, index: int) -> None:
    """Assign a node to the slot where the paper's increment (5) is largest, or discard it if none is positive."""
    node = assignment.nodes[index]
    packet = queue.packets[node.row]
    now = queue.now
    cost_to_beat = node.utility - packet.tolerance
    best_slot = NO_SLOT
    slot = now.slot
    for slot in range(now.slot, expiry_slot(packet)):
        load = slot_record(assignment, slot).load
        cost = _added_delay(queue, packet, slot) + marginal_energy(costs, load)
        if cost < cost_to_beat:
            cost_to_beat = cost - packet.tolerance
            best_slot = slot
        if load == 0:
            break  # no later slot is better than an empty one
    now.work += 1 + slot - now.slot

    if best_slot == NO_SLOT:
        discard(assignment, index)
    else:
        assign(assignment, index, best_slot, NO_NODE)
        packet.delay_assigned = max(packet.delay_assigned, delay_cost(queue.curves, packet, best_slot))


@njit_inline
def _added_delay(queue: Queue, packet: Record, slot: int) -> float:
    """Return by how much a sub-packet in this slot raises the delay cost that the packet is already due to pay."""
    return max(delay_cost(queue.curves, packet, slot) - packet.delay_assigned, 0.0)


@njit_inner
def assign_layers(assignment: Assignment, queue: Queue, costs: MarginalCosts, scratch: Floats) -> None:
    """Assign a non-concave packet a whole layer at a time, for as long as that pays, and discard its other nodes.

    The next waiting nodes must be all that is left of that packet, and they stop waiting. `scratch` must be at least
    as long as any one layer.
    """
    counts = assignment.counts
    curves = queue.curves
    packet = queue.packets[assignment.nodes[assignment.waiting[counts.waiting_start]].row]
    packet_end = counts.waiting_start + packet.n_useful - packet.n_sent
    n_assigned = packet.n_sent
    n_decodable = packet.n_decodable
    while n_assigned < packet.n_useful:
        layer_end = next_layer_end(curves, packet, n_assigned)
        layer_size = layer_end - n_assigned
        cost, last_slot = _cheapest_last_slot(assignment, queue, costs, packet, scratch[:layer_size])
        surplus = utility_of(curves, packet, layer_end) - utility_of(curves, packet, n_decodable) - cost
        if not surplus > packet.tolerance:
            break
        for index in assignment.waiting[counts.waiting_start : counts.waiting_start + layer_size]:
            slot = _cheapest_slot(assignment, queue, costs, last_slot)
            # If the link changes, the node keeps its sub-slot while that costs at most its part of the surplus more.
            planned_energy = marginal_energy(costs, slot_record(assignment, slot).load)
            assignment.nodes[index].utility = planned_energy + surplus / layer_size
            assign(assignment, index, slot, NO_NODE)
        packet.delay_assigned = max(packet.delay_assigned, delay_cost(curves, packet, last_slot))
        counts.waiting_start += layer_size
        n_assigned = layer_end
        n_decodable = layer_end

    for index in assignment.waiting[counts.waiting_start : packet_end]:
        discard(assignment, index)
    counts.waiting_start = packet_end


@njit_inline
def _cheapest_last_slot(
    assignment: Assignment, queue: Queue, costs: MarginalCosts, packet: Record, scratch: Floats
) -> tuple[float, int]:
    """Return the least energy plus added delay cost of `len(scratch)` sub-packets, and their last slot."""
    layer_size = len(scratch)
    # A subproblem with just so many sub-packets left takes at most so many sub-slots.
    subproblem = Subproblem(
        packet=packet,
        n_sent=packet.n_useful - layer_size,
        net_utility=0.0,
        first_bucket=0,
        end_bucket=0,
        origin=0,
        tolerance=packet.tolerance,
    )
    least_cost = np.inf
    best_slot = NO_SLOT
    n_taken = 0
    n_empty_slots = 0
    for slot in range(queue.now.slot, expiry_slot(packet)):
        load = slot_record(assignment, slot).load
        offered = BucketCosts(energy=costs, price=0.0, price_slope=0.0, load=load, width=1)
        n_taken, improvement = merge_sub_slots(queue.curves, subproblem, offered, scratch, n_taken)
        if improvement > 0 and n_taken == layer_size:
            energy = 0.0
            for sub_slot_energy in scratch:
                energy += sub_slot_energy
            cost = energy + _added_delay(queue, packet, slot)
            if cost < least_cost - packet.tolerance:
                least_cost = cost
                best_slot = slot
        queue.now.work += layer_size
        if load == 0:
            n_empty_slots += 1
        if n_empty_slots == layer_size:
            break  # each sub-packet could have an empty slot to itself
    return least_cost, best_slot


@njit_inline
def _cheapest_slot(assignment: Assignment, queue: Queue, costs: MarginalCosts, last_slot: int) -> int:
    """Return the earliest slot up to `last_slot` whose next sub-slot costs least."""
    least_energy = np.inf
    best_slot = NO_SLOT
    for slot in range(queue.now.slot, last_slot + 1):
        load = slot_record(assignment, slot).load
        energy = marginal_energy(costs, load)
        if energy < least_energy:
            least_energy = energy
            best_slot = slot
        if load == 0:
            break
    return best_slot


@njit_inline
def assign_with_disposal(assignment: Assignment, queue: Queue, costs: MarginalCosts, index: int) -> None:
    """Assign a node where it adds most, when a slot may discard its lightest node to make room.

    Each slot's list runs from its lightest node to its heaviest, and this keeps it so.
    """
    node = assignment.nodes[index]
    packet = queue.packets[node.row]
    now = queue.now
    cost_to_beat = node.utility - packet.tolerance
    best_slot = NO_SLOT
    slot = now.slot
    for slot in range(now.slot, expiry_slot(packet)):
        record = slot_record(assignment, slot)
        cost_of_room = marginal_energy(costs, record.load)
        if record.load > 0:
            cost_of_room = min(cost_of_room, _weight(assignment, queue, record.first_node, slot))
        cost = delay_cost(queue.curves, packet, slot) + cost_of_room
        if cost < cost_to_beat:
            cost_to_beat = cost - packet.tolerance
            best_slot = slot
        if record.load == 0:
            break
    now.work += 1 + slot - now.slot
    if best_slot == NO_SLOT:
        discard(assignment, index)
        return

    record = slot_record(assignment, best_slot)
    if record.load > 0:
        lightest = _weight(assignment, queue, record.first_node, best_slot)
        if lightest < marginal_energy(costs, record.load) + packet.tolerance:
            discard(assignment, record.first_node)

    weight = _weight(assignment, queue, index, best_slot)
    previous = NO_NODE
    following = record.first_node
    while following != NO_NODE and _weight(assignment, queue, following, best_slot) < weight - packet.tolerance:
        previous = following
        following = assignment.nodes[following].next
        now.work += 1
    assign(assignment, index, best_slot, previous)


@njit_inline
def _weight(assignment: Assignment, queue: Queue, index: int, slot: int) -> float:
    """Return a node's weight in a slot, which is its utility minus its delay cost."""
    node = assignment.nodes[index]
    return node.utility - delay_cost(queue.curves, queue.packets[node.row], slot)
