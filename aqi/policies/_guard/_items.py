"""The best matching of items to slots, on a link that stays as it is. Each item pays its packet's whole delay cost."""

import numpy as np

from aqi._kernels.calendar import NOWHERE, Calendar, discard, empty_calendar, enlarged, entry, list_layers
from aqi._kernels.packets import closing_slot, delay_cost
from aqi._kernels.paths import Scope, augment
from aqi._kernels.places import place_energy
from aqi._support.compiled import Floats, Ints, Records, kernel, subroutine
from aqi._support.threads import checkpoint
from aqi.policies._queue import Queue, present_places
from aqi.policies._rule import WORK_A_TURN

_STRETCH = np.dtype(
    [
        ("start", np.int64),  # the open stretch has an item in each slot from `start` up to `end`
        ("end", np.int64),
        ("packets", np.int64),  # that it has been given
        ("longest", np.int64),  # reach among them
        ("closed", np.float64),  # the value of the earlier stretches
        ("next", np.int64),  # of the packets being added
        ("room", np.int64),  # the items that the calendar must hold
    ]
)
# A stretch of more packets, and more windows, than this is cut. The optima of the parts add up to an upper bound.
_MOST_PACKETS, _MOST_WINDOWS = 2048, 8
_FIRST_ROOM = 63


class ItemMatching:
    """Holds only the open *stretch*: the items that later arrivals could still displace."""

    def __init__(self) -> None:
        self._calendar = empty_calendar(_FIRST_ROOM, _FIRST_ROOM)
        self._stretch = np.zeros(1, _STRETCH)
        self._from_slot = np.zeros(1)  # the open stretch's value from each of its slots on

    @property
    def value(self) -> float:
        return float(self._stretch["closed"][0] + self._from_slot[0])

    @property
    def open_packets(self) -> int:
        """How many of the latest packets it still refers to."""
        return int(self._stretch["packets"][0])

    def value_from(self, slot: int) -> float:
        """Of the items in this slot and later, which must not precede the open stretch."""
        return float(self._from_slot[min(slot - self._stretch["start"][0], len(self._from_slot) - 1)])

    def rows_in(self, slot: int) -> Ints:
        """The packet of each item in the slot."""
        items = self._calendar.items[1 : self._calendar.counts["made"] + 1]
        return np.sort(items["packet"][items["slot"] == slot])

    def add(self, queue: Queue, rows: Ints, sent: Ints, first_slot: int) -> None:
        """These packets' items after the first `sent`. They come in order of arrival."""
        stretch = self._stretch[0]
        stretch["next"] = 0
        while not _add(self._calendar, self._stretch, queue, rows, sent, first_slot):
            checkpoint()
            if stretch["room"] >= len(self._calendar.items):
                room = 2 * int(stretch["room"])
                self._calendar = enlarged(self._calendar, stretch["start"], room, room)
        self._from_slot = np.zeros(stretch["end"] - stretch["start"] + 1)
        _sum_backwards(self._calendar, self._stretch, queue, self._from_slot)

    def close(self) -> None:
        """Keep the open stretch's value, and forget its items."""
        value = self.value
        self.clear()
        self._stretch["closed"] = value

    def clear(self) -> None:
        _empty(self._calendar, self._stretch, 0)
        self._stretch["closed"], self._from_slot = 0, np.zeros(1)

    def renumber(self, new_row: Ints) -> None:
        rows = self._calendar.items["packet"]
        rows[:] = new_row[rows]


@kernel
def _add(calendar: Calendar, stretches: Records, queue: Queue, rows: Ints, sent: Ints, first_slot: int) -> bool:
    """False if the calendar needs more room, or Python is due a turn."""
    stretch, counts, places, work = stretches[0], calendar.counts, present_places(queue), 0
    while work < WORK_A_TURN:
        if counts.tried < counts.listed:
            index = calendar.unbooked[counts.tried]
            scope = Scope(places, place_energy(places, 0), stretch.start, False)
            work += augment(calendar, queue.curves, queue.packets, scope, index)
            counts.tried += 1
            stretch.end += entry(calendar, stretch.end).load > 0
            # After a layer that found no place, the packet's later ones are worth no more.
            while calendar.items[index].slot == NOWHERE and counts.tried < counts.listed:
                discard(calendar, calendar.unbooked[counts.tried])
                counts.tried += 1
            continue
        if stretch.next == len(rows):
            return True
        packet = queue.packets[rows[stretch.next]]
        opens = max(packet.arrival, first_slot)
        too_long = stretch.packets > _MOST_PACKETS and opens - stretch.start > _MOST_WINDOWS * stretch.longest
        if opens >= stretch.end or too_long:
            for slot in range(stretch.start, stretch.end):
                stretch.closed += _slot_value(calendar, queue, slot)
            _empty(calendar, stretches, opens)
        stretch.room = counts.held + packet.useful + 1
        if stretch.room >= len(calendar.items):
            return False
        counts.tried = counts.listed = 0
        if opens < closing_slot(packet):
            list_layers(calendar, queue.curves, queue.packets, rows[stretch.next], sent[stretch.next], False)
        stretch.next, stretch.packets = stretch.next + 1, stretch.packets + 1
        stretch.longest = max(stretch.longest, packet.reach)
    return False


@kernel
def _empty(calendar: Calendar, stretches: Records, start: int) -> None:
    stretch = stretches[0]
    for slot in range(stretch.start, stretch.end):
        booked = entry(calendar, slot)
        booked.premium = 0.0
        while booked.load:
            discard(calendar, booked.first)
    stretch.start, stretch.end, stretch.packets, stretch.longest = start, start, 0, 0


@kernel
def _sum_backwards(calendar: Calendar, stretches: Records, queue: Queue, sums: Floats) -> None:
    for ahead in range(len(sums) - 2, -1, -1):
        sums[ahead] = sums[ahead + 1] + _slot_value(calendar, queue, stretches[0].start + ahead)


@subroutine
def _slot_value(calendar: Calendar, queue: Queue, slot: int) -> float:
    value, index, places = 0.0, entry(calendar, slot).first, present_places(queue)
    for place in range(entry(calendar, slot).load):
        item = calendar.items[index]
        value += item.gain - delay_cost(queue.curves, queue.packets[item.packet], slot) - place_energy(places, place)
        index = item.next
    return value
