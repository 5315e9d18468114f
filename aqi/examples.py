"""Small instances with known answers, which the chapters work through by hand."""

from collections.abc import Callable

from aqi.curves import capacity, linear, power, shannon
from aqi.errors import unknown_name, whole_number
from aqi.model import Instance, Packet

__all__ = ["FAMILIES", "NAMES", "family", "get"]


def _three_packets(n: int = 100) -> Instance:
    early = Packet(0, 1, [n + 3], linear(1), deadline=3)
    return Instance([early, early, Packet(1, 1, [6 * n + 1], linear(3 * n), deadline=3)], power(2, scale=n))


def _blocker(n: int = 100) -> Instance:
    return Instance([Packet(0, 1, [1], [0]), Packet(0, 1, [n], [0])], capacity(1))


def _ladder(n: int = 8) -> Instance:
    cost = max(1000, 2 ** whole_number(n, "n", 2, 30))
    return Instance([Packet(0, 1, [cost + 1 + 2**rung], [cost, 2 * cost]) for rung in range(n)], shannon())


def _fixed_cost(n: int = 10) -> Instance:
    return Instance([Packet(0, n, linear(2), linear(3), deadline=6)], capacity(n))


def _matching_tight(n: int = 100) -> Instance:
    packets = [Packet(0, 1, [n], [0, 1]), Packet(0, 1, [2], [0]), Packet(1, 1, [n], [0])]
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
    packets = [Packet(release, size, linear(1000), linear(1), deadline=release + 17) for release, size in jobs]
    return Instance(packets, capacity(8, power(2)))


_BUILDERS: dict[str, Callable[..., Instance]] = {
    "three-packets": _three_packets,
    "blocker": _blocker,
    "ladder": _ladder,
    "fixed-cost": _fixed_cost,
    "matching-tight": _matching_tight,
    "two-servers": _two_servers,
    "jobs": _jobs,
}
NAMES = tuple(_BUILDERS)
FAMILIES = NAMES[:5]


def get(name: str) -> Instance:
    """One of `NAMES`.

    >>> get("three-packets")
    <Instance: 3 packets, 3 sub-packets, 1 server>
    """
    if name not in _BUILDERS:
        raise unknown_name("example", name, NAMES)
    return _BUILDERS[name]()


def family(name: str, n: int) -> Instance:
    """One of `FAMILIES`, made harder as `n` grows from 2.

    >>> family("three-packets", 100) == get("three-packets")
    True
    """
    if name not in FAMILIES:
        raise unknown_name("family", name, FAMILIES)
    return _BUILDERS[name](whole_number(n, "n", 2))
