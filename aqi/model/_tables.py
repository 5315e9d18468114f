"""Packets' curves as flat tables. Packets with the same curve share one stretch of a table."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aqi._compiled import Floats, Ints
from aqi._limits import MAX_TABLE_ENTRIES, MAX_WINDOW
from aqi.curves import Curve, _evaluate, _Table
from aqi.errors import InputError

NO_DEADLINE = np.iinfo(np.int64).max
_DEADLINES_KEPT_WITHIN = 1000


class Tables(NamedTuple):
    """Packet p has D(l) = utility[utility_at[p] + l] for l from 0 to size[p],
    and C(wait + 1) = delay[delay_at[p] + wait] for wait from 0 to window[p] - 1."""

    size: Ints
    window: Ints
    utility_at: Ints
    delay_at: Ints
    utility: Floats
    delay: Floats


def from_rows(size: Ints, utility: Floats, window: Ints, delay: Floats) -> Tables:
    """Tables from each packet's own D(1..size) and C(1..window), laid end to end."""
    starts = np.cumsum(size) - size
    with_zeros = np.insert(utility, starts, 0.0)
    return Tables(size, window, starts + np.arange(len(size)), np.cumsum(window) - window, with_zeros, delay)


def from_curves(
    size: Ints,
    utilities: Sequence[Curve],
    utility_of: Ints,
    delays: Sequence[Curve],
    delay_of: Ints,
    until_deadline: Ints,
    until_horizon: Ints,
) -> Tables:
    """Tables for packets that each name a utility and a delay curve by its index.

    A delay function is tabulated as far as the packet could gain, or to its deadline if that is near.
    """
    utility_at, most_utility = np.zeros(len(size), np.int64), np.zeros(len(size))
    utility = _FlatTable()
    for curve, members in _groups(utilities, utility_of):
        longest = members[size[members].argmax()]
        row = _utility_row(curve, int(size[longest]), f"packet {longest}: utility")
        utility_at[members] = utility.append(row)
        most_utility[members] = np.maximum.accumulate(row)[size[members]]

    most_utility[until_deadline <= _DEADLINES_KEPT_WITHIN] = math.inf
    window, delay_at = np.minimum(until_deadline, until_horizon), np.zeros(len(size), np.int64)
    delay = _FlatTable()
    for curve, members in _groups(delays, delay_of):
        row, window[members] = _delay_row(curve, members, window[members], most_utility[members])
        delay_at[members] = delay.append(row)
    return Tables(size, window, utility_at, delay_at, utility.joined(), delay.joined())


class _FlatTable:
    def __init__(self) -> None:
        self._rows: list[Floats] = [np.zeros(0)]
        self._length = 0

    def append(self, row: Floats) -> int:
        self._rows.append(row)
        self._length += len(row)
        if self._length > MAX_TABLE_ENTRIES:
            raise InputError(
                f"the packets' curves need over {MAX_TABLE_ENTRIES:,} table entries; "
                "let packets share curves, or set a nearer deadline"
            )
        return self._length - len(row)

    def joined(self) -> Floats:
        return np.concatenate(self._rows)


def _groups(curves: Sequence[Curve], index: Ints) -> list[tuple[Curve, Ints]]:
    order = np.argsort(index, kind="stable")
    edges = np.searchsorted(index[order], np.arange(len(curves) + 1)).tolist()
    return [(curve, order[a:b]) for curve, a, b in zip(curves, edges, edges[1:], strict=False) if b > a]


def _utility_row(curve: Curve, size: int, name: str) -> Floats:
    if isinstance(curve, _Table) and len(curve.values) < size:
        raise InputError(f"{name} lists {len(curve.values)} values, but the size is {size}")
    row = np.array([_evaluate(curve, sent, name) for sent in range(size + 1)])
    if row[0] != 0:
        raise InputError(
            f"{name} must be 0 when nothing is sent, not {row[0]:g}; "
            "for a distortion, give the distortion removed (aqi.curves.distortion)"
        )
    return row


def _delay_row(curve: Curve, members: Ints, allowed: Ints, most_utility: Floats) -> tuple[Floats, Ints]:
    """C(1), C(2), ... as far as any of these packets needs, and the window of each."""
    if isinstance(curve, _Table):
        values = list(curve.values)
        while values and values[-1] == math.inf:
            values.pop()
        return np.array(values), np.minimum(allowed, len(values))
    name, values = f"packet {members[0]}: delay", []
    length = min(int(allowed.max()), 16)
    while True:
        highest = most_utility[allowed > len(values)].max(initial=-math.inf)
        while len(values) < length and (not values or values[-1] < highest):
            values.append(_evaluate(curve, len(values) + 1, name))
        row = np.array(values)
        ceiling = np.maximum.accumulate(row)
        if np.isnan(row).any():
            raise InputError(f"{name} is NaN at age {np.isnan(row).argmax() + 1}")
        useful = np.searchsorted(ceiling, most_utility)
        unfinished = (useful == len(row)) & (allowed > len(row))
        if not unfinished.any():
            finite = int(np.searchsorted(ceiling, math.inf))
            return row[:finite], np.minimum(np.minimum(allowed, finite), np.maximum(useful, 1))
        if len(row) > MAX_WINDOW:
            raise InputError(
                f"packet {members[unfinished.argmax()]} could wait for over {MAX_WINDOW:,} slots and still "
                "gain; give it a nearer deadline, or the instance a horizon"
            )
        length = min(int(allowed[unfinished].max()), 4 * length, MAX_WINDOW + 1)
