"""Age of information: its measurement, its classical queues and networks, and scheduling for it with AQI."""

from aqi.cases.age._bound import lower_bound
from aqi.cases.age._network import POLICIES, Network, Simulation
from aqi.cases.age._objective import (
    age_against_energy,
    area_saved,
    as_allocation,
    as_instance,
    paper_weight,
    schedule_age,
)
from aqi.cases.age._queues import QUEUES, queue_age, simulate_queue
from aqi.cases.age._run import UPDATE_POLICIES, run
from aqi.cases.age._sawtooth import age_area, by_source, mean_age, peak_age, sawtooth

__all__ = [
    "POLICIES",
    "QUEUES",
    "UPDATE_POLICIES",
    "Network",
    "Simulation",
    "age_against_energy",
    "area_saved",
    "as_allocation",
    "as_instance",
    "by_source",
    "lower_bound",
    "mean_age",
    "paper_weight",
    "peak_age",
    "queue_age",
    "run",
    "sawtooth",
    "schedule_age",
    "simulate_queue",
]
