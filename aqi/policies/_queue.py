"""What every policy may know: the present slot, its link, and the packets that have arrived and still matter."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.packets import PACKET, Curves, Shape, delay_cost, describe, earned, is_live, whole_within
from aqi._kernels.places import Places
from aqi._support.compiled import Floats, Ints, Record, Records, compiled, inlined, kernel, spliced
from aqi._support.limits import MAX_SLOT

_NOW = np.dtype(
    [
        ("slot", np.int64),
        ("capacity", np.int64),  # `MAX_SLOT` for no limit
        ("gain", np.float64),
        ("arrived", np.int64),  # the packets so far
        ("rows", np.int64),  # in use, of `packets`
        ("live", np.int64),  # likewise of `live`
        ("sending", np.int64),  # and of `sends`
        ("disturbed", np.int64),  # whether a packet was withdrawn, or a send lost or overruled, since the last slot
        ("worth", np.float64),  # of all that was sent
        ("work", np.int64),  # in steps of a few nanoseconds, since Python last ran
    ]
)


class Queue(NamedTuple):
    """Row 0 is a packet that is never live. It stands for any that has been forgotten."""

    now: Record
    packets: Records  # in order of arrival
    live: Ints  # the rows of the live packets, and of some that no longer are
    sends: Ints  # the rows chosen for this slot, one for each sub-packet
    curves: Curves
    # Its length may depend on later packets, so no rule reads past the sub-packets that it has seen waiting at once.
    marginal: Floats


def empty_queue(rows: int, curves: Curves, marginal: Floats) -> Queue:
    now = np.zeros(1, _NOW)[0]
    now["capacity"], now["gain"], now["rows"] = MAX_SLOT, 1, 1
    packets, live = np.zeros(rows + 1, PACKET), np.empty(rows + 1, np.int64)
    return Queue(now, packets, live, np.empty(len(marginal), np.int64), curves, marginal)


def compacted(queue: Queue, kept: Ints, spare: int) -> Queue:
    """With only these rows, which begin with row 0, and room for about `spare` more."""
    fits = spare / 2 <= len(queue.packets) - len(kept) <= 2 * spare
    packets = queue.packets if fits else np.zeros(len(kept) + spare, PACKET)
    copy_rows(queue.packets, kept, packets)
    queue.now["rows"] = queue.now["live"] = len(kept)
    return queue._replace(packets=packets, live=np.arange(len(packets), dtype=np.int64))


@kernel
def copy_rows(packets: Records, rows: Ints, copies: Records) -> None:
    """numpy copies a record field by field, which is many times slower."""
    for index, row in enumerate(rows):
        copies[index] = packets[row]


@compiled
def pending_rows(packets: Records, rows: int, slot: int) -> Ints:
    """The packets that have sub-packets left and are not past their deadlines, whether or not they could gain."""
    pending, count = np.empty(rows, np.int64), 0
    for row, packet in enumerate(packets[:rows]):
        pending[count] = row
        count += packet.sent < packet.size and packet.window > 0 and slot < packet.arrival + packet.window
    return pending[:count]


@kernel
def admit(queue: Queue, index: int, weight: float, shape: Shape) -> None:
    """A packet arrives in the present slot. There must be a free row."""
    now = queue.now
    describe(queue.curves, queue.packets[now.rows], index, now.slot, weight, shape)
    queue.live[now.live] = now.rows
    now.arrived, now.rows, now.live = now.arrived + 1, now.rows + 1, now.live + 1


@spliced
def live_rows(queue: Queue) -> Ints:
    """The packets that could still gain, in order of arrival."""
    now, count = queue.now, 0
    for row in queue.live[: now.live]:
        queue.live[count] = row
        count += is_live(queue.packets[row], now.slot)
    now.live, now.work = count, now.work + now.live
    return queue.live[:count]


@inlined
def present_places(queue: Queue) -> Places:
    return Places(queue.marginal[: min(queue.now.capacity, len(queue.marginal))], 1 / queue.now.gain)


@inlined
def choose(queue: Queue, row: int) -> None:
    """One more sub-packet of this packet is to go in the present slot."""
    queue.sends[queue.now.sending] = row
    queue.now.sending += 1
    queue.packets[row].sending += 1


@inlined
def deliver_chosen(queue: Queue) -> None:
    """Count all that was chosen as sent."""
    for row in queue.sends[: queue.now.sending]:
        packet = queue.packets[row]
        if packet.sending == 0:
            continue
        curves, before = queue.curves, earned(queue.curves, packet)
        packet.sent, packet.sending, packet.paid_before = packet.sent + packet.sending, 0, packet.paid
        whole = whole_within(curves, packet, packet.sent)
        if whole > packet.whole:
            packet.whole, packet.paid = whole, delay_cost(curves, packet, queue.now.slot)
        queue.now.worth += earned(curves, packet) - before


@kernel
def take_back(queue: Queue, row: int, count: int, of_slot: int) -> None:
    """Undo the delivery of the packet's last `count` sub-packets, out of so many that went in the last slot."""
    packet, curves = queue.packets[row], queue.curves
    before, whole = earned(curves, packet), whole_within(curves, packet, packet.sent - count)
    if whole <= packet.sent - of_slot:
        packet.paid = packet.paid_before
    packet.sent, packet.whole, packet.unplanned, queue.now.disturbed = packet.sent - count, whole, 1, 1
    queue.now.worth += earned(curves, packet) - before
