"""From the fields of many packets to the columns of an instance."""

from typing import Any

import numpy as np

from aqi._support.compiled import Ints
from aqi._support.functions import Curve, as_curve, is_named
from aqi._support.limits import MAX_SLOT
from aqi.model._checks import early_deadline, whole_column
from aqi.model._layers import by_sub_packet
from aqi.model._packet import Packet
from aqi.model._tables import NO_DEADLINE, PLAIN


def utilities_and_forms(packets: list[Packet]) -> tuple[list[Any], Ints]:
    """Each packet's utility by the count of its sub-packets, and its form."""
    utilities, form = [packet.utility for packet in packets], np.full(len(packets), PLAIN)
    for index, packet in enumerate(packets):
        if packet.layers is not None:
            utilities[index], form[index] = by_sub_packet(packet.layers, packet.utility, packet.size, f"packet {index}")
    return utilities, form


def distinct_curves(curves: list[Any], name: str) -> tuple[list[Curve], Ints]:
    """The different curves, and which of them each packet has."""
    place: dict[Any, int] = {}
    found: list[Curve] = []
    index = np.empty(len(curves), np.int64)
    for packet, given in enumerate(curves):
        index[packet] = place.setdefault(given if is_named(given) else id(given), len(found))
        if len(place) > len(found):
            found.append(as_curve(given, f"packet {packet}: {name}"))
    return found, index


def slots_until(deadline: Any, arrival: Ints) -> Ints:
    given = np.asarray(deadline) if hasattr(deadline, "dtype") else np.array(deadline, object)
    absent = np.equal(given, np.array(None)) if given.dtype == object else np.zeros(len(given), bool)
    if absent.any():
        given = np.where(absent, arrival.astype(object), given)
    last = whole_column(given.tolist() if given.dtype == object else given, "deadline", MAX_SLOT)
    if (early := last < arrival).any():
        packet = int(early.argmax())
        raise early_deadline(packet, last[packet], arrival[packet])
    return np.where(absent, NO_DEADLINE, last - arrival + 1)


def most_offered(arrival: Ints, deadline: Ints, size: Ints) -> int:
    """The most sub-packets that any one slot could carry."""
    order = np.argsort(np.concatenate([deadline + 1, arrival]), kind="stable")
    return int(np.cumsum(np.concatenate([-size, size])[order]).max(initial=0))
