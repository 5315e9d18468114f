"""Named curves for utility, delay cost and energy. Any function of one integer is a curve too."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from aqi.errors import InputError, brief, real_number, whole_number

__all__ = ["Curve", "capacity", "distortion", "geometric", "linear", "power", "shannon", "table"]

Curve = Callable[[int], float]


@dataclass(frozen=True, repr=False)
class _Formula:
    """Unlike a closure, this prints well, pickles, and equals its twin, so that twins share a table."""

    function: Callable[..., float]
    arguments: tuple[Any, ...]

    def __call__(self, x: int) -> float:
        try:
            return self.function(x, *self.arguments)
        except OverflowError:
            return math.inf

    def __repr__(self) -> str:
        return f"{self.function.__name__.lstrip('_')}({', '.join(map(repr, self.arguments))})"


@dataclass(frozen=True, repr=False)
class _Table:
    values: tuple[float, ...]

    def __call__(self, x: int) -> float:
        if x > len(self.values):
            return math.inf
        return self.values[x - 1] if x > 0 else 0.0

    def __repr__(self) -> str:
        return f"table({list(self.values)})"


def linear(slope: float = 1) -> Curve:
    """slope * x.

    >>> linear(0.5)(3)
    1.5
    """
    return _Formula(_linear, (real_number(slope, "slope"),))


def power(exponent: float = 2, scale: float = 1) -> Curve:
    """scale * x ** exponent: a utility for an exponent up to 1, an energy for one from 1 up.

    >>> power(2, scale=100)(3)
    900.0
    """
    return _Formula(_power, (real_number(exponent, "exponent", 0, strict=True), real_number(scale, "scale")))


def distortion(size: int, bits: float = 1, scale: float = 1) -> Curve:
    """The distortion removed by x of `size` sub-packets: scale * (2^(size bits) - 2^((size - x) bits)).

    >>> [distortion(3)(x) for x in range(4)]
    [0.0, 4.0, 6.0, 7.0]
    """
    arguments = whole_number(size, "size"), real_number(bits, "bits", 0), real_number(scale, "scale")
    return _Formula(_distortion, arguments)


def geometric(first: float, decay: float) -> Curve:
    """A utility whose first layer is worth `first`, and each later one `decay` times the one before.

    >>> [geometric(8, 0.5)(x) for x in range(4)]
    [0.0, 8.0, 12.0, 14.0]
    """
    return _Formula(_geometric, (real_number(first, "first"), real_number(decay, "decay", 0)))


def shannon(bits: float = 1, scale: float = 1) -> Curve:
    """The energy to send x sub-packets of `bits` bits in one slot: scale * (2^(x bits) - 1).

    >>> [shannon()(x) for x in range(4)]
    [0.0, 1.0, 3.0, 7.0]
    """
    return _Formula(_shannon, (real_number(bits, "bits", 0), real_number(scale, "scale")))


def capacity(limit: int, curve: Curve | None = None) -> Curve:
    """`curve` up to `limit` sub-packets a slot and infinite beyond. Without a curve, sending is free.

    >>> [capacity(2, power(2))(x) for x in range(4)]
    [0.0, 1.0, 4.0, inf]
    """
    inner = linear(0) if curve is None else _as_curve(curve, "curve")
    return _Formula(_capacity, (whole_number(limit, "limit"), inner))


def table(values: Iterable[float]) -> Curve:
    """The values at 1, 2, 3, ... Past its end the curve is infinite: a capacity, or a deadline.

    >>> [table([1, 4])(x) for x in range(4)]
    [0.0, 1.0, 4.0, inf]
    """
    return _as_curve(values, "table")


def _as_curve(curve: Any, name: str) -> Curve:
    """A function as it is, or a list of numbers as a table."""
    if callable(curve):
        return curve
    try:
        values = None if isinstance(curve, str | bytes | dict) else list(curve)
        if values is not None and not any(isinstance(value, str | bytes) for value in values):
            return _Table(tuple(map(float, values)))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a function of one integer or a list of numbers, not {brief(curve)}")


def _evaluate(curve: Curve, x: int, name: str) -> float:
    """curve(x) as a float, with a failure of the user's function traced to `name`."""
    try:
        return float(curve(x))
    except OverflowError:
        return math.inf
    except Exception as error:
        raise InputError(f"{name} fails at {x}: {type(error).__name__}: {error}") from error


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
