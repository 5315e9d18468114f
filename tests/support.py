"""Seeded instances, and a brute force that shares no code with the package's scorer or solvers."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections import Counter
from unittest import mock

import numpy as np

import aqi
from aqi import cli
from aqi._support import compiled

GENERAL_POLICIES = tuple(name for name in aqi.POLICIES if name not in aqi.policies.SEPARABLE_ONLY)
HOSTILE = ["<script>alert(1)</script>", r"$\frac{$", "_hidden", "=1+1", "{{ 7 * 7 }}"]


@contextlib.contextmanager
def as_plain_python():
    """Run the engine as `NUMBA_DISABLE_JIT=1` does, so that every index is checked. Making a NaN is an error."""
    with mock.patch.multiple(compiled.mode, may_compile=False, interpreting=True), np.errstate(invalid="raise"):
        yield


def aqi_command(*arguments):
    return cli.main(list(map(str, arguments)))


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


def real_instance(seed, *, layers=True, channel=True, **shape):
    """A random instance, with most packets cut into layers of any worth, on a link with outages and fades."""
    rng, plain = np.random.default_rng([seed, 1]), random_instance(seed, **shape)
    packets = plain.packets
    for index, packet in enumerate(packets):
        if layers and rng.random() < 0.7:
            sizes = [[1], [2], [3], [1, 2], [2, 1], [1, 1], [1, 1, 1], [2, 2]][rng.integers(8)]
            utility = np.round(rng.uniform(0, 30, len(sizes)), 0 if shape.get("ties") else 9) * shape.get("scale", 1)
            packets[index] = dataclasses.replace(packet, size=sum(sizes), layers=sizes, utility=utility.tolist())
    slots, kind = rng.integers(1, 8), rng.integers(3)
    link = aqi.Channel(
        rng.integers(4, size=slots) if kind else None, rng.choice([0.3, 1, 2], slots) if kind < 2 else None
    )
    return aqi.Instance(packets, plain.energy, channel=link if channel else None)


def link_at(instance, slot):
    """The capacity, or None, and the gain."""
    capacity, gain = (None, None) if instance.channel is None else (instance.channel.capacity, instance.channel.gain)
    limit = None if capacity is None else int(capacity[slot % len(capacity)])
    return limit, 1 if gain is None else gain[slot % len(gain)]


def worth_of_slots(packet, slots):
    ends = [end for end in itertools.accumulate(packet.layers or [1] * packet.size) if end <= len(slots)]
    return worth(packet, len(ends), sorted(slots)[ends[-1] - 1]) if ends else 0


def worth(packet, sent, last):
    return packet.weight * (packet.utility(sent) - packet.delay(last - packet.arrival + 1)) if sent else 0


def plain_value(schedule):
    sends = list(zip(schedule.packet.tolist(), schedule.slot.tolist(), schedule.server.tolist(), strict=True))
    loads, instance = Counter(send[1:] for send in sends), schedule.instance
    value = -sum(instance.energy[server](load) / link_at(instance, slot)[1] for (slot, server), load in loads.items())
    for index, packet in enumerate(schedule.instance.packets):
        slots = [slot for owner, slot, _ in sends if owner == index]
        value += worth_of_slots(packet, slots)
    return value


def brute_force(instance):
    """Each packet in turn tries every multiset of slots, and every split among servers is tried."""
    packets = instance.packets

    @functools.cache
    def energy(load):
        splits = (s for s in itertools.product(range(load + 1), repeat=len(instance.energy)) if sum(s) == load)
        return min(sum(g(x) for g, x in zip(instance.energy, split, strict=True)) for split in splits)

    def slot_cost(slot, load):
        capacity, gain = link_at(instance, slot)
        return energy(load) / gain if capacity is None or load <= capacity else math.inf

    @functools.cache
    def best(index, used):
        cost = sum(itertools.starmap(slot_cost, Counter(used).items()))
        if index == len(packets) or cost == math.inf:
            return -cost
        packet = packets[index]
        window = range(packet.arrival, packet.deadline + 1)
        return max(
            worth_of_slots(packet, slots) + best(index + 1, tuple(sorted(used + slots)))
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
        made.extend((slot, order[each]) for each in scheduler.step(*link_at(instance, slot)))

    for index in order:
        while scheduler.slot < instance.arrival[index] and (every_slot or scheduler.pending):
            step()
        scheduler.add(instance[index])
    while scheduler.pending:
        step()
    return made, scheduler
