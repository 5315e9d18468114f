"""Schedules on a link that changes: what they carried over time, and what each source got."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aqi._support.compiled import Floats, Ints
from aqi.model import Schedule, units_of
from aqi.plots._schedules import busiest_sources, label_sources
from aqi.plots._style import BLACK, LIGHT_GREY, figure, line_style, plain, shared_legend

_MOST_STEPS = 150


def link_use(title: str, schedules: Mapping[str, Schedule]) -> Figure:
    """Each schedule's rate over time, under the channel's capacity and above its gain. A long run is averaged."""
    instance = next(iter(schedules.values())).instance
    channel, units = instance.channel, units_of(instance)
    first, last = (int(instance.arrival.min()), int(instance.deadline.max())) if len(instance) else (0, 0)
    width = max(last - first, 0) // _MOST_STEPS + 1
    edges = first + width * np.arange(max(last - first, 0) // width + 2)
    seconds, megabits = (units.slot, units.sub_packet * 8e-6 / units.slot) if units else (1, 1)
    gain = None if channel is None else channel.gain
    rows = len(schedules) + (gain is not None)
    made, axes = figure(plain(title), rows, height=1.4 + 1.3 * rows, sharex=True, squeeze=False)
    for place, (name, schedule) in enumerate(schedules.items()):
        axis, sent = axes[place, 0], np.diff(np.searchsorted(schedule.slot, edges)) / width
        if channel is not None and channel.capacity is not None:
            capacity = _means(channel.capacity, edges)
            axis.stairs(capacity * megabits, edges * seconds, fill=True, color=LIGHT_GREY, label="the link's capacity")
        axis.stairs(sent * megabits, edges * seconds, color=line_style(name, place)["color"], linewidth=1.3)
        axis.set_title(f"sent by {plain(name)}", fontsize=10, loc="left", pad=3)
        axis.set_ylabel("Mbit/s" if units else "sub-packets\na slot")
        axis.sharey(axes[0, 0])
    if gain is not None:
        axes[-1, 0].stairs(_means(10 * np.log10(gain), edges), edges * seconds, color=BLACK, baseline=None)
        axes[-1, 0].set_ylabel("gain (dB)")
    step = f"{width * seconds:g} s" if units else f"{width:,} slots"
    axes[-1, 0].set_xlabel(("time (s)" if units else "slot") + f", in means over {step}" * (width > 1))
    shared_legend(made)
    return made


def delivery(title: str, table: pd.DataFrame) -> Figure:
    """`Comparison.delivery()`, for the sources with the most packets."""
    sources, units = busiest_sources(table), table.attrs["units"]
    policies = table.groupby("policy", sort=False)
    made, axes = figure(plain(title), 1, 3, height=2.4 + 0.22 * len(sources) + 1 * (len(sources) < 8), sharey=True)
    for place, (policy, rows) in enumerate(policies):
        shown, style = rows.set_index("source").loc[sources], line_style(policy, place) | {"linestyle": "none"}
        # Each policy has a line of its own, so that equal results do not hide each other.
        y = np.arange(len(sources)) + (place - (len(policies) - 1) / 2) * 0.6 / len(policies)
        for axis, x in zip(
            axes, (shown["quality"], shown["lateness"], 100 * shown["lost"] / shown["packets"]), strict=True
        ):
            axis.plot(x, y, label=plain(policy), clip_on=False, **style)
    axes[0].vlines(shown["offered"], *np.add.outer([-0.4, 0.4], range(len(sources))), BLACK, label="on a perfect link")
    label_sources(axes[0], sources)
    axes[0].set_xlabel(plain(f"mean {units['quality']}"))
    axes[1].set(xlabel=f"mean lateness ({units['lateness']})", xlim=(0, None))
    axes[2].set(xlabel="packets lost (%)", xlim=(0, None))
    shared_legend(made)
    return made


def _means(repeating: Floats | Ints, edges: Ints) -> Floats:
    so_far = np.append(0, np.cumsum(repeating, dtype=float))
    turns, phase = np.divmod(edges, len(repeating))
    return (np.diff(turns) * so_far[-1] + np.diff(so_far[phase])) / np.diff(edges)
