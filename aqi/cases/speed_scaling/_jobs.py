"""Jobs on servers as AQI: a unit of work is a sub-packet, worth so much that every job must finish."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aqi import curves
from aqi._support.limits import MAX_PACKET_SIZE, MAX_SLOT, MAX_WINDOW
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model import Energy, Instance, Link, Schedule
from aqi.traces import from_trace

SQUARE = curves.power(2)


class Job(NamedTuple):
    """`deadline` is a time: the job's last slot is the one before it."""

    release: float
    work: float
    deadline: float | None = None


Jobs = Iterable[Job | tuple[float, ...]]


def checked(jobs: Jobs, *, deadlines: bool | None = None) -> list[Job]:
    """Either every job has a deadline or none has; `deadlines` says which it must be."""
    listed = []
    for index, given in enumerate(jobs):
        try:
            job = Job(*given)
        except TypeError:
            raise InputError(f"job {index} must be (release, work[, deadline]), not {brief(given)}") from None
        real_number(job.release, f"job {index}: release", 0)
        real_number(job.work, f"job {index}: work", 0, strict=True)
        deadlines = job.deadline is not None if deadlines is None else deadlines
        if deadlines != (job.deadline is not None):
            raise InputError(f"job {index} {'needs a' if deadlines else 'must have no'} deadline here")
        if deadlines:
            real_number(job.deadline, f"job {index}: deadline", job.release, strict=True)
        listed.append(job)
    return listed


def jobs_from_trace(trace: pd.DataFrame, slot: float | str, unit: float) -> list[Job]:
    """A job for each row of `aqi.read_trace`, with its size rounded up to whole units of work."""
    instance = from_trace(trace, slot=slot, sub_packet=real_number(unit, "unit", 0, strict=True))
    return list(map(Job, instance.arrival.tolist(), instance.size.tolist()))


def as_instance(jobs: Jobs, power: Energy = SQUARE, worth: float | None = None) -> Instance:
    """`power` is one curve or a list, one a server. A job may be split among servers.

    Without deadlines the delay cost is the flow time. With them there is none, and only energy counts.
    By default a unit's `worth` is a power of ten, above anything that finishing it can cost.

    >>> as_instance([(0, 6), (1, 2)], [curves.power(2), curves.power(3)])
    <Instance: 2 packets, 8 sub-packets, 2 servers>
    """
    listed, link = checked(jobs), Link(power)
    release, work = _whole(listed, "release", MAX_SLOT), _whole(listed, "work", MAX_PACKET_SIZE)
    if link.cost(1) == math.inf:
        raise InputError("power is infinite at speed 1, so no job could finish")
    if listed and listed[0].deadline is not None:
        last, delay = _whole(listed, "deadline", MAX_SLOT) - 1, curves.linear(0)
        dearest = float(link.pool(int(work.sum())).marginal.max())
    else:
        last, delay = _ends_of_busy_periods(release, work), curves.linear(1)
        dearest = link.cost(1) + float((last - release).max(initial=0)) + 1
    if (last - release).max(initial=0) >= MAX_WINDOW:
        raise InputError(f"a job could wait for over {MAX_WINDOW:,} slots; use longer slots or larger units of work")
    least = 10.0 ** math.ceil(math.log10(max(2 * dearest, 1e-300))) if dearest else 1
    utility = curves.linear(least if worth is None else real_number(worth, "worth", 0, strict=True))
    return Instance.from_columns(arrival=release, size=work, utility=utility, delay=delay, energy=power, deadline=last)


def cost(schedule: Schedule) -> float:
    """Flow time plus energy; infinite if a job is unfinished."""
    finished = np.array_equal(schedule.sent, schedule.instance.size)
    return schedule.delay_cost + schedule.energy if finished else math.inf


def _whole(jobs: list[Job], field: str, maximum: int) -> Any:
    numbers = [whole_number(getattr(job, field), f"job {i}: {field}", 0, maximum) for i, job in enumerate(jobs)]
    return np.array(numbers, np.int64)


def _ends_of_busy_periods(release: Any, work: Any) -> Any:
    """At speed 1. A schedule that never idles while work waits is done by then, and idling never pays."""
    order = np.argsort(release, kind="stable")
    total = np.cumsum(work[order])
    done = total + np.maximum.accumulate(release[order] - (total - work[order]))
    closes = np.flatnonzero(np.append(release[order][1:] >= done[:-1], True)[: len(done)])
    last = np.empty_like(release)
    last[order] = done[closes[np.searchsorted(closes, np.arange(len(done)))]] - 1
    return last
