"""Computed sentences, tables and source code, as a notebook shows them. Their text is never read as markup."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["say", "source", "table"]

# With these classes, JupyterLab leaves dollar signs alone.
_NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True, repr=False)
class _Shown:
    text: str
    html: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f'<div class="{_NOT_MATHEMATICS}">{self.html}</div>'


def say(*paragraphs: str, bullets: bool = False) -> _Shown:
    """Prose whose numbers a cell has computed.

    >>> say("1 < 2")._repr_html_()
    '<div ...><p>1 &lt; 2</p></div>'
    """
    tag = "li" if bullets else "p"
    html = "".join(f"<{tag}>{escape(each)}</{tag}>" for each in paragraphs)
    return _Shown("\n".join(paragraphs), f"<ul>{html}</ul>" if bullets else html)


def table(frame: "pd.DataFrame", decimals: int = 3, links: dict[str, str] | None = None) -> _Shown:
    """All rows, rounded, and without an index that only counts. `links` maps a cell's text to an address."""
    import pandas as pd

    def number(value: float) -> str:
        text = f"{round(value, decimals) + 0.0:,.{decimals}f}"
        return text.rstrip("0").rstrip(".") if whole and "." in text else text

    counted = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    shown = frame.copy()
    for place, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "f":
            whole = (column[column.abs() < float("inf")].round(decimals) % 1 == 0).all()
            shown.isetitem(place, column.map(number).where(column.notna(), ""))
    options: dict[str, Any] = {"index": not counted, "na_rep": ""}
    prose = not any(dtype.kind in "iuf" for dtype in frame.dtypes) and links is not None
    with pd.option_context("display.max_colwidth", None):
        html = shown.to_html(**options, border=0, classes="text" if prose else None)
    for text, address in (links or {}).items():
        html = html.replace(
            f"<td>{escape(text, False)}</td>", f'<td><a href="{escape(address)}">{escape(text)}</a></td>'
        )
    return _Shown(shown.to_string(**options), re.sub(r">\s+<", "><", html))


def source(function: Callable[..., Any]) -> _Shown:
    """A function's code, without its docstring."""
    text = re.sub(r'\n +""".*?"""', "", inspect.getsource(function), count=1, flags=re.DOTALL).rstrip()
    return _Shown(text, f'<pre class="highlight">{escape(text)}</pre>')
