"""Packets, instances, schedules and the one scorer.

Users reach the model through `aqi`. The other names here are what it offers to the rest of the package.
"""

from aqi.model._access import (
    as_mean_packets,
    extends_the_paper,
    from_tables,
    full_utility,
    inseparable,
    link_of,
    marginal_energies,
    peak_load,
    picture_types_of,
    require_instance,
    require_separable,
    require_the_papers_model,
    set_picture_types,
    set_units,
    tables_of,
    units_of,
)
from aqi.model._channel import Channel, Units, require_channel, slots_of
from aqi.model._checks import size_column
from aqi.model._instance import Energy, Instance, curves_of
from aqi.model._layers import by_layer
from aqi.model._link import Link
from aqi.model._packet import CurveLike, Packet
from aqi.model._schedule import Schedule, ratio
from aqi.model._single import tabulate
from aqi.model._storage import load, parse_instance, save
from aqi.model._tables import PLAIN, STEPPED, Tables, from_rows

__all__ = ["Channel", "Instance", "Packet", "Schedule", "load", "ratio", "save"]
