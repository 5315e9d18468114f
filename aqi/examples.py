"""Small instances with known answers, which the chapters work through by hand.

==============  =======  ===========  ===========  =====================================================================
Name            Optimum  Algorithm 2  Algorithm 1  What it shows
==============  =======  ===========  ===========  =====================================================================
three-packets   203      4            203          A final assignment raises the energy that an urgent packet must pay.
blocker         100      1            100          A packet of low utility uses up the capacity of the link.
ladder          229      8            229          Packets of low utility use up the cheap sub-slots of Shannon energy.
fixed-cost      17       0            n/a          The delay cost exceeds the utility of any one sub-packet.
matching-tight  200      200          102          The bound of Theorem 1 cannot be improved.
two-servers     56       52           n/a          Packets have weights, and two servers differ in their energy costs.
jobs            15955    15945        n/a          Speed scaling (Section V-C), with a utility of 1000 per unit of work.
==============  =======  ===========  ===========  =====================================================================

`NAMES` lists all of these. `FAMILIES` lists the first five, which have a parameter that makes them harder.
"""

from collections.abc import Callable

from aqi.curves import capacity, linear, power, shannon
from aqi.errors import unknown_name, whole_number
from aqi.model import Instance, Packet

__all__ = ["FAMILIES", "NAMES", "family", "get"]


def _three_packets(n: int = 100) -> Instance:
    """Build the case where Algorithm 2 gets 4 of 2n + 3: it defers an early packet into an urgent packet's slot."""
    early = Packet(0, 1, utility=[n + 3], delay=linear(1), deadline=3)
    urgent = Packet(1, 1, utility=[6 * n + 1], delay=linear(3 * n), deadline=3)
    return Instance([early, early, urgent], energy=power(2, scale=n))


def _blocker(n: int = 100) -> Instance:
    """Build the case where Algorithm 2 gets 1 of n: a packet of low utility takes the only sub-slot."""
    low = Packet(0, 1, utility=[1], delay=[0])
    high = Packet(0, 1, utility=[n], delay=[0])
    return Instance([low, high], energy=capacity(1))


def _ladder(n: int = 8) -> Instance:
    """Build the case where Algorithm 2 gets n: each packet's net utility is 1 more than the next marginal energy."""
    n = whole_number(n, "n", 2, 30)
    # The delay cost is so high that no packet can gain by waiting for the second slot.
    delay_cost = max(1000, 2**n)
    packets = []
    for index in range(n):
        utility = delay_cost + 1 + 2**index
        packets.append(Packet(0, 1, utility=[utility], delay=[delay_cost, 2 * delay_cost]))
    return Instance(packets, energy=shannon())


def _fixed_cost(n: int = 10) -> Instance:
    """Build the case where Algorithm 2 gets 0 of 2n - 3: the first sub-packet does not cover the delay cost."""
    packet = Packet(0, n, utility=linear(2), delay=linear(3), deadline=6)
    return Instance([packet], energy=capacity(n))


def _matching_tight(n: int = 100) -> Instance:
    """Build the case where Algorithm 1 gets n + 2 of 2n, which shows that Theorem 1 is tight."""
    deferrable = Packet(0, 1, utility=[n], delay=[0, 1])
    low = Packet(0, 1, utility=[2], delay=[0])
    late = Packet(1, 1, utility=[n], delay=[0])
    return Instance([deferrable, low, late], energy=capacity(1))


def _two_servers() -> Instance:
    """Build three packets of several sub-packets, for two servers with different energy costs."""
    packets = [
        Packet(0, 3, utility=[10, 16, 19], delay=[1, 3, 6], weight=2),
        Packet(0, 2, utility=[9, 13], delay=[2, 5]),
        Packet(1, 4, utility=[20, 30, 35, 37], delay=[3, 7, 12]),
    ]
    return Instance(packets, energy=[[1, 4, 9, 16], [3, 9]])


def _jobs() -> Instance:
    """Build five speed-scaling jobs, whose utility is so high that all the work is done."""
    packets = []
    for release, size in [(0, 6), (0, 3), (1, 1), (1, 2), (2, 4)]:
        packets.append(Packet(release, size, utility=linear(1000), delay=linear(1), deadline=release + 17))
    return Instance(packets, energy=capacity(8, power(2)))


_FAMILY_BUILDERS: dict[str, Callable[..., Instance]] = {
    "three-packets": _three_packets,
    "blocker": _blocker,
    "ladder": _ladder,
    "fixed-cost": _fixed_cost,
    "matching-tight": _matching_tight,
}
_BUILDERS: dict[str, Callable[..., Instance]] = {**_FAMILY_BUILDERS, "two-servers": _two_servers, "jobs": _jobs}
FAMILIES = tuple(_FAMILY_BUILDERS)
NAMES = tuple(_BUILDERS)


def get(name: str) -> Instance:
    """Build a named example.

    Parameters
    ----------
    name : str
        One of `NAMES`. The module's docstring describes them.

    Returns
    -------
    Instance
        The example.

    Examples
    --------
    >>> get("three-packets")
    <Instance: 3 packets, 3 sub-packets, 1 server>
    """
    if name not in _BUILDERS:
        raise unknown_name("example", name, NAMES)
    return _BUILDERS[name]()


def family(name: str, n: int) -> Instance:
    """Build one member of a family of examples that get harder as `n` grows.

    Algorithm 1's ratio tends to a half on "matching-tight". Algorithm 2's ratio tends to 0, or is 0, on the others.

    Parameters
    ----------
    name : str
        One of `FAMILIES`.
    n : int
        The parameter of the family, at least 2. It is the number of packets in "ladder", where it is at most 30, the
        number of sub-packets in "fixed-cost", and the scale of the utilities in the others.

    Returns
    -------
    Instance
        The example.

    Examples
    --------
    >>> family("three-packets", 100) == get("three-packets")
    True
    """
    if name not in FAMILIES:
        raise unknown_name("family", name, FAMILIES)
    return _FAMILY_BUILDERS[name](whole_number(n, "n", 2))
