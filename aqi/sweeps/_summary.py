"""The HTML page that shows a sweep's results and failures."""

import base64
import io
from html import escape
from typing import NamedTuple

import pandas as pd

from aqi._support.pages import page
from aqi.plots import MOST_LINES, MOST_PANELS, intervals, means_by
from aqi.sweeps._spec import Spec

_MAX_FIGURES = 12
_MAX_TABLE_ROWS = 300


class _Layout(NamedTuple):
    """The columns that identify a mean, and how a figure divides them between its x axis, lines and panels."""

    keys: list[str]
    x: str
    lines: list[str]
    panels: list[str]


def summary_page(spec: Spec, results: pd.DataFrame, failures: dict[str, str], ended: int, points: int) -> str:
    """Build the page. `failures` maps a point's name to its error, and `ended` of the `points` have run."""
    title = f"Sweep {spec.path.name}"
    parts = [
        f"<h1>{escape(title)}</h1>",
        f"<p>Of {points:,} points of {escape(spec.notebook_path.name)}, {ended - len(failures):,} finished, "
        f"{len(failures):,} failed and {points - ended:,} have not run. They recorded {len(results):,} rows, "
        'which are in <a href="results.csv">results.csv</a>. <a href="sweep.json">sweep.json</a> has the '
        "package versions and the notebook's hash.</p>",
    ]
    if failures:
        items = "".join(
            f'<li>{escape(error)} (<a href="runs/{name}.ipynb">notebook</a>)</li>' for name, error in failures.items()
        )
        parts.append(f"<h2>Failures</h2><ul>{items}</ul>")
    if len(results):
        parts += _result_sections(spec, results)
    return page(title, "\n".join(parts))


def _result_sections(spec: Spec, results: pd.DataFrame) -> list[str]:
    """Return HTML with a figure and a table for each numeric quantity that the notebook recorded."""
    # The seed is averaged over, so it is neither a quantity nor a key.
    not_recorded = {*spec.grid, *spec.fixed, "seed"}
    recorded = [name for name in results if name not in not_recorded]
    quantities = [name for name in recorded if _is_numeric(results[name])]
    labels = [name for name in recorded if _is_label(results[name])]
    varied = [name for name, values in spec.grid.items() if name != "seed" and len(values) > 1]
    if varied or labels:
        layout = _choose_layout(spec, results, varied, labels)
    else:
        results = results.assign(**{"all points": ""})
        layout = _Layout(keys=["all points"], x="all points", lines=[], panels=[])

    introduction = (
        "<p>Each mark is a mean, and its bar is a 95% confidence interval over the values of <code>seed</code> "
        f"(Student's t). With one seed there is no bar. A figure shows at most {MOST_PANELS} panels of "
        f"{MOST_LINES} lines, a table {_MAX_TABLE_ROWS} rows, and this page {_MAX_FIGURES} quantities.</p>"
    )
    return [introduction, *(_quantity_section(results, quantity, layout) for quantity in quantities[:_MAX_FIGURES])]


def _is_numeric(column: pd.Series) -> bool:
    """Return whether a column holds integers or floats."""
    return column.dtype.kind in "iuf"


def _is_label(column: pd.Series) -> bool:
    """Return whether a column holds text with few enough values to give each a line."""
    is_text = not _is_numeric(column) and column.dtype.kind != "b"
    return is_text and column.nunique() <= MOST_LINES


def _choose_layout(spec: Spec, results: pd.DataFrame, varied: list[str], labels: list[str]) -> _Layout:
    """Lay out the figures, given the parameters that vary and the recorded labels.

    The numeric parameter with the most values goes on the x axis. The labels, or else the last other parameter,
    tell the lines apart. The remaining parameters tell the panels apart.
    """
    keys = [*varied, *labels]
    numeric = [name for name in varied if _is_numeric(results[name])]
    x = max(numeric, key=lambda name: len(spec.grid[name]), default=keys[0])
    lines = [name for name in labels if name != x]
    if not lines:
        other_parameters = [name for name in varied if name != x]
        lines = other_parameters[-1:]
    panels = [name for name in keys if name != x and name not in lines]
    return _Layout(keys, x, lines, panels)


def _quantity_section(results: pd.DataFrame, quantity: str, layout: _Layout) -> str:
    """Return HTML with a figure of one quantity's means, and a folded table of them."""
    title = f"{quantity} by {layout.x}"
    figure = means_by(results, layout.x, quantity, title, lines=layout.lines, panels=layout.panels)
    image = io.BytesIO()
    figure.savefig(image, format="png")
    image_url = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    means = intervals(results, layout.keys, quantity).head(_MAX_TABLE_ROWS)
    table = means.to_html(float_format="{:.5g}".format)
    return (
        f'<h2>{escape(quantity)}</h2><img alt="{escape(title)}" src="{image_url}">\n'
        f"<details><summary>The numbers</summary>{table}</details>"
    )
