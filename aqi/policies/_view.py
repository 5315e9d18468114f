"""What a user's policy is shown in each slot."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aqi._engine.online.queue import Queue
from aqi._support.arrays import Floats, Ints
from aqi.errors import whole_number
from aqi.model import PLAIN, by_layer

_FIELDS_SHOWN = [
    *("id", "arrival", "n_sub_packets", "n_sent", "window"),
    *("weight", "delay_paid", "utility_at", "delay_at", "layer_kind"),
]


@dataclass(frozen=True)
class Pending:
    """A packet that has arrived, has sub-packets left, and is not past its deadline.

    A `View` or a `Scheduler` makes these. Each is a snapshot of one slot.

    Parameters
    ----------
    id : int
        The packet's position in the instance, or the id that `Scheduler.add` returned.
    arrival : int
        The slot in which it arrived.
    size : int
        Its number of sub-packets.
    sent : int
        How many of those have been sent, and not lost.
    source : str or None
        The name of its source.
    deadline : int
        The last slot in which it may be sent.
    weight : float
        The factor on its utility and its delay cost.
    layers : tuple of int, optional
        The sizes of its layers, if its `Packet` has them.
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
        """Compute by how much more sub-packets would raise the packet's utility minus its delay cost.

        Parameters
        ----------
        n : int, default 1
            How many more sub-packets are sent.
        wait : int, default 0
            The last of them goes so many slots from now.

        Returns
        -------
        float
            The weighted rise, before energy. It is 0 if they finish no layer. It is minus infinity if fewer than `n`
            are left, or if the deadline has passed by then.
        """
        n = whole_number(n, "n")
        slot = self._slot + whole_number(wait, "wait")
        if n == 0:
            return 0.0
        if self.sent + n > self.size or slot > self.deadline:
            return -np.inf
        before = self._in_whole_layers(self.sent)
        after = self._in_whole_layers(self.sent + n)
        if after == before:
            return 0.0
        added_utility = self.weight * (self._utility[after] - self._utility[before])
        added_delay = self.weight * self._delay[slot - self.arrival] - self._paid
        return float(added_utility - added_delay)

    def _in_whole_layers(self, count: int) -> int:
        """Return how many of the first `count` sub-packets are in whole layers."""
        if self.layers:
            while self._utility[count] < 0:
                count -= 1
        return count


@dataclass(frozen=True)
class View:
    """All that a policy may know in one slot.

    Parameters
    ----------
    slot : int
        The present slot.
    pending : tuple of Pending
        The packets that may be sent, in order of arrival.
    energy : callable
        `energy(n)` is the cost of sending n sub-packets in this slot. It is infinite past the capacity.
    rng : numpy.random.Generator
        A policy that draws random numbers takes them from here, so that its runs repeat and can be averaged.
    capacity : int, optional
        The most sub-packets that the channel carries in this slot, or None if it sets no limit.
    """

    slot: int
    pending: tuple[Pending, ...]
    energy: Callable[[int], float] = field(repr=False)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0), repr=False, compare=False)
    capacity: int | None = None


def snapshots(queue: Queue, rows: Ints, sources: Any) -> tuple[Pending, ...]:
    """Return the packets in these rows as users see them. `sources[id]` is a packet's source."""
    slot = int(queue.now["slot"])
    utilities = _read_only(queue.curves.utility)
    delays = _read_only(queue.curves.delay)
    pending = []
    for fields in queue.packets[_FIELDS_SHOWN][rows].tolist():
        index, arrival, size, sent, window, weight, paid, utility_at, delay_at, layer_kind = fields
        utility = utilities[utility_at : utility_at + size + 1]
        delay = delays[delay_at : delay_at + window]
        deadline = arrival + window - 1
        layers = None if layer_kind == PLAIN else by_layer(utility)[0]
        pending.append(
            Pending(index, arrival, size, sent, sources[index], deadline, weight, slot, paid, utility, delay, layers)
        )
    return tuple(pending)


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.setflags(write=False)
    return view
