"""Queue disciplines. Each slot they go down the queue, sending while the gain exceeds the marginal energy."""

import heapq
import math
from typing import NamedTuple

from aqi._kernels.packets import Curves, delay_cost, layer_gain
from aqi._kernels.places import place_energy
from aqi._support.compiled import Record, allocating, inlined
from aqi.policies._queue import Queue, choose, live_rows, present_places
from aqi.policies._rule import BUSY, IDLE

BY_ARRIVAL, BY_DEADLINE, BY_GAIN = range(3)


class Discipline(NamedTuple):
    order: int

    @allocating
    def fill(self, queue: Queue) -> int:
        """The lowest rank goes first, and ties go by arrival."""
        places, slot, waiting = present_places(queue), queue.now.slot, [(0, 0)][:0]
        for row in live_rows(queue):
            packet = queue.packets[row]
            gain = _next_gain(queue.curves, packet, slot)
            if gain > place_energy(places, 0) + packet.tie:
                waiting.append((_rank(self.order, packet, gain), row))
        # Gains only fall with time, so a packet that an empty slot does not suit waits in vain.
        verdict = BUSY if len(waiting) else IDLE
        queue.now.work += 10 * len(waiting)
        heapq.heapify(waiting)
        while len(waiting) and queue.now.sending < len(places.marginal):
            row = heapq.heappop(waiting)[1]
            packet = queue.packets[row]
            if _next_gain(queue.curves, packet, slot) > place_energy(places, queue.now.sending) + packet.tie:
                choose(queue, row)
                gain = _next_gain(queue.curves, packet, slot)
                if gain > 0:
                    heapq.heappush(waiting, (_rank(self.order, packet, gain), row))
        return verdict


@inlined
def _next_gain(curves: Curves, packet: Record, slot: int) -> float:
    layer = packet.sent + packet.sending
    if layer == packet.useful:
        return 0.0
    added_delay = 0.0 if packet.sending else delay_cost(curves, packet, slot) - packet.paid
    return layer_gain(curves, packet, layer) - added_delay


@inlined
def _rank(order: int, packet: Record, gain: float) -> int:
    if order == BY_GAIN:
        # Gains that agree to about nine digits share a rank, so that rounding does not break their tie.
        return int(-1e9 * math.log(gain))
    return packet.arrival + (packet.window if order == BY_DEADLINE else 0)
