"""numba's decorator with the project's options, and the array types that compiled code takes."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
# Compiled code reads and writes the fields of a structured array as attributes, which its stubs do not know.
Record = Any
Records = Any
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _jit(function: _Function, **options: bool | str) -> _Function:
    return cast(_Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk."""
    return _jit(function, cache=True, nogil=True)


def kernel(function: _Function) -> _Function:
    """For hot loops that allocate nothing. Without reference counts they run several times as fast."""
    return _jit(function, cache=True, nogil=True, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """A kernel that only compiled code may call. Leaving out the bridge to Python shortens compilation."""
    return _jit(function, no_cpython_wrapper=True, _nrt=False)


def allocating(function: _Function) -> _Function:
    """A subroutine that may make arrays and lists."""
    return _jit(function, no_cpython_wrapper=True, _nrt=True)


def inlined(function: _Function) -> _Function:
    """A subroutine so small that passing its arrays would cost more than its work."""
    return _jit(function, no_cpython_wrapper=True, _nrt=False, forceinline=True)


def spliced(function: _Function) -> _Function:
    """Pasted into its caller before compilation. Only so can a helper return a slice, or a tuple with a record."""
    return _jit(function, inline="always")
