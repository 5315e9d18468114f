"""The engine's hardest functions, called directly and compared with plain versions. They run uncompiled here."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import as_plain_python, link_at, random_instance, real_instance, worth, worth_of_slots

from aqi import Instance, Packet
from aqi._engine import knapsack
from aqi._engine.assignment import NO_SLOT, add_nodes, empty_assignment, slot_record
from aqi._engine.energy import MarginalCosts, SlotCosts, marginal_energy
from aqi._engine.matching import SearchRange, augment
from aqi._engine.offline.packed import pack, prices_for, whole_subproblem, workspace_for
from aqi._engine.online.priced import loss
from aqi._engine.online.priced.payoffs import finish_layers_by_all_pairs, finish_layers_by_halving
from aqi._engine.online.priced.sampling import MEMORY, Series, draw_lags
from aqi._engine.online.priced.slot_problem import BUCKET_START, SlotProblem
from aqi._engine.packets import delay_cost, expiry_slot
from aqi._engine.subproblem import SlotPrices, solve_subproblem
from aqi.model import marginal_energies


@pytest.fixture(autouse=True)
def uncompiled():
    with as_plain_python():
        yield


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("ties", [False, True])
def test_each_augmenting_path_keeps_the_matching_best_and_its_prices_valid(online, ties):
    for seed in range(100):
        instance = random_instance(seed, separable=True, ties=ties, packets=8, last_arrival=0 if online else 3)
        packed = pack(instance)
        costs = MarginalCosts(packed.link.marginal, 1.0)
        search = SearchRange(costs, marginal_energy(costs, 0), 0 if online else NO_SLOT, all_arrived=online)
        assignment = empty_assignment(packed.n_slots, packed.first_entry[-1])
        sub_slots = list(itertools.product(range(packed.n_slots), costs.marginal))
        weights = []
        for row, packet in enumerate(packed.packets):
            add_nodes(assignment, packed.curves, packed.packets, row, 0, False)
            plain = instance[packet.id]
            for count in range(packet.n_useful):
                augment(assignment, packed.curves, packed.packets, search, len(weights) + 1)
                # Discarded nodes must not be reused, since this test knows a node by its number.
                assignment.counts.first_free = 0
                weights.append([edge_weight(plain, count, packet, *sub_slot) for sub_slot in sub_slots])
                best = np.array(weights)[linear_sum_assignment(weights, maximize=True)].sum()
                assert matching_value(packed, assignment, costs, len(weights)) == pytest.approx(best), seed
                check_prices(packed, assignment, costs, len(weights))


def edge_weight(plain, count, packet, slot, energy):
    if not packet.arrival <= slot < expiry_slot(packet):
        return 0
    true_slot = plain.arrival + slot - packet.arrival
    return max(worth(plain, count + 1, true_slot) - plain.weight * plain.utility(count) - energy, 0)


def matching_value(packed, assignment, costs, n_nodes):
    nodes = [node for node in assignment.nodes[1 : n_nodes + 1] if node.slot != NO_SLOT]
    loads = np.bincount([node.slot for node in nodes]) if nodes else []
    net_utility = sum(node.utility - delay_cost(packed.curves, packed.packets[node.row], node.slot) for node in nodes)
    return net_utility - sum(costs.marginal[:load].sum() for load in loads)


def check_prices(packed, assignment, costs, n_nodes):
    """The three conditions at the top of `matching.py`."""
    records = [slot_record(assignment, slot) for slot in range(packed.n_slots)]
    price = [costs.marginal[0] + record.potential for record in records]
    for slot, record in enumerate(records):
        assert price[slot] <= marginal_energy(costs, record.load) + 1e-9
        assert record.load == 0 or price[slot] >= costs.marginal[record.load - 1] - 1e-9
    for node in assignment.nodes[1 : n_nodes + 1]:
        packet = packed.packets[node.row]
        window = range(packet.arrival, expiry_slot(packet))
        surplus = {slot: node.utility - delay_cost(packed.curves, packet, slot) - price[slot] for slot in window}
        assert surplus.get(node.slot, 0) >= max(0, *surplus.values()) - 1e-9


@pytest.mark.parametrize("ties", [False, True])
def test_a_subproblem_is_solved_exactly(ties):
    rng = np.random.default_rng(0)
    n_solved = 0
    for seed in range(250):
        instance = real_instance(seed, ties=ties, packets=3)
        packed = pack(instance)
        price = rng.integers(6, size=packed.n_slots) * (1.0 if ties else 0.77)
        load = rng.integers(2, size=packed.n_slots)
        workspace = workspace_for(packed)
        for packet in packed.packets:
            prices = prices_for(packed, price, load)
            surplus, count = solve_subproblem(packed.curves, whole_subproblem(packet), prices, workspace)
            window = range(packet.arrival, expiry_slot(packet))
            sizes = range(packet.n_sub_packets + 1)
            choices = [slots for size in sizes for slots in itertools.combinations_with_replacement(window, size)]
            best = max(surplus_of(instance, packet, slots, price, load) for slots in choices)
            assert surplus == pytest.approx(best), seed
            assert surplus_of(instance, packet, workspace.chosen[:count].tolist(), price, load) == pytest.approx(best)
            n_solved += count > 1
    assert n_solved > 50


def surplus_of(instance, packet, slots, price, load):
    plain = instance[packet.id]
    marginal = marginal_energies(instance)
    idle_before = plain.arrival - packet.arrival
    cost = 0
    for position, slot in enumerate(slots):
        sub_slot = load[slot] + slots[:position].count(slot)
        capacity, gain = link_at(instance, slot + idle_before)
        if sub_slot >= len(marginal) or (capacity is not None and sub_slot >= capacity):
            return -math.inf
        cost += max(price[slot], marginal[sub_slot] / gain)
    return worth_of_slots(plain, [slot + idle_before for slot in slots]) - cost


def random_knapsack(rng, concave):
    steps = [rng.integers(-2, 9, rng.integers(1, 4)) for _ in range(rng.integers(1, 5))]
    rows = [np.cumsum([0, *(sorted(row, reverse=True) if concave else row)], dtype=float) for row in steps]
    costs = MarginalCosts(np.sort(rng.integers(0, 6, rng.integers(1, 8))).astype(float), 1.0)
    return rows, knapsack.Payoffs(np.cumsum([0, *map(len, rows)]), np.concatenate(rows)), costs


def knapsack_value(rows, counts, costs):
    if sum(counts) > len(costs.marginal):
        return -math.inf
    return sum(row[count] for row, count in zip(rows, counts, strict=True)) - costs.marginal[: sum(counts)].sum()


def best_knapsack_value(rows, costs):
    return max(knapsack_value(rows, counts, costs) for counts in itertools.product(*map(range, map(len, rows))))


def test_the_knapsack_is_solved_exactly():
    rng = np.random.default_rng(0)
    for case in range(400):
        rows, payoffs, costs = random_knapsack(rng, concave=case % 2)
        counts = knapsack.solve_knapsack(payoffs, costs, 1e-9)
        assert knapsack_value(rows, counts, costs) == best_knapsack_value(rows, costs), case


def test_one_price_is_feasible_and_nearly_best_for_concave_payoffs(monkeypatch):
    monkeypatch.setattr(knapsack, "_LARGEST_EXACT", 0)
    rng = np.random.default_rng(0)
    achieved = []
    best = []
    for _ in range(200):
        rows, payoffs, costs = random_knapsack(rng, concave=True)
        achieved.append(knapsack_value(rows, knapsack.solve_knapsack(payoffs, costs, 1e-9), costs))
        best.append(best_knapsack_value(rows, costs))
    assert min(achieved) >= 0 and sum(achieved) >= 0.99 * sum(best)


def test_halving_finishes_layers_as_trying_all_pairs_does():
    rng = np.random.default_rng(0)
    for case in range(300):
        layers = rng.integers(2, 9, rng.integers(1, 12)).tolist()
        utility = (np.cumsum(rng.uniform(-5, 20, len(layers))) + 60).tolist()
        packed = pack(Instance([Packet(0, sum(layers), utility, [0], layers=layers)], [0]))
        packet = packed.packets[0]
        packet.n_sent = rng.integers(packet.n_useful)
        n_left = packet.n_useful - packet.n_sent
        costs = np.sort(rng.uniform(0, 6, rng.integers(1, n_left + 1)))
        delay = rng.uniform(0, 90)
        expected = np.full(rng.integers(1, n_left + 1) + 1, -1e9)
        found = expected.copy()
        finish_layers_by_all_pairs(packed.curves, packet, costs, delay, expected)
        finish_layers_by_halving(packed.curves, packet, costs, delay, found)
        assert found == pytest.approx(expected), case


def test_lags_are_drawn_in_proportion_to_their_likelihood():
    distance = np.random.default_rng(0).uniform(0.1, 2, MEMORY + 1)
    series = Series(np.zeros(MEMORY + 1), distance, np.ones(MEMORY + 1))
    lags = np.concatenate([draw_lags(series, (1.0, 0.0), 8, 100, turn) for turn in range(10)])
    likelihood = np.exp(-distance[1:9] / distance[1:9].mean())
    assert np.bincount(lags, minlength=9) / len(lags) == pytest.approx([0, *likelihood / likelihood.sum()], abs=0.01)


def test_the_decision_problem_of_a_lossy_packet_agrees_with_a_plain_recursion(monkeypatch):
    """Without its two corrections, it is exact where there is no delay cost, and for one layer."""
    monkeypatch.setattr(loss, "_CONCAVE_MARKUP", 1)
    monkeypatch.setattr(loss, "_BLOCK_PRO_RATA", 0)
    rng = np.random.default_rng(0)
    for case in range(150):
        layers = rng.integers(1, 4, 1 if case % 3 == 0 else 3).tolist()
        delay = np.cumsum(rng.uniform(0, 2, 4)) * (case % 3 != 1)
        packet = Packet(0, sum(layers), np.cumsum(rng.uniform(9, 20, len(layers))).tolist(), delay, layers=layers)
        success = rng.uniform(0.2, 1)
        price = rng.uniform(0, 5, 4)
        capacity = min(int(rng.integers(1, 4)), packet.size)
        packed = pack(Instance([packet], [0] * 9))
        exact = exact_values_to_go(packet, success, price, capacity)

        packed.packets["useful_window"] = 4
        sources = loss.empty_loss_estimates().sources[:1]
        sources["success"] = success
        link = SlotCosts(np.zeros(9), np.full(4, capacity), np.ones(4))
        prices = SlotPrices(link, price, np.zeros(4, np.int64), BUCKET_START)
        problem = SlotProblem(packed.curves, packed.packets, [0], [1.0], sources, None, prices, None, 0, 4, 0)
        payoffs = knapsack.Payoffs(np.array([0, capacity + 1]), np.zeros(capacity + 1))
        loss.add_lossy_scenario(problem, payoffs, price, np.zeros(4), 1.0)
        # A plan that is nearly best may be off by part of the delay cost.
        tolerance = 0.1 * delay[-1] if case % 3 == 2 else 1e-9
        assert payoffs.amount == pytest.approx(exact - exact[0], abs=tolerance), case


def exact_values_to_go(packet, success, price, capacity):
    @functools.cache
    def after_sending(n_sends, slot, arrived_in):
        return sum(
            math.comb(n_sends, n_arrived)
            * success**n_arrived
            * (1 - success) ** (n_sends - n_arrived)
            * best_from(slot + 1, arrived_in + (slot,) * n_arrived)
            for n_arrived in range(n_sends + 1)
        )

    @functools.cache
    def best_from(slot, arrived_in):
        if slot == len(price):
            return worth_of_slots(tabulated, arrived_in)
        choices = range(min(capacity, packet.size - len(arrived_in)) + 1)
        return max(after_sending(n_sends, slot, arrived_in) - n_sends * price[slot] for n_sends in choices)

    tabulated = Instance([packet], [0])[0]
    return np.array([after_sending(n_sends, 0, ()) for n_sends in range(capacity + 1)])
