"""Opening the pickles of the earlier releases, which name private modules that have since moved.

A pickle imports a module by name and takes a class from it. So each old name stays in `sys.modules`, as a module that
forwards to the new place. `import aqi` runs this file, and so it imports nothing heavy at the top.
"""

import importlib
import sys
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import Any

# Each old module, and the one that now has its public classes and functions.
_MOVED = {
    "aqi._yardsticks": "aqi.offline",
    "aqi.adversary._game": "aqi.adversary",
    "aqi.adversary._search": "aqi.adversary",
    "aqi.claims._cases": "aqi.claims",
    "aqi.claims._paper": "aqi.claims",
    "aqi.claims._project": "aqi.claims",
    "aqi.claims._verdict": "aqi.claims",
    "aqi.model._link": "aqi.model._energy",
    "aqi.offline._solver": "aqi.offline",
    "aqi.problems._proof": "aqi.problems",
    "aqi.problems._properties": "aqi.problems",
    "aqi.problems._random": "aqi.problems",
}
_RENAMED = {"Link": "EnergyModel"}
# The old engine. Its objects are opened as bare data, from which `migrated_scheduler` takes what it needs.
_OLD_ENGINE = (
    "aqi._kernels.calendar",
    "aqi._kernels.packets",
    "aqi._kernels.prices",
    "aqi.policies._baselines",
    "aqi.policies._booking",
    "aqi.policies._function",
    "aqi.policies._guard",
    "aqi.policies._guard._items",
    "aqi.policies._guard._stake",
    "aqi.policies._loop",
    "aqi.policies._priced",
    "aqi.policies._priced._analogues",
    "aqi.policies._priced._forecast",
    "aqi.policies._priced._history",
    "aqi.policies._priced._link",
    "aqi.policies._queue",
    "aqi.policies._rule",
)
# The present name of each field of an old packet's record that says what it is, or what was sent of it.
_PACKET_FIELDS = {
    "id": "id",
    "arrival": "arrival",
    "utility_at": "utility_at",
    "delay_at": "delay_at",
    "weight": "weight",
    "tie": "tolerance",
    "size": "n_sub_packets",
    "useful": "n_useful",
    "window": "window",
    "reach": "useful_window",
    "form": "layer_kind",
    "sent": "n_sent",
    "whole": "n_decodable",
    "paid": "delay_paid",
    "paid_before": "delay_paid_before",
}
# The policies in the order of the numbers by which the old engine knew them.
_PLANNERS = ("greedy", "disposal", "matching")
_DISCIPLINES = ("fifo", "edf", "highest-value", "density", "base-first")


def register_old_modules() -> None:
    """Make the old modules' names importable."""
    for old_name, new_name in _MOVED.items():
        sys.modules[old_name] = _OldModule(old_name, partial(_moved_object, new_name))
    for old_name in _OLD_ENGINE:
        sys.modules[old_name] = _OldModule(old_name, _bare_class)


class _OldModule(ModuleType):
    """A module that looks up its attributes with a function."""

    def __init__(self, name: str, find: Callable[[str], Any]) -> None:
        super().__init__(name)
        self._find = find

    def __getattr__(self, name: str) -> Any:
        # Tools that go through all modules ask for names such as `__file__`, and must not cause imports.
        if name.startswith("__"):
            raise AttributeError(name)
        return self._find(name)


def _moved_object(module_name: str, name: str) -> Any:
    return getattr(importlib.import_module(module_name), _RENAMED.get(name, name))


@cache
def _bare_class(name: str) -> type:
    """Return a class whose objects keep an old object's attributes, or an old named tuple's `fields`."""

    class BareData:
        kind = name
        fields: tuple[Any, ...]

        def __new__(cls, *fields: Any) -> "BareData":
            data = super().__new__(cls)
            data.fields = fields
            return data

    return BareData


def migrated_scheduler(old: dict[str, Any]) -> Any:
    """Return a `Scheduler` that goes on from the state of one that was pickled without a version.

    It has the same slot, value, ids, pending packets and guarantee. Its forecast or plan starts afresh.
    """
    from aqi.policies import Scheduler
    from aqi.policies._callback import CallbackRule

    old_loop = old["_loop"]
    old_rule = old_loop.rule
    energy = old["_link"]
    scheduler = Scheduler(energy.curves, _name_of(old_rule))
    scheduler._sources.update(old["_sources"])
    scheduler._separable_only = old["_separable_only"]
    scheduler._energy_spent = old["_energy"]
    scheduler._curve_table.n_entries = old["_entries"]
    scheduler._energy_table.most_waiting = old["_offered"]
    scheduler._energy_table.tabulated_load = old["_covered"]

    loop = scheduler._loop
    loop.queue = _migrated_queue(old_loop.queue)
    loop.guard = _migrated_guard(old_loop.guard)
    if old_rule.kind == "Asking":
        # The user's policy is in mid-run, so it must not be reset.
        loop.rule = CallbackRule(old_rule._policy, scheduler._energy_model, scheduler._sources, seed=0)
        loop.rule.rng = old_rule._rng
    for row in range(1, loop.queue.now.n_rows):
        loop.rule.on_added(loop.queue, row, scheduler._sources[loop.queue.packets[row].id])
    scheduler._send_log = _migrated_send_log(loop.queue, old["_last_sends"])
    return scheduler


def _name_of(old_rule: Any) -> str:
    """Return the name of the policy that an old rule ran. For a user's own policy it is any name."""
    if old_rule.kind == "Booking":
        return _PLANNERS[old_rule.state.fields[0]]
    if old_rule.kind == "Rule":
        return _DISCIPLINES[old_rule.state.fields[0]]
    return "priced"


def _migrated_queue(old_queue: Any) -> Any:
    """Return the same packets in today's queue, all marked to be planned again."""
    import numpy as np

    from aqi._engine.online.queue import empty_queue
    from aqi._engine.packets import Curves

    old_now, old_packets, _, _, old_curves, marginal = old_queue.fields
    n_rows = int(old_now["rows"])
    queue = empty_queue(len(old_packets), Curves(*old_curves.fields), marginal)
    for old_name, new_name in _PACKET_FIELDS.items():
        queue.packets[new_name][:n_rows] = old_packets[old_name][:n_rows]
    queue.packets["needs_replan"][1:n_rows] = True
    # The old engine marked a withdrawn packet by closing its window, and kept its delay costs only while of use.
    packets = queue.packets[1:n_rows]
    packets["withdrawn"] = packets["window"] == 0
    packets["window"] = np.maximum(packets["window"], packets["useful_window"])
    queue.live[:n_rows] = np.arange(n_rows)

    now = queue.now
    now.slot = old_now["slot"]
    now.n_arrived = old_now["arrived"]
    now.n_rows = n_rows
    now.n_live = n_rows
    now.largest_packet = queue.packets["n_useful"].max()
    now.net_utility = old_now["worth"]
    now.dirty = True
    return queue


def _migrated_send_log(queue: Any, last_sends: list[int]) -> Any:
    """Return a log in which the last step's sends can be reported lost. No earlier ones were kept.

    A packet's earlier sends matter only through their delay cost, so they are dated to a slot that has that cost.
    """
    import numpy as np

    from aqi.policies._send_log import SendLog

    log = SendLog()
    packets = queue.packets[1 : queue.now.n_rows]
    last_step = int(queue.now.slot) - 1
    for packet in packets[packets["n_sent"] > 0]:
        n_in_last_step = last_sends.count(packet.id)
        if n_in_last_step > 0:
            # The clock may have jumped since, but the step was inside the window.
            last_step = min(last_step, int(packet.arrival + packet.window) - 1)
        paid = packet.delay_paid_before if n_in_last_step > 0 else packet.delay_paid
        delay_costs = packet.weight * queue.curves.delay[packet.delay_at :][: max(packet.window, 1)]
        slot = int(packet.arrival + np.abs(delay_costs - paid).argmin())
        log.settled[int(packet.id)] = [slot] * (packet.n_sent - n_in_last_step)
    if last_step >= 0:
        log.record(last_step, last_sends)
    return log


def _migrated_guard(old_guard: Any) -> Any:
    """Return a guard with the same stake and bounds. The item optima of separate periods add up to an upper bound."""
    from aqi._engine.online.guard import Guard

    guard = Guard(old_guard._most, grows=old_guard._growing is not None)
    guard.overruled = old_guard.overruled
    if guard.growing_stake is not None:
        guard.growing_stake.peak = old_guard._growing._peak
        guard.growing_stake.window_ends = old_guard._growing._ends
        guard.growing_stake.utilities = old_guard._growing._worths

    old_state = old_guard.books[0]
    state = guard.state
    state.active = old_state["watching"]
    state.capacity = old_state["capacity"]
    state.channel_gain = old_state["gain"]
    state.n_counted = old_state["counted"]
    state.n_reviewed = old_state["reviewed"]
    state.bound = old_state["bound"]
    state.loose_bound = old_state["crude"]
    state.stake = old_state["stake"]
    state.energy = old_state["spent"]
    guard.settled_bound = float(old_state["bound"])
    guard.first_needed = int(old_state["reviewed"])
    return guard
