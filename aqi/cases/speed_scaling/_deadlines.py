"""Least energy under deadlines, after Yao, Demers and Shenker. All three serve the earliest deadline first.

A *profile* is a DataFrame with a row for each stretch of constant speed: `start`, `end` and `speed`.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from aqi import curves
from aqi._support.compiled import Floats, Ints
from aqi.cases.speed_scaling._jobs import Jobs, as_instance, checked, cost
from aqi.errors import InputError, real_number, whole_number
from aqi.model import ratio
from aqi.offline import optimum
from aqi.policies import run

_MOST_JOBS = 2000
# From the stretches' lengths, and each job's work, first stretch and last stretch plus one.
_Speeds = Callable[[Floats, Floats, Ints, Ints], Floats]


def yds(jobs: Jobs) -> pd.DataFrame:
    """The offline optimum for every convex power: run the densest interval, cut it out, and repeat.

    >>> profile_energy(yds([(0, 4, 8), (2, 6, 4), (5, 4, 7)]))
    30.0
    """
    return _profile(jobs, _densest_first)


def avr(jobs: Jobs) -> pd.DataFrame:
    """Average rate: each job adds its work over its window to the speed, all through the window."""
    return _profile(jobs, _average_rates)


def oa(jobs: Jobs) -> pd.DataFrame:
    """Optimal available: at each moment, the optimum's speed if no more jobs were to come."""
    return _profile(jobs, _optimal_available)


def profile_energy(profile: pd.DataFrame, alpha: float = 2, servers: int = 1) -> float:
    """With power speed^alpha on each of some equal servers, which share the speed evenly."""
    servers, alpha = whole_number(servers, "servers", 1), real_number(alpha, "alpha", 1)
    return float(((profile["end"] - profile["start"]) * servers * (profile["speed"] / servers) ** alpha).sum())


def compare_energy(jobs: Jobs, alpha: float = 2, servers: int = 1) -> pd.DataFrame:
    """`energy` and its `ratio` to YDS, for the field's policies and for AQI's, whose speeds are whole."""
    listed = checked(jobs, deadlines=True)
    energy = {each.__name__: profile_energy(each(listed), alpha, servers) for each in (yds, oa, avr)}
    instance = as_instance(listed, [curves.power(alpha)] * servers)
    best = optimum(instance, time_limit=None).schedule
    energy |= {"optimum": cost(best)} | {name: cost(run(instance, name)) for name in ("matching", "greedy")}
    return pd.DataFrame([{"policy": name, "energy": x, "ratio": ratio(x, energy["yds"])} for name, x in energy.items()])


def _profile(jobs: Jobs, speeds: _Speeds) -> pd.DataFrame:
    release, work, deadline = np.array(checked(jobs, deadlines=True), float).reshape(-1, 3).T
    times = np.unique([release, deadline])
    first, end = times.searchsorted(np.array([release, deadline]))
    speed = speeds(np.diff(times), work, first, end)
    return pd.DataFrame({"start": times[:-1], "end": times[1:], "speed": speed})


def _densest_first(length: Floats, work: Floats, first: Ints, end: Ints) -> Floats:
    if len(work) > _MOST_JOBS:
        raise InputError(f"YDS takes cubic time, so its limit is {_MOST_JOBS:,} jobs; split them at idle times")
    speed, stretch = np.zeros(len(length)), np.arange(len(length))
    while len(work):
        (opens, row), (closes, column) = (np.unique(each, return_inverse=True) for each in (first, end))
        inside = np.zeros((len(opens), len(closes)))
        np.add.at(inside, (row, column), work)
        inside = inside[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)
        clock = np.append(0, np.cumsum(length[stretch]))
        density = inside / np.where(inside > 0, clock[closes] - clock[opens, None], 1)
        i, j = np.unravel_index(density.argmax(), density.shape)
        low, high = opens[i], closes[j]
        speed[stretch[low:high]] = density[i, j]
        stretch, rest = np.delete(stretch, slice(low, high)), (first < low) | (end > high)
        work = work[rest]
        first, end = (each[rest] - np.clip(each[rest] - low, 0, high - low) for each in (first, end))
    return speed


def _average_rates(length: Floats, work: Floats, first: Ints, end: Ints) -> Floats:
    speed = np.zeros(len(length))
    for amount, low, high in zip(work, first, end, strict=True):
        speed[low:high] += amount / length[low:high].sum()
    return speed


def _optimal_available(length: Floats, work: Floats, first: Ints, end: Ints) -> Floats:
    speed, due = np.zeros(len(length)), np.zeros(len(length))
    for now in range(len(length)):
        np.add.at(due, end[first == now] - 1, work[first == now])
        backlog = np.cumsum(due[now:])
        speed[now] = (backlog / np.cumsum(length[now:])).max()
        due[now:] = np.diff(np.maximum(backlog - speed[now] * length[now], 0), prepend=0)
    return speed
