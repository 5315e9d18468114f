"""Packets' curves as flat tables. Packets with the same curve share one stretch of a table."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aqi._support.compiled import Floats, Ints
from aqi._support.functions import Curve, Table, evaluate
from aqi._support.limits import MAX_TABLE_ENTRIES, MAX_WINDOW
from aqi.errors import InputError

NO_DEADLINE = np.iinfo(np.int64).max
DEADLINES_KEPT_WITHIN = 1000
# A packet's form. It has no `layers`; or has them, but single sub-packets of falling worth; or has any others.
PLAIN, UNIT_LAYERS, STEPPED = range(3)


class Tables(NamedTuple):
    """Packet p has D(l) = utility[utility_at[p] + l] for l from 0 to size[p],
    and C(wait + 1) = delay[delay_at[p] + wait] for wait from 0 to window[p] - 1.

    Where l sub-packets end inside a layer, D(l) is minus infinity, so that no maximum stops there.
    """

    size: Ints
    window: Ints
    utility_at: Ints
    delay_at: Ints
    form: Ints
    utility: Floats
    delay: Floats

    def of_packets(self, index: Ints) -> "Tables":
        return Tables._make([*(column[index] for column in self[:-2]), self.utility, self.delay])


def from_rows(size: Ints, utility: Floats, window: Ints, delay: Floats) -> Tables:
    """Tables from each packet's own D(1..size) and C(1..window), laid end to end."""
    starts = np.cumsum(size) - size
    with_zeros = np.insert(utility, starts, 0.0)
    utility_at, delay_at = starts + np.arange(len(size)), np.cumsum(window) - window
    return Tables(size, window, utility_at, delay_at, np.full(len(size), PLAIN), with_zeros, delay)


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
        row = utility_row(curve, int(size[longest]), f"packet {longest}: utility")
        utility_at[members] = utility.append(row)
        most_utility[members] = np.maximum.accumulate(row)[size[members]]

    most_utility[until_deadline <= DEADLINES_KEPT_WITHIN] = math.inf
    window, delay_at = np.minimum(until_deadline, until_horizon), np.zeros(len(size), np.int64)
    delay = _FlatTable()
    for curve, members in _groups(delays, delay_of):
        row, window[members] = _shared_delay_row(curve, members, window[members], most_utility[members])
        delay_at[members] = delay.append(row)
    return Tables(size, window, utility_at, delay_at, np.full(len(size), PLAIN), utility.joined(), delay.joined())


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


def utility_row(curve: Curve, size: int, name: str) -> Floats:
    """D(0), D(1), ... D(size)."""
    if isinstance(curve, Table):
        if len(curve.values) < size:
            raise InputError(f"{name} lists {len(curve.values)} values, but the size is {size}")
        return np.array((0.0, *curve.values[:size]))
    row = np.array([evaluate(curve, sent, name) for sent in range(size + 1)])
    if row[0] != 0:
        raise InputError(
            f"{name} must be 0 when nothing is sent, not {row[0]:g}; "
            "for a distortion, give the distortion removed (aqi.curves.distortion)"
        )
    return row


def delay_row(curve: Curve, allowed: int, most_utility: float, packet: int) -> Floats:
    """C(1), C(2), ... over one packet's window."""
    if isinstance(curve, Table):
        return _finite_part(curve.values)[:allowed]
    values: list[float] = []
    _extend(values, curve, allowed, most_utility, packet)
    row = _finite_part(values)
    return row[: _useful_ages(row, most_utility)]


def _shared_delay_row(curve: Curve, members: Ints, allowed: Ints, most_utility: Floats) -> tuple[Floats, Ints]:
    """The longest `delay_row` of these packets, and the window of each."""
    if isinstance(curve, Table):
        row = _finite_part(curve.values)
        return row, np.minimum(allowed, len(row))
    values: list[float] = []
    # A packet needs no more of the row than one that is worth as much and may wait as long.
    richest_first = np.argsort(-most_utility)
    longest = np.maximum.accumulate(allowed[richest_first])
    for index in richest_first[np.diff(longest, prepend=0) > 0]:
        _extend(values, curve, allowed[index], most_utility[index], members[index])
    row = _finite_part(values)
    return row, np.minimum(np.minimum(allowed, len(row)), _useful_ages(row, most_utility))


def _extend(values: list[float], curve: Curve, allowed: int, most_utility: float, packet: int) -> None:
    name = f"packet {packet}: delay"
    while len(values) < allowed and (not values or values[-1] < most_utility):
        if len(values) > MAX_WINDOW:
            raise InputError(
                f"packet {packet} could wait for over {MAX_WINDOW:,} slots and still gain; "
                "give it a nearer deadline, or the instance a horizon"
            )
        values.append(evaluate(curve, len(values) + 1, name))
        if math.isnan(values[-1]):
            raise InputError(f"{name} is NaN at age {len(values)}")


def _finite_part(values: Sequence[float]) -> Floats:
    end = len(values)
    while end and values[end - 1] == math.inf:
        end -= 1
    return np.array(values[:end], float)


def _useful_ages(row: Floats, most_utility: Any) -> Any:
    """At least one, so that a hopeless packet may still be sent at a loss."""
    return np.maximum(np.searchsorted(np.maximum.accumulate(row), most_utility), 1)
