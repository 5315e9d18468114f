"""What the model demands of packets, checked a column at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import expect_work, njit_entry
from aqi._support.limits import MAX_PACKET_SIZE, MAX_SUB_PACKETS, MAX_WINDOW
from aqi.errors import InputError, real_number, whole_number
from aqi.model._tables import PLAIN, Tables

# Tables are often rounded, so a curve may bend the wrong way by this fraction of its value.
ROUNDING = 4e-6
_DELAY_ROUNDING = 1e-12
_LARGEST_UTILITY = 1e290
_NO_FAULT, _LONG_WINDOW, _BAD_UTILITY, _HUGE_UTILITY, _BAD_DELAY = range(5)


def whole_column(values: Any, name: str, maximum: int, label: str = "packet") -> Ints:
    """Return whole numbers from 0 to `maximum` as an array. An error names the `label` and position of a bad one."""
    column = _as_array(values, "iu")
    if column is not None and column.min(initial=0) >= 0 and column.max(initial=0) <= maximum:
        return column.astype(np.int64)
    if isinstance(values, np.ndarray):
        values = values.tolist()
    checked = [whole_number(value, f"{label} {index}: {name}", 0, maximum) for index, value in enumerate(values)]
    return np.array(checked, np.int64)


def positive_column(values: Any, name: str, label: str = "packet") -> Floats:
    """Return positive finite numbers as an array, likewise."""
    column = _as_array(values, "iuf")
    if column is not None and (np.isfinite(column) & (column > 0)).all():
        return column.astype(np.float64)
    checked = [real_number(value, f"{label} {index}: {name}", 0, strict=True) for index, value in enumerate(values)]
    return np.array(checked)


def size_column(values: Any) -> Ints:
    """Return the packets' sizes as an array, once each of them and their sum are within the limits."""
    size = whole_column(values, "size", MAX_PACKET_SIZE)
    if size.sum() > MAX_SUB_PACKETS:
        raise InputError(
            f"{size.sum():,} sub-packets are over the limit of {MAX_SUB_PACKETS:,}; use larger sub-packets"
        )
    return size


def _as_array(values: Any, kinds: str) -> NDArray[Any] | None:
    """Return an array of one of numpy's `kinds`, or None if that would hide a bool or round a large integer."""
    safe_types: set[type] = {int, np.int64}
    if "f" in kinds:
        safe_types |= {float, np.float64}
    if not hasattr(values, "dtype") and not set(map(type, values)) <= safe_types:
        return None
    column = np.asarray(values)
    return column if column.dtype.kind in kinds and column.ndim == 1 else None


def check_tables(tables: Tables, weight: Floats) -> None:
    """Do what `check_packet` does, for every packet."""
    expect_work(len(weight) + len(tables.utility) + len(tables.delay))
    # How far the curve that begins at each entry has been checked, so that a shared curve is checked once.
    n_utilities_checked = np.zeros(len(tables.utility), np.int32)
    n_delays_checked = np.zeros(len(tables.delay) + 1, np.int32)
    packet = _first_faulty_packet(tables, weight, n_utilities_checked, n_delays_checked)
    if packet >= 0:
        utility = tables.utility[tables.utility_at[packet] :][: tables.size[packet] + 1]
        delay = tables.delay[tables.delay_at[packet] :][: tables.window[packet]]
        check_packet(packet, utility, delay, tables.layer_kind[packet], weight[packet])


def check_packet(index: int, utility: Floats, delay: Floats, layer_kind: int, weight: float) -> None:
    """Raise unless a plain utility is finite and concave, and the delay cost is finite, non-negative and rising."""
    expect_work(len(utility) + len(delay))
    fault, position = _find_fault(utility, delay, layer_kind, weight, 0, 0)
    if fault == _NO_FAULT:
        return
    if fault == _LONG_WINDOW:
        problem = f"its window is over the limit of {MAX_WINDOW:,} slots; set a nearer deadline"
    elif fault == _HUGE_UTILITY:
        problem = "weight times utility is too large to sum; use larger units"
    elif fault == _BAD_UTILITY:
        problem = _utility_problem(utility, position)
    else:
        problem = _delay_problem(delay, position)
    raise InputError(f"packet {index}: {problem}")


def _utility_problem(row: Floats, count: int) -> str:
    if not np.isfinite(row[count]):
        return f"utility must be finite, but is {_formatted(row[count])} at {count}"
    return (
        f"utility must be concave, but sub-packet {count} adds {row[count] - row[count - 1]:g}, "
        f"more than the {row[count - 1] - row[count - 2]:g} of sub-packet {count - 1}; "
        "for other utilities, give the packet layers"
    )


def _delay_problem(row: Floats, wait: int) -> str:
    if not 0 <= row[wait] < np.inf:
        return f"delay must be finite and not negative, but is {_formatted(row[wait])} at age {wait + 1}"
    return f"delay must not fall, but goes from {row[wait - 1]:g} to {row[wait]:g} at age {wait + 1}"


def _formatted(value: float) -> str:
    return "NaN" if np.isnan(value) else f"{value:g}"


@njit_entry
def _first_faulty_packet(
    tables: Tables, weight: Floats, n_utilities_checked: NDArray[np.int32], n_delays_checked: NDArray[np.int32]
) -> int:
    """Return the first packet that has a fault, or -1. The last two arrays must be zeros, and are changed."""
    for packet in range(len(weight)):
        size = tables.size[packet]
        window = tables.window[packet]
        utility_at = tables.utility_at[packet]
        delay_at = tables.delay_at[packet]
        fault, _ = _find_fault(
            tables.utility[utility_at : utility_at + size + 1],
            tables.delay[delay_at : delay_at + window],
            tables.layer_kind[packet],
            weight[packet],
            n_utilities_checked[utility_at],
            n_delays_checked[delay_at],
        )
        if fault != _NO_FAULT:
            return packet
        n_utilities_checked[utility_at] = max(n_utilities_checked[utility_at], size)
        n_delays_checked[delay_at] = max(n_delays_checked[delay_at], window)
    return -1


@njit_entry
def _find_fault(
    utility: Floats, delay: Floats, layer_kind: int, weight: float, n_utilities_checked: int, n_delays_checked: int
) -> tuple[int, int]:
    """Return the kind of a packet's first fault, and its position in the curve. So many values are known to be good."""
    if len(delay) > MAX_WINDOW:
        return _LONG_WINDOW, 0

    if layer_kind == PLAIN:
        for count in range(n_utilities_checked + 1, len(utility)):
            value = utility[count]
            before = utility[count - 1]
            if not np.isfinite(value):
                return _BAD_UTILITY, count
            slack = ROUNDING * max(abs(value), abs(before))
            if count > 1 and value - before > before - utility[count - 2] + slack:
                return _BAD_UTILITY, count
        largest = abs(utility[1]) if len(utility) > 1 else 0.0
    else:
        largest = 0.0
        for value in utility:
            largest = max(largest, value)
    if largest / _LARGEST_UTILITY * weight > 1:
        return _HUGE_UTILITY, 0

    for wait in range(n_delays_checked, len(delay)):
        falls = wait > 0 and delay[wait] < delay[wait - 1] * (1 - _DELAY_ROUNDING)
        if falls or not 0 <= delay[wait] < np.inf:
            return _BAD_DELAY, wait
    return _NO_FAULT, 0
