"""Sampling a Wiener process of unit variance over a queue, after Sun, Polyanskiy and Uysal-Biyikoglu."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from aqi._support.compiled import Floats, Ints, compiled
from aqi.cases.age import queue_age
from aqi.errors import InputError, real_number, unknown_name, whole_number

POLICIES = ("threshold", "age-optimal", "zero-wait", "uniform")
_DELAYS = ("exponential", "constant")
# A path seen every h overshoots a level by this times the square root of h: -zeta(1/2) / sqrt(2 pi).
_OVERSHOOT = 0.5826
_MOST_STEPS = 50_000_000


class Performance(NamedTuple):
    """`parameter` is the squared threshold beta, or else the least time between samples."""

    mse: float
    rate: float
    parameter: float


def closed_form(
    policy: str, max_rate: float = math.inf, delay: str = "exponential", mean_delay: float = 1
) -> Performance:
    """The mean squared error of one of `POLICIES`, at no more than `max_rate` samples a unit of time.

    `delay` is "exponential" or "constant".

    >>> [round(closed_form(policy, max_rate=0.5).mse, 4) for policy in ("threshold", "age-optimal", "uniform")]
    [1.6327, 2.073, 2.255]
    """
    if policy not in POLICIES:
        raise unknown_name("policy", policy, POLICIES)
    if delay not in _DELAYS:
        raise unknown_name("delay", delay, _DELAYS)
    mean = real_number(mean_delay, "mean_delay", 0)
    gap = 0.0 if max_rate == math.inf else 1 / real_number(max_rate, "max_rate", 0, strict=True)
    if policy == "zero-wait" and gap > mean:
        raise InputError(f"zero-wait samples faster than max_rate allows: once in {mean:g}, on average")
    if mean == 0:
        if gap == 0:
            raise InputError("with no delay there is no limit to the rate; give max_rate")
        return Performance(gap / (6 if policy == "threshold" else 2), 1 / gap, gap)
    mse, rate, parameter = _at_unit_delay(policy, gap / mean, delay == "exponential")
    return Performance(mse * mean, rate / mean, parameter * mean)


def _at_unit_delay(policy: str, gap: float, exponential: bool) -> Performance:
    if policy == "zero-wait":
        return Performance(2.0 if exponential else 1.5, 1.0, 0.0)
    if policy == "uniform":
        if gap < 1 or (exponential and gap == 1):
            raise InputError("the queue is unstable: uniform sampling needs max_rate below 1 / mean_delay")
        return Performance(queue_age("D/M/1", 1 / gap) if exponential else 1 + gap / 2, 1 / gap, gap)
    moments = _signal_moments if policy == "threshold" else _time_moments

    def excess(level: float) -> float:
        first, second = moments(level, exponential)
        return first - max(gap, second / (2 * level))

    level = brentq(excess, 1e-9, 2 * gap + 10, xtol=1e-13)
    first, second = moments(level, exponential)
    return Performance(second / (first * (6 if policy == "threshold" else 2)) + 1, 1 / first, level)


def _signal_moments(beta: float, exponential: bool) -> tuple[float, float]:
    """The first two moments of max(beta, W^2), where W is the signal's change during one delay."""
    if exponential:
        z = math.sqrt(2 * beta)
        return beta + (z + 1) * math.exp(-z), beta**2 + (z**3 + 3 * z**2 + 6 * z + 6) * math.exp(-z)
    a = math.sqrt(beta)
    density, tail = math.exp(-beta / 2) / math.sqrt(2 * math.pi), math.erfc(a / math.sqrt(2)) / 2
    first = beta + 2 * (a * density + (1 - beta) * tail)
    return first, beta**2 + 2 * ((a**3 + 3 * a) * density + (3 - beta**2) * tail)


def _time_moments(wait: float, exponential: bool) -> tuple[float, float]:
    """The first two moments of max(wait, delay)."""
    if exponential:
        return wait + math.exp(-wait), wait**2 + 2 * (wait + 1) * math.exp(-wait)
    return max(wait, 1), max(wait, 1) ** 2


def simulate(
    policy: str,
    max_rate: float = math.inf,
    delay: str = "exponential",
    mean_delay: float = 1,
    *,
    duration: float = 50_000,
    step: float = 0.02,
    seed: int = 0,
    corrected: bool = True,
) -> Performance:
    """The same, measured on one path that is seen every `step`.

    Slotting has three biases. Times are rounded up or down at random, so that their means stay. The error read
    at the starts of steps is raised by half a step. If `corrected`, the threshold is lowered by the overshoot.
    """
    parameter = closed_form(policy, max_rate, delay, mean_delay).parameter
    step = real_number(step, "step", 0, strict=True)
    steps = real_number(duration, "duration", step) / step
    if steps > _MOST_STEPS:
        raise InputError(f"that is over {_MOST_STEPS:,} steps, the limit; raise step or lower duration")
    rng, count = np.random.default_rng(whole_number(seed, "seed")), int(steps)
    path = np.cumsum(rng.normal(0, math.sqrt(step), count))
    delays = (rng.exponential(size=count) if delay == "exponential" else 1) * mean_delay / step
    service = (delays + rng.random(count)).astype(np.int64)
    level, gap = 0.0, parameter / step
    if policy == "threshold":
        level, gap = math.sqrt(parameter) - corrected * _OVERSHOOT * math.sqrt(step), 0.0
    times = np.floor(gap * np.arange(count + 1))
    gaps = (times[1:] - times[:-1] if policy == "uniform" else gap + rng.random(count)).astype(np.int64)
    squares, samples = _sample(path, service, gaps, level, policy != "uniform")
    return Performance(squares / count + step / 2, samples / (count * step), parameter)


@compiled
def _sample(path: Floats, service: Ints, gaps: Ints, level: float, waits: bool) -> tuple[float, int]:
    """The sum of squared errors, and the number of samples. If it `waits`, it samples only on an idle queue."""
    squares, estimate = 0.0, path[0]
    taken = delivered = samples = 0
    while samples < len(service):
        now = max(taken + gaps[samples], delivered if waits else 0)
        while now < len(path) and abs(path[now] - path[taken]) < level:
            now += 1
        done = max(now, delivered) + service[samples]
        for step in range(delivered, min(done, len(path))):
            squares += (path[step] - estimate) ** 2
        if done >= len(path):
            break
        estimate, taken, delivered, samples = path[now], now, done, samples + 1
    return squares, samples
