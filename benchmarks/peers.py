"""What a user would write or call without this package. Each returns the value that it reaches."""

from collections import defaultdict

import numpy as np
from ortools.graph.python import min_cost_flow
from scipy.optimize import linear_sum_assignment

import aqi
from aqi._engine.offline.packed import pack
from aqi._engine.offline.program import Program


def greedy_loop(packets: list[aqi.Packet], energy: aqi.curves.Curve) -> float:
    """Algorithm 2 as the paper states it: try each slot for each sub-packet, and evaluate (5) from the curves."""
    load: dict[int, int] = defaultdict(int)
    value = 0.0
    for packet in sorted(packets, key=lambda packet: packet.arrival):
        sent, paid = 0, 0.0
        for _ in range(packet.size):
            best, best_slot = 0.0, None
            for slot in range(packet.arrival, packet.deadline + 1):
                utility = packet.utility(sent + 1) - packet.utility(sent)
                delay = max(packet.delay(slot - packet.arrival + 1) - paid, 0)
                increment = packet.weight * (utility - delay) - (energy(load[slot] + 1) - energy(load[slot]))
                if increment > best + 1e-12:
                    best, best_slot = increment, slot
            if best_slot is not None:
                load[best_slot] += 1
                sent, value = sent + 1, value + best
                paid = max(paid, packet.delay(best_slot - packet.arrival + 1))
    return value


def binary_tables(instance: aqi.Instance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The arrivals, each packet's worth in each slot of its window, and the marginal energies."""
    worth = np.array([packet.utility(1) - np.array(packet.delay.values) for packet in instance.packets])
    return instance.arrival, worth, np.diff([instance.energy[0](load) for load in range(17)])


def assignment_each_slot(arrival: np.ndarray, worth: np.ndarray, marginal: np.ndarray) -> float:
    """Algorithm 1, with one call of scipy's solver a slot."""
    window = worth.shape[1]
    worth = np.pad(worth, ((0, 0), (0, window)))
    starts = np.searchsorted(arrival, np.arange(arrival[-1] + window + 1))
    waiting, value = np.zeros(0, int), 0.0
    for slot in range(arrival[-1] + window):
        waiting = np.append(waiting[arrival[waiting] + window > slot], np.arange(starts[slot], starts[slot + 1]))
        ahead = worth[waiting[:, None], (slot - arrival[waiting])[:, None] + np.arange(window)]
        weights = np.maximum(ahead[:, :, None] - marginal, 0).reshape(len(waiting), window * len(marginal))
        rows, columns = linear_sum_assignment(weights, maximize=True)
        now = (columns < len(marginal)) & (weights[rows, columns] > 0)
        value += weights[rows[now], columns[now]].sum()
        waiting = np.delete(waiting, rows[now])
    return value


def min_cost_flow_value(arrival: np.ndarray, worth: np.ndarray, marginal: np.ndarray) -> float:
    """OR-Tools takes whole costs, so they are rounded to millionths. Arcs that cannot pay are left out."""
    count, slots = len(arrival), arrival[-1] + worth.shape[1]
    packet, wait = np.nonzero(worth > marginal[0])
    sink, slot = count + slots, count + np.repeat(np.arange(slots), len(marginal))
    tails = np.concatenate([packet, np.arange(count), slot])
    heads = np.concatenate([count + arrival[packet] + wait, np.full(count + len(slot), sink)])
    costs = np.concatenate([-worth[packet, wait], np.zeros(count), np.tile(marginal, slots)])
    flow = min_cost_flow.SimpleMinCostFlow()
    flow.add_arcs_with_capacity_and_unit_cost(tails, heads, np.ones_like(tails), np.rint(costs * 1e6).astype(int))
    flow.set_nodes_supplies(np.append(np.arange(count), sink), np.append(np.ones(count, int), -count))
    assert flow.solve() == flow.OPTIMAL
    return -flow.optimal_cost() / 1e6


def linear_relaxation(instance: aqi.Instance) -> object:
    """HiGHS, loaded with the relaxation of the exact program. Only its `run` is timed."""
    packed = pack(instance)
    return Program(packed, 0, len(packed.packets)).solver(relaxed=True)
