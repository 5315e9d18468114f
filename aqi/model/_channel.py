"""A link that changes from slot to slot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aqi._support.compiled import Floats, Ints
from aqi._support.limits import LEAST_GAIN, MAX_SLOT
from aqi.errors import InputError, brief
from aqi.model._checks import positive_column, whole_column


class Units(NamedTuple):
    """Those of an instance or a channel that was read from a recording."""

    slot: float  # in seconds
    sub_packet: float  # in bytes, where the recording has them
    quality: str | None  # the column that gave the utility


class Channel:
    """At most `capacity[t]` sub-packets go in slot t, and their energy is divided by `gain[t]`.

    Either may be left out. Past its end a channel repeats from its start.

    >>> Channel(capacity=[3, 0, 2], gain=[1, 0.5, 2])
    <Channel: 3 slots, capacity 0 to 3, gain 0.5 to 2>
    """

    assumptions: tuple[str, ...] = ()
    """What `read_channel` chose in making this channel, one sentence each."""
    _units: Units | None = None

    def __init__(self, capacity: Any = None, gain: Any = None) -> None:
        given = {name: values for name, values in (("capacity", capacity), ("gain", gain)) if values is not None}
        if not given:
            raise InputError("a channel needs a capacity, a gain, or both")
        for name, values in given.items():
            listed = isinstance(values, Sequence) or getattr(values, "ndim", 0) == 1
            if not listed or isinstance(values, str | bytes) or len(values) == 0:
                raise InputError(f"a channel's {name} must be a list with a number for each slot, not {brief(values)}")
        if len(set(map(len, given.values()))) > 1:
            raise InputError(f"the channel has {len(capacity)} capacities but {len(gain)} gains; give as many of each")
        self._capacity = None if capacity is None else whole_column(capacity, "capacity", MAX_SLOT, "channel, slot")
        self._gain = None if gain is None else positive_column(gain, "gain", "channel, slot")
        self._length = len(next(iter(given.values())))

    @property
    def capacity(self) -> Ints | None:
        return _read_only(self._capacity)

    @property
    def gain(self) -> Floats | None:
        return _read_only(self._gain)

    def __len__(self) -> int:
        return self._length

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Channel):
            return NotImplemented
        return all(map(np.array_equal, slots_of(self), slots_of(other)))

    def __repr__(self) -> str:
        columns = {"capacity": self._capacity, "gain": self._gain}
        ranges = (f", {name} {each.min():g} to {each.max():g}" for name, each in columns.items() if each is not None)
        return f"<Channel: {len(self):,} slot{'s' * (len(self) > 1)}{''.join(ranges)}>"


def require_channel(given: object) -> None:
    if not isinstance(given, Channel | None):
        raise InputError(f"channel must be an aqi.Channel, not {brief(given)}; read a file with aqi.read_channel")


def slots_of(channel: Channel | None) -> tuple[Ints, Floats]:
    """The capacity and the gain of each slot until it repeats. `MAX_SLOT` stands for no limit."""
    count = 1 if channel is None else len(channel)
    capacity, gain = np.full(count, MAX_SLOT), np.ones(count)
    if channel is not None and channel.capacity is not None:
        capacity[:] = channel.capacity
    if channel is not None and channel.gain is not None:
        gain[:] = np.maximum(channel.gain, LEAST_GAIN)
    return capacity, gain


def _read_only(values: Any) -> Any:
    return None if values is None else np.broadcast_to(values, values.shape)
