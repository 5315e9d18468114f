"""Queue disciplines. Each slot they go down the queue, a layer at a time.

They send while the layer's gain, for each of its sub-packets that are left, exceeds the marginal energy.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from aqi._kernels.packets import Curves, closing_slot, delay_cost, is_stepped, layer_end, layer_gain, utility_of
from aqi._kernels.places import place_energy
from aqi._support.compiled import Record, allocating, inlined
from aqi.policies._queue import Queue, choose, live_rows, present_places
from aqi.policies._rule import BUSY, IDLE, Rule

BY_ARRIVAL, BY_DEADLINE, BY_GAIN, BY_DENSITY, BY_LAYER = range(5)
# The mean capacity follows about the last 10 busy slots.
_RECENT_RATE = 0.1
_RECENT = np.dtype([("capacity", np.float64), ("slots", np.int64), ("peak", np.int64)])


class Discipline(NamedTuple):
    order: int
    recent: Record

    @allocating
    def fill(self, queue: Queue) -> int:
        """The lowest rank goes first, and ties go by arrival."""
        places, now, waiting, backlog = present_places(queue), queue.now, [(0, 0, 0, 0)][:0], 0
        # An outage says nothing of what a place will cost.
        cheapest = place_energy(places, 0) if len(places.marginal) else 0.0
        for row in live_rows(queue):
            packet = queue.packets[row]
            gain, left = _next_layer(queue.curves, packet, now.slot)
            if gain > cheapest * left + packet.tie:
                waiting.append(_rank(self.order, queue, row, gain, left))
                backlog += packet.useful - packet.sent
        # Gains only fall with time, so a packet that an empty slot does not suit waits in vain.
        if len(waiting) == 0:
            return IDLE
        now.work += 10 * len(waiting)
        rate = _mean_capacity(self.recent, len(places.marginal), backlog) if self.order == BY_DENSITY else np.inf
        heapq.heapify(waiting)
        while len(waiting) and now.sending < len(places.marginal):
            row = heapq.heappop(waiting)[-1]
            packet = queue.packets[row]
            gain, left = _next_layer(queue.curves, packet, now.slot)
            later = closing_slot(packet) - now.slot - 1
            if self.order == BY_DENSITY and left > len(places.marginal) - now.sending + rate * later:
                continue
            while left and gain > place_energy(places, now.sending) * left + packet.tie:
                choose(queue, row)
                left -= 1
            if left == 0 and packet.sent + packet.sending < packet.useful:
                gain, left = _next_layer(queue.curves, packet, now.slot)
                if gain > 0:
                    heapq.heappush(waiting, _rank(self.order, queue, row, gain, left))
        return BUSY


def discipline(order: int) -> Rule:
    return Rule(Discipline(order, np.zeros(1, _RECENT)[0]))


@inlined
def _next_layer(curves: Curves, packet: Record, slot: int) -> tuple[float, int]:
    """Its gain if it ends in this slot, and its sub-packets that are left. This slot's sends end a layer."""
    count = packet.sent + packet.sending
    added_delay = 0.0 if packet.sending else delay_cost(curves, packet, slot) - packet.paid
    if not is_stepped(packet):
        return layer_gain(curves, packet, count) - added_delay, 1
    end, whole = layer_end(curves, packet, count), count if packet.sending else packet.whole
    return utility_of(curves, packet, end) - utility_of(curves, packet, whole) - added_delay, end - count


@inlined
def _mean_capacity(recent: Record, capacity: int, backlog: int) -> float:
    """Capacity beyond the most that has ever waited is of no use, and counts as that much."""
    recent.slots, recent.peak = recent.slots + 1, max(recent.peak, backlog)
    recent.capacity += (min(capacity, recent.peak) - recent.capacity) * max(_RECENT_RATE, 1 / recent.slots)
    return recent.capacity


@inlined
def _rank(order: int, queue: Queue, row: int, gain: float, left: int) -> tuple[int, int, int, int]:
    packet, curves = queue.packets[row], queue.curves
    deadline = packet.arrival + packet.window
    if order == BY_LAYER:
        layer = packet.sent + packet.sending
        for count in range(1, layer + 1 if is_stepped(packet) else 0):
            layer -= utility_of(curves, packet, count) < 0
        is_block = layer_end(curves, packet, 0) == packet.size
        return layer, _falling(utility_of(curves, packet, packet.size)) if is_block else _falling(0.0), deadline, row
    if order in (BY_GAIN, BY_DENSITY):
        return _falling(gain / left if order == BY_DENSITY else gain), 0, 0, row
    return deadline if order == BY_DEADLINE else packet.arrival, 0, 0, row


@inlined
def _falling(gain: float) -> int:
    """Gains that agree to about nine digits share a rank, so that rounding does not break their tie."""
    return int(-1e9 * math.log(max(gain, 5e-324)))
