"""An upper bound on the optimum by Lagrangian duality, and the subgradient steps that lower it.

At any price for each slot, the optimum is at most the packets' surplus in their subproblems, plus the link's profit on
every sub-slot whose marginal energy is below the price. The bound still holds if a packet's i-th sub-slot in a slot
costs at least the i-th marginal energy, which is tighter for large packets.
"""

import math
from typing import NamedTuple

import numpy as np

from aqi._engine.energy import costs_of_slot, supply_at
from aqi._engine.offline.packed import Packed, full_utilities, prices_for, whole_subproblem, workspace_for
from aqi._engine.prices import ExcessDemand, add_demand, price_after_step
from aqi._engine.subproblem import SlotPrices, Workspace, solve_subproblem
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry, njit_inline

_FIRST_STEP_SIZE = 0.3
_LAST_STEP_SIZE = 0.002
# A slot's step is scaled by its excess demand over about the last 30 steps.
_SMOOTHING = 0.03
# A price near 0 moves as if it were this fraction of its guess, times the step size.
_OFFSET = 0.2
# A guess is at most this many times what a sub-packet loses, to energy, delay or a full link, in a greedy schedule.
_MOST_LOSSES = 4.0
# The sum of all marginal energies is kept below this, so that it is finite.
_MOST_ENERGY = 1e300


class _DualState(NamedTuple):
    """All arrays but the workspace and `energy` are indexed by the slot."""

    prices: SlotPrices  # these prices rise during a step
    workspace: Workspace
    price: Floats  # at the start of a step
    guess: Floats  # of the price, from the utility of the packets nearby
    supply: Ints  # the number of marginal energies below the price
    excess: ExcessDemand
    mean_square: Floats  # of the excess demand, over the last steps
    energy: Floats  # for each load, at a channel gain of 1


class PriceSearch:
    """Multiplicative subgradient steps on `price`. `bounds` holds the least bound yet seen for each busy period."""

    def __init__(self, packed: Packed) -> None:
        n_slots = packed.n_slots
        marginal = packed.link.marginal
        finite_marginal = np.minimum(marginal, _MOST_ENERGY / (len(marginal) + 1))
        guess = _guess_prices(packed)
        self.price = _first_prices(packed, guess)
        self.bounds = np.full(len(packed.first_packet) - 1, np.inf)
        self._packed = packed
        self._state = _DualState(
            prices=prices_for(packed, np.empty(n_slots), np.zeros(n_slots, np.int64)),
            workspace=workspace_for(packed),
            price=self.price,
            guess=guess,
            supply=np.zeros(n_slots, np.int64),
            excess=ExcessDemand(np.zeros(n_slots), np.zeros(n_slots)),
            mean_square=np.zeros(n_slots),
            energy=np.append(0, np.cumsum(finite_marginal)),
        )

    def step(self, progress: float) -> None:
        """Take one step, whose size falls as `progress` goes from 0 to 1."""
        step_size = _FIRST_STEP_SIZE * (_LAST_STEP_SIZE / _FIRST_STEP_SIZE) ** progress
        _step(self._packed, self._state, step_size)

    def evaluate(self) -> None:
        """Lower `bounds` to what the present prices prove."""
        _evaluate(self._packed, self._state, self.bounds)


def _guess_prices(packed: Packed) -> Floats:
    """Return half the latest packet's utility per sub-packet, unless sub-packets lose far less in its busy period."""
    utility = full_utilities(packed)
    n_useful = packed.packets["n_useful"]
    surplus = np.empty(len(utility))
    no_prices = prices_for(packed, np.zeros(packed.n_slots), np.zeros(packed.n_slots, np.int64))
    _allocate_greedily(packed, no_prices, workspace_for(packed), surplus)

    period_starts = packed.first_packet[:-1]
    period_loss = np.add.reduceat(np.maximum(utility - surplus, 0), period_starts)
    loss_per_sub_packet = period_loss / np.add.reduceat(n_useful, period_starts)
    highest_guess = np.repeat(_MOST_LOSSES * loss_per_sub_packet, np.diff(packed.first_packet))
    guess_by_packet = np.minimum(utility / n_useful / 2, highest_guess)
    latest_packet = np.searchsorted(packed.packets["arrival"], np.arange(packed.n_slots), side="right") - 1
    return guess_by_packet[latest_packet]


@njit_entry
def _allocate_greedily(packed: Packed, prices: SlotPrices, workspace: Workspace, surplus: Floats) -> None:
    """Let each packet in turn take its best sub-slots. This fills `surplus`, and adds to `prices.load`."""
    for row, packet in enumerate(packed.packets):
        surplus[row], count = solve_subproblem(packed.curves, whole_subproblem(packet), prices, workspace)
        for slot in workspace.chosen[:count]:
            prices.load[slot] += 1


def _first_prices(packed: Packed, guess: Floats) -> Floats:
    """Return the guess, or less if a lower price would already supply all that could use the slot."""
    link = packed.link
    arrival = packed.packets["arrival"]
    n_useful = packed.packets["n_useful"]
    arriving = np.bincount(arrival, n_useful, packed.n_slots + 1)
    expiring = np.bincount(arrival + packed.packets["useful_window"], n_useful, packed.n_slots + 1)
    most_demand = np.cumsum(arriving - expiring)[:-1].astype(np.int64)
    last_energy = link.marginal.take(most_demand - 1, mode="clip") * link.scale
    clearing_price = np.where(most_demand > link.capacity, np.inf, last_energy)
    # Below the energy of a slot's first sub-slot, a price changes nothing, and would never move.
    return np.maximum(np.minimum(guess, clearing_price), link.marginal[:1] * link.scale)


@njit_entry
def _step(packed: Packed, state: _DualState, step_size: float) -> None:
    """Move `state.price` by one subgradient step."""
    price = state.price
    excess = state.excess
    for slot in range(packed.n_slots):
        _set_supply(packed, state, slot)
        offset = _OFFSET * step_size * state.guess[slot]
        excess.price_slope[slot] = _slot_step_size(state, slot, step_size) * (price[slot] + offset)

    for packet in packed.packets:
        add_demand(packed.curves, whole_subproblem(packet), state.prices, state.workspace, excess, 1.0)

    for slot in range(packed.n_slots):
        supply = state.supply[slot]
        demand = excess.amount[slot] + supply
        square = excess.amount[slot] * excess.amount[slot]
        state.mean_square[slot] += (square - state.mean_square[slot]) * _SMOOTHING
        costs = costs_of_slot(packed.link, slot)
        offset = _OFFSET * step_size * state.guess[slot]
        price[slot] = price_after_step(
            costs, price[slot], demand, supply, _slot_step_size(state, slot, step_size), offset
        )


@njit_entry
def _evaluate(packed: Packed, state: _DualState, bounds: Floats) -> None:
    """Lower each busy period's entry of `bounds` to the dual function at `state.price`."""
    packets = packed.packets
    for period in range(len(bounds)):
        first = packed.first_packet[period]
        end = packed.first_packet[period + 1]
        end_slot = packets[end].arrival if end < len(packets) else packed.n_slots
        bound = 0.0
        for slot in range(packets[first].arrival, end_slot):
            _set_supply(packed, state, slot)
            supply = state.supply[slot]
            bound += state.price[slot] * supply - state.energy[supply] * packed.link.scale[slot]
        for packet in packets[first:end]:
            # With no copies, the prices stay as they are.
            bound += add_demand(
                packed.curves, whole_subproblem(packet), state.prices, state.workspace, state.excess, 0.0
            )
        bounds[period] = min(bounds[period], bound)


@njit_inline
def _set_supply(packed: Packed, state: _DualState, slot: int) -> None:
    """Reset a slot to its starting price, with the supply at that price and no demand."""
    state.supply[slot] = supply_at(costs_of_slot(packed.link, slot), state.price[slot], state.supply[slot])
    state.prices.price[slot] = state.price[slot]
    state.excess.amount[slot] = -state.supply[slot]


@njit_inline
def _slot_step_size(state: _DualState, slot: int, step_size: float) -> float:
    """Return the step for one sub-packet of excess demand, which is smaller where the demand is noisy."""
    return step_size / math.sqrt(1 + state.mean_square[slot])
