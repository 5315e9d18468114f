"""Bipartite graphs with matchings drawn in."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from aqi.plots._style import BLACK, GREEN, GREY, LIGHT_GREY, ORANGE, figure, plain
from aqi.problems import MatchingProblem

_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": GREEN, "linewidth": 3.5},
    {"color": ORANGE, "linewidth": 2.5, "linestyle": (0, (2, 1))},
)
Edges = Iterable[tuple[Any, Any]]


def matchings(
    title: str,
    problem: MatchingProblem,
    panels: Mapping[str, Mapping[str, Edges]],
    times: Iterable[float] | None = None,
) -> Figure:
    """For each panel's title, up to two named matchings. At a panel's time, later arrivals are not yet drawn."""
    tallest = max(len(problem.arrival), len(problem.locking))
    made, axes = figure(plain(title), 1, len(panels), height=1.6 + 0.42 * tallest, squeeze=False)
    left, right = (_heights(nodes) for nodes in (problem.arrival, problem.locking))
    moments = [math.inf] * len(panels) if times is None else times
    for axis, (name, drawn), now in zip(axes.flat, panels.items(), moments, strict=True):
        edges = [(a, b) for a, b in problem.edges if problem.arrival[a] <= now]
        chosen = [set(matching) for matching in drawn.values()]
        for a, b in edges:
            looks = [look for look, matching in zip(_LOOKS, chosen, strict=False) if (a, b) in matching]
            for look in looks or [{"color": LIGHT_GREY, "linewidth": 1, "zorder": 1}]:
                axis.plot([0, 1], [left[a], right[b]], **look)
            if looks or len(panels) == 1:
                x = 0.36 + 0.46 * list(left).index(a) / max(len(left) - 1, 1)
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                y = left[a] + x * (right[b] - left[a])
                axis.text(x, y, f"{problem.weight[a, b]:g}", ha="center", va="center", fontsize=9, bbox=box)
        for x, heights, side in ((0, left, "right"), (1, right, "left")):
            for node, y in heights.items():
                present = x == 1 or problem.arrival[node] <= now
                locked = x == 1 and problem.locking[node] <= now < math.inf
                axis.plot(x, y, "s" if locked else "o", color=BLACK if present else LIGHT_GREY, markersize=7)
                colour = BLACK if present else GREY
                axis.text(x + (0.06 if x else -0.06), y, plain(node), ha=side, va="center", fontsize=9, color=colour)
        axis.set(xlim=(-0.35, 1.35), ylim=(1.05, -0.05))
        axis.set_title(plain(name), fontsize=10)
        axis.axis("off")
    labels = list(map(plain, next(iter(panels.values()))))
    handles = [Line2D([], [], **look) for look in _LOOKS[: len(labels)]]
    made.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return made


def _heights(nodes: Mapping[Any, float]) -> dict[Any, float]:
    return {node: (place + 0.5) / len(nodes) for place, node in enumerate(nodes)}
