"""The servers and their energy curves, pooled into one convex curve."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from aqi._support.compiled import Floats, Ints
from aqi._support.functions import Table, as_curve, evaluate
from aqi.errors import InputError
from aqi.model._checks import ROUNDING

_ALWAYS_CHECKED = 16


class Pool(NamedTuple):
    """Every server's marginal costs, cheapest first. Ties go to the lowest server."""

    marginal: Floats
    server: Ints


class Link:
    """Tabulates each server's curve on demand, so that nothing about it depends on the packets."""

    def __init__(self, energy: Any) -> None:
        if not callable(energy) and isinstance(energy, Sequence | np.ndarray) and not isinstance(energy, str):
            if len(energy) == 0:
                raise InputError("energy must hold at least one server's curve")
            servers = [energy] if isinstance(energy[0], Real) else list(energy)
        else:
            servers = [energy]
        self._names = [f"energy of server {index}" for index in range(len(servers))]
        self.curves = tuple(map(as_curve, servers, self._names))
        self._rows: list[Floats] = [np.zeros(1) for _ in servers]
        self._covered = 0
        self._pool = Pool(np.zeros(0), np.zeros(0, np.int64))
        self._totals: Floats = np.zeros(1)
        for curve, name in zip(self.curves, self._names, strict=True):
            if (at_zero := evaluate(curve, 0, name)) != 0:
                raise InputError(f"{name} must be 0 when nothing is sent, not {at_zero:g}")
        self._cover(_ALWAYS_CHECKED)

    def rows(self, load: int) -> list[Floats]:
        """g(0), g(1), ... of each server: all of a table, and of a function up to `load`."""
        self._cover(load)
        pairs = zip(self.curves, self._rows, strict=True)
        return [row if isinstance(curve, Table) else row[: load + 1] for curve, row in pairs]

    def pool(self, load: int) -> Pool:
        """The `load` cheapest marginal costs, or fewer if the servers' capacities end sooner."""
        self._cover(load)
        return Pool(self._pool.marginal[:load], self._pool.server[:load])

    def cost(self, load: int) -> float:
        """The least energy for `load` sub-packets in one slot; infinite past the capacity."""
        self._cover(load)
        return float(self._totals[load]) if load < len(self._totals) else math.inf

    def _cover(self, load: int) -> None:
        if load <= self._covered:
            return
        load = max(load, 2 * self._covered)
        self._rows = [self._tabulate(server, load) for server in range(len(self.curves))]
        self._covered = load
        # Rounding may leave a marginal cost a hair below the one before, and a server must fill in order.
        marginal = np.concatenate([np.maximum.accumulate(np.diff(row)) for row in self._rows])
        server = np.repeat(np.arange(len(self._rows)), [len(row) - 1 for row in self._rows])
        # Costs that differ only by rounding become equal, so that their ties do not depend on the unit.
        levels = np.sort(marginal)
        levels = levels[np.diff(levels, prepend=-np.inf) > 1e-13 * levels]
        marginal = levels[np.searchsorted(levels, marginal, side="right") - 1]
        order = np.argsort(marginal, kind="stable")
        self._pool = Pool(marginal[order], server[order])
        with np.errstate(over="ignore"):
            steps = np.concatenate([np.diff(row) for row in self._rows])[order]
            self._totals = np.concatenate([[0.0], np.cumsum(steps)])

    def _tabulate(self, server: int, load: int) -> Floats:
        curve, name, known = self.curves[server], self._names[server], self._rows[server]
        if len(known) <= self._covered:
            return known
        if isinstance(curve, Table):
            values = [0.0, *curve.values]
        else:
            values = known.tolist()
            while len(values) <= load and values[-1] < math.inf:
                values.append(evaluate(curve, len(values), name))
        return _checked_energy(np.array(values), name)


def _checked_energy(row: Floats, name: str) -> Floats:
    """The finite part of g(0), g(1), ..., once it is seen to be non-decreasing and convex."""
    if np.isnan(row).any():
        raise InputError(f"{name} is NaN at {np.isnan(row).argmax()} sub-packets")
    finite = int(np.argmax(row == math.inf)) or len(row)
    if (row[finite:] < math.inf).any():
        raise InputError(f"{name} must be convex, but it is infinite at {finite} sub-packets and finite later")
    row = row[:finite]
    steps, slack = np.diff(row), ROUNDING * np.abs(row)
    if (falls := (steps < -slack[:-1]) | (row[1:] < 0)).any():
        at = int(falls.argmax())
        raise InputError(f"{name} must not fall, but goes from {row[at]:g} to {row[at + 1]:g} at {at + 1}")
    if (bends := steps[1:] < steps[:-1] - slack[2:]).any():
        at = int(bends.argmax())
        raise InputError(
            f"{name} must be convex, but sub-packet {at + 2} adds {steps[at + 1]:g}, "
            f"less than the {steps[at]:g} of sub-packet {at + 1}"
        )
    return row
