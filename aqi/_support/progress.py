"""Progress bars, on standard error."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm


@contextmanager
def progress_bar(description: str, total: int, show: bool | None) -> Iterator[Any]:
    """A tqdm bar whose clock keeps running during a long step.

    `show=None` means only on a terminal, which keeps bars out of stored notebooks.
    """
    layout = "{desc}: {n_fmt}/{total_fmt} |{bar:20}| {elapsed}{postfix}"
    hidden = None if show is None else not show
    done = threading.Event()
    with tqdm(desc=description, total=total, disable=hidden, leave=False, bar_format=layout) as bar:

        def tick() -> None:
            while not done.wait(1):
                bar.refresh()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield bar
        finally:
            done.set()
            ticker.join()
