"""One busy period as a mixed-integer program, for HiGHS.

A binary variable picks each packet's last slot. All else is a flow, so it may be continuous. Each last slot
has its own copy of the layer variables, which makes the linear relaxation tight.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np

from aqi._support.compiled import Floats, Ints
from aqi._support.threads import stop_requested
from aqi.offline._packed import Packed

# HiGHS has absolute tolerances, so the largest utility is scaled to this.
_LARGEST_COST = 1e5


class Solution(NamedTuple):
    windows: Ints | None  # for each packet, the slots up to its last one; 0 if it sends nothing
    bound: float
    optimal: bool


class Program:
    """The packets from `first` up to `end`."""

    def __init__(self, packed: Packed, first: int, end: int) -> None:
        self._packed, self._packets = packed, range(first, end)
        self._gain: list[float] = []
        self._most: list[float] = []
        self._rows: list[tuple[float, dict[int, float]]] = []
        self._last_slots: list[list[int]] = []
        packets, curves = packed.packets[first:end], packed.curves
        origin = packets["arrival"][0]
        slots = (packets["arrival"] + packets["reach"]).max() - origin
        sends: list[dict[int, float]] = [{} for _ in range(slots)]
        offered = np.zeros(slots, np.int64)
        largest = best_layer = 0.0
        for packet in packets:
            utility = packet["weight"] * curves.utility[packet["utility_at"] :][: packet["useful"] + 1]
            largest, best_layer = max(largest, utility[-1]), max(best_layer, np.diff(utility).max())
            window = slice(packet["arrival"] - origin, packet["arrival"] - origin + packet["reach"])
            delay = packet["weight"] * curves.delay[packet["delay_at"] :][: packet["reach"]]
            self._add_packet(np.diff(utility), delay, sends[window])
            offered[window] += packet["useful"]
        affordable = packed.places.marginal[packed.places.marginal < best_layer]
        for row, count in zip(sends, offered, strict=True):
            places = {self._variable(-cost, many): -1.0 for cost, many in _runs(affordable[:count])}
            self._rows.append((0, row | places))
        self._scale = _LARGEST_COST / largest

    def _variable(self, gain: float, most: float) -> int:
        self._gain.append(gain)
        self._most.append(most)
        return len(self._gain) - 1

    def _add_packet(self, gains: Floats, delay: Floats, sends: list[dict[int, float]]) -> None:
        last_slots = [self._variable(-cost, 1) for cost in delay]
        self._last_slots.append(last_slots)
        self._rows.append((1, dict.fromkeys(last_slots, 1.0)))
        runs = _runs(gains)
        earlier: dict[int, float] = {}
        for last, in_slot in zip(last_slots, sends, strict=True):
            layers = {self._variable(gain, many): many for gain, many in runs}
            self._rows += [(0, {layer: 1.0, last: -many}) for layer, many in layers.items()]
            # Layers due by this slot go in it, or are handed to earlier slots; later ones may hand some to it.
            sent, handed_in = self._variable(0, len(gains)), self._variable(0, len(gains))
            self._rows.append((0, dict.fromkeys([*layers, handed_in], 1.0) | {sent: -1.0} | earlier))
            in_slot[sent], earlier = 1.0, {handed_in: -1.0}

    def solver(self, *, relaxed: bool = False) -> Any:
        """HiGHS, loaded with the program or its linear relaxation."""
        highs = highspy.Highs()
        options = {"output_flag": False, "mip_rel_gap": 0.0, "mip_feasibility_tolerance": 1e-9}
        for name, value in options.items():
            highs.setOptionValue(name, value)
        count, rows = len(self._gain), [row for _, row in self._rows]
        highs.addVars(count, np.zeros(count), np.array(self._most, float))
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), -self._scale * np.array(self._gain))
        starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
        highs.addRows(
            *(len(rows), np.full(len(rows), -np.inf), np.array([most for most, _ in self._rows], float)),
            *(starts[-1], starts[:-1], np.array([column for row in rows for column in row], np.int32)),
            np.array([factor for row in rows for factor in row.values()], float),
        )
        if not relaxed:
            binary = np.concatenate(self._last_slots).astype(np.int32)
            highs.changeColsIntegrality(len(binary), binary, np.ones(len(binary), np.uint8))
        return highs

    def solve(self, booking: Ints, seconds: float, nodes: int | None) -> Solution:
        """Search from the last slots of `booking`, within limits of time and of branch-and-bound nodes."""
        highs, packed = self.solver(), self._packed
        highs.setOptionValue("time_limit", max(seconds, 0.0))
        if nodes is not None:
            highs.setOptionValue("mip_max_nodes", nodes)
        start = [
            np.arange(packed.packets["reach"][packet]) + packed.packets["arrival"][packet]
            == booking[packed.first_item[packet] : packed.first_item[packet + 1]].max()
            for packet in self._packets
        ]
        binary = np.concatenate(self._last_slots).astype(np.int32)
        highs.setSolution(len(binary), binary, np.concatenate(start).astype(float))
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop_requested()))
        highs.run()
        status, statuses = highs.getModelStatus(), highspy.HighsModelStatus
        if status not in (statuses.kOptimal, statuses.kTimeLimit, statuses.kSolutionLimit):
            return Solution(None, np.inf, False)
        bound, found, windows = -highs.getInfo().mip_dual_bound / self._scale, highs.getSolution(), None
        if found.value_valid:
            picked = np.array(found.col_value) > 0.5
            windows = np.array([picked[each].any() * (picked[each].argmax() + 1) for each in self._last_slots])
        return Solution(windows, bound if np.isfinite(bound) else np.inf, status == statuses.kOptimal)


def _runs(values: Floats) -> list[tuple[float, float]]:
    """The distinct values, each with how often it occurs."""
    distinct, counts = np.unique(values, return_counts=True)
    return list(zip(distinct.tolist(), counts.astype(float).tolist(), strict=True))
