"""The instances that `worst_case` searches: how to draw one, how to mutate it, and how to shrink it.

A candidate stores the increments of its curves, and sorts them when it builds an instance. So any non-negative whole
numbers give a concave utility, a rising delay cost and a convex energy, and no mutation can make it invalid.

Seeded searches must repeat, so the order of the random draws here must not change.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from aqi.model import Instance, Packet

_MAX_PACKETS = 6
_MAX_ROW_LENGTH = 4
_MAX_ARRIVAL = 3
_MAX_NUMBER = 1000


@dataclass
class _CandidatePacket:
    """A packet, as the increments of its utility (in any order) and of its delay cost (by slot)."""

    arrival: int
    marginal_utilities: list[int]
    marginal_delays: list[int]

    def copy(self) -> "_CandidatePacket":
        """Make a copy that shares no list with this packet."""
        return _CandidatePacket(self.arrival, self.marginal_utilities.copy(), self.marginal_delays.copy())


@dataclass
class Candidate:
    """A small instance, as the increments of its energy (in any order), its packets, and the class it must stay in."""

    marginal_energies: list[int]
    packets: list[_CandidatePacket]
    binary: bool
    separable: bool

    def to_instance(self) -> Instance:
        """Build the instance, without any increments that would make it leave its class."""
        packets = []
        for packet in self.packets:
            marginal_utilities = sorted(packet.marginal_utilities, reverse=True)
            if self.binary:
                marginal_utilities = marginal_utilities[:1]
            size = len(marginal_utilities)
            utility = list(accumulate(marginal_utilities))
            delay = list(accumulate(packet.marginal_delays))
            if self.separable and size > 1:
                delay = [0] * len(delay)
            packets.append(Packet(packet.arrival, size, utility, delay))
        energy = list(accumulate(sorted(self.marginal_energies)))
        return Instance(packets, energy)

    def rows(self) -> list[list[int]]:
        """List the rows of increments, not copied: the energy's, then each packet's utility and delay cost."""
        rows = [self.marginal_energies]
        for packet in self.packets:
            rows += [packet.marginal_utilities, packet.marginal_delays]
        return rows

    def numbers(self) -> list[int]:
        """List the increments of all the rows."""
        return [number for row in self.rows() for number in row]

    def copy(self) -> "Candidate":
        """Make a copy that shares no list with this candidate."""
        packets = [packet.copy() for packet in self.packets]
        return replace(self, marginal_energies=self.marginal_energies.copy(), packets=packets)


def random_candidate(rng: np.random.Generator, binary: bool, separable: bool) -> Candidate:
    """Draw a candidate of two to four packets."""
    n_packets = rng.integers(2, 5)
    packets = [_random_packet(rng, binary) for _ in range(n_packets)]
    return Candidate(_random_costs(rng), packets, binary, separable)


def _random_packet(rng: np.random.Generator, binary: bool) -> _CandidatePacket:
    """Draw a packet of one to three sub-packets, or of one if `binary`."""
    size = 1 if binary else rng.integers(1, 4)
    marginal_utilities = [_random_number(rng) for _ in range(size)]
    arrival = int(rng.integers(_MAX_ARRIVAL))
    return _CandidatePacket(arrival, marginal_utilities, _random_costs(rng))


def _random_number(rng: np.random.Generator) -> int:
    """Draw a positive whole number, uniformly on a logarithmic scale."""
    return round(_MAX_NUMBER ** rng.random())


def _random_cost(rng: np.random.Generator) -> int:
    """Draw an increment of a cost. It tends to be smaller than a utility, and is set to 0 half of the time."""
    cost = _random_number(rng) // 4
    return cost if rng.integers(2) else 0


def _random_costs(rng: np.random.Generator) -> list[int]:
    """Draw a row of one to three increments of a cost."""
    length = rng.integers(1, 4)
    return [_random_cost(rng) for _ in range(length)]


def mutate(candidate: Candidate, rng: np.random.Generator) -> Candidate:
    """Make a copy of a candidate with one or more random changes."""
    mutant = candidate.copy()
    n_changes = rng.geometric(0.6)
    for _ in range(n_changes):
        _change_once(mutant, rng)
    return mutant


def _change_once(candidate: Candidate, rng: np.random.Generator) -> None:
    """Make one random change in place. If the kind that is drawn is not possible, the next possible kind is used."""
    packets = candidate.packets
    rows = candidate.rows()
    kind = rng.random()
    packet_index = int(rng.integers(len(packets)))
    row = rows[rng.integers(len(rows))]
    position = int(rng.integers(len(row)))

    # The odd rows are utilities. `index` finds the first equal row, so a row that repeats an earlier one counts as it.
    is_binary_utility = candidate.binary and rows.index(row) % 2 == 1
    row_can_grow = len(row) < _MAX_ROW_LENGTH and not is_binary_utility

    if kind < 0.1:
        packets[packet_index].arrival = int(rng.integers(_MAX_ARRIVAL + 1))
    elif kind < 0.18 and len(packets) < _MAX_PACKETS:
        duplicate = rng.integers(2)
        new_packet = packets[packet_index].copy() if duplicate else _random_packet(rng, candidate.binary)
        packets.insert(rng.integers(len(packets) + 1), new_packet)
    elif kind < 0.28 and len(packets) > 1:
        del packets[packet_index]
    elif kind < 0.35 and row_can_grow:
        duplicate = rng.integers(2)
        row.append(row[position] if duplicate else _random_cost(rng))
    elif kind < 0.43 and len(row) > 1:
        del row[position]
    else:
        row[position] = _mutate_number(row[position], candidate.numbers(), rng)


def _mutate_number(number: int, all_numbers: list[int], rng: np.random.Generator) -> int:
    """Draw a replacement for a number: one near another of the candidate, a rescaled one, a fresh one, or 0."""
    another = all_numbers[rng.integers(len(all_numbers))]
    near_another = another + rng.integers(-2, 3)
    spread = rng.choice([0.05, 0.3, 1])
    factor = np.exp(rng.normal(0, spread))
    rescaled = number * factor + rng.integers(-1, 2)
    fresh = _random_number(rng)
    # Rescaling is listed twice to make it twice as likely.
    options = (near_another, rescaled, rescaled, fresh, 0)
    replacement = round(options[rng.integers(len(options))])
    return min(max(replacement, 0), _MAX_NUMBER)


def shrink(candidate: Candidate) -> Iterator[Candidate]:
    """Yield copies of a candidate that are each one step simpler, with the largest steps first."""
    yield from _remove_a_packet(candidate)
    yield from _advance_arrivals(candidate)
    yield from _cancel_initial_delay(candidate)
    yield from _round_close_numbers(candidate)
    yield from _remove_or_round_a_number(candidate)


def _remove_a_packet(candidate: Candidate) -> Iterator[Candidate]:
    """Yield the candidate without each of its packets in turn, unless it has only one."""
    if len(candidate.packets) == 1:
        return
    for index in range(len(candidate.packets)):
        simpler = candidate.copy()
        del simpler.packets[index]
        yield simpler


def _advance_arrivals(candidate: Candidate) -> Iterator[Candidate]:
    """For each slot, yield the candidate with all the arrivals from that slot on made one slot earlier."""
    for slot in range(1, _MAX_ARRIVAL + 1):
        simpler = candidate.copy()
        for packet in simpler.packets:
            if packet.arrival >= slot:
                packet.arrival -= 1
        if simpler != candidate:
            yield simpler


def _cancel_initial_delay(candidate: Candidate) -> Iterator[Candidate]:
    """For each packet, yield the candidate with the delay cost of the arrival slot taken out of the utility instead."""
    for index, packet in enumerate(candidate.packets):
        initial_delay = packet.marginal_delays[0]
        if 0 < initial_delay < packet.marginal_utilities[0]:
            simpler = candidate.copy()
            simpler.packets[index].marginal_utilities[0] -= initial_delay
            simpler.packets[index].marginal_delays[0] = 0
            yield simpler


def _round_close_numbers(candidate: Candidate) -> Iterator[Candidate]:
    """Yield the candidate with a group of nearly equal numbers rounded together, since a near tie often matters."""
    complexity = _total_complexity(candidate)
    for centre in sorted(set(candidate.numbers())):
        radius = centre // 30
        for rounded in _simpler_numbers(centre):
            simpler = candidate.copy()
            for row in simpler.rows():
                for position, number in enumerate(row):
                    if abs(number - centre) <= radius:
                        row[position] = rounded
            if _total_complexity(simpler) < complexity:
                yield simpler


def _remove_or_round_a_number(candidate: Candidate) -> Iterator[Candidate]:
    """For each number, yield the candidate without it, and then with each simpler number in its position."""
    for row_index, row in enumerate(candidate.rows()):
        for position, number in enumerate(row):
            if len(row) > 1:
                simpler = candidate.copy()
                del simpler.rows()[row_index][position]
                yield simpler
            for rounded in _simpler_numbers(number):
                simpler = candidate.copy()
                simpler.rows()[row_index][position] = rounded
                yield simpler


class _Complexity(NamedTuple):
    """How hard a number is to read. Complexities compare field by field, and a lower one is simpler."""

    significant_digits: int
    is_not_a_power_of_ten: bool
    size: int


def _complexity(number: int) -> _Complexity:
    """Measure how hard a number is to read. Zero is the simplest."""
    digits = str(number).rstrip("0")
    return _Complexity(len(digits), digits not in ("", "1"), number)


def _total_complexity(candidate: Candidate) -> list[int]:
    """Add up each field of the complexity over all the numbers of a candidate."""
    complexities = [_complexity(number) for number in candidate.numbers()]
    return np.sum(complexities, axis=0).tolist()


def _simpler_numbers(number: int) -> list[int]:
    """List the numbers to try in place of one, simplest first: a few small ones, and its roundings down and up."""
    options = {0, 1, 2, 10, 100}
    for unit in (10, 100, 1000):
        rounded_down = number // unit * unit
        options |= {rounded_down, rounded_down + unit}
    simpler = [option for option in options if _complexity(option) < _complexity(number)]
    return sorted(simpler, key=_complexity)
