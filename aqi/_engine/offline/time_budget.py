"""How long each stage of the solver may go on: a number of steps, and perhaps a time as well."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from aqi._support.compiled import seconds_warming_up
from aqi._support.threads import checkpoint


def _clock() -> float:
    """Return the seconds on a clock that stands still while the engine is interpreted or compiled."""
    return time.monotonic() - seconds_warming_up()


class TimeBudget:
    """A time limit. With an infinite one the clock has no say, so the result repeats exactly."""

    def __init__(self, seconds: float) -> None:
        self._end = _clock() + seconds

    @property
    def seconds_left(self) -> float:
        """The time until the limit, which is negative once that has passed."""
        return self._end - _clock()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Do not count the time inside this block."""
        began = _clock()
        yield
        self._end += _clock() - began

    def steps(self, count: int, fraction: float) -> Iterator[float]:
        """Yield the progress from 0 towards 1, over `count` steps or this fraction of the time left if that is less.

        There is always a first step.
        """
        began = _clock()
        seconds_allowed = max(fraction * self.seconds_left, math.ulp(1.0))
        for step in range(count):
            progress = step / count
            if step > 0:
                progress = max(progress, (_clock() - began) / seconds_allowed)
            if progress >= 1:
                return
            checkpoint()
            yield progress
