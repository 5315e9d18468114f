"""The optimum of a separable instance, by augmenting paths."""

import numpy as np

from aqi._engine.assignment import NO_SLOT, Assignment, add_nodes, empty_assignment
from aqi._engine.matching import SearchRange, augment
from aqi._engine.offline.packed import Packed
from aqi._engine.packets import RELATIVE_TOLERANCE
from aqi._support.arrays import Ints
from aqi._support.compiled import njit_entry
from aqi._support.threads import checkpoint

_WORK_PER_CALL = 20_000_000
# Online the tolerance is wide, so that units do not matter. Here it would hide small gains beside a large packet.
_RELATIVE_TOLERANCE = 1e-15


class Matcher:
    """Adds the sub-packets to a matching in order of arrival, a bounded amount of work at a time."""

    def __init__(self, packed: Packed) -> None:
        packed = packed._replace(packets=packed.packets.copy())
        packed.packets["tolerance"] *= _RELATIVE_TOLERANCE / RELATIVE_TOLERANCE
        self._packed = packed
        self._assignment = empty_assignment(packed.n_slots, int(packed.first_entry[-1]))
        self.work = 0

        # An empty slot's dual price is the energy of its first sub-slot.
        link = packed.link
        is_open = link.capacity > 0
        first_energy = np.full(packed.n_slots, np.inf)
        with np.errstate(over="ignore"):
            first_energy[is_open] = link.marginal[:1] * link.scale[is_open]
        least_energy = float(first_energy.min(initial=np.inf))
        if least_energy < np.inf:
            self._assignment.slots["potential"][: packed.n_slots] = first_energy - least_energy
        self._search = SearchRange(link=link, least_energy=least_energy, first_slot=NO_SLOT, all_arrived=False)
        _add_all_nodes(packed, self._assignment)

    def advance(self) -> bool:
        """Match some more sub-packets, and return whether any remain."""
        checkpoint()
        self.work += _match_some(self._packed, self._assignment, self._search)
        counts = self._assignment.counts
        return counts.waiting_start < counts.waiting_end

    def finish(self) -> Ints:
        """Match all the rest, and return the optimal allocation."""
        while self.advance():
            pass
        # No node was reused, so the nodes are in the order of an allocation.
        return self._assignment.nodes["slot"][1:].copy()


@njit_entry
def _add_all_nodes(packed: Packed, assignment: Assignment) -> None:
    """Make every sub-packet a waiting node. Within a slot the heaviest go first, so that fewer paths end in a drop."""
    for row in range(len(packed.packets)):
        add_nodes(assignment, packed.curves, packed.packets, row, 0, True)


@njit_entry
def _match_some(packed: Packed, assignment: Assignment, search: SearchRange) -> int:
    """Match waiting nodes until Python is due to run, and return the steps taken."""
    counts = assignment.counts
    work = 0
    while counts.waiting_start < counts.waiting_end and work < _WORK_PER_CALL:
        work += augment(assignment, packed.curves, packed.packets, search, assignment.waiting[counts.waiting_start])
        counts.waiting_start += 1
    return work
