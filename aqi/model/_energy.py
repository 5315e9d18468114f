"""The servers and their energy curves, pooled into one convex curve."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from aqi._support.arrays import Floats, Ints
from aqi._support.functions import Table, as_curve, evaluate
from aqi.errors import InputError
from aqi.model._checks import ROUNDING

# A curve is checked up to this load even if no packet needs it, so that most mistakes show at once.
_ALWAYS_CHECKED = 16
_EQUAL_COSTS = 1e-13


class Pool(NamedTuple):
    """Every server's marginal costs, cheapest first. Ties go to the lowest server."""

    marginal: Floats
    server: Ints


class EnergyModel:
    """Tabulates each server's curve on demand, so that nothing about it depends on the packets.

    The tables grow without a lock. An `Instance` grows them when it is made, as far as any schedule could need, and so
    the threads of a comparison only read them. Users' pickles hold these attributes.
    """

    def __init__(self, energy: Any) -> None:
        servers = _servers_of(energy)
        self._names = [f"energy of server {index}" for index in range(len(servers))]
        self.curves = tuple(map(as_curve, servers, self._names))
        self._rows: list[Floats] = [np.zeros(1) for _ in servers]  # g(0), g(1), ... of each server
        self._covered = 0  # the load up to which they are known
        self._pool = Pool(np.zeros(0), np.zeros(0, np.int64))
        self._totals: Floats = np.zeros(1)  # the least energy of each load
        for curve, name in zip(self.curves, self._names, strict=True):
            at_zero = evaluate(curve, 0, name)
            if at_zero != 0:
                raise InputError(f"{name} must be 0 when nothing is sent, not {at_zero:g}")
        self._cover(_ALWAYS_CHECKED)

    def rows(self, load: int) -> list[Floats]:
        """Return g(0), g(1), ... of each server: all of a table, and of a function up to `load`."""
        self._cover(load)
        pairs = zip(self.curves, self._rows, strict=True)
        return [row if isinstance(curve, Table) else row[: load + 1] for curve, row in pairs]

    def pool(self, load: int) -> Pool:
        """Return the `load` cheapest marginal costs, or fewer if the servers' capacities end sooner."""
        self._cover(load)
        return Pool(self._pool.marginal[:load], self._pool.server[:load])

    def cost(self, load: int) -> float:
        """Return the least energy for `load` sub-packets in one slot, which is infinite past the capacity."""
        self._cover(load)
        return float(self._totals[load]) if load < len(self._totals) else math.inf

    def _cover(self, load: int) -> None:
        """Extend the tables to at least this load."""
        if load <= self._covered:
            return
        load = max(load, 2 * self._covered)
        self._rows = [self._tabulate(server, load) for server in range(len(self.curves))]
        self._covered = load

        steps = [np.diff(row) for row in self._rows]
        server = np.repeat(np.arange(len(steps)), list(map(len, steps)))
        # Rounding may leave a marginal cost slightly below the one before, and a server must fill in order.
        marginal = np.concatenate([np.maximum.accumulate(server_steps) for server_steps in steps])
        # Costs that differ only by rounding become equal, so that their ties do not depend on the unit.
        levels = np.sort(marginal)
        levels = levels[np.diff(levels, prepend=-np.inf) > _EQUAL_COSTS * levels]
        marginal = levels[np.searchsorted(levels, marginal, side="right") - 1]

        order = np.argsort(marginal, kind="stable")
        self._pool = Pool(marginal[order], server[order])
        with np.errstate(over="ignore"):
            self._totals = np.concatenate([[0.0], np.cumsum(np.concatenate(steps)[order])])

    def _tabulate(self, server: int, load: int) -> Floats:
        """Return one server's g(0), g(1), ... up to `load` or to its capacity."""
        curve = self.curves[server]
        name = self._names[server]
        known = self._rows[server]
        reached_capacity = len(known) <= self._covered
        if reached_capacity:
            return known
        if isinstance(curve, Table):
            values = [0.0, *curve.values]
        else:
            values = known.tolist()
            while len(values) <= load and values[-1] < math.inf:
                values.append(evaluate(curve, len(values), name))
        return _checked_energy(np.array(values), name)


def _servers_of(energy: Any) -> list[Any]:
    """Return the curve of each server. A list of numbers is one server's table."""
    is_list = isinstance(energy, Sequence | np.ndarray) and not isinstance(energy, str)
    if callable(energy) or not is_list:
        return [energy]
    if len(energy) == 0:
        raise InputError("energy must hold at least one server's curve")
    return [energy] if isinstance(energy[0], Real) else list(energy)


def _checked_energy(row: Floats, name: str) -> Floats:
    """Return the finite part of g(0), g(1), ..., once it is seen to be non-decreasing and convex."""
    if np.isnan(row).any():
        raise InputError(f"{name} is NaN at {np.isnan(row).argmax()} sub-packets")
    is_infinite = row == math.inf
    n_finite = int(is_infinite.argmax()) if is_infinite.any() else len(row)
    if not is_infinite[n_finite:].all():
        raise InputError(f"{name} must be convex, but it is infinite at {n_finite} sub-packets and finite later")

    row = row[:n_finite]
    steps = np.diff(row)
    slack = ROUNDING * np.abs(row)
    falls = (steps < -slack[:-1]) | (row[1:] < 0)
    if falls.any():
        at = int(falls.argmax())
        raise InputError(f"{name} must not fall, but goes from {row[at]:g} to {row[at + 1]:g} at {at + 1}")
    bends = steps[1:] < steps[:-1] - slack[2:]
    if bends.any():
        at = int(bends.argmax())
        raise InputError(
            f"{name} must be convex, but sub-packet {at + 2} adds {steps[at + 1]:g}, "
            f"less than the {steps[at]:g} of sub-packet {at + 1}"
        )
    return row
