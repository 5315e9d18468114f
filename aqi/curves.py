"""Named curves for utility, delay cost and energy. Any function of one integer is a curve too."""

import math
from collections.abc import Iterable

from aqi._support.functions import Curve, Formula, as_curve
from aqi.errors import real_number, whole_number

__all__ = ["Curve", "capacity", "distortion", "geometric", "linear", "power", "shannon", "table"]


def linear(slope: float = 1) -> Curve:
    """slope * x.

    >>> linear(0.5)(3)
    1.5
    """
    return Formula(_linear, (real_number(slope, "slope"),))


def power(exponent: float = 2, scale: float = 1) -> Curve:
    """scale * x ** exponent: a utility for an exponent up to 1, an energy for one from 1 up.

    >>> power(2, scale=100)(3)
    900.0
    """
    return Formula(_power, (real_number(exponent, "exponent", 0, strict=True), real_number(scale, "scale")))


def distortion(size: int, bits: float = 1, scale: float = 1) -> Curve:
    """The distortion removed by x of `size` sub-packets: scale * (2^(size bits) - 2^((size - x) bits)).

    >>> [distortion(3)(x) for x in range(4)]
    [0.0, 4.0, 6.0, 7.0]
    """
    arguments = whole_number(size, "size"), real_number(bits, "bits", 0), real_number(scale, "scale")
    return Formula(_distortion, arguments)


def geometric(first: float, decay: float) -> Curve:
    """A utility whose first layer is worth `first`, and each later one `decay` times the one before.

    >>> [geometric(8, 0.5)(x) for x in range(4)]
    [0.0, 8.0, 12.0, 14.0]
    """
    return Formula(_geometric, (real_number(first, "first"), real_number(decay, "decay", 0)))


def shannon(bits: float = 1, scale: float = 1) -> Curve:
    """The energy to send x sub-packets of `bits` bits in one slot: scale * (2^(x bits) - 1).

    >>> [shannon()(x) for x in range(4)]
    [0.0, 1.0, 3.0, 7.0]
    """
    return Formula(_shannon, (real_number(bits, "bits", 0), real_number(scale, "scale")))


def capacity(limit: int, curve: Curve | None = None) -> Curve:
    """`curve` up to `limit` sub-packets a slot and infinite beyond. Without a curve, sending is free.

    >>> [capacity(2, power(2))(x) for x in range(4)]
    [0.0, 1.0, 4.0, inf]
    """
    inner = linear(0) if curve is None else as_curve(curve, "curve")
    return Formula(_capacity, (whole_number(limit, "limit"), inner))


def table(values: Iterable[float]) -> Curve:
    """The values at 1, 2, 3, ... Past its end the curve is infinite: a capacity, or a deadline.

    >>> [table([1, 4])(x) for x in range(4)]
    [0.0, 1.0, 4.0, inf]
    """
    return as_curve(values, "table")


def _linear(x: int, slope: float) -> float:
    return slope * x


def _power(x: int, exponent: float, scale: float) -> float:
    return scale * math.pow(x, exponent)


def _distortion(x: int, size: int, bits: float, scale: float) -> float:
    return scale * (math.pow(2, size * bits) - math.pow(2, (size - x) * bits)) if x else 0.0


def _geometric(x: int, first: float, decay: float) -> float:
    return first * x if decay == 1 else first * (1 - decay**x) / (1 - decay)


def _shannon(x: int, bits: float, scale: float) -> float:
    return scale * (math.pow(2, x * bits) - 1) if scale else 0.0


def _capacity(x: int, limit: int, curve: Curve) -> float:
    return curve(x) if x <= limit else math.inf
