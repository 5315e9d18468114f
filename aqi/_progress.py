"""Progress bars, on standard error."""

from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(
    items: Iterable[Any] | None, description: str, show: bool | None, total: int | None = None
) -> Any:
    """A tqdm bar. `show=None` means only on a terminal, which keeps bars out of stored notebooks."""
    return tqdm(
        items,
        desc=description,
        total=total,
        disable=None if show is None else not show,
        leave=False,
        bar_format="{desc}: {n_fmt}/{total_fmt} |{bar:20}| {elapsed}{postfix}",
    )
