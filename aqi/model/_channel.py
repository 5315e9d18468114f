"""A link that changes from slot to slot."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aqi._support.arrays import Floats, Ints
from aqi._support.limits import LEAST_GAIN, MAX_SLOT
from aqi.errors import InputError, brief
from aqi.model._checks import positive_column, whole_column

# A channel is not unrolled past this many slots. It then loses less than one packet in every million slots.
_MOST_UNROLLED_SLOTS = 2_000_000


class Units(NamedTuple):
    """The units of an instance or a channel that was read from a recording."""

    slot: float  # in seconds
    sub_packet: float  # in bytes, where the recording has them
    quality: str | None  # the column that gave the utility


class Channel:
    """A link whose capacity or channel gain changes from slot to slot. Past its end it repeats from its start.

    An online policy learns a slot's link in that slot, while the offline optimum knows it all.

    Parameters
    ----------
    capacity : sequence of int, optional
        The most sub-packets that each slot carries, over all servers.
    gain : sequence of float, optional
        The positive channel gain of each slot, by which its energy is divided. Give at least one of the two.

    Attributes
    ----------
    assumptions : tuple of str
        What `read_channel` chose in making this channel, one sentence each.

    Examples
    --------
    >>> Channel(capacity=[3, 0, 2], gain=[1, 0.5, 2])
    <Channel: 3 slots, capacity 0 to 3, gain 0.5 to 2>
    """

    assumptions: tuple[str, ...] = ()
    _units: Units | None = None

    def __init__(self, capacity: Any = None, gain: Any = None) -> None:
        if capacity is None and gain is None:
            raise InputError("a channel needs a capacity, a gain, or both")
        _check_is_list(capacity, "capacity")
        _check_is_list(gain, "gain")
        if capacity is not None and gain is not None and len(capacity) != len(gain):
            raise InputError(f"the channel has {len(capacity)} capacities but {len(gain)} gains; give as many of each")
        self._capacity = None if capacity is None else whole_column(capacity, "capacity", MAX_SLOT, "channel, slot")
        self._gain = None if gain is None else positive_column(gain, "gain", "channel, slot")
        self._length = len(gain if capacity is None else capacity)

    @property
    def capacity(self) -> Ints | None:
        """Each slot's capacity as a read-only array, or None if the channel sets no limit."""
        return _read_only(self._capacity)

    @property
    def gain(self) -> Floats | None:
        """Each slot's channel gain as a read-only array, or None if it is always 1."""
        return _read_only(self._gain)

    def __len__(self) -> int:
        return self._length

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Channel):
            return NotImplemented
        return all(map(np.array_equal, slots_of(self), slots_of(other)))

    def __repr__(self) -> str:
        parts = ["1 slot" if len(self) == 1 else f"{len(self):,} slots"]
        for name, values in (("capacity", self._capacity), ("gain", self._gain)):
            if values is not None:
                parts.append(f"{name} {values.min():g} to {values.max():g}")
        return f"<Channel: {', '.join(parts)}>"


def require_channel(given: object) -> None:
    """Raise unless this is a `Channel` or None."""
    if not isinstance(given, Channel | None):
        raise InputError(f"channel must be an aqi.Channel, not {brief(given)}; read a file with aqi.read_channel")


def slots_of(channel: Channel | None) -> tuple[Ints, Floats]:
    """Return the capacity and the channel gain of each slot until they repeat. `MAX_SLOT` stands for no limit."""
    n_slots = 1 if channel is None else len(channel)
    capacity = np.full(n_slots, MAX_SLOT)
    gain = np.ones(n_slots)
    if channel is not None and channel.capacity is not None:
        capacity[:] = channel.capacity
    if channel is not None and channel.gain is not None:
        gain[:] = np.maximum(channel.gain, LEAST_GAIN)
    return capacity, gain


def in_larger_units(channel: Channel | None, unit: int) -> Channel | None:
    """Return the same link with its capacity counted in groups of `unit` sub-packets, at the same mean rate.

    What a slot has left over counts towards the next, also where the channel repeats. So the channel is unrolled until
    nothing is left over.
    """
    if channel is None or channel.capacity is None:
        return channel
    whole, left_over = np.divmod(channel.capacity, unit)
    n_repeats = unit // math.gcd(int(left_over.sum()), unit)
    n_repeats = min(n_repeats, max(_MOST_UNROLLED_SLOTS // len(channel), 1))
    from_left_overs = np.diff(np.cumsum(np.tile(left_over, n_repeats)) // unit, prepend=0)
    gain = None if channel.gain is None else np.tile(channel.gain, n_repeats)
    return Channel(np.tile(whole, n_repeats) + from_left_overs, gain)


def _check_is_list(values: Any, name: str) -> None:
    """Raise unless this is None, or has one entry or more for the slots."""
    if values is None:
        return
    is_list = isinstance(values, Sequence) or getattr(values, "ndim", 0) == 1
    if not is_list or isinstance(values, str | bytes) or len(values) == 0:
        raise InputError(f"a channel's {name} must be a list with a number for each slot, not {brief(values)}")


def _read_only(values: Any) -> Any:
    return None if values is None else np.broadcast_to(values, values.shape)
