"""The tables of a `Scheduler`, which learns its packets one at a time and so must grow and shrink them as it goes."""

from collections.abc import Sequence

import numpy as np

from aqi._engine.online.loop import Loop
from aqi._engine.online.queue import admit
from aqi._engine.packets import Curves, TableEntry
from aqi._engine.portable import Record, Records
from aqi._support.arrays import Floats, Ints, index_within_groups
from aqi._support.compiled import njit_entry
from aqi.model import EnergyModel, TabulatedPacket

_SPARE_ENTRIES = 16_384


class EnergyTable:
    """Keeps `queue.marginal` as long as any schedule could load a slot."""

    def __init__(self) -> None:
        self.most_waiting = 0  # at least the sub-packets of the kept packets whose windows are open
        self.tabulated_load = 0  # the load up to which the energy was asked for

    def reserve(self, loop: Loop, energy: EnergyModel, n_more: int) -> None:
        """Prepare for more sub-packets. This may replace `loop.queue`, and raises if the energy is not convex."""
        queue = loop.queue
        reaches_capacity = len(queue.marginal) < self.tabulated_load
        if self.most_waiting + n_more > self.tabulated_load and not reaches_capacity:
            packets = queue.packets[: queue.now.n_rows]
            is_open = packets["arrival"] + packets["window"] > queue.now.slot
            is_open &= ~packets["withdrawn"]
            self.most_waiting = int(packets["n_sub_packets"][is_open].sum())
            if 2 * (self.most_waiting + n_more) > self.tabulated_load:
                load = 4 * (self.most_waiting + n_more)
                marginal = energy.pool(load).marginal
                loop.queue = queue._replace(marginal=marginal, chosen=np.empty(len(marginal), np.int64))
                self.tabulated_load = load
        self.most_waiting += n_more


class CurveTable:
    """Keeps each packet's D, followed by its C, in one array that is both tables of `queue.curves`."""

    def __init__(self) -> None:
        self.n_entries = 0

    def is_full(self, loop: Loop, length: int) -> bool:
        """Return whether the queue lacks a row, or the table lacks so many entries, for one more packet."""
        queue = loop.queue
        return queue.now["n_rows"] == len(queue.packets) or self.n_entries + length > len(queue.curves.utility)

    def make_room(self, loop: Loop, length: int, kept_ids: Sequence[int]) -> None:
        """Forget old packets and their curves, apart from `kept_ids`, and leave room for so many more entries."""
        loop.make_room(kept_ids)
        queue = loop.queue
        packets = queue.packets[1 : queue.now.n_rows]
        utility_lengths = packets["n_sub_packets"] + 1
        lengths = utility_lengths + packets["window"]
        self.n_entries = int(lengths.sum())

        # A new array, since the `Pending` packets that users hold still read the old one.
        table = np.empty(2 * self.n_entries + length + _SPARE_ENTRIES)
        old_entries = np.repeat(packets["utility_at"], lengths) + index_within_groups(lengths)
        table[: self.n_entries] = queue.curves.utility[old_entries]
        packets["utility_at"] = np.cumsum(lengths) - lengths
        packets["delay_at"] = packets["utility_at"] + utility_lengths
        loop.queue = queue._replace(curves=Curves(table, table))

    def add(self, loop: Loop, index: int, packet: TabulatedPacket) -> int:
        """Store a packet's curves and admit it to the queue, and return its row. There must be room."""
        queue = loop.queue
        start = self.n_entries
        self.n_entries += len(packet.utility) + len(packet.delay)
        # numba is much quicker to accept separate arguments than named tuples.
        return _store_and_admit(
            queue.now,
            queue.packets,
            queue.live,
            queue.curves.utility,
            start,
            packet.utility,
            packet.delay,
            index,
            packet.weight,
            packet.layer_kind,
        )


@njit_entry
def _store_and_admit(
    now: Record,
    packets: Records,
    live: Ints,
    table: Floats,
    start: int,
    utility: Floats,
    delay: Floats,
    index: int,
    weight: float,
    layer_kind: int,
) -> int:
    """Copy a packet's two curves to `table` from `start` on, admit the packet, and return its row."""
    delay_at = start + len(utility)
    for count in range(len(utility)):
        table[start + count] = utility[count]
    for wait in range(len(delay)):
        table[delay_at + wait] = delay[wait]
    entry = TableEntry(len(utility) - 1, len(delay), start, delay_at, layer_kind)
    admit(now, packets, live, Curves(table, table), index, weight, entry)
    return now.n_rows - 1
