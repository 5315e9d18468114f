"""The guard, which follows a rule for as long as half the item optimum stays within reach.

With a slot's sends made, let S be the value so far, P the best matching of the items left to later slots, and I the
item optimum of all arrivals. The sends stand if S + P / 2 + stake >= I / 2, and else Algorithm 1 fills the slot.
Chapter 6 has the proof. Any upper bound may stand for I and any lower bound for P, so crude ones are tried first.
"""

import math

import numpy as np

from aqi._kernels.packets import TIE
from aqi._support.compiled import Ints, Records, kernel
from aqi.policies._guard._books import MOST_UNREVIEWED, account, empty_books, is_safe, watch
from aqi.policies._guard._items import ItemMatching
from aqi.policies._guard._stake import GrowingStake
from aqi.policies._queue import Queue, choose, deliver_chosen, take_back
from aqi.policies._rule import BUSY

__all__ = ["Guard", "account", "is_safe", "watch"]

# A crude bound is kept for good if it is within this factor of the value gained. Below 2, the reserve still grows.
_GOOD_ENOUGH = 1.8


class Guard:
    """The stake is `stake`, or with `grows` a `GrowingStake` up to that. With no limit at all, nothing is guarded."""

    def __init__(self, stake: float, grows: bool) -> None:
        self.books = empty_books(grows or stake < math.inf, 0 if grows else stake)
        self.overruled = 0
        self._most, self._growing = stake, GrowingStake() if grows else None
        if self.books["watching"][0]:
            self._arrivals, self._plan = ItemMatching(), ItemMatching()
        self._banked = self._value_before = 0.0
        self._first_needed = 0  # of the packets, counted as they arrive

    def stand_aside(self) -> None:
        self.books["watching"] = 0

    def rows_needed(self, queue: Queue) -> int:
        """So many of the latest packets must stay in the queue."""
        return int(queue.now["arrived"]) - self._first_needed if self.books["watching"][0] else 0

    def renumber(self, new_row: Ints) -> None:
        if self.books["watching"][0]:
            self._arrivals.renumber(new_row)

    def review(self, queue: Queue) -> None:
        """The turn in Python that `is_safe` asked for."""
        books = self.books[0]
        if books["reviewed"] < books["counted"]:
            self._tighten(queue)
        wanted = (1 - TIE) * books["bound"] / 2 - books["stake"] - (queue.now["worth"] - books["spent"])
        if wanted <= 0:
            return
        slot = int(queue.now["slot"])
        # The last plan, less all that was sent since, is a lower bound that costs nothing.
        if self._plan.value_from(slot + 1) - books["eroded"] < 2 * wanted:
            self._make_plan(queue, slot + 1)
            if self._plan.value_from(slot + 1) < 2 * wanted:
                self._overrule(queue)
                return
        books["verdict"] = BUSY

    def _tighten(self, queue: Queue) -> None:
        """Take the new arrivals into the stake, and into the item optimum."""
        books, end = self.books[0], int(queue.now["rows"])
        rows = np.arange(end - (books["counted"] - books["reviewed"]), end)
        if self._growing:
            books["stake"] = min(self._growing.after(queue.curves, queue.packets, rows), self._most)
        value = queue.now["worth"] - books["spent"]
        if len(rows) >= MOST_UNREVIEWED and books["crude"] <= _GOOD_ENOUGH * (value - self._value_before):
            self._banked += books["crude"]
            self._arrivals.close()
        else:
            self._arrivals.add(queue, rows, np.zeros(len(rows), np.int64), 0)
        books["bound"], books["crude"], books["reviewed"] = self._banked + self._arrivals.value, 0, books["counted"]
        self._value_before, self._first_needed = value, int(books["counted"]) - self._arrivals.open_packets

    def _make_plan(self, queue: Queue, first_slot: int) -> None:
        rows = queue.live[: queue.now["live"]].copy()
        self._plan.clear()
        self._plan.add(queue, rows, queue.packets["sent"][rows].astype(np.int64), first_slot)
        self.books["eroded"] = 0

    def _overrule(self, queue: Queue) -> None:
        now, books = queue.now, self.books[0]
        advised, slot = np.sort(queue.sends[: now["sending"]]), int(now["slot"])
        _withdraw_advice(self.books, queue, *np.unique(advised, return_counts=True))
        self._make_plan(queue, slot)
        rows = self._plan.rows_in(slot)
        _send(self.books, queue, rows)
        if not np.array_equal(rows, advised):
            self.overruled += 1
        if now["disturbed"]:
            books["verdict"] = BUSY


@kernel
def _withdraw_advice(books: Records, queue: Queue, rows: Ints, counts: Ints) -> None:
    account(books, queue, -1)
    for index, row in enumerate(rows):
        take_back(queue, row, counts[index], counts[index])
    queue.now.sending = 0


@kernel
def _send(books: Records, queue: Queue, rows: Ints) -> None:
    """A rule that books ahead must then plan these packets afresh."""
    for row in rows:
        choose(queue, row)
        queue.packets[row].unplanned, queue.now.disturbed = 1, 1
    deliver_chosen(queue)
    account(books, queue, 1)
