"""Long work on another thread, which leaves the main one free to answer Ctrl-C, or to use the second core."""

import atexit
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

_Result = TypeVar("_Result")
# Work that has not reached a checkpoint by then is left to reach it alone.
_SECONDS_TO_STOP = 1
_SECONDS_AT_EXIT = 5
_this_thread = threading.local()


class _NoLongerNeeded(BaseException):
    """Ends background work. Like `KeyboardInterrupt`, it passes through handlers of ordinary errors."""


def stop_requested() -> bool:
    """Return whether this is a background thread whose result nobody waits for any more."""
    return hasattr(_this_thread, "stop") and _this_thread.stop.is_set()


def checkpoint() -> None:
    """End background work that nobody waits for. Call this between calls of compiled code."""
    if stop_requested():
        raise _NoLongerNeeded


@contextmanager
def in_background(work: Callable[[], _Result]) -> Iterator[Future[_Result]]:
    """Run `work` on another thread. Leaving the block, for any reason, stops the work at its next `checkpoint`."""
    outcome: Future[_Result] = Future()
    stop = threading.Event()

    def perform() -> None:
        _this_thread.stop = stop
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=perform, daemon=True)
    thread.start()
    try:
        yield outcome
    finally:
        stop.set()
        thread.join(_SECONDS_TO_STOP)


def interruptible(work: Callable[[], _Result]) -> _Result:
    """Return `work()`, but answer Ctrl-C even while it is inside compiled code or a solver."""
    if hasattr(_this_thread, "stop"):
        return work()
    with in_background(work) as outcome:
        return outcome.result()


@contextmanager
def awaited_at_exit() -> Iterator[None]:
    """Make Python wait at exit for a call into C++, which would abort the process if it returned during shutdown."""
    done = threading.Event()
    wait = atexit.register(partial(done.wait, _SECONDS_AT_EXIT))
    try:
        yield
    finally:
        done.set()
        atexit.unregister(wait)


def usable_cores() -> int:
    """Return the number of cores that this process may use, which a batch system or a container can limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
