"""The naming of policies in a comparison, and each source's age against a count slot by slot."""

import pytest
from support import random_instance

import aqi
from aqi.comparison import Comparison


def plain_age_of_information(schedule, source):
    """Add up the age in the middle of each slot. A send arrives at the end of its slot."""
    instance = schedule.instance
    packets = [packet for packet in range(len(instance)) if instance.source[packet] == source]
    start = min(int(instance.arrival[packet]) for packet in packets)
    ages = []
    for slot in range(start, int(instance.arrival.max()) + 1):
        received = [int(instance.arrival[packet]) for packet in packets if 0 <= schedule.finish[packet] < slot]
        ages.append(slot - max(received, default=start) + 0.5)
    return sum(ages) / len(ages)


@pytest.mark.parametrize("first_slot", [0, 2**60])
@pytest.mark.parametrize("seed", range(5))
def test_the_age_of_each_source_agrees_with_a_count_slot_by_slot(seed, first_slot):
    drawn = random_instance(seed, packets=30, last_arrival=12)
    packets = [
        aqi.Packet(first_slot + packet.arrival, packet.size, packet.utility, [0, 1, 1], source=f"source {index % 3}")
        for index, packet in enumerate(drawn.packets)
    ]
    comparison = Comparison(aqi.Instance(packets, drawn.energy), ["greedy", "fifo"])
    for row in comparison.by_source().itertuples():
        expected = plain_age_of_information(comparison.schedules[row.policy], row.source)
        assert row.age_of_information == pytest.approx(expected)


def test_different_policies_with_one_name_each_get_a_row():
    policies = [lambda view: [], lambda view: [], "fifo", "fifo"]
    names = list(Comparison(aqi.examples.get("three-packets"), policies).schedules)
    assert names == [names[0], names[0] + "'", "fifo"]
