"""Small instances with known answers, which the chapters work through by hand."""

from collections.abc import Callable

from aqi.curves import capacity, linear, power, shannon
from aqi.errors import unknown_name
from aqi.model import Instance, Packet

__all__ = ["NAMES", "get"]


def _three_packets() -> Instance:
    early = Packet(0, 1, [103], linear(1), deadline=3)
    return Instance([early, early, Packet(1, 1, [601], linear(300), deadline=3)], power(2, scale=100))


def _blocker() -> Instance:
    return Instance([Packet(0, 1, [1], [0]), Packet(0, 1, [100], [0])], capacity(1))


def _ladder() -> Instance:
    return Instance([Packet(0, 1, [1001 + 2**rung], [1000, 2000]) for rung in range(8)], shannon())


def _fixed_cost() -> Instance:
    return Instance([Packet(0, 10, linear(2), linear(3), deadline=6)], capacity(10))


def _matching_tight() -> Instance:
    packets = [Packet(0, 1, [100], [0, 1]), Packet(0, 1, [2], [0]), Packet(1, 1, [100], [0])]
    return Instance(packets, capacity(1))


def _two_servers() -> Instance:
    packets = [
        Packet(0, 3, [10, 16, 19], [1, 3, 6], weight=2),
        Packet(0, 2, [9, 13], [2, 5]),
        Packet(1, 4, [20, 30, 35, 37], [3, 7, 12]),
    ]
    return Instance(packets, [[1, 4, 9, 16], [3, 9]])


def _jobs() -> Instance:
    jobs = (0, 6), (0, 3), (1, 1), (1, 2), (2, 4)
    packets = [
        Packet(release, size, linear(1000), linear(1), deadline=release + 17) for release, size in jobs
    ]
    return Instance(packets, capacity(8, power(2)))


_BUILDERS: dict[str, Callable[[], Instance]] = {
    "three-packets": _three_packets,
    "blocker": _blocker,
    "ladder": _ladder,
    "fixed-cost": _fixed_cost,
    "matching-tight": _matching_tight,
    "two-servers": _two_servers,
    "jobs": _jobs,
}
NAMES = tuple(_BUILDERS)


def get(name: str) -> Instance:
    """One of `NAMES`.

    >>> get("three-packets")
    <Instance: 3 packets, 3 sub-packets, 1 server>
    """
    if name not in _BUILDERS:
        raise unknown_name("example", name, NAMES)
    return _BUILDERS[name]()
