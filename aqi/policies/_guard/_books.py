"""The guard's work in every slot: a few running sums, and a crude test that nearly always accepts."""

import numpy as np

from aqi._kernels.packets import TIE, delay_cost, is_stepped, layer_gain
from aqi._kernels.places import place_energy
from aqi._support.compiled import Records, inlined, subroutine
from aqi.policies._queue import Queue, live_rows, present_places
from aqi.policies._rule import UNFINISHED

_BOOKS = np.dtype(
    [
        ("watching", np.int64),
        ("verdict", np.int64),  # the rule's on the present slot, kept here while the slot is under review
        ("capacity", np.int64),  # of the link
        ("gain", np.float64),  # 0 until a slot has shown the link
        ("counted", np.int64),  # the arrivals so far
        ("reviewed", np.int64),  # of those
        ("bound", np.float64),  # on the item optimum of the reviewed arrivals
        ("crude", np.float64),  # and on that of the rest, as if each item had a slot to itself
        ("stake", np.float64),
        ("spent", np.float64),  # all the energy
        ("eroded", np.float64),  # no less than the sends since have taken from the last plan
    ]
)
# After so many arrivals there is a review in any case, so that they can be forgotten.
MOST_UNREVIEWED = 1024


def empty_books(watching: bool, stake: float) -> Records:
    """One record, kept in its array so that it survives pickling."""
    books = np.zeros(1, _BOOKS)
    books["watching"], books["verdict"], books["stake"] = watching, UNFINISHED, stake
    return books


@subroutine
def watch(all_books: Records, queue: Queue) -> None:
    """Count the slot's arrivals, and stand aside if they or the link have left the paper's model."""
    books, now = all_books[0], queue.now
    if (now.capacity != books.capacity or now.gain != books.gain) and len(live_rows(queue)):
        books.watching = books.gain == 0
        books.capacity, books.gain = now.capacity, now.gain
    cheapest = place_energy(present_places(queue), 0)
    for packet in queue.packets[now.rows - (now.arrived - books.counted) : now.rows]:
        books.watching &= not is_stepped(packet)
        for layer in range(packet.useful):
            cost = delay_cost(queue.curves, packet, packet.arrival) + cheapest
            books.crude += max(layer_gain(queue.curves, packet, layer) - cost, 0.0)
    books.counted = now.arrived


@inlined
def account(all_books: Records, queue: Queue, sign: int) -> None:
    """Enter the slot's sends, or with a sign of -1 strike them out."""
    books, places = all_books[0], present_places(queue)
    for place, row in enumerate(queue.sends[: queue.now.sending]):
        books.spent += sign * place_energy(places, place)
        books.eroded += max(layer_gain(queue.curves, queue.packets[row], 0), 0.0)


@inlined
def is_safe(all_books: Records, queue: Queue) -> bool:
    """Whether the slot's sends stand without a review."""
    books = all_books[0]
    half = (1 - TIE) * (books.bound + books.crude) / 2
    return queue.now.worth - books.spent + books.stake >= half and books.counted - books.reviewed < MOST_UNREVIEWED
