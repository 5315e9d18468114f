"""The decorators of compiled code, and the choice between running it compiled and running it as plain Python.

A decorated function is still a Python function, and gives bit for bit the same result either way. A process starts
by interpreting, so that a small example needs no compilation. It switches to compiled code for good when a caller
announces large work with `expect_work`, or when it has interpreted for a second in all. With `NUMBA_DISABLE_JIT=1` it
never switches.

==================  ==================  ======================================================================
Decorator           Called from         Use it for
==================  ==================  ======================================================================
`njit_entry`        Python, compiled    A function that Python calls. It is cached on disk.
`njit_entry_alloc`  Python, compiled    The same, if it creates arrays.
`njit_inner`        Compiled code       A helper.
`njit_inner_alloc`  Compiled code       A helper that creates arrays or lists.
`njit_inline`       Compiled code       A helper so small that passing its arrays would cost more than its work.
`njit_inline_ir`    Compiled code       A helper that returns a slice, or a tuple that holds a record.
==================  ==================  ======================================================================

Functions that create no arrays are compiled without reference counts, which makes them several times as fast. That
takes numba's private option `_nrt`. It, and the attributes that this file sets on functions, are what a new version of
numba is most likely to break.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from aqi._support.cache import cached_dispatcher, note_sources, seconds_compiling

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Loading compiled code from the cache takes about half as long, and compiling it about 40 times as long.
_SECONDS_OF_INTERPRETING = 1.0
# So many steps of an inner loop take the interpreter a few tenths of a second.
_MOST_INTERPRETED_STEPS = 50_000
# Division by zero gives infinity, as it does in numpy.
COMMON_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Mode:
    """How this process runs the entry points."""

    def __init__(self) -> None:
        self.may_compile = not numba.config.DISABLE_JIT
        self.interpreting = True
        self.seconds_interpreted = 0.0


mode = _Mode()


def expect_work(steps: float) -> None:
    """Switch to compiled code if so many steps of an inner loop would be slow in the interpreter.

    Call this before an entry point whose work grows with the input.
    """
    if steps > _MOST_INTERPRETED_STEPS and mode.may_compile:
        mode.interpreting = False


def seconds_warming_up() -> float:
    """Return the time that this process has spent on interpreting and compiling, which no time limit counts."""
    return mode.seconds_interpreted + seconds_compiling()


def njit_entry(function: _Function) -> _Function:
    """Make an entry point that creates no arrays."""
    return _entry_point(function, _nrt=False)


def njit_entry_alloc(function: _Function) -> _Function:
    """Make an entry point that may create arrays."""
    return _entry_point(function, _nrt=True)


def njit_inner(function: _Function) -> _Function:
    """Let compiled code call a function that creates no arrays."""
    _make_callable_from_compiled_code(function, function, _nrt=False)
    return function


def njit_inner_alloc(function: _Function) -> _Function:
    """Let compiled code call a function that may create arrays and lists."""
    _make_callable_from_compiled_code(function, function, _nrt=True)
    return function


def njit_inline(function: _Function) -> _Function:
    """Like `njit_inner`, but have LLVM copy the function into each caller."""
    _make_callable_from_compiled_code(function, function, _nrt=False, forceinline=True)
    return function


def njit_inline_ir(function: _Function) -> _Function:
    """Have numba copy the function into each caller before it compiles that caller."""
    # These are the attributes by which numba knows a function that was decorated with `njit(inline="always")`.
    vars(function).update(targetoptions={"inline": "always"}, py_func=function)
    return njit_inner(function)


def _entry_point(function: _Function, **options: bool) -> _Function:
    """Wrap a function so that each call is interpreted or compiled, as `mode` says."""
    note_sources(function)

    @functools.cache
    def dispatcher() -> Any:
        return cached_dispatcher(function, nogil=True, **COMMON_OPTIONS, **options)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if mode.interpreting:
            return _interpret(function, arguments)
        return dispatcher()(*arguments)

    _make_callable_from_compiled_code(call, function, **options)
    return cast(_Function, call)


def _interpret(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call a function as plain Python, and switch to compiled code if that has now taken long enough."""
    if not mode.may_compile:
        # Infinities are routine here. A NaN is a mistake, and so numpy's warning of it stays on.
        with np.errstate(over="ignore", divide="ignore", under="ignore"):
            return function(*arguments)

    began = time.thread_time()
    with np.errstate(all="ignore"):
        result = function(*arguments)
    mode.seconds_interpreted += time.thread_time() - began
    if mode.seconds_interpreted > _SECONDS_OF_INTERPRETING:
        mode.interpreting = False
    return result


def _make_callable_from_compiled_code(name: Any, function: Callable[..., Any], **options: bool) -> None:
    """Have numba compile `function` wherever compiled code calls `name`.

    numba's `register_jitable` does the same, but compiles a function again for each kind of caller.
    """
    if numba.config.DISABLE_JIT:
        return
    dispatcher = numba.njit(no_cpython_wrapper=True, **COMMON_OPTIONS, **options)(function)
    template_for = dispatcher.get_call_template

    def template_without_literals(argument_types: Any, keyword_types: Any) -> Any:
        # numba would otherwise compile f(0), f(1) and f(n) separately.
        return template_for(tuple(map(numba.types.unliteral, argument_types)), keyword_types)

    dispatcher.get_call_template = template_without_literals
    name.dispatcher = dispatcher
    name._numba_type_ = numba.typeof(dispatcher)
