"""What a user's policy is shown in each slot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aqi._support.compiled import Floats
from aqi.errors import whole_number
from aqi.model import PLAIN, by_layer
from aqi.policies._queue import Queue, pending_rows

_SHOWN = ["id", "arrival", "size", "sent", "window", "weight", "paid", "utility_at", "delay_at", "form"]


@dataclass(frozen=True)
class Pending:
    """A packet that has arrived, has sub-packets left, and is not past its deadline.

    `layers` are those of its `Packet`. `size`, `sent` and `gain` count sub-packets.
    """

    id: int
    arrival: int
    size: int
    sent: int
    source: str | None
    deadline: int
    weight: float
    _slot: int = field(repr=False)
    _paid: float = field(repr=False)
    _utility: Floats = field(repr=False, compare=False)
    _delay: Floats = field(repr=False, compare=False)
    layers: tuple[int, ...] | None = None

    def gain(self, n: int = 1, wait: int = 0) -> float:
        """The change in the packet's worth if `n` more sub-packets go, the last `wait` slots from now.

        It is minus infinity if fewer than `n` are left, or the deadline has passed by then.
        """
        n, slot = whole_number(n, "n"), self._slot + whole_number(wait, "wait")
        if n == 0:
            return 0.0
        if self.sent + n > self.size or slot > self.deadline:
            return -np.inf
        before, after = self._in_whole_layers(self.sent), self._in_whole_layers(self.sent + n)
        if after == before:
            return 0.0
        utility = self._utility[after] - self._utility[before]
        return float(self.weight * utility - (self.weight * self._delay[slot - self.arrival] - self._paid))

    def _in_whole_layers(self, count: int) -> int:
        while self.layers and self._utility[count] < 0:
            count -= 1
        return count


@dataclass(frozen=True)
class View:
    """One slot: `pending` lists packets by arrival, and `energy(n)` is the cost of sending n sub-packets.

    `capacity` is the most that the channel carries in this slot, or None if it sets no limit.
    A policy that draws random numbers takes them from `rng`, so that its runs repeat and can be averaged.
    """

    slot: int
    pending: tuple[Pending, ...]
    energy: Callable[[int], float] = field(repr=False)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0), repr=False, compare=False)
    capacity: int | None = None


def pending_packets(queue: Queue, sources: Any) -> dict[int, Pending]:
    """By row. `sources[id]` is a packet's source."""
    slot, pending = int(queue.now["slot"]), {}
    rows = pending_rows(queue.packets, queue.now["rows"], slot)
    utility, delay = queue.curves.utility.view(), queue.curves.delay.view()
    utility.flags.writeable = delay.flags.writeable = False
    for row, fields in zip(rows.tolist(), queue.packets[_SHOWN][rows].tolist(), strict=True):
        index, arrival, size, sent, window, weight, paid, utility_at, delay_at, form = fields
        curves = utility[utility_at : utility_at + size + 1], delay[delay_at : delay_at + window]
        deadline, layers = arrival + window - 1, None if form == PLAIN else by_layer(curves[0])[0]
        pending[row] = Pending(
            index, arrival, size, sent, sources[index], deadline, weight, slot, paid, *curves, layers
        )
    return pending
