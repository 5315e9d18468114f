"""The cache of compiled code on disk.

numba's own cache has three gaps, which this module closes. It notices an edit only in a function's own file, it has
no lock against other processes, and it fails for good on a damaged file.
"""

import gc
import hashlib
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_PACKAGE = Path(__file__).parents[1]
# All compiled code may read from these files. It may also read from the subfolder of the engine that it is in.
_SHARED_SOURCES = ("_engine/*.py", "model/*.py", "_support/compiled.py", "_support/limits.py")
# A process that holds the lock for longer than this is compiling, and not just loading.
_SECONDS_TO_LOAD = 3
_seconds_compiling = 0.0


def seconds_compiling() -> float:
    """Return the time that this process has spent on compiling, and on loading compiled code."""
    return _seconds_compiling


def cached_dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """Return numba's dispatcher for a function, with a cache that several processes can share safely."""
    dispatcher = _new_dispatcher(function, **options)
    folder = dispatcher.stats.cache_path
    load_or_compile = dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        global _seconds_compiling
        began = time.monotonic()
        # Compiling makes millions of objects, and would spend a tenth of its time looking for garbage among them.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            with event.install_listener("numba:compile", _Announcer()):
                if folder is None:
                    return load_or_compile(signature)
                return _under_lock(Path(folder), function, lambda: load_or_compile(signature))
        finally:
            if was_collecting:
                gc.enable()
            _seconds_compiling += time.monotonic() - began

    dispatcher.compile = compile_safely
    return dispatcher


def _new_dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """Make a dispatcher whose cached files carry the digest of all the sources that the function may use."""
    # numba names the files after the function, so the function bears the digest while numba looks.
    name = function.__qualname__
    function.__qualname__ = f"{name}@{_digest_for(function)}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        _warn_of_no_cache()
        return numba.njit(**options)(function)
    finally:
        function.__qualname__ = name


def _under_lock(folder: Path, function: Callable[..., Any], load_or_compile: Callable[[], Any]) -> Any:
    """Let one process at a time load or compile a function, so that the others find it in the cache."""
    from filelock import FileLock, Timeout

    stem = _file_stem(function)
    folder.mkdir(parents=True, exist_ok=True)
    _remove_outdated_files(folder, _digest_for(function))
    lock = FileLock(folder / f"{stem}.nblock")
    try:
        lock.acquire(timeout=_SECONDS_TO_LOAD)
    except Timeout:
        _announce_compilation()
        lock.acquire()
    try:
        return load_or_compile()
    except (EOFError, pickle.UnpicklingError):
        for damaged in folder.glob(f"{stem}*.nb[ic]"):
            damaged.unlink()
        return load_or_compile()
    finally:
        lock.release()


def _file_stem(function: Callable[..., Any]) -> str:
    """Return how the names of a function's cached files begin."""
    module = function.__module__.rpartition(".")[2]
    return f"{module}.{function.__name__}@{_digest_for(function)}"


def _digest_for(function: Callable[..., Any]) -> str:
    """Return a digest of the sources that a compiled function may use."""
    _, *folders, _ = function.__module__.split(".")
    if len(folders) < 2:
        return _digest_of(_SHARED_SOURCES)
    return _digest_of((*_SHARED_SOURCES, f"{folders[0]}/{folders[1]}/**/*.py"))


@cache
def _digest_of(patterns: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for pattern in patterns:
        for path in sorted(_PACKAGE.glob(pattern)):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]


def note_sources(function: Callable[..., Any]) -> None:
    """Take the digest now, as the function is imported, since the files may be edited before it is compiled."""
    _digest_for(function)


@cache
def _remove_outdated_files(folder: Path, digest: str) -> None:
    for path in folder.glob("*.nb*"):
        if digest not in path.name:
            with suppress(OSError):
                path.unlink()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Hears of each function that numba compiles. Loading one from the cache raises no such event."""

    def on_start(self, _: Any) -> None:
        _announce_compilation()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _announce_compilation() -> None:
    """Tell a person at a terminal, once, why nothing seems to happen."""
    if sys.stderr is not None and sys.stderr.isatty():
        message = "aqi is compiling its inner loops, which can take a minute. Later runs reuse them."
        # The carriage return and the escape clear a progress bar from the line.
        print(f"\r\x1b[K{message}", file=sys.stderr, flush=True)


@cache
def _warn_of_no_cache() -> None:
    warnings.warn("no folder can hold compiled code, so each run compiles it again; set NUMBA_CACHE_DIR", stacklevel=1)
