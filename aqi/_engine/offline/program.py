"""One busy period as a mixed-integer program, for HiGHS.

A binary variable picks each packet's last slot. All else is a flow, so it may be continuous. Each last slot has its
own copy of the variables for the packet's sub-packets, which makes the linear relaxation tight. A non-concave packet
has instead a binary variable for each last slot and each whole number of layers.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from aqi._engine.assignment import NO_SLOT
from aqi._engine.offline.packed import Packed
from aqi._support.arrays import Floats, Ints
from aqi._support.threads import awaited_at_exit, stop_requested
from aqi.model import NON_CONCAVE

# HiGHS has absolute tolerances, so the largest utility is scaled to this.
_LARGEST_COST = 1e5
_OPTIONS = {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9}

# The coefficient of each variable in a linear expression.
_Terms = dict[int, float]


class Ending(NamedTuple):
    """The integer part of one packet's solution."""

    window: int  # the slots up to the packet's last one, or 0 if it sends nothing
    n_sent: int  # the sub-packets of a non-concave packet, or 0 for any other


class Solution(NamedTuple):
    """What HiGHS found."""

    endings: list[Ending] | None  # of each packet, or None if it found no solution
    bound: float
    optimal: bool


class Program:
    """The program for the packets from row `first` up to, but not including, row `end`."""

    def __init__(self, packed: Packed, first: int, end: int) -> None:
        self._packed = packed
        self._packet_rows = range(first, end)
        self._objective: list[float] = []
        self._upper_limits: list[float] = []
        self._constraints: list[tuple[_Terms, float]] = []  # each says that the terms sum to at most the number
        self._ending_variables: list[dict[Ending, int]] = []

        packets = packed.packets[first:end]
        curves = packed.curves
        first_slot = packets["arrival"][0]
        n_slots = (packets["arrival"] + packets["useful_window"]).max() - first_slot
        sends: list[_Terms] = [{} for _ in range(n_slots)]
        most_load = np.zeros(n_slots, np.int64)
        largest_utility = 0.0
        best_sub_packet = 0.0
        for packet in packets:
            utility = packet.weight * curves.utility[packet.utility_at :][: packet.n_useful + 1]
            delay = packet.weight * curves.delay[packet.delay_at :][: packet.useful_window]
            non_concave = packet.layer_kind == NON_CONCAVE
            largest_utility = max(largest_utility, utility[-1])
            best_sub_packet = max(best_sub_packet, utility[-1] if non_concave else utility[1])
            start = packet.arrival - first_slot
            window = slice(start, start + packet.useful_window)
            self._add_packet(utility, non_concave, delay, sends[window])
            most_load[window] += packet.n_useful

        for offset, slot_sends in enumerate(sends):
            self._add_slot(first_slot + offset, slot_sends, most_load[offset], best_sub_packet)
        self._scale = _LARGEST_COST / largest_utility

    def _add_variable(self, objective: float, upper_limit: float) -> int:
        """Add a non-negative variable with this coefficient in the objective, and return its index."""
        self._objective.append(objective)
        self._upper_limits.append(upper_limit)
        return len(self._objective) - 1

    def _add_packet(self, utility: Floats, non_concave: bool, delay: Floats, sends: list[_Terms]) -> None:
        """Add a packet's variables and constraints, and add what it sends in each slot of its window to `sends`."""
        size = len(utility) - 1
        marginal_utilities = [] if non_concave else _with_counts(np.diff(utility))
        layer_ends = np.flatnonzero(utility > 0).tolist() if non_concave else [0]
        endings: dict[Ending, int] = {}
        to_earlier_slots: _Terms = {}
        for window, (delay_cost, slot_sends) in enumerate(zip(delay, sends, strict=True), start=1):
            due: _Terms = {}
            for n_sent in layer_ends:
                ends_here = self._add_variable(utility[n_sent] - delay_cost, 1)
                endings[Ending(window, n_sent)] = ends_here
                if non_concave:
                    due[ends_here] = n_sent
                for marginal_utility, count in marginal_utilities:
                    sub_packets = self._add_variable(marginal_utility, count)
                    self._constraints.append(({sub_packets: 1.0, ends_here: -count}, 0))
                    due[sub_packets] = 1.0

            # What is due by this slot, or handed down from later ones, goes in this slot or is handed further down.
            sent = self._add_variable(0, size)
            from_later_slots = self._add_variable(0, size)
            self._constraints.append((due | {from_later_slots: 1.0, sent: -1.0} | to_earlier_slots, 0))
            slot_sends[sent] = 1.0
            to_earlier_slots = {from_later_slots: -1.0}
        self._ending_variables.append(endings)
        self._constraints.append((dict.fromkeys(endings.values(), 1.0), 1))

    def _add_slot(self, slot: int, sends: _Terms, most_load: int, best_sub_packet: float) -> None:
        """Add a slot's energy sub-slots, as far as any could pay, and require one for each send."""
        link = self._packed.link
        with np.errstate(over="ignore"):
            energies = link.marginal[: min(most_load, link.capacity[slot])] * link.scale[slot]
        terms = dict(sends)
        for energy, count in _with_counts(energies[energies < best_sub_packet]):
            terms[self._add_variable(-energy, count)] = -1.0
        self._constraints.append((terms, 0))

    def _binary_variables(self) -> Any:
        return np.array([variable for endings in self._ending_variables for variable in endings.values()], np.int32)

    def solver(self, *, relaxed: bool = False) -> Any:
        """Return HiGHS, loaded with the program or with its linear relaxation."""
        highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        n_variables = len(self._objective)
        highs.addVars(n_variables, np.zeros(n_variables), np.array(self._upper_limits, float))
        costs = -self._scale * np.array(self._objective)
        highs.changeColsCost(n_variables, np.arange(n_variables, dtype=np.int32), costs)

        rows = [terms for terms, _ in self._constraints]
        lower_limits = np.full(len(rows), -np.inf)
        upper_limits = np.array([limit for _, limit in self._constraints], float)
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        variables = np.array([variable for terms in rows for variable in terms], np.int32)
        coefficients = np.array([coefficient for terms in rows for coefficient in terms.values()], float)
        highs.addRows(len(rows), lower_limits, upper_limits, len(variables), starts[:-1], variables, coefficients)
        if not relaxed:
            binary = self._binary_variables()
            highs.changeColsIntegrality(len(binary), binary, np.ones(len(binary), np.uint8))
        return highs

    def solve(self, allocation: Ints, seconds: float, most_nodes: int | None) -> Solution:
        """Search from the endings of `allocation`, within limits on the time and on the branch-and-bound nodes."""
        highs = self.solver()
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        if most_nodes is not None:
            highs.setOptionValue("mip_max_nodes", most_nodes)
        warm_start = self._binary_values(allocation)
        highs.setSolution(len(warm_start), self._binary_variables(), warm_start)
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop_requested()))
        with awaited_at_exit():
            highs.run()

        status = highs.getModelStatus()
        statuses = highspy.HighsModelStatus
        if status not in (statuses.kOptimal, statuses.kTimeLimit, statuses.kSolutionLimit):
            return Solution(None, np.inf, False)
        bound = -highs.getInfo().mip_dual_bound / self._scale
        found = highs.getSolution()
        endings = self._endings_of(found.col_value) if found.value_valid else None
        return Solution(endings, bound if np.isfinite(bound) else np.inf, status == statuses.kOptimal)

    def _binary_values(self, allocation: Ints) -> Floats:
        """Return the values that the binary variables have in an allocation."""
        packed = self._packed
        values = []
        for row, endings in zip(self._packet_rows, self._ending_variables, strict=True):
            packet = packed.packets[row]
            slots = allocation[packed.first_entry[row] : packed.first_entry[row + 1]]
            n_sent = np.count_nonzero(slots != NO_SLOT) if packet.layer_kind == NON_CONCAVE else 0
            actual = Ending(slots.max() - packet.arrival + 1, int(n_sent))
            values += [ending == actual for ending in endings]
        return np.array(values, float)

    def _endings_of(self, values: list[float]) -> list[Ending]:
        """Return each packet's ending in a solution, whose binary variables may be slightly fractional."""
        chosen = []
        for endings in self._ending_variables:
            picked = (ending for ending, variable in endings.items() if values[variable] > 0.5)
            chosen.append(next(picked, Ending(0, 0)))
        return chosen


def _with_counts(values: Floats) -> list[tuple[float, float]]:
    """Return the distinct values, each with how often it occurs."""
    distinct, counts = np.unique(values, return_counts=True)
    return list(zip(distinct.tolist(), counts.astype(float).tolist(), strict=True))
