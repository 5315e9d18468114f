"""Layers of unequal size, as a utility for each count of sub-packets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aqi._support.compiled import Floats
from aqi._support.functions import Curve, Table, as_curve, evaluate
from aqi._support.limits import MAX_PACKET_SIZE
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model._tables import STEPPED, UNIT_LAYERS


def layer_sizes(layers: Any, name: str) -> list[int]:
    if not (isinstance(layers, Sequence) or getattr(layers, "ndim", 0) == 1) or isinstance(layers, str | bytes):
        raise InputError(f"{name}: layers must be a list of counts of sub-packets, not {brief(layers)}")
    return [whole_number(each, f"{name}: layer {place}", 1, MAX_PACKET_SIZE) for place, each in enumerate(layers)]


def by_sub_packet(layers: Any, utility: Any, size: Any, name: str) -> tuple[Table, int]:
    """The utility of a packet with `layers` in the form that `Tables` holds, and which form that is."""
    sizes, size = layer_sizes(layers, name), whole_number(size, f"{name}: size", 0, MAX_PACKET_SIZE)
    if sum(sizes) != size:
        raise InputError(f"{name}: layers must sum to its size, {size}, but {brief(sizes)} sum to {sum(sizes)}")
    by_layer = _layer_utilities(as_curve(utility, f"{name}: utility"), len(sizes), name)
    row = np.full(size, -np.inf)
    row[np.cumsum(sizes, dtype=np.int64) - 1] = by_layer
    gains = np.diff(by_layer, prepend=0)
    # Decimals such as 0.1, 0.2, 0.3 rise by equal steps, whatever their rounding.
    concave = size == len(sizes) and (np.diff(gains) <= 1e-14 * by_layer[1:]).all()
    return Table(tuple(row.tolist())), UNIT_LAYERS if concave else STEPPED


def by_layer(row: Sequence[float] | Floats) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The size and the utility of each layer, from D(0), D(1), ... in the form that `Tables` holds."""
    ends = np.flatnonzero(np.isfinite(row))
    return tuple(np.diff(ends).tolist()), tuple(np.asarray(row)[ends[1:]].tolist())


def _layer_utilities(curve: Curve, count: int, name: str) -> Floats:
    if isinstance(curve, Table) and len(curve.values) != count:
        raise InputError(f"{name}: utility needs one value for each of its {count} layers, not {len(curve.values)}")
    values = (evaluate(curve, layer + 1, f"{name}: utility") for layer in range(count))
    return np.array([real_number(each, f"{name}: utility of layer {place}", 0) for place, each in enumerate(values)])
