"""numba's decorator with the project's options, and the array types that compiled code takes."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk. Releasing the GIL lets a progress bar keep ticking."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def kernel(function: _Function) -> _Function:
    """For hot loops that allocate nothing. Without reference counts they run several times as fast."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def inlined(function: _Function) -> _Function:
    """For small helpers of hot loops, where passing arrays would cost more than the work."""
    return cast(_Function, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))
