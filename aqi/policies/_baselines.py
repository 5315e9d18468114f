"""Queue disciplines. Each slot they go down the queue, sending while the gain exceeds the marginal energy."""

import heapq
import math

import numpy as np

from aqi._compiled import Ints, compiled, inlined
from aqi.model import Instance
from aqi.model._packed import Packed, delay_cost, layer_gain, tie_margin

_BY_GAIN = np.zeros(0, np.int64)


def fifo(instance: Instance) -> tuple[Ints, Ints]:
    return _serve(instance._packed, instance._packed.arrival)


def edf(instance: Instance) -> tuple[Ints, Ints]:
    return _serve(instance._packed, instance.deadline[instance._packed.position])


def highest_value(instance: Instance) -> tuple[Ints, Ints]:
    return _serve(instance._packed, _BY_GAIN)


@compiled
def _serve(packed: Packed, rank: Ints) -> tuple[Ints, Ints]:
    """The lowest rank goes first; without ranks, the sub-packet that gains most. Ties go by arrival."""
    count = len(packed.size)
    packets, slots = np.empty(packed.first_item[-1], np.int64), np.empty(packed.first_item[-1], np.int64)
    sent, paid, waiting = np.zeros(count, np.int64), np.zeros(count), np.empty(count, np.int64)
    queue = [(0, 0)]
    arrived = pending = sends = slot = 0
    while arrived < count or pending > 0:
        slot = slot + 1 if pending > 0 else packed.arrival[arrived]
        while arrived < count and packed.arrival[arrived] == slot:
            waiting[pending], pending, arrived = arrived, pending + 1, arrived + 1
        queue.clear()
        for packet in waiting[:pending]:
            gain = _gain(packed, packet, sent[packet], paid[packet], slot)
            # Gains only fall with time, so a packet that an empty slot does not suit is gone for good.
            if gain > packed.marginal[0] + tie_margin(packed, packet):
                waiting[len(queue)] = packet
                queue.append((rank[packet] if len(rank) else _rank_of(gain), packet))
        pending, load = len(queue), 0
        heapq.heapify(queue)
        while len(queue) > 0 and packed.marginal[load] < np.inf:
            packet = heapq.heappop(queue)[1]
            gain = _gain(packed, packet, sent[packet], paid[packet], slot)
            if gain > packed.marginal[load] + tie_margin(packed, packet):
                packets[sends], slots[sends] = packed.position[packet], slot
                sends, load = sends + 1, load + 1
                sent[packet] += 1
                paid[packet] = delay_cost(packed, packet, slot - packed.arrival[packet])
                gain = _gain(packed, packet, sent[packet], paid[packet], slot)
                if gain > 0:
                    heapq.heappush(queue, (rank[packet] if len(rank) else _rank_of(gain), packet))
    return packets[:sends], slots[:sends]


@inlined
def _gain(packed: Packed, packet: int, sent: int, paid: float, slot: int) -> float:
    wait = slot - packed.arrival[packet]
    if sent == packed.size[packet] or wait >= packed.reach[packet]:
        return 0.0
    return layer_gain(packed, packet, sent) - (delay_cost(packed, packet, wait) - paid)


@inlined
def _rank_of(gain: float) -> int:
    """Gains that agree to about nine digits share a rank, so that rounding does not break their tie."""
    return int(-1e9 * math.log(gain))
