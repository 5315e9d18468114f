"""A slot as a row of *places*: the i-th sub-packet that it carries costs the i-th marginal energy."""

from typing import NamedTuple

import numpy as np

from aqi._support.compiled import Floats, inlined


class Places(NamedTuple):
    marginal: Floats  # cheapest first, and ending at the capacity
    scale: float  # 1 / the link's gain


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
