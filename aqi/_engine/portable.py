"""Records and mathematical functions that behave the same in compiled code and in plain Python."""

import math
import operator
from typing import Any

import numpy as np
from numba.extending import overload

# numpy's stubs do not know the fields of a structured array, so one record and an array of them are both untyped.
Record = Any
Records = Any


class _Fields(np.void):  # type: ignore[misc]
    """One element of a structured array, whose fields are attributes, as they are in compiled code."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (IndexError, KeyError, ValueError):
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __repr__(self) -> str:
        # For the debugger. numpy would show the values without their names.
        return f"record({', '.join(f'{name}={self[name]}' for name in self.dtype.names or ())})"

    def __reduce__(self) -> tuple[Any, ...]:
        # numpy silently drops what is written to a record that is in no array, so a copy gets an array of its own.
        return operator.getitem, (np.array(self, self.dtype, ndmin=1), 0)

    def __deepcopy__(self, memo: Any) -> Record:
        return np.array(self, self.dtype, ndmin=1)[0]


def record_type(*fields: tuple[str, type]) -> Any:
    """Return the numpy type of a record with these fields, each given as a name and `int`, `float` or `bool`."""
    for name, _ in fields:
        if hasattr(np.void, name):
            raise TypeError(f"in plain Python, numpy's own attribute would hide a field called {name!r}")
    return np.dtype((_Fields, np.dtype(list(fields), align=True)))


def new_record(dtype: Any) -> Record:
    """Return a record whose fields are all zero."""
    return np.zeros(1, dtype)[0]


def exp(x: float) -> float:
    """Return e to the power x. numpy's own function may differ from compiled code in the last bit."""
    try:
        return np.float64(math.exp(x))
    except OverflowError:
        return np.float64(np.inf)


def cube_root(x: float) -> float:
    """Return the cube root of x, which numba cannot take from `math`."""
    return math.cbrt(x)


@overload(exp, strict=False)  # type: ignore[untyped-decorator]
def _compiled_exp(x: Any) -> Any:
    return lambda x: math.exp(x)


@overload(cube_root, strict=False)  # type: ignore[untyped-decorator]
def _compiled_cube_root(x: Any) -> Any:
    return lambda x: np.cbrt(x)
