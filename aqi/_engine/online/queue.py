"""What every policy may know: the present slot, its link, and the packets that have arrived and still matter."""

from typing import NamedTuple

import numpy as np

from aqi._engine.energy import MarginalCosts
from aqi._engine.packets import (
    PACKET,
    Curves,
    TableEntry,
    decodable_within,
    delay_cost,
    init_packet,
    is_live,
    net_utility,
)
from aqi._engine.portable import Record, Records, new_record, record_type
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry, njit_entry_alloc, njit_inline, njit_inline_ir
from aqi._support.limits import MAX_SLOT

# The status of the present slot, which a rule returns:
UNDECIDED = 0  # it has chosen nothing yet, and needs Python to run first
BUSY = 1  # it has chosen, and may send again in the next slot
IDLE = 2  # it has chosen, and will send nothing more until a packet arrives or the link changes

# loop.py lists the fields that several files write.
_NOW = record_type(
    ("slot", int),
    ("capacity", int),  # `MAX_SLOT` for no limit
    ("channel_gain", float),
    ("status", int),
    ("n_arrived", int),  # the packets so far, and so the next id
    ("n_rows", int),  # in use, of `packets`
    ("first_open_row", int),  # all the packets before it are past their deadlines, or withdrawn
    ("n_live", int),  # in use, of `live`
    ("n_chosen", int),  # in use, of `chosen`
    ("largest_packet", int),  # the most useful sub-packets of any packet so far, which sizes scratch space
    ("net_utility", float),  # of all that was sent
    ("work", int),  # in steps of a few nanoseconds, since Python last ran
    ("dirty", bool),  # a packet was withdrawn, or a send was lost or overruled, since a rule last decided
)


class Queue(NamedTuple):
    """The packets are known by their *rows*, which change when old packets are forgotten.

    Row 0 is a packet that is never live, and stands for any that has been forgotten.
    """

    now: Record
    packets: Records  # in order of arrival
    live: Ints  # the rows of the live packets, and of some that no longer are, in order
    chosen: Ints  # the rows chosen for the present slot, one for each sub-packet; as long as `marginal`
    curves: Curves
    # The marginal energies. How many there are may depend on later packets, so no rule reads past the number of
    # sub-packets that it has seen waiting at once.
    marginal: Floats


def empty_queue(n_rows: int, curves: Curves, marginal: Floats) -> Queue:
    """Return the queue at slot 0, with room for so many packets."""
    now = new_record(_NOW)
    now.capacity = MAX_SLOT
    now.channel_gain = 1
    now.n_rows = 1
    now.first_open_row = 1
    return Queue(
        now=now,
        packets=np.zeros(n_rows + 1, PACKET),
        live=np.empty(n_rows + 1, np.int64),
        chosen=np.empty(len(marginal), np.int64),
        curves=curves,
        marginal=marginal,
    )


def compacted(queue: Queue, kept: Ints, n_spare: int) -> Queue:
    """Return a queue of only the rows `kept`, with room for about `n_spare` more. The old queue is then void.

    `kept` must be increasing and begin with row 0, and nothing may be chosen.
    """
    packets = queue.packets
    if not n_spare / 2 <= len(packets) - len(kept) <= 2 * n_spare:
        packets = np.zeros(len(kept) + n_spare, PACKET)
    _copy_rows(queue.packets, kept, packets)
    queue.now.n_rows = len(kept)
    queue.now.first_open_row = 1
    queue.now.n_live = len(kept)
    return queue._replace(packets=packets, live=np.arange(len(packets), dtype=np.int64))


@njit_entry
def _copy_rows(packets: Records, rows: Ints, copies: Records) -> None:
    """Copy these rows to the start of `copies`. numpy would go field by field, which is many times slower."""
    for index, row in enumerate(rows):
        copies[index] = packets[row]


@njit_entry_alloc
def pending_rows(now: Record, packets: Records) -> Ints:
    """Return the packets that have sub-packets left and are not past their deadlines, whether or not they are live.

    This advances `now.first_open_row`, so that the packets that are kept only for late reports cost no time.
    """
    pending = np.empty(now.n_rows - now.first_open_row, np.int64)
    count = 0
    for row in range(now.first_open_row, now.n_rows):
        packet = packets[row]
        if packet.withdrawn or now.slot >= packet.arrival + packet.window:
            if row == now.first_open_row:
                now.first_open_row += 1
        elif packet.n_sent < packet.n_sub_packets:
            pending[count] = row
            count += 1
    return pending[:count]


@njit_inline
def admit(
    now: Record, packets: Records, live: Ints, curves: Curves, index: int, weight: float, entry: TableEntry
) -> None:
    """Add a packet that arrives in the present slot, given those parts of a queue. There must be a free row."""
    packet = packets[now.n_rows]
    init_packet(curves, packet, index, now.slot, weight, entry)
    live[now.n_live] = now.n_rows
    now.n_arrived += 1
    now.n_rows += 1
    now.n_live += 1
    now.largest_packet = max(now.largest_packet, packet.n_useful)


@njit_inline_ir
def refresh_live_rows(queue: Queue) -> Ints:
    """Drop the packets that are no longer live from `queue.live`, and return the rest, in order of arrival."""
    _drop_finished(queue)
    return queue.live[: queue.now.n_live]


@njit_inline
def _drop_finished(queue: Queue) -> None:
    now = queue.now
    count = 0
    for row in queue.live[: now.n_live]:
        if is_live(queue.packets[row], now.slot):
            queue.live[count] = row
            count += 1
    now.work += now.n_live
    now.n_live = count


@njit_inline
def present_costs(queue: Queue) -> MarginalCosts:
    """Return the energy sub-slots of the present slot."""
    capacity = min(queue.now.capacity, len(queue.marginal))
    return MarginalCosts(queue.marginal[:capacity], 1 / queue.now.channel_gain)


@njit_inline
def choose(queue: Queue, row: int) -> None:
    """Choose one more sub-packet of a packet for the present slot.

    The packet must have one left, and the slot must have a sub-slot left. Nothing checks either here, but a
    `Schedule` checks both at the end of `run`.
    """
    queue.chosen[queue.now.n_chosen] = row
    queue.now.n_chosen += 1
    queue.packets[row].n_chosen += 1


@njit_inline
def send_chosen(queue: Queue) -> None:
    """Count all that was chosen as sent, in the packets' records and in `now.net_utility`."""
    curves = queue.curves
    for row in queue.chosen[: queue.now.n_chosen]:
        packet = queue.packets[row]
        if packet.n_chosen == 0:
            continue  # an earlier entry of the same packet has counted them all
        before = net_utility(curves, packet)
        packet.n_sent += packet.n_chosen
        packet.n_chosen = 0
        packet.delay_paid_before = packet.delay_paid
        n_decodable = decodable_within(curves, packet, packet.n_sent)
        if n_decodable > packet.n_decodable:
            packet.n_decodable = n_decodable
            packet.delay_paid = delay_cost(curves, packet, queue.now.slot)
        queue.now.net_utility += net_utility(curves, packet) - before


@njit_inline
def undo_sends(queue: Queue, row: int, count: int, delay_paid: float) -> None:
    """Count so many sub-packets as not sent. `delay_paid` is the delay cost of the last layer that stays whole."""
    packet = queue.packets[row]
    before = net_utility(queue.curves, packet)
    packet.n_sent -= count
    packet.n_decodable = decodable_within(queue.curves, packet, packet.n_sent)
    packet.delay_paid = delay_paid
    packet.needs_replan = True
    queue.now.dirty = True
    queue.now.net_utility += net_utility(queue.curves, packet) - before


@njit_entry
def count_undecodable(curves: Curves, packets: Records, row: int, n_lost: int) -> int:
    """Return how many of a packet's sends would be in no whole layer after so many were lost, or -1 if all would."""
    n_sent = packets[row].n_sent - n_lost
    n_decodable = decodable_within(curves, packets[row], n_sent)
    return n_sent - n_decodable if n_decodable > 0 else -1


@njit_entry
def lose_sends(queue: Queue, row: int, count: int, last_layer_slot: int) -> None:
    """Count so many of a packet's sends as lost. Its last whole layer then ends in this slot, or -1 if it has none."""
    delay_paid = delay_cost(queue.curves, queue.packets[row], last_layer_slot) if last_layer_slot >= 0 else 0.0
    undo_sends(queue, row, count, delay_paid)

    # The packet may have left the live list when it seemed to be finished.
    now = queue.now
    position = now.n_live
    while position > 0 and queue.live[position - 1] > row:
        position -= 1
    if position == 0 or queue.live[position - 1] != row:
        for later in range(now.n_live, position, -1):
            queue.live[later] = queue.live[later - 1]
        queue.live[position] = row
        now.n_live += 1
