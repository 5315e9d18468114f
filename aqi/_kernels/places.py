"""A slot as a row of *places*: the i-th sub-packet that it carries costs the i-th marginal energy."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from aqi._support.compiled import Floats, Ints, inlined


class Places(NamedTuple):
    marginal: Floats  # cheapest first, and ending at the capacity
    scale: float  # 1 / the link's gain


class Slots(NamedTuple):
    """The places of a link that may change."""

    marginal: Floats
    capacity: Ints  # of each slot, and no more than `marginal` is long
    scale: Floats


def places_at(link: Slots | Places, index: int) -> Places:
    """`Places` stand for a link that stays as it is."""
    return link if isinstance(link, Places) else Places(link.marginal[: link.capacity[index]], link.scale[index])


@overload(places_at, jit_options={"_nrt": False, "forceinline": True})  # type: ignore[untyped-decorator]
def _compiled_places_at(link: Any, index: Any) -> Any:
    def same(link: Any, index: Any) -> Any:
        return link

    def looked_up(link: Any, index: Any) -> Any:
        return Places(link.marginal[: np.uint64(link.capacity[np.uint64(index)])], link.scale[np.uint64(index)])

    return same if link.instance_class is Places else looked_up


@inlined
def place_energy(places: Places, load: int) -> float:
    """What one more sub-packet adds to a slot that holds `load`."""
    return places.marginal[np.uint64(load)] * places.scale if load < len(places.marginal) else np.inf


@inlined
def supply_at(places: Places, price: float, near: int) -> int:
    """How many places cost less than the price. `near` is the answer for a similar price."""
    while near > 0 and place_energy(places, near - 1) >= price:
        near -= 1
    while place_energy(places, near) < price:
        near += 1
    return near
