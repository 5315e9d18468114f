"""A calendar: the slots to come, each with a list of the sub-packets, or *items*, that are booked in it.

The slots form a ring, so past ones take no room. Item 0 stands for none.
"""

from typing import NamedTuple

import numpy as np

from aqi._kernels.packets import Curves, is_stepped, layer_gain
from aqi._support.compiled import Ints, Record, Records, inlined

NOWHERE = -1
_SLOT = np.dtype(
    [
        ("first", np.int64),
        ("load", np.int64),
        # For augmenting paths:
        ("premium", np.float64),  # its price, less the least energy of any place
        ("distance", np.float64),
        ("reached_by", np.int64),  # the item that would move in
        ("heap_place", np.int64),
    ]
)
_ITEM = np.dtype([("packet", np.int64), ("slot", np.int64), ("next", np.int64), ("gain", np.float64)])
_COUNTS = np.dtype(
    [
        ("held", np.int64),  # items in use
        ("made", np.int64),  # items ever used
        ("spare", np.int64),  # the head of the list of those that are free again
        ("listed", np.int64),  # the items in `unbooked`
        ("tried", np.int64),  # of those
    ]
)
# Sorting is a help and not a need, so it looks only this far back.
_SORTED_WITHIN = 64


class Calendar(NamedTuple):
    counts: Record
    slots: Records
    items: Records
    unbooked: Ints
    heap: Ints
    seen: Ints


def empty_calendar(slots: int, items: int) -> Calendar:
    """With room for at least so many. Pages that are never touched cost no memory."""
    ring = 1 << slots.bit_length()
    scratch = (np.empty(length + 1, np.int64) for length in (items, ring, ring))
    return Calendar(np.zeros(1, _COUNTS)[0], np.zeros(ring, _SLOT), np.zeros(items + 1, _ITEM), *scratch)


def enlarged(calendar: Calendar, now: int, slots: int, items: int) -> Calendar:
    """The same bookings, none of them before slot `now`, with room for at least so many."""
    larger = empty_calendar(max(slots, len(calendar.slots) - 1), max(items, len(calendar.items) - 1))
    ahead = now + np.arange(len(calendar.slots))
    larger.slots[ahead % len(larger.slots)] = calendar.slots[ahead % len(calendar.slots)]
    larger.items[: len(calendar.items)] = calendar.items
    larger.unbooked[: len(calendar.unbooked)] = calendar.unbooked
    return larger._replace(counts=calendar.counts)


@inlined
def entry(calendar: Calendar, slot: int) -> Record:
    """The record of a slot."""
    return calendar.slots[np.uint64(slot & (len(calendar.slots) - 1))]


@inlined
def list_layers(
    calendar: Calendar, curves: Curves, packets: Records, row: int, sent: int, heaviest_first: bool
) -> None:
    """Make an item of each useful sub-packet after the packet's first `sent`, and list it as unbooked."""
    counts, packet = calendar.counts, packets[row]
    for layer in range(sent, packet.useful):
        index = counts.spare if counts.spare else counts.made + 1
        item = calendar.items[index]
        counts.held, counts.made, counts.spare = counts.held + 1, max(counts.made, index), item.next
        item.packet, item.slot, item.gain = row, NOWHERE, layer_gain(curves, packet, layer)
        list_item(calendar, packets, index, heaviest_first)


@inlined
def list_item(calendar: Calendar, packets: Records, index: int, heaviest_first: bool) -> None:
    """With `heaviest_first` it goes before the lighter items that arrived in the same slot.

    The items of a stepped packet stay together.
    """
    counts, packet = calendar.counts, packets[calendar.items[index].packet]
    place, heavier = counts.listed, calendar.items[index].gain - packet.tie
    while heaviest_first and place > max(counts.tried, counts.listed - _SORTED_WITHIN):
        before = calendar.items[calendar.unbooked[place - 1]]
        other = packets[before.packet]
        if before.gain >= heavier or other.arrival != packet.arrival or is_stepped(other):
            break
        calendar.unbooked[place] = calendar.unbooked[place - 1]
        place -= 1
    calendar.unbooked[place] = index
    counts.listed += 1


@inlined
def book(calendar: Calendar, index: int, slot: int, after: int) -> None:
    """Put an item in a slot's list, behind the item `after` or else at the head."""
    item, booked = calendar.items[index], entry(calendar, slot)
    if after:
        item.next, calendar.items[after].next = calendar.items[after].next, index
    else:
        item.next, booked.first = booked.first, index
    item.slot = slot
    booked.load += 1


@inlined
def unbook(calendar: Calendar, index: int) -> int:
    """Returns the slot that it leaves, or `NOWHERE`."""
    item = calendar.items[index]
    left, item.slot = item.slot, NOWHERE
    if left != NOWHERE:
        booked = entry(calendar, left)
        if booked.first == index:
            booked.first = item.next
        else:
            before = calendar.items[booked.first]
            while before.next != index:
                before = calendar.items[before.next]
            before.next = item.next
        booked.load -= 1
    return left


@inlined
def discard(calendar: Calendar, index: int) -> int:
    """Unbook an item, and free it. Returns the slot that it leaves."""
    left, counts = unbook(calendar, index), calendar.counts
    calendar.items[index].next, counts.spare, counts.held = counts.spare, index, counts.held - 1
    return left
