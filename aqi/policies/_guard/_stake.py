"""The stake of `priced`, which grows with the traffic's peaks and not with its length."""

import numpy as np

from aqi._kernels.packets import Curves
from aqi._support.compiled import Ints, Records


class GrowingStake:
    """The most utility, of packets that are not separable, that has ever been inside its windows at once."""

    def __init__(self) -> None:
        self._peak = 0.0
        self._ends, self._worths = np.empty(0, np.int64), np.empty(0)  # of the windows that are still open

    def after(self, curves: Curves, packets: Records, rows: Ints) -> float:
        """The stake once these packets, which are the next to arrive, have done so."""
        arrival, size, window, weight = (packets[name][rows] for name in ("arrival", "size", "window", "weight"))
        layered = (size > 1) & (window > 0)
        layered[layered] = curves.delay[(packets["delay_at"][rows] + window - 1)[layered]] > 0
        worths = np.maximum(weight * curves.utility[packets["utility_at"][rows] + size], 0) * layered
        entered = self._worths.sum() + np.cumsum(worths)
        ends, worths = np.append(self._ends, arrival + np.maximum(window, 1)), np.append(self._worths, worths)
        order = np.argsort(ends)
        ends, worths = ends[order], worths[order]
        closed = np.searchsorted(ends, arrival, side="right")
        self._peak = max(self._peak, float((entered - np.append(0, np.cumsum(worths))[closed]).max()))
        self._ends, self._worths = ends[closed[-1] :], worths[closed[-1] :]
        return self._peak
