"""An instance in the form that the solvers read: in order of arrival, and with no idle slots.

A solution in this form is an *allocation*: an array with one entry for each useful sub-packet, packet after packet,
which holds the busy slot in which it is sent, or `NO_SLOT`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aqi._engine.assignment import NO_SLOT
from aqi._engine.energy import SlotCosts, costs_of_slot, marginal_energy
from aqi._engine.packets import (
    PACKET,
    Curves,
    decodable_within,
    delay_cost,
    expiry_slot,
    init_packet,
    table_entry,
    utility_of,
)
from aqi._engine.portable import Record, Records
from aqi._engine.subproblem import SlotPrices, Subproblem, Workspace, new_workspace
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import expect_work, njit_entry, njit_inline, njit_inline_ir
from aqi._support.limits import MAX_BUSY_SLOTS
from aqi.errors import InputError
from aqi.model import Instance, Schedule, Tables, marginal_energies, slots_of, tables_of

# The solvers go over each sub-packet and each slot about so many times.
_STEPS_PER_ELEMENT = 1000


class Packed(NamedTuple):
    """The packets that are worth sending, by arrival and then in input order.

    A link that sent one sub-packet in each of its best slots would clear the backlog at the end of each *busy period*.
    Some optimal schedule keeps within these periods, because moving a sub-packet to an earlier empty slot of the best
    kind never loses. So the periods are independent problems. They are laid end to end, and each packet's `arrival`
    and `useful_window` count only their slots.
    """

    packets: Records
    curves: Curves
    link: SlotCosts
    n_slots: int
    first_entry: Ints  # where each packet begins in an allocation; one more entry ends the last packet
    first_packet: Ints  # where each busy period begins; one more entry ends the last period


def pack(instance: Instance) -> Packed:
    """Return an instance in the solvers' form."""
    tables = tables_of(instance)
    expect_work(_STEPS_PER_ELEMENT * instance.size.sum() + len(instance) + tables.window.sum())
    packets = np.empty(len(instance), PACKET)
    order = np.argsort(instance.arrival, kind="stable")
    n_packets = _init_useful_packets(packets, order, instance.arrival, instance.weight, tables)

    marginal = marginal_energies(instance)
    capacity, channel_gain = slots_of(instance.channel)
    capacity = np.minimum(capacity, len(marginal))
    packets = packets[: n_packets if capacity.any() else 0]

    # Where the first sub-packet of a slot is free, the channel gain makes no slot better than another.
    slot_quality = channel_gain if marginal[:1].any() else np.ones(len(channel_gain))
    opens_period = np.zeros(len(packets), np.bool_)
    n_slots = _remove_idle_slots(packets, _longest_wait(capacity, slot_quality), opens_period)
    if instance.channel is not None and n_slots > MAX_BUSY_SLOTS:
        raise InputError(
            f"on a channel, the packets' windows may span {MAX_BUSY_SLOTS:,} slots, not {n_slots:,}; "
            "set nearer deadlines"
        )
    expect_work(_STEPS_PER_ELEMENT * n_slots)

    first_packet = np.flatnonzero(opens_period)
    phase = _channel_phases(instance, packets[first_packet], n_slots, len(capacity))
    return Packed(
        packets=packets,
        curves=Curves(tables.utility, tables.delay),
        link=SlotCosts(marginal, capacity[phase], (1 / channel_gain)[phase]),
        n_slots=int(n_slots),
        first_entry=np.append(0, np.cumsum(packets["n_useful"])),
        first_packet=np.append(first_packet, len(packets)),
    )


def _longest_wait(capacity: Ints, slot_quality: Floats) -> int:
    """Return the least number of consecutive slots that always hold one of the best: an open one of highest quality."""
    usable_quality = slot_quality * (capacity > 0)
    best_slots = np.flatnonzero(usable_quality == usable_quality.max())
    gaps = np.diff(best_slots, append=best_slots[0] + len(capacity))
    return int(gaps.max())


def _channel_phases(instance: Instance, first_packets: Records, n_slots: int, channel_length: int) -> Ints:
    """Return the slot of the channel that each busy slot falls on, given the first packet of each busy period."""
    if channel_length == 1:
        return np.zeros(n_slots, np.int64)
    idle_before = instance.arrival[first_packets["id"]] - first_packets["arrival"]
    period_lengths = np.diff(first_packets["arrival"], append=n_slots)
    true_slots = np.arange(n_slots) + np.repeat(idle_before, period_lengths)
    return true_slots % channel_length


@njit_entry
def _init_useful_packets(packets: Records, order: Ints, arrival: Ints, weight: Floats, tables: Tables) -> int:
    """Fill the start of `packets` with those that are worth sending, in this order. Return their number."""
    curves = Curves(tables.utility, tables.delay)
    count = 0
    for index in order:
        init_packet(curves, packets[count], index, arrival[index], weight[index], table_entry(tables, index))
        if packets[count].useful_window > 0:
            count += 1
    return count


@njit_entry
def _remove_idle_slots(packets: Records, longest_wait: int, opens_period: NDArray[np.bool_]) -> int:
    """Renumber the packets' slots in place, to count only busy ones, and return the number of those.

    `opens_period` must be all False, and is set for the first packet of each busy period.
    """
    n_slots = 0
    first = 0
    while first < len(packets):
        opens_period[first] = True
        start = packets[first].arrival
        cleared = start  # by this slot a link that sends one sub-packet in each of its best slots has sent them all
        expired = start  # and by this one they have all expired
        end_packet = first
        while end_packet < len(packets) and (
            end_packet == first or packets[end_packet].arrival < min(cleared, expired)
        ):
            cleared += packets[end_packet].n_useful * longest_wait
            expired = max(expired, expiry_slot(packets[end_packet]))
            end_packet += 1

        end = min(cleared, expired)
        for packet in packets[first:end_packet]:
            packet.useful_window = min(packet.useful_window, end - packet.arrival)
            packet.arrival += n_slots - start
        n_slots += end - start
        first = end_packet
    return n_slots


def prices_for(packed: Packed, price: Floats, load: Ints) -> SlotPrices:
    """Return these prices and loads with a bucket for each slot."""
    return SlotPrices(packed.link, price, load, np.arange(packed.n_slots + 1, dtype=np.int64))


def workspace_for(packed: Packed) -> Workspace:
    """Return scratch space that fits every packet."""
    return new_workspace(packed.packets["n_useful"].max(initial=0))


@njit_inline_ir
def whole_subproblem(packet: Record) -> Subproblem:
    """Return the subproblem of a packet of which nothing is sent. It has no tolerance, so that bounds are valid."""
    return Subproblem(packet, 0, 0.0, packet.arrival, expiry_slot(packet), 0, 0.0)


def full_utilities(packed: Packed) -> Floats:
    """Return each packet's weighted utility with all its useful sub-packets sent."""
    packets = packed.packets
    return packets["weight"] * packed.curves.utility[packets["utility_at"] + packets["n_useful"]]


def empty_allocation(packed: Packed) -> Ints:
    """Return the allocation that sends nothing."""
    return np.full(packed.first_entry[-1], NO_SLOT)


def as_schedule(instance: Instance, packed: Packed, allocation: Ints) -> Schedule:
    """Return an allocation as a schedule of the instance."""
    is_sent = allocation != NO_SLOT
    ids = packed.packets["id"]
    idle_before = instance.arrival[ids] - packed.packets["arrival"]
    rows = np.repeat(np.arange(len(ids)), packed.packets["n_useful"])[is_sent]
    return Schedule(instance, ids[rows], allocation[is_sent] + idle_before[rows])


def as_allocation(packed: Packed, schedule: Schedule) -> Ints:
    """Return a schedule as an allocation, without sends that are outside a busy period or finish no useful layer."""
    row_of_id = np.full(len(schedule.instance), -1)
    row_of_id[packed.packets["id"]] = np.arange(len(packed.packets))
    waits = schedule.slot - schedule.instance.arrival[schedule.packet]
    allocation = empty_allocation(packed)
    _allocate_sends(packed, row_of_id[schedule.packet], waits, allocation, np.zeros(len(packed.packets), np.int64))
    return allocation


@njit_entry
def _allocate_sends(packed: Packed, rows: Ints, waits: Ints, allocation: Ints, n_sent: Ints) -> None:
    """Write sends, in order of time, to an empty allocation. A row of -1 is skipped. `n_sent` must be zeros."""
    for send, row in enumerate(rows):
        if row < 0:
            continue
        packet = packed.packets[row]
        if waits[send] < packet.useful_window and n_sent[row] < packet.n_useful:
            allocation[packed.first_entry[row] + n_sent[row]] = packet.arrival + waits[send]
            n_sent[row] += 1
    for row, packet in enumerate(packed.packets):
        for count in range(decodable_within(packed.curves, packet, n_sent[row]), n_sent[row]):
            allocation[packed.first_entry[row] + count] = NO_SLOT


def period_values(packed: Packed, allocation: Ints) -> Floats:
    """Return the value of an allocation in each busy period."""
    values = np.zeros(len(packed.first_packet) - 1)
    _sum_period_values(packed, allocation, np.zeros(packed.n_slots, np.int64), values)
    return values


@njit_entry
def _sum_period_values(packed: Packed, allocation: Ints, load: Ints, values: Floats) -> None:
    """Fill `values` and each slot's `load`, which must both be zeros."""
    for period in range(len(values)):
        for row in range(packed.first_packet[period], packed.first_packet[period + 1]):
            n_sent = 0
            last_slot = 0
            for slot in allocation[packed.first_entry[row] : packed.first_entry[row + 1]]:
                if slot != NO_SLOT:
                    values[period] -= marginal_energy(costs_of_slot(packed.link, slot), load[slot])
                    load[slot] += 1
                    n_sent += 1
                    last_slot = max(last_slot, slot)
            values[period] += net_utility_at(packed, row, n_sent, last_slot)


@njit_inline
def net_utility_at(packed: Packed, row: int, n_sent: int, last_slot: int) -> float:
    """Return a packet's utility minus its delay cost, if so many sub-packets, which end a layer, go by this slot."""
    if n_sent == 0:
        return 0.0
    packet = packed.packets[row]
    return utility_of(packed.curves, packet, n_sent) - delay_cost(packed.curves, packet, last_slot)
