"""What the rest of the package may know of an instance. These are functions so that users see no more methods."""

from typing import Any

import numpy as np

from aqi._support.compiled import Floats
from aqi.errors import InputError
from aqi.model._channel import Channel, Units
from aqi.model._instance import Instance
from aqi.model._link import Link
from aqi.model._tables import PLAIN, STEPPED, Tables

from_tables = Instance._from_tables


def as_mean_packets(instance: Instance) -> Instance:
    """`as_binary`, with the link scaled to the mean packet whatever a packet is worth."""
    return instance._merged(paying=False)


def tables_of(instance: Instance) -> Tables:
    return instance._tables


def units_of(read: Instance | Channel) -> Units | None:
    return read._units


def set_units(read: Instance | Channel, units: Units) -> None:
    read._units = units


def picture_types_of(instance: Instance) -> Any:
    """For each packet "I", "P" or "B", or "" if it is no video frame. None if the recording marked no frames."""
    return instance._picture_types


def set_picture_types(instance: Instance, picture_types: Any) -> None:
    instance._picture_types = picture_types


def extends_the_paper(instance: Instance) -> bool:
    """Whether it has a channel, or any packet has `layers`."""
    return instance.channel is not None or bool((instance._tables.form != PLAIN).any())


def full_utility(instance: Instance) -> Floats:
    """Each packet's D with all its sub-packets sent; or, if it has `layers`, with the best number of them."""
    tables = instance._tables
    full = tables.utility[tables.utility_at + tables.size]
    for packet in np.flatnonzero(tables.form != PLAIN):
        full[packet] = tables.utility[tables.utility_at[packet] :][: tables.size[packet] + 1].max()
    return full


def link_of(instance: Instance) -> Link:
    return instance._link


def peak_load(instance: Instance) -> int:
    """The most sub-packets that any one slot could be offered."""
    return instance._peak_load


def marginal_energies(instance: Instance) -> Floats:
    """What each sub-packet adds to a slot's energy, as far as any schedule could load a slot."""
    return instance._link.pool(instance._peak_load).marginal


def require_instance(given: object) -> None:
    if not isinstance(given, Instance):
        kind = type(given).__name__
        raise InputError(f"this needs an aqi.Instance, not a {kind}; make one with aqi.load or aqi.from_trace")


def require_separable(instance: Instance, user: str) -> None:
    if (packet := instance._first_inseparable) is not None:
        raise inseparable(user, packet, instance.size[packet], instance._tables.form[packet])


def require_the_papers_model(instance: Instance, user: str) -> None:
    if instance.channel is not None or (instance._tables.form == STEPPED).any():
        raise InputError(
            f"{user} is for the paper's model, which has no channel and only equal layers of falling worth"
        )


def inseparable(user: str, packet: int, size: int, form: int) -> InputError:
    reason = f"has {size} sub-packets and pays a delay cost"
    if form == STEPPED:
        reason = "has layers that are not single sub-packets of falling worth"
    return InputError(f"{user} needs a separable instance, but packet {packet} {reason}")
