"""A slot as a row of the paper's *energy sub-slots*: its i-th sub-packet costs the i-th marginal energy."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import COMMON_OPTIONS, njit_inline

_INLINE_OPTIONS = COMMON_OPTIONS | {"_nrt": False, "forceinline": True}


class MarginalCosts(NamedTuple):
    """The sub-slots of one slot."""

    marginal: Floats  # the marginal energies at a channel gain of 1, cheapest first, ending at the capacity
    scale: float  # 1 / the channel gain


class SlotCosts(NamedTuple):
    """The sub-slots of many slots, on a link that may change."""

    marginal: Floats
    capacity: Ints  # of each slot, and at most the length of `marginal`
    scale: Floats  # of each slot


def costs_of_slot(link: SlotCosts | MarginalCosts, slot: int) -> MarginalCosts:
    """Return the sub-slots of one slot. `MarginalCosts` stand for a link that never changes."""
    if isinstance(link, MarginalCosts):
        return link
    return MarginalCosts(link.marginal[: link.capacity[slot]], link.scale[slot])


@overload(costs_of_slot, strict=False, jit_options=_INLINE_OPTIONS)  # type: ignore[untyped-decorator]
def _compiled_costs_of_slot(link: Any, slot: Any) -> Any:
    """Choose the branch of `costs_of_slot` by the type, at compile time."""

    def of_constant_link(link: Any, slot: Any) -> Any:
        return link

    def of_changing_link(link: Any, slot: Any) -> Any:
        capacity = link.capacity[np.uint64(slot)]
        return MarginalCosts(link.marginal[: np.uint64(capacity)], link.scale[np.uint64(slot)])

    return of_constant_link if link.instance_class is MarginalCosts else of_changing_link


@njit_inline
def marginal_energy(costs: MarginalCosts, load: int) -> float:
    """Return what one more sub-packet adds to the energy of a slot that carries `load`. It is infinite if full."""
    if load < len(costs.marginal):
        return costs.marginal[np.uint64(load)] * costs.scale
    return np.inf


@njit_inline
def supply_at(costs: MarginalCosts, price: float, guess: int) -> int:
    """Return how many sub-slots cost less than the price. The search starts from `guess`."""
    supply = guess
    while supply > 0 and marginal_energy(costs, supply - 1) >= price:
        supply -= 1
    while marginal_energy(costs, supply) < price:
        supply += 1
    return supply
