"""Named curves for utility, delay cost and energy. Any function of one integer is a curve too."""

import math
from collections.abc import Iterable

from aqi._support.functions import Curve, Formula, as_curve
from aqi.errors import real_number, whole_number

__all__ = ["Curve", "capacity", "distortion", "geometric", "linear", "power", "shannon", "table"]


def linear(slope: float = 1) -> Curve:
    """Make a linear curve, such as a delay cost that grows by the same amount in each slot.

    Parameters
    ----------
    slope : float, default 1
        The rise for each unit of x.

    Returns
    -------
    Curve
        `slope * x`.

    Examples
    --------
    >>> linear(0.5)(3)
    1.5
    """
    return Formula(_linear, (real_number(slope, "slope"),))


def power(exponent: float = 2, scale: float = 1) -> Curve:
    """Make a power curve.

    Parameters
    ----------
    exponent : float, default 2
        A positive number. The curve can be a utility if it is at most 1, and an energy if it is at least 1.
    scale : float, default 1
        The value at 1.

    Returns
    -------
    Curve
        `scale * x ** exponent`.

    Examples
    --------
    >>> power(2, scale=100)(3)
    900.0
    """
    return Formula(_power, (real_number(exponent, "exponent", 0, strict=True), real_number(scale, "scale")))


def distortion(size: int, bits: float = 1, scale: float = 1) -> Curve:
    """Make the paper's example of a utility: the distortion that x sub-packets remove.

    Parameters
    ----------
    size : int
        The packet's number of sub-packets.
    bits : float, default 1
        The bits in each sub-packet.
    scale : float, default 1
        A factor on the whole curve.

    Returns
    -------
    Curve
        `scale * (2 ** (size * bits) - 2 ** ((size - x) * bits))`.

    Examples
    --------
    >>> [distortion(3)(x) for x in range(4)]
    [0.0, 4.0, 6.0, 7.0]
    """
    arguments = (whole_number(size, "size"), real_number(bits, "bits", 0), real_number(scale, "scale"))
    return Formula(_distortion, arguments)


def geometric(first: float, decay: float) -> Curve:
    """Make a utility whose marginal utilities form a geometric series.

    Parameters
    ----------
    first : float
        The utility of the first sub-packet.
    decay : float
        Each later sub-packet adds this many times what the one before did. The curve is concave if it is at most 1.

    Returns
    -------
    Curve
        The sum of the first x terms of the series.

    Examples
    --------
    >>> [geometric(8, 0.5)(x) for x in range(4)]
    [0.0, 8.0, 12.0, 14.0]
    """
    return Formula(_geometric, (real_number(first, "first"), real_number(decay, "decay", 0)))


def shannon(bits: float = 1, scale: float = 1) -> Curve:
    """Make the energy that Shannon's capacity formula demands for x sub-packets in one slot.

    Parameters
    ----------
    bits : float, default 1
        The bits in each sub-packet, per use of the channel.
    scale : float, default 1
        A factor on the whole curve, such as the power of the noise.

    Returns
    -------
    Curve
        `scale * (2 ** (x * bits) - 1)`.

    Examples
    --------
    >>> [shannon()(x) for x in range(4)]
    [0.0, 1.0, 3.0, 7.0]
    """
    return Formula(_shannon, (real_number(bits, "bits", 0), real_number(scale, "scale")))


def capacity(limit: int, curve: Curve | None = None) -> Curve:
    """Make an energy curve with a hard limit on the sub-packets per slot.

    Parameters
    ----------
    limit : int
        The most sub-packets that one slot carries.
    curve : curve, optional
        The energy up to that limit. By default sending is free.

    Returns
    -------
    Curve
        `curve(x)` up to `limit`, and infinity beyond.

    Examples
    --------
    >>> [capacity(2, power(2))(x) for x in range(4)]
    [0.0, 1.0, 4.0, inf]
    """
    inner = linear(0) if curve is None else as_curve(curve, "curve")
    return Formula(_capacity, (whole_number(limit, "limit"), inner))


def table(values: Iterable[float]) -> Curve:
    """Make a curve from a list of its values.

    Parameters
    ----------
    values : iterable of float
        The values at 1, 2, 3, ...

    Returns
    -------
    Curve
        It is 0 at 0, and infinite past the end of the list. That end is a capacity for an energy, and a deadline for a
        delay cost.

    Examples
    --------
    >>> [table([1, 4])(x) for x in range(4)]
    [0.0, 1.0, 4.0, inf]
    """
    return as_curve(values, "table")


# Users' pickles name these functions, and a curve prints itself by their names.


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
