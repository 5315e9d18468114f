"""What the rest of the package may know of an instance. These are functions so that users see no more methods."""

from aqi._support.compiled import Floats
from aqi.errors import InputError
from aqi.model._instance import Instance
from aqi.model._link import Link
from aqi.model._tables import Tables

from_tables = Instance._from_tables


def tables_of(instance: Instance) -> Tables:
    return instance._tables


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
        raise inseparable(user, packet, instance.size[packet])


def inseparable(user: str, packet: int, size: int) -> InputError:
    return InputError(
        f"{user} needs a separable instance, but packet {packet} has {size} sub-packets and pays a delay cost"
    )
