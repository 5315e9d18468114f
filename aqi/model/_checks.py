"""What the model demands of packets, checked a column at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aqi._compiled import Floats, Ints, compiled
from aqi._limits import MAX_PACKET_SIZE, MAX_SUB_PACKETS, MAX_WINDOW
from aqi.errors import InputError, real_number, whole_number
from aqi.model._tables import Tables

# Tables are often rounded, so a curve may bend the wrong way by this share of its value.
ROUNDING = 4e-6
_LARGEST_VALUE = 1e290


def whole_column(values: Any, name: str, maximum: int, label: str = "packet") -> Ints:
    """Whole numbers from 0 to `maximum`, one a packet."""
    column = _plain_column(values, "iu")
    if column is not None and column.min(initial=0) >= 0 and column.max(initial=0) <= maximum:
        return column.astype(np.int64)
    numbered = enumerate(values.tolist() if isinstance(values, np.ndarray) else values)
    return np.array([whole_number(v, f"{label} {i}: {name}", 0, maximum) for i, v in numbered], np.int64)


def weight_column(values: Any) -> Floats:
    column = _plain_column(values, "iuf")
    if column is not None and (np.isfinite(column) & (column > 0)).all():
        return column.astype(np.float64)
    return np.array([real_number(v, f"packet {i}: weight", 0, strict=True) for i, v in enumerate(values)])


def size_column(values: Any) -> Ints:
    size = whole_column(values, "size", MAX_PACKET_SIZE)
    if size.sum() > MAX_SUB_PACKETS:
        raise InputError(
            f"{size.sum():,} sub-packets are over the limit of {MAX_SUB_PACKETS:,}; use larger sub-packets"
        )
    return size


def _plain_column(values: Any, kinds: str) -> NDArray[Any] | None:
    """`values` as an array, if numpy can hold them without hiding a bool or rounding a large integer."""
    allowed = {int, np.int64} | ({float, np.float64} if "f" in kinds else set())
    if not hasattr(values, "dtype") and not set(map(type, values)) <= allowed:
        return None
    column = np.asarray(values)
    return column if column.dtype.kind in kinds and column.ndim == 1 else None


def check_tables(tables: Tables, weight: Floats) -> None:
    """Every utility is finite and concave; every delay cost finite, non-negative and non-decreasing."""
    if tables.window.max(initial=0) > MAX_WINDOW:
        raise InputError(
            f"packet {tables.window.argmax()}: its window is over the limit of {MAX_WINDOW:,} slots; "
            "set a nearer deadline"
        )
    packet, at = _first_bad_utility(tables.size, tables.utility_at, tables.utility)
    if packet >= 0:
        row = tables.utility[tables.utility_at[packet] :]
        if not np.isfinite(row[at]):
            raise InputError(f"packet {packet}: utility must be finite, but is {_spelt(row[at])} at {at}")
        raise InputError(
            f"packet {packet}: utility must be concave, but sub-packet {at} adds {row[at] - row[at - 1]:g}, "
            f"more than the {row[at - 1] - row[at - 2]:g} of sub-packet {at - 1}"
        )
    packet, at = _first_bad_delay(tables.window, tables.delay_at, tables.delay)
    if packet >= 0:
        row = tables.delay[tables.delay_at[packet] :]
        if not 0 <= row[at] < np.inf:
            problem = f"be finite and not negative, but is {_spelt(row[at])}"
        else:
            problem = f"not fall, but goes from {row[at - 1]:g} to {row[at]:g}"
        raise InputError(f"packet {packet}: delay must {problem} at age {at + 1}")
    first_layer = tables.utility[tables.utility_at + np.minimum(tables.size, 1)]
    if (huge := np.abs(first_layer) / _LARGEST_VALUE * weight > 1).any():
        raise InputError(f"packet {huge.argmax()}: weight times utility is too large to sum; use larger units")


def _spelt(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}"


@compiled
def _first_bad_utility(size: Ints, start: Ints, table: Floats) -> tuple[int, int]:
    checked = np.zeros(len(table), np.int32)
    for packet in range(len(size)):
        base = start[packet]
        for sent in range(checked[base] + 1, size[packet] + 1):
            value, before = table[base + sent], table[base + sent - 1]
            if not np.isfinite(value):
                return packet, sent
            slack = ROUNDING * max(abs(value), abs(before))
            if sent > 1 and value - before > before - table[base + sent - 2] + slack:
                return packet, sent
            checked[base] = sent
    return -1, -1


@compiled
def _first_bad_delay(window: Ints, start: Ints, table: Floats) -> tuple[int, int]:
    checked = np.zeros(len(table) + 1, np.int32)
    for packet in range(len(window)):
        base = start[packet]
        for wait in range(checked[base], window[packet]):
            cost = table[base + wait]
            if not 0 <= cost < np.inf or (wait > 0 and cost < table[base + wait - 1] * (1 - 1e-12)):
                return packet, wait
            checked[base] = wait + 1
    return -1, -1
