"""The form in which an instance holds its packets' curves: two flat tables, and where each packet's part begins."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aqi._support.arrays import Floats, Ints

# The kinds of layers that a packet may have:
PLAIN = 0  # it was given no `layers`
UNIT_LAYERS = 1  # it was, but they are single sub-packets of falling marginal utility, as in the paper
NON_CONCAVE = 2  # any others


class Tables(NamedTuple):
    """The curves of many packets. Packets with the same curve share one part of a table.

    Packet p has D(l) = utility[utility_at[p] + l] for l from 0 to size[p], and
    C(wait + 1) = delay[delay_at[p] + wait] for wait from 0 to window[p] - 1.
    Where l sub-packets end inside a layer, D(l) is minus infinity, so that no maximum stops there.

    Users' pickles hold the fields in this order.
    """

    size: Ints
    window: Ints
    utility_at: Ints
    delay_at: Ints
    layer_kind: Ints
    utility: Floats
    delay: Floats

    def of_packets(self, index: Ints) -> "Tables":
        """Return the tables of the packets at these positions."""
        return self._replace(
            size=self.size[index],
            window=self.window[index],
            utility_at=self.utility_at[index],
            delay_at=self.delay_at[index],
            layer_kind=self.layer_kind[index],
        )


def from_rows(size: Ints, utility: Floats, window: Ints, delay: Floats) -> Tables:
    """Make tables from each plain packet's own D(1), ..., D(size) and C(1), ..., C(window), laid end to end."""
    utility_starts = np.cumsum(size) - size
    return Tables(
        size=size,
        window=window,
        utility_at=utility_starts + np.arange(len(size)),
        delay_at=np.cumsum(window) - window,
        layer_kind=np.full(len(size), PLAIN),
        utility=np.insert(utility, utility_starts, 0.0),
        delay=delay,
    )


def by_layer(row: Sequence[float] | Floats) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the size and the utility of each layer, from one packet's D(0), D(1), ... as the tables hold them."""
    ends = np.flatnonzero(np.isfinite(row))
    sizes = np.diff(ends)
    utilities = np.asarray(row)[ends[1:]]
    return tuple(sizes.tolist()), tuple(utilities.tolist())


def is_inseparable(size: Ints, window: Ints, layer_kind: Ints, delay_at: Ints, delay: Floats) -> Any:
    """Return for each packet whether it can send several sub-packets, and pays a delay cost or is non-concave."""
    inseparable = (size > 1) & (window > 0)
    several = np.flatnonzero(inseparable)
    last_delay_cost = delay[delay_at[several] + window[several] - 1]
    inseparable[several] = (last_delay_cost > 0) | (layer_kind[several] == NON_CONCAVE)
    return inseparable
