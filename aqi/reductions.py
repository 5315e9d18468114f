"""AQI (Problem 1) stated as the paper's Problems 2 and 3, and their solutions read back as schedules.

The notation is the paper's. A packet arrives in slot A with weight w, utility D and delay cost C, and sending x
sub-packets in one slot costs the energy g(x). If l sub-packets of a packet are sent, the last of them in slot d, the
packet contributes w (D(l) - C(d - A + 1)) to the objective, by equations (1) and (2).

An instance is *separable* if each packet has one sub-packet or pays no delay cost. Then each sub-packet can be valued
on its own: sub-packet l has the net utility w (D(l) - D(l - 1) - C(t - A + 1)) in slot t.

The reductions list every sub-packet with every slot, so they suit small instances. `aqi.run` has fast versions.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from aqi.errors import InputError
from aqi.model import Instance, Schedule, curves_of, marginal_energies, require_separable, require_the_papers_model
from aqi.problems import AllocationProblem, MatchingProblem

__all__ = ["Bin", "SubPacket", "SubSlot", "as_allocation", "as_disposal", "as_matching", "kept", "to_schedule"]

_MAX_PAIRS = 2_000_000
# An edge whose weight is below this fraction of its net utility is only a rounding error above 0.
_EDGE_TOLERANCE = 1e-12


class SubPacket(NamedTuple):
    """A sub-packet, which is a left node of Problem 2 or a resource of Problem 3. It prints as ``p0.1``.

    Attributes
    ----------
    packet : int
        The index of its packet in the instance.
    layer : int
        Its position in the packet, from 0. The paper counts from 1.
    """

    packet: int
    layer: int

    def __repr__(self) -> str:
        return f"p{self.packet}.{self.layer}"


class SubSlot(NamedTuple):
    """An energy sub-slot b_(t,i), which is a right node of Problem 2. It prints as ``t0.1``.

    It stands for the i-th sub-packet that is sent in slot t, which adds g(i) - g(i - 1) to the energy.

    Attributes
    ----------
    slot : int
        The slot t.
    place : int
        The number of sub-packets that the slot already holds, i - 1.
    """

    slot: int
    place: int

    def __repr__(self) -> str:
        return f"t{self.slot}.{self.place}"


class Bin(NamedTuple):
    """One slot of one server, which is a bin b_t of Problem 3. It prints as ``t0``, or as ``t0/s1`` for server 1.

    Attributes
    ----------
    slot : int
        The slot t.
    server : int
        The index of the server, from 0. Section V-C has several servers.
    """

    slot: int
    server: int

    def __repr__(self) -> str:
        if self.server > 0:
            return f"t{self.slot}/s{self.server}"
        return f"t{self.slot}"


Pairs = frozenset[tuple[SubPacket, Bin]]
# The net utility of each sub-packet in each slot of its window.
_NetUtilities = dict[tuple[SubPacket, int], float]


def as_matching(instance: Instance) -> MatchingProblem:
    """State a separable instance as Problem 2, online matching with vertex locking (Section III).

    1. The left nodes are the sub-packets. The paper treats binary AQI, where each packet has one.
    2. The right nodes are the energy sub-slots b_(t,i). The weight of an edge is the sub-packet's net utility in
       slot t, minus the marginal energy g(i) - g(i - 1).
    3. The sub-slots of slot t lock at time t.

    Edges that have no positive weight are left out, and so are sub-slots that have no edge.

    Parameters
    ----------
    instance : Instance
        A separable instance of the paper's model, which has no channel and no unequal layers.

    Returns
    -------
    MatchingProblem
        A graph whose left nodes are `SubPacket` and whose right nodes are `SubSlot`.

    Examples
    --------
    >>> import aqi
    >>> instance = aqi.examples.get("three-packets")
    >>> to_schedule(instance, aqi.problems.algorithm_1(as_matching(instance))).value
    203.0
    """
    require_separable(instance, "Problem 2")
    marginal_energy = marginal_energies(instance).tolist()
    net_utilities = _net_utilities(instance, nodes_per_slot=len(marginal_energy))

    weight = {}
    for (sub_packet, slot), net_utility in net_utilities.items():
        for index, energy in enumerate(marginal_energy):
            edge_weight = net_utility - energy
            if edge_weight > _EDGE_TOLERANCE * net_utility:
                weight[sub_packet, SubSlot(slot, index)] = edge_weight

    sub_slots = sorted({sub_slot for _, sub_slot in weight})
    locking = {sub_slot: sub_slot.slot for sub_slot in sub_slots}
    return MatchingProblem(_arrival_times(instance), locking, weight)


def as_allocation(instance: Instance) -> AllocationProblem:
    """State an instance as Problem 3, online allocation with locking (Section IV).

    1. The resources are the sub-packets.
    2. There is a bin b_t for each slot of each server.
    3. The valuation Z is the objective of equation (4), with the weights w and the age d - A + 1 of equations (1) and
       (2). It is minus infinity if a sub-packet is outside its packet's window, or a server is over its capacity.
    4. The bins of slot t lock at time t.

    This Z is in general neither monotone nor submodular, so Theorem 2 does not apply to it.

    Parameters
    ----------
    instance : Instance
        An instance of the paper's model, which has no channel and no unequal layers.

    Returns
    -------
    AllocationProblem
        A problem whose resources are `SubPacket` and whose bins are `Bin`.

    Examples
    --------
    >>> import aqi
    >>> instance = aqi.examples.get("three-packets")
    >>> to_schedule(instance, aqi.problems.algorithm_2(as_allocation(instance))).value
    4.0
    """
    n_servers = len(instance.energy)
    locking = _bin_locking_times(_net_utilities(instance, nodes_per_slot=n_servers), n_servers)
    arrival = instance.arrival.tolist()
    deadline = instance.deadline.tolist()
    weight = instance.weight.tolist()
    curves = [curves_of(instance, packet) for packet in range(len(instance))]

    def value(pairs: Pairs) -> float:
        """Compute Z(S) by equation (4)."""
        bin_loads = Counter(b for _, b in pairs)
        terms = [-instance.energy[b.server](load) for b, load in bin_loads.items()]

        slots_by_packet: dict[int, list[int]] = defaultdict(list)
        for sub_packet, b in pairs:
            slots_by_packet[sub_packet.packet].append(b.slot)
        for packet, slots in slots_by_packet.items():
            last_slot = max(slots)
            if min(slots) < arrival[packet] or last_slot > deadline[packet]:
                return -math.inf
            utility, delay_cost = curves[packet]
            # A set that is not an allocation may hold a sub-packet twice, but D ends at the packet's size.
            n_sent = min(len(slots), len(utility) - 1)
            wait = last_slot - arrival[packet]
            terms.append(weight[packet] * (utility[n_sent] - delay_cost[wait]))
        return math.fsum(terms)

    full_utilities = [weight[packet] * max(utility) for packet, (utility, _) in enumerate(curves)]
    return AllocationProblem(_arrival_times(instance), locking, value, scale=max(full_utilities, default=0))


def as_disposal(instance: Instance) -> AllocationProblem:
    """State a separable instance as Problem 3 with free disposal, so that Theorem 2 applies.

    A slot may discard any of the sub-packets that were allocated to it, as Problem 3 allows. Its value is that of the
    best subset of them: their net utility minus their energy. This Z is monotone and submodular, unlike that of
    `as_allocation`. Use `kept` to find the sub-packets that are sent.

    Parameters
    ----------
    instance : Instance
        A separable instance of the paper's model, which has no channel and no unequal layers.

    Returns
    -------
    AllocationProblem
        A problem whose resources are `SubPacket`. The servers are pooled, so there is one `Bin` per slot.
    """
    require_separable(instance, "disposal")
    net_utilities = _net_utilities(instance)
    locking = _bin_locking_times(net_utilities, n_servers=1)

    def value(pairs: Pairs) -> float:
        edge_weights = _match_within_slots(instance, net_utilities, pairs)
        return math.fsum(edge_weights.values())

    return AllocationProblem(_arrival_times(instance), locking, value, scale=max(net_utilities.values(), default=0))


def kept(instance: Instance, pairs: Pairs) -> frozenset[tuple[SubPacket, SubSlot]]:
    """Find the sub-packets that the slots send, and do not discard, under an allocation for `as_disposal`.

    Parameters
    ----------
    instance : Instance
        The instance that was given to `as_disposal`.
    pairs : frozenset of (SubPacket, Bin)
        The allocation.

    Returns
    -------
    frozenset of (SubPacket, SubSlot)
        Each sub-packet that is sent, with its energy sub-slot. `to_schedule` accepts this matching.
    """
    return frozenset(_match_within_slots(instance, _net_utilities(instance), pairs))


def to_schedule(instance: Instance, pairs: Iterable[tuple[SubPacket, Bin | SubSlot]]) -> Schedule:
    """Convert a solution of Problem 2 or Problem 3 to a schedule of the instance.

    Only the number of a packet's sub-packets in each slot matters, since they are sent in order (Remark 2).

    Parameters
    ----------
    instance : Instance
        The instance that was reduced.
    pairs : iterable of (SubPacket, SubSlot) or of (SubPacket, Bin)
        A matching for `as_matching`, an allocation for `as_allocation`, or the result of `kept`.

    Returns
    -------
    Schedule
        The schedule that sends each sub-packet in the slot of its sub-slot or bin. A bin also sets the server.
    """
    ordered = sorted(pairs)
    packets = [sub_packet.packet for sub_packet, _ in ordered]
    slots = [b.slot for _, b in ordered]
    servers = [b.server for _, b in ordered if isinstance(b, Bin)]
    return Schedule(instance, packets, slots, servers or None)


def _arrival_times(instance: Instance) -> dict[SubPacket, int]:
    """Map each sub-packet to the slot in which its packet arrives."""
    sizes = instance.size.tolist()
    times = {}
    for packet, arrival in enumerate(instance.arrival.tolist()):
        for layer in range(sizes[packet]):
            times[SubPacket(packet, layer)] = arrival
    return times


def _bin_locking_times(net_utilities: _NetUtilities, n_servers: int) -> dict[Bin, int]:
    """Make a bin for each server in each slot of any packet's window, and map it to its slot."""
    slots = sorted({slot for _, slot in net_utilities})
    return {Bin(slot, server): slot for slot in slots for server in range(n_servers)}


def _net_utilities(instance: Instance, nodes_per_slot: int = 1) -> _NetUtilities:
    """Compute w (D(l) - D(l - 1) - C(t - A + 1)) for each sub-packet l and each slot t of its window.

    The instance is refused if it would make too large a problem with `nodes_per_slot` sub-slots or bins in each slot.
    """
    require_the_papers_model(instance, "the reduction")
    # In floating point, so that the count cannot overflow.
    windows = instance.deadline - instance.arrival + 1.0
    n_pairs = (instance.size * windows).sum() * nodes_per_slot
    if n_pairs > _MAX_PAIRS:
        raise InputError(f"the abstract problem would have over {_MAX_PAIRS:,} pairs; use aqi.run instead")

    net_utilities = {}
    for index, packet in enumerate(instance.packets):
        utility, delay_costs = curves_of(instance, index)
        for layer in range(packet.size):
            marginal_utility = utility[layer + 1] - utility[layer]
            for wait, delay_cost in enumerate(delay_costs):
                slot = packet.arrival + wait
                net_utilities[SubPacket(index, layer), slot] = packet.weight * (marginal_utility - delay_cost)
    return net_utilities


def _match_within_slots(
    instance: Instance, net_utilities: _NetUtilities, pairs: Pairs
) -> dict[tuple[SubPacket, SubSlot], float]:
    """Match the sub-packets of each slot to its energy sub-slots, and return the weight of each edge used.

    The energy is convex, so it is optimal to give the most valuable sub-packets the cheapest sub-slots, for as long as
    the net utility exceeds the marginal energy.
    """
    marginal_energy = marginal_energies(instance).tolist()
    allocated_by_slot: dict[int, list[tuple[float, SubPacket]]] = defaultdict(list)
    for sub_packet, b in pairs:
        is_in_window = (sub_packet, b.slot) in net_utilities
        if is_in_window:
            allocated_by_slot[b.slot].append((net_utilities[sub_packet, b.slot], sub_packet))

    edge_weights = {}
    for slot, allocated in allocated_by_slot.items():
        # The highest net utility comes first, and a tie goes to the earlier sub-packet.
        allocated.sort(key=lambda entry: (-entry[0], entry[1]))
        within_capacity = allocated[: len(marginal_energy)]
        for index, (net_utility, sub_packet) in enumerate(within_capacity):
            if net_utility > marginal_energy[index]:
                edge_weights[sub_packet, SubSlot(slot, index)] = net_utility - marginal_energy[index]
    return edge_weights
