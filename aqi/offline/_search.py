"""A good schedule at any size: a few neighbours at a time give up their bundles and pick again."""

from typing import NamedTuple

import numpy as np

from aqi._kernels.bundles import Basket, Outlook, best_bundle
from aqi._kernels.packets import delay_cost, utility_of
from aqi._kernels.places import place_energy, places_at
from aqi._support.compiled import Floats, Ints, inlined, kernel, subroutine
from aqi.offline._packed import Packed, as_buyer, basket_for, outlook_of, unbooked

_LARGEST_GROUP = 4
_DRAWS_A_MOVE = 2 * _LARGEST_GROUP + 2
_HOT, _COLD = 0.02, 0.001


class _Plan(NamedTuple):
    booking: Ints  # each packet's slots in order, then -1
    arrival: Ints
    sent: Ints
    load: Ints
    priced: Outlook
    unpriced: Outlook
    basket: Basket
    group: Ints
    saved: Ints  # the group's bookings before the move


class Annealer:
    """Starts from the bundles that packets pick at the given prices, which keep room for better packets."""

    def __init__(self, packed: Packed, price: Floats) -> None:
        self._packed = packed
        self._rng = np.random.default_rng(0)
        self._visited = 0
        count, longest = len(packed.packets), packed.packets["useful"].max(initial=0)
        self.booking = unbooked(packed)
        load = np.zeros(packed.slots, np.int64)
        priced = outlook_of(packed, price, load)
        self._plan = _Plan(
            booking=self.booking,
            arrival=packed.packets["arrival"].copy(),
            sent=np.zeros(count, np.int64),
            load=load,
            priced=priced,
            unpriced=priced._replace(price=np.zeros(packed.slots)),
            basket=basket_for(packed),
            group=np.empty(_LARGEST_GROUP, np.int64),
            saved=np.empty(_LARGEST_GROUP * longest, np.int64),
        )
        _pick_in_turn(packed, self._plan, priced._replace(price=0.97 * price))
        self.settle()

    def restart(self, booking: Ints) -> None:
        """Go on from this booking, in which each packet's slots are in order."""
        self.booking[:], booked = booking, booking >= 0
        self._plan.sent[:] = np.add.reduceat(booked, self._packed.first_item[:-1], dtype=np.int64)
        self._plan.load[:] = np.bincount(booking[booked], minlength=self._packed.slots)
        self.settle()

    def anneal(self, moves: int, progress: float) -> None:
        """Some moves, at a temperature that falls as `progress` goes from 0 to 1."""
        draws = self._rng.random((moves, _DRAWS_A_MOVE))
        _anneal(self._packed, self._plan, draws, self._visited, _HOT * (_COLD / _HOT) ** progress)
        self._visited += moves

    def settle(self) -> None:
        """Let each packet pick again at the true marginal energies."""
        for _ in range(3):
            _pick_in_turn(self._packed, self._plan, self._plan.unpriced)


@kernel
def period_values(packed: Packed, booking: Ints, load: Ints, values: Floats) -> None:
    """Each busy period's value, for choosing between bookings. `load` and `values` start as zeros."""
    for period in range(len(values)):
        for packet in range(packed.first_packet[period], packed.first_packet[period + 1]):
            sent = last = 0
            for slot in booking[packed.first_item[packet] : packed.first_item[packet + 1]]:
                if slot >= 0:
                    values[period] -= place_energy(places_at(packed.link, slot), load[slot])
                    load[slot] += 1
                    sent, last = sent + 1, max(last, slot)
            values[period] += _worth(packed, packet, sent, last)


@kernel
def _pick_in_turn(packed: Packed, plan: _Plan, outlook: Outlook) -> None:
    for packet in range(len(packed.packets)):
        _pick_again(packed, plan, packet, outlook)


@kernel
def _anneal(packed: Packed, plan: _Plan, draws: Floats, visited: int, temperature: float) -> None:
    for move in range(len(draws)):
        draw, centre = draws[move], (visited + move) % len(packed.packets)
        members = _choose_group(packed, plan, centre, draw)
        change, saved = 0.0, 0
        for packet in plan.group[:members]:
            for item in range(packed.first_item[packet], packed.first_item[packet + 1]):
                plan.saved[saved], saved = plan.booking[item], saved + 1
            change -= _count(packed, plan, packet, -1)
            plan.sent[packet] = 0
        for index in range(members):
            guided = index < members - 1 and draw[_LARGEST_GROUP + index] < 0.7
            change += _pick_again(packed, plan, plan.group[index], plan.priced if guided else plan.unpriced)
        for packet in plan.group[: members - 1]:
            change += _pick_again(packed, plan, packet, plan.unpriced)
        # Prices, unlike utilities, give the scale of what a move can change.
        scale = plan.priced.price[packed.packets[centre].arrival] * np.sqrt(packed.packets[centre].useful)
        if change < temperature * scale * np.log(1 - draw[-1]):
            _undo(packed, plan, members)


@inlined
def _choose_group(packed: Packed, plan: _Plan, centre: int, draw: Floats) -> int:
    """The centre and some packets near it in time."""
    radius = 1 + int(draw[-2] ** 2 * (packed.packets[centre].reach + 1) / 2)
    low = np.searchsorted(plan.arrival, plan.arrival[centre] - radius)
    high = np.searchsorted(plan.arrival, plan.arrival[centre] + radius + 1)
    group = plan.group
    group[0], members = centre, 1
    for index in range(1, 2 + int(draw[0] * (_LARGEST_GROUP - 1))):
        packet, fresh = low + int(draw[index] * (high - low)), True
        for member in group[:members]:
            fresh &= member != packet
        if fresh:
            group[members], members = packet, members + 1
    return members


@subroutine
def _pick_again(packed: Packed, plan: _Plan, packet: int, outlook: Outlook) -> float:
    """Returns the change in value."""
    before = _count(packed, plan, packet, -1)
    slots = plan.booking[packed.first_item[packet] : packed.first_item[packet + 1]]
    buyer = as_buyer(packed.packets[packet])
    plan.sent[packet] = best_bundle(packed.curves, buyer, outlook, Basket(plan.basket.costs, slots))[1]
    for index in range(plan.sent[packet], len(slots)):
        slots[index] = -1
    return _count(packed, plan, packet, 1) - before


@inlined
def _undo(packed: Packed, plan: _Plan, members: int) -> None:
    for packet in plan.group[:members]:
        _count(packed, plan, packet, -1)
    saved = 0
    for packet in plan.group[:members]:
        plan.sent[packet] = 0
        for item in range(packed.first_item[packet], packed.first_item[packet + 1]):
            plan.booking[item], saved = plan.saved[saved], saved + 1
            plan.sent[packet] += plan.booking[item] >= 0
        _count(packed, plan, packet, 1)


@inlined
def _count(packed: Packed, plan: _Plan, packet: int, sign: int) -> float:
    """Add the packet's bundle to the loads, or take it out. Returns its worth less its marginal energy."""
    first, energy, slot = packed.first_item[packet], 0.0, 0
    for slot in plan.booking[first : first + plan.sent[packet]]:
        energy += place_energy(places_at(packed.link, slot), plan.load[slot] + min(sign, 0))
        plan.load[slot] += sign
    return _worth(packed, packet, plan.sent[packet], slot) - energy


@inlined
def _worth(packed: Packed, packet: int, sent: int, last: int) -> float:
    if sent == 0:
        return 0.0
    record = packed.packets[packet]
    return utility_of(packed.curves, record, sent) - delay_cost(packed.curves, record, last)
