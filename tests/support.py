"""Seeded instances, and a brute force that shares no code with the package's scorer or solvers."""

import functools
import itertools
import math
from collections import Counter

import numpy as np

import aqi

GENERAL_POLICIES = ("priced", "greedy", "fifo", "edf", "highest-value")


def random_instance(seed, *, binary=False, separable=False, ties=False, packets=5, scale=1.0, last_arrival=3):
    """With weights, up to two servers, useless layers and, if `ties`, small whole numbers."""
    rng = np.random.default_rng(seed)

    def draw(most, count):
        return scale * (rng.integers(0, most + 1, count) if ties else rng.uniform(0, most, count))

    made = []
    for _ in range(rng.integers(1, packets + 1)):
        size = 1 if binary else int(rng.integers(1, 4))
        gains = np.sort(draw(12, size) - scale)[::-1]
        delay = np.cumsum(draw(3, rng.integers(1, 4))) * (size == 1 or not separable)
        arrival, weight = int(rng.integers(last_arrival + 1)), int(rng.integers(1, 3))
        made.append(aqi.Packet(arrival, size, np.cumsum(gains).tolist(), delay.tolist(), weight))
    servers = [np.cumsum(np.sort(draw(8, rng.integers(1, 4)))).tolist() for _ in range(rng.integers(1, 3))]
    return aqi.Instance(made, servers)


def worth(packet, sent, last):
    return packet.weight * (packet.utility(sent) - packet.delay(last - packet.arrival + 1)) if sent else 0


def plain_value(schedule):
    sends = list(zip(schedule.packet.tolist(), schedule.slot.tolist(), schedule.server.tolist(), strict=True))
    value = -sum(schedule.instance.energy[server](load) for (_, server), load in Counter(s[1:] for s in sends).items())
    for index, packet in enumerate(schedule.instance.packets):
        slots = [slot for owner, slot, _ in sends if owner == index]
        value += worth(packet, len(slots), max(slots, default=0))
    return value


def brute_force(instance):
    """Each packet in turn tries every multiset of slots, and every split among servers is tried."""
    packets = instance.packets

    @functools.cache
    def energy(load):
        splits = (s for s in itertools.product(range(load + 1), repeat=len(instance.energy)) if sum(s) == load)
        return min(sum(g(x) for g, x in zip(instance.energy, split, strict=True)) for split in splits)

    @functools.cache
    def best(index, used):
        cost = sum(map(energy, Counter(used).values()))
        if index == len(packets) or cost == math.inf:
            return -cost
        packet = packets[index]
        window = range(packet.arrival, packet.deadline + 1)
        return max(
            worth(packet, sent, max(slots, default=0)) + best(index + 1, tuple(sorted(used + slots)))
            for sent in range(packet.size + 1)
            for slots in itertools.combinations_with_replacement(window, sent)
        )

    return best(0, ())


def sends(schedule, before=math.inf):
    rows = zip(schedule.slot.tolist(), schedule.packet.tolist(), strict=True)
    return sorted(row for row in rows if row[0] < before)


def best_single(view):
    packet = max(view.pending, key=lambda p: p.gain(1))
    return [packet.id] if packet.gain(1) > view.energy(1) else []


def stepped(instance, policy, every_slot=False, seed=0):
    """The sends of a `Scheduler` that is handed each packet in its slot, and the scheduler."""
    scheduler, made = aqi.Scheduler(instance.energy, policy, seed), []
    order = np.argsort(instance.arrival, kind="stable").tolist()

    def step():
        slot = scheduler.slot
        made.extend((slot, order[each]) for each in scheduler.step())

    for index in order:
        while scheduler.slot < instance.arrival[index] and (every_slot or scheduler.pending):
            step()
        scheduler.add(instance[index])
    while scheduler.pending:
        step()
    return made, scheduler
