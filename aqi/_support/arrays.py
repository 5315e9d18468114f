"""The array types of the annotations, and small array idioms that several modules need."""

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def index_within_groups(sizes: Ints) -> Ints:
    """Number the members of consecutive groups, from 0 in each.

    >>> index_within_groups(np.array([2, 0, 3]))
    array([0, 1, 0, 1, 2])
    """
    starts = np.cumsum(sizes) - sizes
    return np.arange(sizes.sum()) - np.repeat(starts, sizes)
