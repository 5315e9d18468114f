"""Four queues whose mean age is known in closed form."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from aqi._support.arrays import Floats
from aqi._support.limits import MAX_ROWS
from aqi.errors import InputError, real_number, unknown_name, whole_number

QUEUES = ("M/M/1", "D/M/1", "M/D/1", "M/M/1 LCFS")


def queue_age(queue: str, load: float, service_rate: float = 1) -> float:
    """Compute the mean age of updates that pass through a queue, in closed form.

    Parameters
    ----------
    queue : str
        One of `QUEUES`. The first three are first come, first served. In "M/M/1 LCFS" a new update preempts the one
        in service.
    load : float
        The arrival rate divided by the service rate. It must be below 1, except for "M/M/1 LCFS".
    service_rate : float, default 1
        The reciprocal of the mean service time.

    Returns
    -------
    float
        The time average of the age in the steady state.

    Examples
    --------
    >>> queue_age("M/M/1", load=0.5)
    3.5
    """
    rho = _checked_load(queue, load)
    if queue == "M/M/1":
        age = 1 + 1 / rho + rho**2 / (1 - rho)
    elif queue == "D/M/1":
        # An arrival finds the server idle with the probability x that solves x = 1 - exp(-x / rho).
        idle_probability = brentq(lambda x: -math.expm1(-x / rho) / x - 1, 1e-300, 1, xtol=1e-300)
        age = 1 / (2 * rho) + 1 / idle_probability
    elif queue == "M/D/1":
        age = 1 / (2 * (1 - rho)) + 1 / 2 + (1 - rho) * math.exp(rho) / rho
    else:
        age = 1 + 1 / rho
    return age / real_number(service_rate, "service_rate", 0, strict=True)


def simulate_queue(queue: str, load: float, updates: int = 200_000, seed: int = 0) -> tuple[Floats, Floats]:
    """Simulate updates that pass through a queue with a service rate of 1.

    Parameters
    ----------
    queue : str
        One of `QUEUES`, as in `queue_age`.
    load : float
        The arrival rate. It must be below 1, except for "M/M/1 LCFS".
    updates : int, default 200_000
        The number of updates.
    seed : int, default 0
        The seed of the random numbers.

    Returns
    -------
    generated, delivered : numpy.ndarray
        The times of each update, as `mean_age` takes them. The delivery of a preempted update is NaN.
    """
    rho = _checked_load(queue, load)
    count = whole_number(updates, "updates", 1, MAX_ROWS)
    rng = np.random.default_rng(whole_number(seed, "seed"))
    gaps = np.ones(count) if queue == "D/M/1" else rng.exponential(size=count)
    service = np.ones(count) if queue == "M/D/1" else rng.exponential(size=count)
    generated = np.cumsum(gaps) / rho
    if queue != "M/M/1 LCFS":
        return generated, fcfs_departures(generated, service)
    finished = generated + service
    next_generated = np.append(generated[1:], np.inf)
    return generated, np.where(finished <= next_generated, finished, np.nan)


def fcfs_departures(arrivals: NDArray[Any], service: NDArray[Any]) -> NDArray[Any]:
    """Compute the departure times from a first-come, first-served queue. The arrivals must be sorted.

    This unrolls Lindley's recursion, departure[i] = max(arrivals[i], departure[i - 1]) + service[i].
    """
    work_through = np.cumsum(service)
    work_before = work_through - service
    idle_time = np.maximum.accumulate(arrivals - work_before)
    # Rounding must not put a departure before its arrival.
    return np.maximum(work_through + idle_time, arrivals)


def _checked_load(queue: str, load: float) -> float:
    """Check that the queue is known and is stable at this load."""
    if queue not in QUEUES:
        raise unknown_name("queue", queue, QUEUES)
    rho = real_number(load, "load", 0, strict=True)
    if rho >= 1 and queue != "M/M/1 LCFS":
        raise InputError(f"the {queue} queue is unstable at a load of {rho:g}; the load must be below 1")
    return rho
