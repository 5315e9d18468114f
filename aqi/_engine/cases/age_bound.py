"""Each source's cheapest sends when every slot has a price: the subproblem of the lower bound on age plus energy.

Take one source with weight w, whose updates are generated in slots g_1 < g_2 < ... Only its newest update is worth
sending, so update i may be sent in a slot s with g_i <= s < g_(i+1). Let F_i(t) be the least cost up to time t of a
path whose last send is of update i. The cost is w times the area under the age, plus the prices paid. The monitor
is fresh at g_0 = 0, so

    F_0(t) = w t^2 / 2
    F_i(t) = w (t - g_i)^2 / 2 + min over s of [price(s) + min over j < i of F_j(s) - w (s - g_i)^2 / 2]

and the least cost is the minimum of F_i(horizon) over all i. Three facts make this take linear time.

1. The bracket does not depend on t, so each update has one best slot s. That send is a *node*.
2. F_j(t) - w t^2 / 2 is a line in t with slope -w g_j. Lines are added in order of slope and queried in order of
   time, so the inner minimum is kept as a lower envelope in a double-ended queue (the convex hull trick).
3. Apart from the price, the bracket rises by at least w (g_i - g_(i-1)) per slot. A later slot is therefore tried
   only if its price is lower by more than that rise.
"""

import math
from typing import NamedTuple

import numpy as np

from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry, njit_inline


class SourceUpdates(NamedTuple):
    """The updates of all sources, ordered by source and then by slot."""

    first_update: Ints  # where each source's updates begin; one more entry ends the last source
    position: Ints  # for each update, the index in `slots` of its slot of generation
    weight: Floats  # for each source
    slots: Ints  # the slots that have a price, in increasing order
    horizon: int


class Nodes(NamedTuple):
    """Scratch space for the nodes of one source at a time. Node 0 is the fresh monitor, and stays all zeros."""

    generated: Ints  # the slot in which the node's update was generated
    sent: Ints  # the slot in which it is sent
    position: Ints  # the index of `sent` in `SourceUpdates.slots`
    cost: Floats  # the cost of the best path up to this send, with its price
    predecessor: Ints  # the node before it on that path
    hull: Ints  # from index `front` to `back`, the nodes on the lower envelope, oldest first


def allocate_nodes(updates: SourceUpdates) -> Nodes:
    """Make scratch space for node 0 and a node for each update of any one source."""
    length = 1 + int(np.diff(updates.first_update).max(initial=0))
    return Nodes(
        generated=np.zeros(length, np.int64),
        sent=np.zeros(length, np.int64),
        position=np.zeros(length, np.int64),
        cost=np.zeros(length),
        predecessor=np.zeros(length, np.int64),
        hull=np.zeros(length, np.int64),
    )


@njit_entry
def shortest_paths(updates: SourceUpdates, price: Floats, nodes: Nodes, demand: Floats) -> float:
    """Return the sum of the sources' least costs.

    Adds each send of the cheapest paths to `demand` in place, and overwrites `nodes`.

    `nodes` must come from `allocate_nodes(updates)`. `price` and `demand` must be as long as `updates.slots`. Prices
    must not be negative; an infinite one forbids its slot. Weights must be positive, and a source's updates must lie
    in distinct slots after slot 0.
    """
    total = 0.0
    for source in range(len(updates.weight)):
        weight = updates.weight[source]
        nodes.hull[0] = 0
        front = 0
        back = 0
        n_nodes = 1
        previous_generated = 0
        end_of_source = updates.first_update[source + 1]
        for update in range(updates.first_update[source], end_of_source):
            begin = updates.position[update]
            end = updates.position[update + 1] if update + 1 < end_of_source else len(price)
            generated = updates.slots[begin]
            least_rise = weight * (generated - previous_generated)
            previous_generated = generated

            # Find the slot with the least bracket, and store that send as node `n_nodes`.
            least_bracket = math.inf
            least_price_with_rise = math.inf
            for position in range(begin, end):
                slot = updates.slots[position]
                rise = least_rise * (slot - generated)
                if rise >= least_price_with_rise:
                    break
                if price[position] + rise >= least_price_with_rise:
                    continue
                least_price_with_rise = price[position] + rise
                front = _query_hull(nodes, front, back, slot, weight)
                cost = _cost_until(nodes, nodes.hull[front], slot, weight) + price[position]
                wait = float(slot - generated)
                bracket = cost - weight * (wait * wait) / 2
                if bracket < least_bracket:
                    least_bracket = bracket
                    nodes.generated[n_nodes] = generated
                    nodes.sent[n_nodes] = slot
                    nodes.position[n_nodes] = position
                    nodes.cost[n_nodes] = cost
                    nodes.predecessor[n_nodes] = nodes.hull[front]

            if least_bracket < math.inf:
                back = _push_onto_hull(nodes, front, back, n_nodes, weight)
                n_nodes += 1

        node = _cheapest_on_hull(nodes, front, back, updates.horizon, weight)
        total += _cost_until(nodes, node, updates.horizon, weight)
        while node > 0:
            demand[nodes.position[node]] += 1
            node = nodes.predecessor[node]
    return total


@njit_inline
def _query_hull(nodes: Nodes, front: int, back: int, slot: int, weight: float) -> int:
    """Return the new front of the hull, whose node is the cheapest at `slot`. No later query may be earlier."""
    while front < back and _crossing_time(nodes, nodes.hull[front], nodes.hull[front + 1], weight) <= slot:
        front += 1
    return front


@njit_inline
def _push_onto_hull(nodes: Nodes, front: int, back: int, node: int, weight: float) -> int:
    """Append the newest node to `nodes.hull` in place, over those that it makes useless, and return the new back."""
    while front < back:
        last = nodes.hull[back]
        cheapest_until = _crossing_time(nodes, last, node, weight)
        cheapest_from = _crossing_time(nodes, nodes.hull[back - 1], last, weight)
        if cheapest_until > cheapest_from:
            break
        back -= 1
    nodes.hull[back + 1] = node
    return back + 1


@njit_inline
def _cheapest_on_hull(nodes: Nodes, front: int, back: int, slot: int, weight: float) -> int:
    """Return the node of the hull whose path costs least up to `slot`, by comparing them all."""
    best = nodes.hull[front]
    for index in range(front + 1, back + 1):
        node = nodes.hull[index]
        if _cost_until(nodes, node, slot, weight) < _cost_until(nodes, best, slot, weight):
            best = node
    return best


@njit_inline
def _cost_until(nodes: Nodes, node: int, slot: int, weight: float) -> float:
    """Return F(slot) of a node: its cost, plus the weighted trapezium under the age from its send to `slot`."""
    sent = nodes.sent[node]
    age_at_send = sent - nodes.generated[node]
    age_at_slot = float(slot - nodes.generated[node])
    return nodes.cost[node] + weight * (slot - sent) * (age_at_slot + age_at_send) / 2


@njit_inline
def _crossing_time(nodes: Nodes, older: int, newer: int, weight: float) -> float:
    """Return the time from which the path that ends in the newer node is the cheaper of the two."""
    extra_cost = nodes.cost[newer] - _cost_until(nodes, older, nodes.sent[newer], weight)
    saving_per_slot = weight * (nodes.generated[newer] - nodes.generated[older])
    return nodes.sent[newer] + extra_cost / saving_per_slot
