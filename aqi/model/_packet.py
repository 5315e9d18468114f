"""One packet, as a user writes it."""

from collections.abc import Sequence
from dataclasses import dataclass

from aqi.curves import Curve, linear

CurveLike = Curve | Sequence[float]
_NO_DELAY_COST = linear(0)


@dataclass(frozen=True)
class Packet:
    """`size` sub-packets that may be sent from slot `arrival` to slot `deadline`.

    If l >= 1 of them are sent, the last in slot d, the packet is worth
    `weight * (utility(l) - delay(d - arrival + 1))`; with none sent it is worth 0.
    A curve is a function of one integer, or the list of its values at 1, 2, 3, ...

    `layers` are counts of sub-packets that sum to `size`. Then l counts whole layers, d is the slot in which
    the last of them ends, and the utility may be any numbers from 0 up, one for each layer.

    `Instance` checks the fields, so that an error can say which packet is at fault.
    """

    arrival: int
    size: int
    utility: CurveLike
    delay: CurveLike = _NO_DELAY_COST
    weight: float = 1
    source: str | None = None
    deadline: int | None = None
    layers: Sequence[int] | None = None
