"""A packet on its own, checked and tabulated as an instance would do it, in a few microseconds."""

import math

import numpy as np

from aqi._support.compiled import Floats
from aqi._support.functions import as_curve
from aqi._support.limits import MAX_PACKET_SIZE, MAX_SLOT
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model._checks import check_tables, early_deadline
from aqi.model._layers import by_sub_packet
from aqi.model._packet import Packet
from aqi.model._tables import DEADLINES_KEPT_WITHIN, NO_DEADLINE, PLAIN, Tables, delay_row, utility_row

_START = np.zeros(1, np.int64)


def tabulate(packet: Packet, index: int) -> tuple[int, float, int, Floats, Floats]:
    """Its arrival, its weight, its form, D(0), D(1), ... and C(1), C(2), ... Errors call it packet `index`."""
    name = f"packet {index}"
    if not isinstance(packet, Packet):
        raise InputError(f"{name} must be an aqi.Packet, not {brief(packet)}")
    arrival = whole_number(packet.arrival, f"{name}: arrival", 0, MAX_SLOT)
    size = whole_number(packet.size, f"{name}: size", 0, MAX_PACKET_SIZE)
    weight = real_number(packet.weight, f"{name}: weight", 0, strict=True)
    allowed = NO_DEADLINE
    if packet.deadline is not None:
        deadline = whole_number(packet.deadline, f"{name}: deadline", 0, MAX_SLOT)
        if deadline < arrival:
            raise early_deadline(index, deadline, arrival)
        allowed = deadline - arrival + 1
    curve, form = packet.utility, PLAIN
    if packet.layers is not None:
        curve, form = by_sub_packet(packet.layers, packet.utility, size, name)
    utility = utility_row(as_curve(curve, f"{name}: utility"), size, f"{name}: utility")
    most_utility = math.inf if allowed <= DEADLINES_KEPT_WITHIN else utility.max()
    delay = delay_row(as_curve(packet.delay, f"{name}: delay"), allowed, most_utility, index)
    shape = np.array((size, len(delay), form))
    check_tables(Tables(shape[:1], shape[1:2], _START, _START, shape[2:], utility, delay), np.array((weight,)), index)
    return arrival, weight, form, utility, delay
