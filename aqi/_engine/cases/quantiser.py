"""A successive-refinement quantiser, which writes a number as layers of 4 bits each, from coarse to fine."""

import math

import numpy as np

from aqi._support.arrays import Floats
from aqi._support.compiled import njit_entry_alloc, njit_inline

# A layer holds a sign and one of these eight magnitudes, in multiples of the sample's unit.
_MAGNITUDES = 2 * 4.0 ** np.arange(-3, 5)


@njit_entry_alloc
def quantise(error: Floats, unit: Floats, layers: int) -> Floats:
    """Return the step of each layer of each sample, with a row for each sample. Changes no argument.

    Each layer rounds the remainder that the earlier ones left. A smaller remainder gains less from a layer, so the
    utility is concave. `error` and `unit` must be finite, with one entry for each sample.
    """
    steps = np.zeros((len(error), layers))
    for sample in range(len(error)):
        remainder = error[sample]
        for layer in range(layers):
            steps[sample, layer] = _nearest_step(remainder, unit[sample])
            remainder -= steps[sample, layer]
    return steps


@njit_inline
def _nearest_step(error: float, unit: float) -> float:
    """Return the step that leaves the least error, or 0 if none lowers it."""
    best = 0.0
    for magnitude in _MAGNITUDES:
        step = magnitude * unit
        if abs(abs(error) - step) < abs(abs(error) - best):
            best = step
    return math.copysign(best, error)
