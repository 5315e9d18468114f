"""Joining the rows of a trace into packets of several layers."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats, Ints
from aqi.traces._columns import find_column
from aqi.traces._formats import table_from_frame
from aqi.traces._table import Column, Table, numbers

_ORIGIN = "the trace, sorted by time"


class LayeredPackets(NamedTuple):
    """Packets whose layers are rows of a trace. The arrays have an entry for each layer, packet after packet."""

    # The first row of each packet, with the size of all its rows.
    packets: pd.DataFrame
    # Where each packet begins in the arrays. One more entry ends the last packet.
    starts: Ints
    # The size of each layer together with those before it in its packet.
    cumulative_size: Floats
    quality: Floats | None
    quality_name: str | None


def read_column(trace: pd.DataFrame, wanted: Column, option: str) -> tuple[Table, str, Floats]:
    """Read one column of a trace as numbers. The table and the name that come with them can report a bad row."""
    name = find_column(table_from_frame(trace.iloc[:1].reset_index(drop=True), _ORIGIN), wanted, option)
    table = table_from_frame(trace[[name]], _ORIGIN)
    return table, name, numbers(table, name)


def join_rows(notes: list[str], trace: pd.DataFrame, layer: Column | None, quality: Column | None) -> LayeredPackets:
    """Join the rows of one time and source into a packet. Without `layer`, each row is a packet of one layer."""
    if layer is None:
        notes.append("Each row is a packet that counts only when whole; --layer joins rows into layers.")
        packet_of_row = np.arange(len(trace))
        order = packet_of_row
    else:
        packet_of_row, order = _order_layers(notes, trace, layer)
    qualities = None
    quality_name = None
    if quality is not None:
        table, quality_name, qualities = read_column(trace, quality, "quality")
        complaint = "is a negative quality; shift the column, so that 0 means nothing shown"
        table.check(quality_name, qualities < 0, complaint)
        qualities = qualities[order]
    packet_of_layer = packet_of_row[order]
    starts = np.append(np.flatnonzero(np.diff(packet_of_layer, prepend=-1)), len(trace))
    cumulative_size = trace["size"].iloc[order].groupby(packet_of_layer).cumsum().to_numpy(float)
    packets = trace.iloc[order[starts[:-1]]].assign(size=cumulative_size[starts[1:] - 1]).reset_index(drop=True)
    return LayeredPackets(packets, starts, cumulative_size, qualities, quality_name)


def _order_layers(notes: list[str], trace: pd.DataFrame, layer: Column) -> tuple[Any, Ints]:
    """Return the packet of each row, and the order of the rows by packet and layer."""
    table, name, layer_of_row = read_column(trace, layer, "layer")
    packet_of_row = trace.groupby(["time", "source"], sort=False, dropna=False).ngroup().to_numpy()
    is_repeat = pd.DataFrame({"packet": packet_of_row, "layer": layer_of_row}).duplicated()
    table.check(name, is_repeat, "is a layer that its time and source already have; tell packets apart with --source")
    notes.append(f"Rows of one time and source are one packet's layers, in the order of column {name!r} (--layer).")
    base_layer = np.min(layer_of_row, initial=np.inf)
    without_base = int((pd.Series(layer_of_row).groupby(packet_of_row).min() > base_layer).sum())
    if without_base:
        notes.append(
            f"Packets without a layer {base_layer:g}: {without_base:,}. Each starts at its own first row; "
            "check that the rows of one packet have exactly the same time and source."
        )
    return packet_of_row, np.lexsort((layer_of_row, packet_of_row))


def layers_of(layered: LayeredPackets, ends: Ints, utility: Floats) -> list[tuple[list[int], list[float]]]:
    """Return the sizes and the utilities of each packet's layers, given the sub-packet in which each layer ends.

    Layers that end in the same sub-packet merge into the last of them.
    """
    is_kept = np.append(np.diff(ends) > 0, True)[: len(ends)]
    is_kept[layered.starts[1:] - 1] = True
    packets = []
    for start, stop in pairwise(layered.starts):
        kept = start + np.flatnonzero(is_kept[start:stop])
        packets.append((np.diff(ends[kept], prepend=0).tolist(), utility[kept].tolist()))
    return packets
