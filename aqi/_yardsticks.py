"""The offline solver, given the named policies' schedules to start from and to beat."""

import threading

from aqi import offline
from aqi.model import Instance, Schedule
from aqi.offline import Optimum
from aqi.policies import POLICIES, SEPARABLE_ONLY, run


def optimum(instance: Instance, time_limit: float | None = 10) -> Optimum:
    """The best offline schedule, or after about `time_limit` seconds a good one and a bound.

    A separable instance is solved by augmenting paths, and any other by HiGHS. With `time_limit=None`
    the search goes on to a proof, which past about 100 layered packets can take very long.
    It is never below a named policy. The limit excludes running those, and compiling.

    >>> import aqi
    >>> best = optimum(aqi.examples.get("two-servers"))
    >>> best.value, best.proven
    (56.0, True)
    """
    return offline.optimum(instance, time_limit, rival=NamedRuns(instance).best)


def certify(instance: Instance) -> Optimum:
    """Like `optimum`, but on a fixed budget of steps, so the answer does not depend on the clock.

    >>> import aqi
    >>> best = certify(aqi.workloads.synthetic("sensors", slots=200))
    >>> best.proven, best.value > 0.99 * best.bound
    (False, True)
    """
    return offline.certify(instance, rival=NamedRuns(instance).best)


class NamedRuns:
    """Each named policy runs once, on whichever thread first asks for it."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._schedules: dict[str, Schedule] = {}
        self._locks = {name: threading.Lock() for name in POLICIES}

    def schedule(self, name: str) -> Schedule:
        with self._locks[name]:
            if name not in self._schedules:
                self._schedules[name] = run(self._instance, name)
            return self._schedules[name]

    def best(self) -> Schedule:
        """It works from the end of the list, since another thread may be working from the start."""
        names = [name for name in POLICIES if self._instance.separable or name not in SEPARABLE_ONLY]
        return max(map(self.schedule, reversed(names)), key=lambda each: each.value)
