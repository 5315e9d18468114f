"""The page that shows a sweep's results and failures."""

import base64
import io
from html import escape

import pandas as pd

from aqi._support.pages import page
from aqi.plots import MOST_LINES, MOST_PANELS, intervals, means_by
from aqi.sweeps._spec import Spec

_MOST_FIGURES, _MOST_TABLE_ROWS = 12, 300


def summary_page(spec: Spec, results: pd.DataFrame, failures: dict[str, str], ended: int, points: int) -> str:
    title = f"Sweep {spec.path.name}"
    parts = [
        f"<h1>{escape(title)}</h1>",
        f"<p>Of {points:,} points of {escape(spec.notebook_path.name)}, {ended - len(failures):,} finished, "
        f"{len(failures):,} failed and {points - ended:,} have not run. They recorded {len(results):,} rows, "
        'which are in <a href="results.csv">results.csv</a>. <a href="sweep.json">sweep.json</a> has the '
        "package versions and the notebook's hash.</p>",
    ]
    if failures:
        items = (f'<li>{escape(why)} (<a href="runs/{name}.ipynb">notebook</a>)</li>' for name, why in failures.items())
        parts.append(f"<h2>Failures</h2><ul>{''.join(items)}</ul>")
    if len(results):
        parts += _results(spec, results)
    return page(title, "\n".join(parts))


def _results(spec: Spec, results: pd.DataFrame) -> list[str]:
    recorded = [name for name in results if name not in spec.grid and name not in spec.fixed]
    metrics = [name for name in recorded if name != "seed" and results[name].dtype.kind in "iuf"]
    labels = [name for name in recorded if name not in metrics and results[name].dtype.kind != "b"]
    labels = [name for name in labels if name != "seed" and results[name].nunique() <= MOST_LINES]
    varied = [name for name, values in spec.grid.items() if name != "seed" and len(values) > 1]
    numeric = [name for name in varied if results[name].dtype.kind in "iuf"]
    keys = [*varied, *labels]
    if not keys:
        results, keys = results.assign(**{"all points": ""}), ["all points"]
    x = max(numeric, key=lambda name: len(spec.grid[name])) if numeric else keys[0]
    lines = [name for name in labels if name != x] or [name for name in varied if name != x][-1:]
    panels = [name for name in keys if name != x and name not in lines]
    parts = [
        "<p>Each mark is a mean, and its bar is a 95% confidence interval over the values of <code>seed</code> "
        f"(Student's t). With one seed there is no bar. A figure shows at most {MOST_PANELS} panels of "
        f"{MOST_LINES} lines, a table {_MOST_TABLE_ROWS} rows, and this page {_MOST_FIGURES} quantities.</p>"
    ]
    for metric in metrics[:_MOST_FIGURES]:
        image = io.BytesIO()
        means_by(results, x, metric, f"{metric} by {x}", lines=lines, panels=panels).savefig(image, format="png")
        table = intervals(results, keys, metric).head(_MOST_TABLE_ROWS).to_html(float_format="{:.5g}".format)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        parts.append(f'<h2>{escape(metric)}</h2><img alt="{escape(metric)} by {escape(x)}" src="{source}">')
        parts.append(f"<details><summary>The numbers</summary>{table}</details>")
    return parts
