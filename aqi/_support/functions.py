"""The forms that a curve takes, and calling one safely. Users' pickles name both classes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aqi.errors import InputError, brief

Curve = Callable[[int], float]


@dataclass(frozen=True, repr=False)
class Formula:
    """A named curve. Unlike a closure, it prints well, pickles, and equals a curve with the same arguments."""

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
class Table:
    """A curve given by its values at 1, 2, 3, ... It is 0 at 0, and infinite past its end."""

    values: tuple[float, ...]

    def __call__(self, x: int) -> float:
        if x > len(self.values):
            return math.inf
        return self.values[x - 1] if x > 0 else 0.0

    def __repr__(self) -> str:
        return f"table({list(self.values)})"


def is_named(curve: object) -> bool:
    """Return whether a curve can be hashed and never changes. A user's function may not, even inside `capacity`."""
    return isinstance(curve, Formula) and not callable(curve.arguments[-1])


def as_curve(curve: Any, name: str) -> Curve:
    """Return a function as it is, or a list of numbers as a table."""
    if callable(curve):
        return curve
    if not isinstance(curve, str | bytes | dict):
        try:
            values = list(curve)
            if not any(isinstance(value, str | bytes) for value in values):
                return Table(tuple(map(float, values)))
        except (TypeError, ValueError, OverflowError):
            pass
    raise InputError(f"{name} must be a function of one integer or a list of numbers, not {brief(curve)}")


def evaluate(curve: Curve, x: int, name: str) -> float:
    """Return curve(x) as a float. If the user's function fails, the error says that it is `name`."""
    try:
        return float(curve(x))
    except OverflowError:
        return math.inf
    except Exception as error:
        raise InputError(f"{name} fails at {x}: {type(error).__name__}: {error}") from error
