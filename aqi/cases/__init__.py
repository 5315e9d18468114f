"""The three special cases of the paper's Section V, each stated as AQI, and AQI on a link that loses sends.

A case is imported when it is first used, so measuring an age loads neither the trace readers nor the solver.
"""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from aqi.cases import age, lossy, sampling, speed_scaling

__all__ = ["age", "lossy", "sampling", "speed_scaling"]
__getattr__, __dir__, _ = lazy_loader.attach(__name__, submodules=__all__)
