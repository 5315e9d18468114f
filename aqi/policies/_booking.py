"""The rules that plan in a calendar: the paper's two algorithms, and the repair of the second.

They plan as if the link stayed as it is, and wait out a slot that carries nothing.
"""

from typing import NamedTuple

import numpy as np

from aqi._kernels.calendar import (
    NOWHERE,
    Calendar,
    discard,
    empty_calendar,
    enlarged,
    entry,
    list_item,
    list_layers,
    unbook,
)
from aqi._kernels.packets import is_live, is_stepped
from aqi._kernels.paths import Scope, augment
from aqi._kernels.places import Places, place_energy
from aqi._support.compiled import Floats, Ints, Record, inlined, subroutine
from aqi.policies._greedy import book_greedily, book_layers, book_with_disposal
from aqi.policies._queue import Queue, choose, live_rows, present_places
from aqi.policies._rule import BUSY, IDLE, UNFINISHED, WORK_A_TURN, Rule

GREEDY, DISPOSAL, MATCHING = range(3)
_PLAN = np.dtype(
    [
        ("capacity", np.int64),  # of the link that it was made for
        ("gain", np.float64),
        ("longest", np.int64),  # reach of any packet so far
        ("items", np.int64),  # that the calendar must have room for
    ]
)
_FIRST_ROOM = 127


class Planner(NamedTuple):
    method: int
    plan: Record
    calendar: Calendar
    costs: Floats  # scratch space, for as many items as the calendar

    @subroutine
    def fill(self, queue: Queue) -> int:
        now, calendar, plan, places = queue.now, self.calendar, self.plan, present_places(queue)
        changed = now.capacity != plan.capacity or now.gain != plan.gain
        if self.method == GREEDY:
            _mark_broken_layers(calendar, queue, places)
        if now.disturbed or (changed and self.method == MATCHING):
            # Algorithm 1 holds to no booking, and its prices are void once the problem has changed.
            _cancel(calendar, queue, self.method == MATCHING)
        if not _list_unplanned(self, queue):
            return UNFINISHED
        plan.capacity, plan.gain, now.disturbed = now.capacity, now.gain, 0
        _list_overflow(calendar, queue, places)
        if not _book_listed(self, queue, places):
            return UNFINISHED
        _send_booked(calendar, queue)
        return BUSY if calendar.counts.held else IDLE


class Booking(Rule):
    def __init__(self, method: int) -> None:
        calendar = empty_calendar(_FIRST_ROOM, _FIRST_ROOM)
        super().__init__(Planner(method, np.zeros(1, _PLAN)[0], calendar, np.empty(len(calendar.items))))

    def assist(self, queue: Queue) -> None:
        plan, calendar = self.state.plan, self.state.calendar
        items, slots = int(plan["items"]), int(min(plan["longest"], plan["items"]))
        if items >= len(calendar.items) or slots >= len(calendar.slots):
            calendar = enlarged(calendar, queue.now["slot"], slots, 2 * items)
            self.state = self.state._replace(calendar=calendar, costs=np.empty(len(calendar.items)))

    def renumber(self, new_row: Ints) -> None:
        rows = self.state.calendar.items["packet"]
        rows[:] = new_row[rows]


@subroutine
def _cancel(calendar: Calendar, queue: Queue, everything: bool) -> None:
    """Take out the bookings of withdrawn packets, and of those to be planned again."""
    counts, rows = calendar.counts, live_rows(queue)
    if everything:
        for row in rows:
            queue.packets[row].unplanned = 1
        for index in calendar.unbooked[counts.tried : counts.listed]:
            discard(calendar, index)
        counts.tried = counts.listed
    for index in range(1, counts.made + 1):
        item = calendar.items[index]
        packet = queue.packets[item.packet]
        if item.slot != NOWHERE and (packet.unplanned or not is_live(packet, queue.now.slot)):
            entry(calendar, discard(calendar, index)).premium = 0.0
    queue.now.disturbed, queue.now.work = 1, queue.now.work + counts.made


@inlined
def _list_unplanned(planner: Planner, queue: Queue) -> bool:
    """False if the calendar has no room for them."""
    now, calendar, plan, counts = queue.now, planner.calendar, planner.plan, planner.calendar.counts
    first, plan.items = now.live, counts.held
    # In an undisturbed slot they are the new arrivals, at the end of the list.
    while first > 0 and (now.disturbed or queue.packets[queue.live[first - 1]].unplanned):
        first -= 1
        packet = queue.packets[queue.live[first]]
        if packet.unplanned and is_live(packet, now.slot):
            plan.items, plan.longest = plan.items + packet.useful - packet.sent, max(plan.longest, packet.reach)
    if 2 * counts.tried >= counts.listed:
        # Some are still untried only in an outage, or after a turn in Python.
        for place in range(counts.listed - counts.tried):
            calendar.unbooked[place] = calendar.unbooked[counts.tried + place]
        counts.tried, counts.listed = 0, counts.listed - counts.tried
    plan.items += counts.tried
    if plan.items >= len(calendar.items) or min(plan.longest, plan.items) >= len(calendar.slots):
        return False
    for row in queue.live[first : now.live]:
        packet = queue.packets[row]
        if packet.unplanned and is_live(packet, now.slot):
            packet.promised = packet.paid
            # Heaviest first, so that fewer paths end in a drop, and among ties the heavier goes sooner.
            list_layers(calendar, queue.curves, queue.packets, row, packet.sent, planner.method == MATCHING)
        packet.unplanned = 0
    return True


@inlined
def _mark_broken_layers(calendar: Calendar, queue: Queue, places: Places) -> None:
    """A stepped packet that loses a place in this slot is planned afresh, since its other places may now be in vain."""
    today = entry(calendar, queue.now.slot)
    index = today.first
    for place in range(today.load - 1, -1, -1):
        packet = queue.packets[calendar.items[index].packet]
        if is_stepped(packet) and not _pays(calendar, queue, index, place_energy(places, place)):
            packet.unplanned, queue.now.disturbed = 1, 1
        index = calendar.items[index].next


@inlined
def _pays(calendar: Calendar, queue: Queue, index: int, energy: float) -> bool:
    item = calendar.items[index]
    return item.gain + 2 * queue.packets[item.packet].tie >= energy


@inlined
def _list_overflow(calendar: Calendar, queue: Queue, places: Places) -> None:
    """What this slot turns out not to hold, or not at a gain, is to be booked again."""
    today = entry(calendar, queue.now.slot)
    while today.load:
        index = today.first
        if _pays(calendar, queue, index, place_energy(places, today.load - 1)):
            break
        unbook(calendar, index)
        list_item(calendar, queue.packets, index, True)


@inlined
def _book_listed(planner: Planner, queue: Queue, places: Places) -> bool:
    """False if Python is due a turn first."""
    calendar, counts, now, refused = planner.calendar, planner.calendar.counts, queue.now, 0
    while counts.tried < counts.listed:
        index = calendar.unbooked[counts.tried]
        row = calendar.items[index].packet
        # After a layer that found no place, the packet's later ones are worth no more.
        if row == refused or not is_live(queue.packets[row], now.slot):
            discard(calendar, index)
        elif len(places.marginal) == 0:
            break
        elif now.work > WORK_A_TURN:
            return False
        elif planner.method == MATCHING:
            scope = Scope(places, place_energy(places, 0), now.slot, True)
            now.work += augment(calendar, queue.curves, queue.packets, scope, index)
        elif is_stepped(queue.packets[row]):
            book_layers(calendar, queue, places, planner.costs)
            continue
        else:
            if planner.method == GREEDY:
                book_greedily(calendar, queue, places, index)
            else:
                book_with_disposal(calendar, queue, places, index)
            refused = row if calendar.items[index].slot == NOWHERE else 0
        counts.tried += 1
    return True


@inlined
def _send_booked(calendar: Calendar, queue: Queue) -> None:
    """In order of arrival, so that the servers do not depend on the order of booking."""
    today = entry(calendar, queue.now.slot)
    while today.load:
        choose(queue, calendar.items[today.first].packet)
        discard(calendar, today.first)
    today.premium = 0.0
    _sort(queue.sends[: queue.now.sending])


@inlined
def _sort(rows: Ints) -> None:
    """Shell's sort. numba's own allocates, which costs more than sorting a slot."""
    gap = 1
    while 3 * gap + 1 < len(rows) // 3:
        gap = 3 * gap + 1
    while gap:
        for end in range(gap, len(rows)):
            row, place = rows[end], end
            while place >= gap and rows[place - gap] > row:
                rows[place], place = rows[place - gap], place - gap
            rows[place] = row
        gap //= 3
