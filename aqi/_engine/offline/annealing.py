"""A good schedule at any size, by simulated annealing.

In one move, a few packets that are near each other in time give up their sub-slots and solve their subproblems again.
"""

import math
from typing import NamedTuple

import numpy as np

from aqi._engine.assignment import NO_SLOT
from aqi._engine.energy import costs_of_slot, marginal_energy
from aqi._engine.offline.packed import (
    Packed,
    empty_allocation,
    net_utility_at,
    prices_for,
    whole_subproblem,
    workspace_for,
)
from aqi._engine.subproblem import SlotPrices, Workspace, solve_subproblem
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry, njit_inline, njit_inner

_LARGEST_GROUP = 4
# A move's random numbers are, in order: the group's size, its other members, whether each member heeds the prices,
# the group's radius, and the threshold of acceptance.
_DRAWS_PER_MOVE = 2 * _LARGEST_GROUP + 2
_CHANCE_OF_HEEDING_PRICES = 0.7
_FIRST_TEMPERATURE = 0.02
_LAST_TEMPERATURE = 0.001
# At the dual prices themselves, many packets are indifferent between sending and not.
_FIRST_PRICE_DISCOUNT = 0.97
_DESCENT_ROUNDS = 3


class _Solution(NamedTuple):
    """The present allocation, what follows from it, and scratch space."""

    allocation: Ints  # each packet's slots in order, and then `NO_SLOT`
    arrival: Ints
    n_sent: Ints
    load: Ints  # of each slot; both kinds of prices share this array
    dual_prices: SlotPrices
    no_prices: SlotPrices
    workspace: Workspace
    group: Ints  # the rows of the present move
    saved: Ints  # their part of the allocation before the move


class Annealer:
    """Starts from what the packets choose at the given dual prices, which keep room for better packets."""

    def __init__(self, packed: Packed, price: Floats) -> None:
        load = np.zeros(packed.n_slots, np.int64)
        dual_prices = prices_for(packed, price, load)
        workspace = workspace_for(packed)
        self.allocation = empty_allocation(packed)
        self._packed = packed
        self._rng = np.random.default_rng(0)
        self._n_moves = 0
        self._solution = _Solution(
            allocation=self.allocation,
            arrival=packed.packets["arrival"].copy(),
            n_sent=np.zeros(len(packed.packets), np.int64),
            load=load,
            dual_prices=dual_prices,
            no_prices=dual_prices._replace(price=np.zeros(packed.n_slots)),
            workspace=workspace,
            group=np.empty(_LARGEST_GROUP, np.int64),
            saved=np.empty(_LARGEST_GROUP * len(workspace.costs), np.int64),
        )
        _reallocate_all(packed, self._solution, dual_prices._replace(price=_FIRST_PRICE_DISCOUNT * price))
        self.descend()

    def restart(self, allocation: Ints) -> None:
        """Go on from this allocation, in which each packet's slots must be in order."""
        is_sent = allocation != NO_SLOT
        self.allocation[:] = allocation
        self._solution.n_sent[:] = np.add.reduceat(is_sent, self._packed.first_entry[:-1], dtype=np.int64)
        self._solution.load[:] = np.bincount(allocation[is_sent], minlength=self._packed.n_slots)
        self.descend()

    def anneal(self, n_moves: int, progress: float) -> None:
        """Try so many moves, at a temperature that falls as `progress` goes from 0 to 1."""
        draws = self._rng.random((n_moves, _DRAWS_PER_MOVE))
        temperature = _FIRST_TEMPERATURE * (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** progress
        _anneal(self._packed, self._solution, draws, self._n_moves, temperature)
        self._n_moves += n_moves

    def descend(self) -> None:
        """Let each packet choose again at the true marginal energies, which can only raise the value."""
        for _ in range(_DESCENT_ROUNDS):
            _reallocate_all(self._packed, self._solution, self._solution.no_prices)


@njit_entry
def _reallocate_all(packed: Packed, solution: _Solution, prices: SlotPrices) -> None:
    """Let each packet in turn choose again at these prices."""
    for row in range(len(packed.packets)):
        _reallocate(packed, solution, row, prices)


@njit_entry
def _anneal(packed: Packed, solution: _Solution, draws: Floats, n_earlier_moves: int, temperature: float) -> None:
    """Try a move on `solution` for each row of `draws`. The moves are centred on each packet in turn."""
    for move in range(len(draws)):
        draw = draws[move]
        centre = (n_earlier_moves + move) % len(packed.packets)
        n_members = _choose_group(packed, solution, centre, draw)

        change = 0.0
        n_saved = 0
        for row in solution.group[:n_members]:
            for entry in range(packed.first_entry[row], packed.first_entry[row + 1]):
                solution.saved[n_saved] = solution.allocation[entry]
                n_saved += 1
            change -= _update_loads(packed, solution, row, -1)
            solution.n_sent[row] = 0

        # All but the last may heed the prices, and so leave room for the others. They then choose once more without.
        for index in range(n_members):
            heeds_prices = index < n_members - 1 and draw[_LARGEST_GROUP + index] < _CHANCE_OF_HEEDING_PRICES
            prices = solution.dual_prices if heeds_prices else solution.no_prices
            change += _reallocate(packed, solution, solution.group[index], prices)
        for row in solution.group[: n_members - 1]:
            change += _reallocate(packed, solution, row, solution.no_prices)

        # Prices, unlike utilities, give the scale of what a move can change.
        packet = packed.packets[centre]
        scale = solution.dual_prices.price[packet.arrival] * math.sqrt(packet.n_useful)
        if change < temperature * scale * math.log(1 - draw[-1]):
            _undo_move(packed, solution, n_members)


@njit_inline
def _choose_group(packed: Packed, solution: _Solution, centre: int, draw: Floats) -> int:
    """Put the centre and some packets that arrive near it in `solution.group`, and return their number."""
    radius = 1 + int(draw[-2] * draw[-2] * (packed.packets[centre].useful_window + 1) / 2)
    first = np.searchsorted(solution.arrival, solution.arrival[centre] - radius)
    end = np.searchsorted(solution.arrival, solution.arrival[centre] + radius + 1)
    group = solution.group
    group[0] = centre
    n_members = 1
    n_tries = 1 + int(draw[0] * (_LARGEST_GROUP - 1))
    for index in range(1, n_tries + 1):
        row = first + int(draw[index] * (end - first))
        is_new = True
        for member in group[:n_members]:
            if member == row:
                is_new = False
        if is_new:
            group[n_members] = row
            n_members += 1
    return n_members


@njit_inner
def _reallocate(packed: Packed, solution: _Solution, row: int, prices: SlotPrices) -> float:
    """Replace a packet's sub-slots with its best choice at these prices, and return the change in value."""
    before = _update_loads(packed, solution, row, -1)
    slots = solution.allocation[packed.first_entry[row] : packed.first_entry[row + 1]]
    # The subproblem writes its solution straight into the allocation.
    workspace = Workspace(solution.workspace.costs, slots)
    _, n_sent = solve_subproblem(packed.curves, whole_subproblem(packed.packets[row]), prices, workspace)
    solution.n_sent[row] = n_sent
    for index in range(n_sent, len(slots)):
        slots[index] = NO_SLOT
    return _update_loads(packed, solution, row, 1) - before


@njit_inline
def _undo_move(packed: Packed, solution: _Solution, n_members: int) -> None:
    """Give the group's packets their saved sub-slots back."""
    for row in solution.group[:n_members]:
        _update_loads(packed, solution, row, -1)
    n_restored = 0
    for row in solution.group[:n_members]:
        solution.n_sent[row] = 0
        for entry in range(packed.first_entry[row], packed.first_entry[row + 1]):
            solution.allocation[entry] = solution.saved[n_restored]
            n_restored += 1
            if solution.allocation[entry] != NO_SLOT:
                solution.n_sent[row] += 1
        _update_loads(packed, solution, row, 1)


@njit_inline
def _update_loads(packed: Packed, solution: _Solution, row: int, sign: int) -> float:
    """Add a packet's sub-packets to the loads, or with a sign of -1 take them out.

    Return the packet's net utility, minus the energy that it adds to that of the others.
    """
    first = packed.first_entry[row]
    energy = 0.0
    last_slot = 0
    for slot in solution.allocation[first : first + solution.n_sent[row]]:
        load_without = solution.load[slot] if sign > 0 else solution.load[slot] - 1
        energy += marginal_energy(costs_of_slot(packed.link, slot), load_without)
        solution.load[slot] += sign
        last_slot = slot
    return net_utility_at(packed, row, solution.n_sent[row], last_slot) - energy
