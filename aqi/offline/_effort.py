"""How long each stage of the solver may go on: a count of steps, and perhaps the clock as well."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from aqi._support.threads import checkpoint


class Effort:
    """Without a time limit the clock has no say, so the result repeats exactly."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    @contextmanager
    def paused(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._end += time.monotonic() - began

    def steps(self, count: int, share: float) -> Iterator[float]:
        """Progress from 0 towards 1, over `count` steps or `share` of the time left, whichever ends first."""
        began, allowed = time.monotonic(), max(share * self.seconds_left, 1e-9)
        for step in range(count):
            progress = max(step / count, (time.monotonic() - began) / allowed if step else 0)
            if progress >= 1:
                return
            checkpoint()
            yield progress
