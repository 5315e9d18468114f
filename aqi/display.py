"""Showing computed sentences, tables and source code in a notebook. Their text is never read as markup."""

import inspect
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

__all__ = ["say", "source", "table"]

# Inside an element with these classes, JupyterLab does not take dollar signs for mathematics.
_NO_MATH_CLASSES = "tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True, repr=False)
class _Shown:
    """An output that appears as HTML in a notebook, and as plain text elsewhere."""

    text: str
    html: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f'<div class="{_NO_MATH_CLASSES}">{self.html}</div>'


def say(*paragraphs: str, bullets: bool = False) -> _Shown:
    """Show prose whose numbers a cell has computed.

    Parameters
    ----------
    *paragraphs : str
        The plain text of each paragraph.
    bullets : bool, default False
        Whether to show the paragraphs as the items of a list.

    Returns
    -------
    object
        An output to end a cell with, or to pass to IPython's `display`.

    Examples
    --------
    >>> say("1 < 2")._repr_html_()
    '<div ...><p>1 &lt; 2</p></div>'
    """
    tag = "li" if bullets else "p"
    html = "".join(f"<{tag}>{escape(paragraph)}</{tag}>" for paragraph in paragraphs)
    if bullets:
        html = f"<ul>{html}</ul>"
    return _Shown("\n".join(paragraphs), html)


def table(frame: pd.DataFrame, decimals: int = 3, links: dict[str, str] | None = None) -> _Shown:
    """Show all rows of a table, with rounded numbers.

    Parameters
    ----------
    frame : pandas.DataFrame
        The table. Its index is left out if it only counts the rows.
    decimals : int, default 3
        The number of decimals of each float. A column whose values all round to whole numbers gets none.
    links : dict of str to str, optional
        Maps the text of a cell to the address that it should link to. If this is given and no column is numeric,
        the table is aligned to the left, as prose.

    Returns
    -------
    object
        An output to end a cell with, or to pass to IPython's `display`.
    """
    formatted = frame.copy()
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "f":
            formatted.isetitem(position, _format_floats(column, decimals))

    index_only_counts = isinstance(frame.index, pd.RangeIndex) and frame.index.name is None
    options: dict[str, Any] = {"index": not index_only_counts, "na_rep": ""}
    has_numbers = any(dtype.kind in "iuf" for dtype in frame.dtypes)
    is_prose = links is not None and not has_numbers
    with pd.option_context("display.max_colwidth", None):
        html = formatted.to_html(**options, border=0, classes="text" if is_prose else None)
    for text, address in (links or {}).items():
        plain_cell = f"<td>{escape(text, quote=False)}</td>"
        linked_cell = f'<td><a href="{escape(address)}">{escape(text)}</a></td>'
        html = html.replace(plain_cell, linked_cell)
    compact_html = re.sub(r">\s+<", "><", html)
    return _Shown(formatted.to_string(**options), compact_html)


def _format_floats(column: pd.Series, decimals: int) -> pd.Series:
    """Turn a column of floats into text, with an empty cell for a missing value."""
    finite = column[column.abs() < math.inf]
    all_whole = (finite.round(decimals) % 1 == 0).all()
    shown_decimals = 0 if all_whole else decimals

    def format_float(value: float) -> str:
        # Adding 0.0 turns a negative zero into zero.
        return f"{round(value, decimals) + 0.0:,.{shown_decimals}f}"

    return column.map(format_float).where(column.notna(), "")


def source(function: Callable[..., Any]) -> _Shown:
    """Show a function's source code, without its docstring.

    Parameters
    ----------
    function : callable
        A function whose source `inspect.getsource` can find.

    Returns
    -------
    object
        An output to end a cell with, or to pass to IPython's `display`.
    """
    code = inspect.getsource(function)
    code = re.sub(r'\n +""".*?"""', "", code, count=1, flags=re.DOTALL).rstrip()
    return _Shown(code, f'<pre class="highlight">{escape(code)}</pre>')
