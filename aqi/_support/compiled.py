"""numba's decorator with the project's options, and the array types that compiled code takes."""

import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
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
# Compiled code that spans several files is in these parts, or reads from them. numba itself watches a single file.
_COMPILED = ("_kernels/", "model/", "offline/", "policies/", "_support/compiled.py", "_support/limits.py")


@cache
def _sources_digest() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).as_posix().startswith(_COMPILED):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]


@cache
def _warn_of_no_cache() -> None:
    warnings.warn("no folder can hold compiled code, so each run compiles it again; set NUMBA_CACHE_DIR", stacklevel=1)


def _cached(function: _Function, **options: bool) -> _Function:
    """numba checks only a function's own file, and not those of the functions and constants that it uses.

    It names the cached files after the function, so the name carries a digest of all the sources while it looks.
    """
    name = function.__qualname__
    function.__qualname__ = f"{name}@{_sources_digest()}"
    try:
        made: Any = _jit(function, cache=True, nogil=True, **options)
    except RuntimeError:
        _warn_of_no_cache()
        return _jit(function, nogil=True, **options)
    finally:
        function.__qualname__ = name
    if folder := getattr(getattr(made, "stats", None), "cache_path", None):
        _remove_outdated(folder)
    return made


@cache
def _remove_outdated(folder: str) -> None:
    for path in Path(folder).glob("*.nb[ic]"):
        if _sources_digest() not in path.name:
            with suppress(OSError):
                path.unlink()


def _jit(function: _Function, **options: bool | str) -> _Function:
    return cast(_Function, numba.njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function))


def compiled(function: _Function) -> _Function:
    """Compile on first use and cache on disk."""
    return _cached(function)


def kernel(function: _Function) -> _Function:
    """For hot loops that allocate nothing. Without reference counts they run several times as fast."""
    return _cached(function, _nrt=False)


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
