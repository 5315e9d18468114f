"""Jobs on servers as AQI: a unit of work is a sub-packet, whose utility is so high that every job must finish."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from aqi import curves
from aqi._support.arrays import Ints
from aqi._support.limits import MAX_PACKET_SIZE, MAX_SLOT, MAX_SUB_PACKETS, MAX_WINDOW
from aqi.cases.age._queues import fcfs_departures
from aqi.errors import InputError, brief, real_number, whole_number
from aqi.model import Energy, EnergyModel, Instance, Schedule
from aqi.traces import from_trace

SQUARE = curves.power(2)


class Job(NamedTuple):
    """A job for a processor whose speed can be scaled. A plain tuple may be used in its place.

    Parameters
    ----------
    release : float
        The time from which the job may run.
    work : float
        The time that it takes at speed 1.
    deadline : float, optional
        The time by which it must be finished. In slotted time, its last slot is the one before this.
    """

    release: float
    work: float
    deadline: float | None = None


Jobs = Iterable[Job | tuple[float, ...]]


def checked_jobs(jobs: Jobs, *, with_deadlines: bool | None = None) -> list[Job]:
    """Check a user's jobs. Either all have a deadline or none has; by default, the first job decides which."""
    checked = []
    for index, given in enumerate(jobs):
        try:
            job = Job(*given)
        except TypeError:
            raise InputError(f"job {index} must be (release, work[, deadline]), not {brief(given)}") from None
        real_number(job.release, f"job {index}: release", 0)
        real_number(job.work, f"job {index}: work", 0, strict=True)
        has_deadline = job.deadline is not None
        if with_deadlines is None:
            with_deadlines = has_deadline
        if with_deadlines and not has_deadline:
            raise InputError(f"job {index} needs a deadline here")
        if has_deadline and not with_deadlines:
            raise InputError(f"job {index} must have no deadline here")
        if has_deadline:
            real_number(job.deadline, f"job {index}: deadline", job.release, strict=True)
        checked.append(job)
    return checked


def jobs_from_trace(trace: pd.DataFrame, slot: float | str, unit: float) -> list[Job]:
    """Make a job without a deadline from each row of a trace.

    Parameters
    ----------
    trace : pandas.DataFrame
        A trace from `aqi.read_trace`.
    slot : float or str
        The length of a slot, in seconds or as text such as "5ms".
    unit : float
        The size, in the trace's own unit, of one unit of work.

    Returns
    -------
    list of Job
        The jobs, with their releases in slots and their sizes rounded up to whole units of work.
    """
    instance = from_trace(trace, slot=slot, sub_packet=real_number(unit, "unit", 0, strict=True))
    return list(map(Job, instance.arrival.tolist(), instance.size.tolist()))


def as_instance(jobs: Jobs, power: Energy = SQUARE, worth: float | None = None) -> Instance:
    """State speed scaling as an instance of AQI.

    Without deadlines, the delay cost is the flow time. With deadlines there is no delay cost, and only energy counts.

    Parameters
    ----------
    jobs : iterable of Job or tuple
        Jobs whose fields are whole numbers. Either all have a deadline or none has.
    power : curve or sequence of curves, optional
        The power at each speed, or one such curve for each server. A job may be split among servers. By default the
        power is the square of the speed.
    worth : float, optional
        The utility of a unit of work. By default it is a power of ten above anything that finishing a unit can cost.

    Returns
    -------
    Instance
        A packet for each job, with a sub-packet for each unit of work.

    Examples
    --------
    >>> as_instance([(0, 6), (1, 2)], [curves.power(2), curves.power(3)])
    <Instance: 2 packets, 8 sub-packets, 2 servers>
    """
    checked = checked_jobs(jobs)
    link = EnergyModel(power)
    release = _whole_field(checked, "release", MAX_SLOT)
    work = _whole_field(checked, "work", MAX_PACKET_SIZE)
    if work.sum() > MAX_SUB_PACKETS:
        raise InputError(f"the jobs have over {MAX_SUB_PACKETS:,} units of work, which is the limit; use larger units")
    if link.cost(1) == math.inf:
        raise InputError("power is infinite at speed 1, so no job could finish")

    with_deadlines = bool(checked) and checked[0].deadline is not None
    if with_deadlines:
        last_slot = _whole_field(checked, "deadline", MAX_SLOT) - 1
    else:
        last_slot = _last_slots_of_busy_periods(release, work)
    longest_wait = int((last_slot - release).max(initial=0))
    if longest_wait >= MAX_WINDOW:
        raise InputError(f"a job could wait for over {MAX_WINDOW:,} slots; use longer slots or larger units of work")

    if worth is not None:
        worth = real_number(worth, "worth", 0, strict=True)
    elif with_deadlines:
        worth = _power_of_ten_above(float(link.pool(int(work.sum())).marginal.max()))
    else:
        worth = _power_of_ten_above(link.cost(1) + longest_wait + 1)
    return Instance.from_columns(
        arrival=release,
        size=work,
        utility=curves.linear(worth),
        delay=curves.linear(0 if with_deadlines else 1),
        energy=power,
        deadline=last_slot,
    )


def cost(schedule: Schedule) -> float:
    """Compute the cost of a schedule as speed scaling counts it.

    Parameters
    ----------
    schedule : Schedule
        A schedule of an instance from `as_instance`.

    Returns
    -------
    float
        The flow time plus the energy, or the energy alone if the jobs have deadlines. It is infinite if a job is
        unfinished.
    """
    if not np.array_equal(schedule.sent, schedule.instance.size):
        return math.inf
    return schedule.delay_cost + schedule.energy


def _power_of_ten_above(unit_cost: float) -> float:
    """Return the least power of ten that is at least twice the cost, or 1 if the cost is 0."""
    if unit_cost == 0:
        return 1
    return 10.0 ** math.ceil(math.log10(max(2 * unit_cost, 1e-300)))


def _whole_field(jobs: list[Job], field: str, maximum: int) -> Ints:
    """Collect one field of the jobs, which must be a whole number in each."""
    numbers = [whole_number(getattr(job, field), f"job {i}: {field}", 0, maximum) for i, job in enumerate(jobs)]
    return np.array(numbers, np.int64)


def _last_slots_of_busy_periods(release: Ints, work: Ints) -> Ints:
    """Return, for each job, the last slot of its busy period at speed 1.

    A schedule that never idles while work waits has finished the job by then, and idling never pays.
    """
    order = np.argsort(release, kind="stable")
    finish = fcfs_departures(release[order], work[order])
    ends_period = np.ones(len(order), bool)
    ends_period[:-1] = release[order][1:] >= finish[:-1]
    period_of_job = np.cumsum(ends_period) - ends_period
    last_slot = np.empty_like(release)
    last_slot[order] = finish[ends_period][period_of_job] - 1
    return last_slot
