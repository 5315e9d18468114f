"""Four queues whose mean age is known in closed form."""

import math

import numpy as np
from scipy.optimize import brentq

from aqi._support.compiled import Floats
from aqi._support.limits import MAX_ROWS
from aqi.errors import InputError, real_number, unknown_name, whole_number

QUEUES = ("M/M/1", "D/M/1", "M/D/1", "M/M/1 LCFS")


def queue_age(queue: str, load: float, service_rate: float = 1) -> float:
    """The mean age. The first three `QUEUES` serve in order; in the last, a new update preempts the old.

    >>> queue_age("M/M/1", load=0.5)
    3.5
    """
    rho = _checked_load(queue, load)
    if queue == "M/M/1":
        age = 1 + 1 / rho + rho**2 / (1 - rho)
    elif queue == "D/M/1":
        idle = brentq(lambda x: -math.expm1(-x / rho) / x - 1, 1e-300, 1, xtol=1e-300)
        age = 1 / (2 * rho) + 1 / idle
    elif queue == "M/D/1":
        age = 1 / (2 * (1 - rho)) + 1 / 2 + (1 - rho) * math.exp(rho) / rho
    else:
        age = 1 + 1 / rho
    return age / real_number(service_rate, "service_rate", 0, strict=True)


def simulate_queue(queue: str, load: float, updates: int = 200_000, seed: int = 0) -> tuple[Floats, Floats]:
    """The times of generation and delivery at a service rate of 1. A preempted update has the delivery NaN."""
    rho, count = _checked_load(queue, load), whole_number(updates, "updates", 1, MAX_ROWS)
    rng = np.random.default_rng(whole_number(seed, "seed"))
    generated = np.cumsum(np.ones(count) if queue == "D/M/1" else rng.exponential(size=count)) / rho
    service = np.ones(count) if queue == "M/D/1" else rng.exponential(size=count)
    if queue == "M/M/1 LCFS":
        done = generated + service
        return generated, np.where(done <= np.append(generated[1:], np.inf), done, np.nan)
    return generated, _departures(generated, service)


def _departures(arrivals: Floats, service: Floats) -> Floats:
    """From a queue that serves in order: Lindley's recursion, unrolled."""
    work = np.cumsum(service)
    return np.maximum(work + np.maximum.accumulate(arrivals - (work - service)), arrivals)


def _checked_load(queue: str, load: float) -> float:
    if queue not in QUEUES:
        raise unknown_name("queue", queue, QUEUES)
    if real_number(load, "load", 0, strict=True) >= 1 and queue != "M/M/1 LCFS":
        raise InputError(f"the {queue} queue is unstable at a load of {load:g}; the load must be below 1")
    return float(load)
