"""One packet, as a user writes it."""

from collections.abc import Sequence
from dataclasses import dataclass

from aqi.curves import Curve, linear

CurveLike = Curve | Sequence[float]
_NO_DELAY_COST = linear(0)


@dataclass(frozen=True)
class Packet:
    """A packet made of sub-packets, which may be sent from its arrival to its deadline.

    If l >= 1 sub-packets are sent, the last in slot d, the packet adds
    `weight * (utility(l) - delay(d - arrival + 1))` to the objective. If none is sent, it adds 0.
    A curve is a function of one integer, or the list of its values at 1, 2, 3, ...

    The fields are checked only by `Instance` and `Scheduler`, so that an error can say which packet is at fault.

    Parameters
    ----------
    arrival : int
        The first slot in which it may be sent, the paper's A. Slots count from 0.
    size : int
        Its number of sub-packets, the paper's k.
    utility : curve
        The paper's D(l). Without `layers` it must be concave, and 0 at 0.
    delay : curve, default no cost
        The paper's C(age), where the age is 1 in the arrival slot. It must be non-negative and non-decreasing.
        A list also sets a deadline, at its end.
    weight : float, default 1
        The paper's w, a positive factor on the utility and the delay cost.
    source : str, optional
        The name of its source, by which tables and figures group packets.
    deadline : int, optional
        The last slot in which it may be sent. This is a slot, and not an age.
    layers : sequence of int, optional
        Numbers of sub-packets that sum to `size`, and are sent in order. Then l counts whole layers, d is the slot in
        which the last of them ends, and `utility` may be any non-negative numbers, one for each layer.
    """

    arrival: int
    size: int
    utility: CurveLike
    delay: CurveLike = _NO_DELAY_COST
    weight: float = 1
    source: str | None = None
    deadline: int | None = None
    layers: Sequence[int] | None = None
