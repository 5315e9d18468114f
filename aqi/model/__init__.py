"""Packets, instances, schedules and the one scorer."""

from aqi.model._instance import Instance
from aqi.model._packet import Packet
from aqi.model._schedule import Schedule, ratio
from aqi.model._storage import load, save

__all__ = ["Instance", "Packet", "Schedule", "load", "ratio", "save"]
