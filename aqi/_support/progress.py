"""Progress bars on standard error, which are shown to a person and never written to a file or a pipe."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_LAYOUT = "{desc}: {n_fmt}/{total_fmt} |{bar:20}| {elapsed}{postfix}"
_SECONDS_BETWEEN_REDRAWS = 1


class _Bar(tqdm):  # type: ignore[misc]
    """A bar without tqdm's monitor thread, which would start even if the bar is hidden."""

    monitor_interval = 0


@contextmanager
def progress_bar(description: str, total: int, show: bool | None) -> Iterator[Any]:
    """Yield a tqdm bar whose clock keeps running during a long step.

    With `show=None` the bar appears only on a terminal, which keeps it out of stored notebooks. With `show=True` it
    appears in a notebook too. A hidden bar takes the same calls, and does nothing.
    """
    visible = _is_visible(show)
    with _Bar(desc=description, total=total, disable=not visible, leave=False, bar_format=_LAYOUT) as bar:
        if visible:
            with _redrawing(bar):
                yield bar
        else:
            yield bar


def _is_visible(show: bool | None) -> bool:
    """Decide whether to draw a bar, from the caller's wish and from where standard error goes."""
    if show is None:
        return _stderr_is_terminal()
    return show and (_stderr_is_terminal() or _stderr_is_notebook())


def _stderr_is_terminal() -> bool:
    """Return whether standard error is a terminal. It may also be None, or any object that can write."""
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def _stderr_is_notebook() -> bool:
    """Return whether standard error goes to a cell of a Jupyter notebook."""
    kernel_streams = sys.modules.get("ipykernel.iostream")
    return kernel_streams is not None and isinstance(sys.stderr, kernel_streams.OutStream)


@contextmanager
def _redrawing(bar: _Bar) -> Iterator[None]:
    """Redraw the bar at intervals, from another thread, until the block ends."""
    done = threading.Event()

    def redraw() -> None:
        while not done.wait(_SECONDS_BETWEEN_REDRAWS):
            bar.refresh()

    thread = threading.Thread(target=redraw, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
