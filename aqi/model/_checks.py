"""What the model demands of packets, checked a column at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aqi._support.compiled import Floats, Ints, compiled
from aqi._support.limits import MAX_PACKET_SIZE, MAX_SUB_PACKETS, MAX_WINDOW
from aqi.errors import InputError, real_number, whole_number
from aqi.model._tables import PLAIN, Tables

# Tables are often rounded, so a curve may bend the wrong way by this share of its value.
ROUNDING = 4e-6
_LARGEST_VALUE = 1e290
_SOUND, _LONG_WINDOW, _BAD_UTILITY, _HUGE_WORTH, _BAD_DELAY = range(5)


def whole_column(values: Any, name: str, maximum: int, label: str = "packet") -> Ints:
    """Whole numbers from 0 to `maximum`, one a packet."""
    column = _plain_column(values, "iu")
    if column is not None and column.min(initial=0) >= 0 and column.max(initial=0) <= maximum:
        return column.astype(np.int64)
    numbered = enumerate(values.tolist() if isinstance(values, np.ndarray) else values)
    return np.array([whole_number(v, f"{label} {i}: {name}", 0, maximum) for i, v in numbered], np.int64)


def positive_column(values: Any, name: str, label: str = "packet") -> Floats:
    column = _plain_column(values, "iuf")
    if column is not None and (np.isfinite(column) & (column > 0)).all():
        return column.astype(np.float64)
    return np.array([real_number(v, f"{label} {i}: {name}", 0, strict=True) for i, v in enumerate(values)])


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


def early_deadline(packet: int, deadline: int, arrival: int) -> InputError:
    return InputError(
        f"packet {packet}: deadline {deadline} is before its arrival in slot {arrival}; "
        "a deadline is a slot, not an age"
    )


def check_tables(tables: Tables, weight: Floats, first_id: int = 0) -> None:
    """Every plain utility is finite and concave; every delay cost finite, non-negative and non-decreasing."""
    fault, packet, at = _first_fault(*tables, weight)
    if fault == _SOUND:
        return
    if fault == _LONG_WINDOW:
        problem = f"its window is over the limit of {MAX_WINDOW:,} slots; set a nearer deadline"
    elif fault == _HUGE_WORTH:
        problem = "weight times utility is too large to sum; use larger units"
    elif fault == _BAD_UTILITY:
        problem = _utility_problem(tables.utility[tables.utility_at[packet] :], at)
    else:
        problem = _delay_problem(tables.delay[tables.delay_at[packet] :], at)
    raise InputError(f"packet {first_id + packet}: {problem}")


def _utility_problem(row: Floats, at: int) -> str:
    if not np.isfinite(row[at]):
        return f"utility must be finite, but is {_spelt(row[at])} at {at}"
    return (
        f"utility must be concave, but sub-packet {at} adds {row[at] - row[at - 1]:g}, "
        f"more than the {row[at - 1] - row[at - 2]:g} of sub-packet {at - 1}; for other worths, give the packet layers"
    )


def _delay_problem(row: Floats, at: int) -> str:
    if not 0 <= row[at] < np.inf:
        return f"delay must be finite and not negative, but is {_spelt(row[at])} at age {at + 1}"
    return f"delay must not fall, but goes from {row[at - 1]:g} to {row[at]:g} at age {at + 1}"


def _spelt(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}"


@compiled
def _first_fault(
    size: Ints,
    window: Ints,
    utility_at: Ints,
    delay_at: Ints,
    form: Ints,
    utility: Floats,
    delay: Floats,
    weight: Floats,
) -> tuple[int, int, int]:
    """The kind of fault, the packet, and the place in its curve. A shared curve is checked once."""
    layers_checked, waits_checked = np.zeros(len(utility), np.int32), np.zeros(len(delay) + 1, np.int32)
    for packet in range(len(size)):
        if window[packet] > MAX_WINDOW:
            return _LONG_WINDOW, packet, 0
        base = utility_at[packet]
        for sent in range(layers_checked[base] + 1, size[packet] + 1):
            value, before = utility[base + sent], utility[base + sent - 1]
            slack = ROUNDING * max(abs(value), abs(before))
            bends = sent > 1 and value - before > before - utility[base + sent - 2] + slack
            if form[packet] == PLAIN and (bends or not np.isfinite(value)):
                return _BAD_UTILITY, packet, sent
            layers_checked[base] = sent
        largest = abs(utility[base + min(size[packet], 1)])
        if form[packet] != PLAIN:
            largest = utility[base : base + size[packet] + 1].max()
        if largest / _LARGEST_VALUE * weight[packet] > 1:
            return _HUGE_WORTH, packet, 0
        base = delay_at[packet]
        for wait in range(waits_checked[base], window[packet]):
            cost = delay[base + wait]
            if not 0 <= cost < np.inf or (wait > 0 and cost < delay[base + wait - 1] * (1 - 1e-12)):
                return _BAD_DELAY, packet, wait
            waits_checked[base] = wait + 1
    return _SOUND, 0, 0
