"""Reading and writing instance files, whose format docs/interface.md describes."""

import json
from itertools import chain
from typing import Any

import numpy as np

from aqi._support.arrays import Floats, Ints
from aqi._support.files import PathLike, replacing
from aqi._support.limits import MAX_SLOT
from aqi._support.reading import Text, read_text
from aqi.errors import InputError, brief, real_number, unknown_name
from aqi.model._access import extends_the_paper, require_instance
from aqi.model._channel import Channel
from aqi.model._checks import positive_column, size_column, whole_column
from aqi.model._instance import Instance
from aqi.model._tables import PLAIN, from_rows
from aqi.model._tabulation import from_layers, layer_sizes

_FORMAT = "aqi-instance"
_VERSIONS = (1, 2)
_FILE_KEYS = ("format", "version", "energy", "packets")
_PACKET_KEYS = ("arrival", "utility", "delay")
_OPTIONAL_PACKET_KEYS = ("weight", "source", "layers")
_CHANNEL_KEYS = ("capacity", "gain")


def save(instance: Instance, path: PathLike) -> None:
    """Write an instance to a JSON file, which `load` reads.

    An energy function is tabulated as far as any schedule could load a slot. An instance without a channel or layers
    is written as version 1, which every release reads.

    Parameters
    ----------
    instance : Instance
        The instance to write.
    path : str or os.PathLike
        The file. It appears whole or not at all, and replaces any that is there.
    """
    require_instance(instance)
    energy = [row[1:].tolist() for row in instance._link.rows(instance._peak_load)]
    version = 2 if extends_the_paper(instance) else 1
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(f'{{"format": "{_FORMAT}", "version": {version},\n "energy": {json.dumps(energy)},\n')
        if instance.channel is not None:
            columns = {name: getattr(instance.channel, name) for name in _CHANNEL_KEYS}
            channel = {name: values.tolist() for name, values in columns.items() if values is not None}
            file.write(f' "channel": {json.dumps(channel)},\n')
        file.write(' "packets": [')
        for index in range(len(instance)):
            separator = "," if index > 0 else ""
            file.write(f"{separator}\n  {json.dumps(_record(instance, index))}")
        file.write("\n ]}\n")


def load(path: PathLike) -> Instance:
    """Read an instance from a JSON file of version 1 or 2.

    Parameters
    ----------
    path : str or os.PathLike
        The file, in UTF-8 or UTF-16. It may be gzipped.

    Returns
    -------
    Instance
        The packets in the file's order, and the link.
    """
    return parse_instance(read_text(path))


def parse_instance(text: Text) -> Instance:
    """Return the instance in a file that has been read. Every error names the file."""
    path = text.path
    content = text.unicode()
    try:
        return _instance(json.loads(content, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        position = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"{path}: {position}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: the nesting is far too deep; an instance file has 4 levels") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _record(instance: Instance, index: int) -> dict[str, Any]:
    """Return one packet as the file holds it."""
    packet: Any = instance[index]
    record = {"arrival": packet.arrival, "utility": packet.utility.values, "delay": packet.delay.values}
    if packet.layers is not None:
        record["layers"] = packet.layers
    if packet.weight != 1:
        record["weight"] = packet.weight
    if packet.source is not None:
        record["source"] = packet.source
    return record


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object, unless a key stands twice, which would silently lose a value."""
    record = dict(pairs)
    if len(record) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"key {brief(max(record, key=keys.count))} stands twice in one object; keep one")
    return record


def _check_version(document: dict[str, Any]) -> None:
    """Raise if the file is of another format or version. That is the cause to name, before any key that it lacks."""
    if document.get("format", _FORMAT) != _FORMAT:
        raise InputError(f"format must be {_FORMAT!r}, not {brief(document['format'])}")
    version = document.get("version", 1)
    if version not in _VERSIONS or isinstance(version, bool):
        raise InputError(
            f"version {brief(version)} is unknown; this release reads versions 1 and 2, and a later one may read yours"
        )


def _instance(document: Any) -> Instance:
    """Check a parsed file, and make its instance."""
    if isinstance(document, dict):
        _check_version(document)
    _check_keys(document, "an instance file", _FILE_KEYS, ("channel",))
    packets = document["packets"]
    energy = document["energy"]
    if not isinstance(packets, list):
        raise InputError(f"packets must be a list, not {brief(packets)}")
    if not isinstance(energy, list) or not all(isinstance(row, list) for row in energy):
        raise InputError("energy must be a list with one row for each server, such as [[1, 4, 9]]")
    _rows(energy, "server", "energy")
    for index, packet in enumerate(packets):
        _check_keys(packet, f"packet {index}", _PACKET_KEYS, _OPTIONAL_PACKET_KEYS)
        if not isinstance(packet.get("source"), str | None):
            raise InputError(f"packet {index}: source must be text in quotes, not {brief(packet['source'])}")
    if document["version"] == 1 and ("channel" in document or any("layers" in packet for packet in packets)):
        raise InputError("a channel and layers need version 2; change the file's version")

    size, utility, layer_kind = _utilities(packets)
    window, delay = _rows([packet["delay"] for packet in packets], "packet", "delay")
    return Instance._from_tables(
        whole_column([packet["arrival"] for packet in packets], "arrival", MAX_SLOT),
        positive_column([packet.get("weight", 1) for packet in packets], "weight"),
        [packet.get("source") for packet in packets],
        from_rows(size, utility, window, delay)._replace(layer_kind=layer_kind),
        energy,
        _channel(document["channel"]) if "channel" in document else None,
    )


def _channel(record: Any) -> Channel:
    if not isinstance(record, dict):
        raise InputError('channel must be an object such as {"capacity": [3, 0, 2], "gain": [1, 0.5, 2]}')
    _check_keys(record, "channel", (), _CHANNEL_KEYS)
    return Channel(**record)


def _utilities(packets: list[dict[str, Any]]) -> tuple[Ints, Floats, Ints]:
    """Return the packets' sizes, their utilities by sub-packet laid end to end, and the kinds of their layers."""
    rows = [packet["utility"] for packet in packets]
    layer_kind = np.full(len(packets), PLAIN)
    size, utility = _rows(rows, "packet", "utility")
    layered = {index: packet["layers"] for index, packet in enumerate(packets) if "layers" in packet}
    for index, layers in layered.items():
        size[index] = sum(layer_sizes(layers, f"packet {index}"))
    # The sizes are checked before any layers are expanded to rows of that length.
    size = size_column(size)
    for index, layers in layered.items():
        table, layer_kind[index] = from_layers(layers, rows[index], size[index], f"packet {index}")
        rows[index] = table.values
    if layered:
        utility = np.fromiter(chain.from_iterable(rows), float)
    return size, utility, layer_kind


def _check_keys(record: Any, name: str, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    """Raise unless this is a JSON object with all the required keys, and no unknown one."""
    if not isinstance(record, dict):
        raise InputError(f"{name} must be an object with the keys {', '.join(required)}")
    for key in record:
        if key not in required and key not in optional:
            raise InputError(f"{name} has an {unknown_name('key', key, required + optional)}")
    for key in required:
        if key not in record:
            raise InputError(f"{name} lacks the key {key!r}")


def _rows(rows: list[Any], owner: str, field: str) -> tuple[Ints, Floats]:
    """Check lists of numbers. Return the length of each, and the lists laid end to end."""
    for index, row in enumerate(rows):
        if not isinstance(row, list):
            raise InputError(f"{owner} {index}: {field} must be a list of numbers, not {brief(row)}")
        if not set(map(type, row)) <= {float}:
            for value in row:
                real_number(value, f"{owner} {index}: each value of {field}")
    return np.array([len(row) for row in rows], np.int64), np.fromiter(chain.from_iterable(rows), float)
