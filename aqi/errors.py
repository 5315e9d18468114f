"""The one error that bad input raises, and the checks of single values that raise it."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

__all__ = ["InputError"]

# The built-in types come first, since asking an abstract class is slow.
_REAL = (float, int, Real)
_WHOLE = (int, Integral)


class InputError(ValueError):
    """A file, an argument or a policy's decision is at fault. The message says where and why."""


def real_number(value: object, name: str, minimum: float = -math.inf, *, strict: bool = False) -> float:
    """Return `value` as a finite float of at least `minimum`, or above it if `strict`."""
    try:
        number = float(value) if isinstance(value, _REAL) and not isinstance(value, bool) else math.nan
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {brief(value)}")
    if number < minimum or (strict and number == minimum):
        raise InputError(f"{name} must be {'above' if strict else 'at least'} {minimum:g}, not {number:g}")
    return number


def whole_number(value: object, name: str, minimum: int = 0, maximum: int | None = None) -> int:
    """Return `value` as an int in the given range. A float such as 3.0 counts as whole."""
    if isinstance(value, _WHOLE) and not isinstance(value, bool):  # noqa: SIM114
        number = int(value)
    elif isinstance(value, float) and value.is_integer():
        number = int(value)
    else:
        raise InputError(f"{name} must be a whole number, not {brief(value)}")
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum:,}, not {brief(number)}")
    if maximum is not None and number > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {brief(number)}")
    return number


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a misspelt name, with the nearest known one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return InputError(f"unknown {kind} {brief(name)}{hint}; choose from {', '.join(names)}")


def brief(value: object) -> str:
    """Return `repr(value)`, cut to a length that fits in a message."""
    text = str(value) if isinstance(value, Real) else repr(value)
    return shortened(text, 60)


def shortened(text: str, length: int) -> str:
    """Cut a text to at most `length` characters, and mark the cut with three dots."""
    if len(text) <= length:
        return text
    return text[: length - 3] + "..."


def missing_extra(need: str, extra: str) -> InputError:
    """Return the error for a feature whose optional dependency is not installed."""
    return InputError(f"{need}; install this package with its extra, as aqi-scheduling[{extra}]")
