"""The adaptive adversary that keeps every deterministic policy from a constant ratio on general AQI."""

from dataclasses import dataclass

import numpy as np

from aqi.curves import capacity, linear
from aqi.errors import InputError, whole_number
from aqi.model import Instance, Packet, Schedule, ratio
from aqi.policies import Policy, run, runs


@dataclass(frozen=True)
class Game:
    """The policy's `schedule` and a better `offline` one. Their `ratio` is proved to be at most `limit`."""

    instance: Instance
    schedule: Schedule
    offline: Schedule
    ratio: float
    limit: float


def play(policy: Policy, m: int, *, equation_4: bool = False) -> Game:
    """A long packet meets a rival in every slot, and the rivals stop once the policy has let it down.

    With `equation_4`, finishing in the arrival slot costs nothing, and the game is m times as long.

    >>> game = play("priced", 5)
    >>> game.ratio <= game.limit, game.limit
    (True, 0.36)
    """
    m = whole_number(m, "m", 2, 21 if equation_4 else 100)
    if equation_4:
        length, pauses, limit = m**3, m + 1, 3 / m
        long = Packet(0, length, linear(m**2 + 1), lambda age: m**2 * (age - 1))
        rival = [m], [0, m]
    else:
        length, pauses, limit = m**2, 1, (2 * m - 1) / m**2
        long = Packet(0, length, linear(length + 1), linear(length))
        rival = [2 * m], [m, 2 * m]

    def with_rivals(count: int) -> Instance:
        return Instance([long, *(Packet(slot, 1, *rival) for slot in range(count))], capacity(1))

    # A policy cannot see the future, so a trial run shows what it would do while the rivals keep coming.
    trial, *other_seeds = runs(with_rivals(length), policy, seeds=2)
    if other_seeds:
        raise InputError("the policy draws random numbers, and the game is for deterministic ones; try worst_case")
    paused = np.setdiff1d(np.arange(length), trial.slot[trial.packet == 0])
    count = int(paused[pauses - 1]) + 1 if len(paused) >= pauses else length
    instance = with_rivals(count)
    schedule = run(instance, policy)
    early = [each.to_frame().query(f"slot < {count}").to_numpy() for each in (trial, schedule)]
    if not np.array_equal(*early):
        raise InputError("the policy did not repeat itself on the same arrivals; the game needs one that does")
    only_long = Schedule(instance, [0] * length, range(length))
    only_rivals = Schedule(instance, range(1, count + 1), range(count))
    offline = max(only_long, only_rivals, key=lambda each: each.value)
    return Game(instance, schedule, offline, ratio(schedule.value, offline.value), limit)
