"""The stages that close the gap between a schedule and an upper bound, one busy period at a time.

1. A separable instance is a matching problem, which is solved exactly. The rest is for all other instances.
2. Subgradient steps give a dual price for each slot, and so an upper bound.
3. Simulated annealing, guided by those prices, gives a schedule.
4. Each busy period that still has a gap goes to HiGHS as a mixed-integer program, the smallest first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aqi._engine.assignment import NO_SLOT
from aqi._engine.energy import SlotCosts
from aqi._engine.offline.annealing import Annealer
from aqi._engine.offline.bound import PriceSearch
from aqi._engine.offline.matcher import Matcher
from aqi._engine.offline.packed import Packed, as_allocation, as_schedule, full_utilities, pack, period_values
from aqi._engine.offline.program import Ending, Program
from aqi._engine.offline.time_budget import TimeBudget
from aqi._engine.packets import Curves
from aqi._support.arrays import Floats, Ints
from aqi._support.threads import checkpoint
from aqi.model import NON_CONCAVE, Instance, Schedule

_BOUND_STEPS = 160
_STEPS_PER_EVALUATION = 16
# Past so many packets the wait matters more than the last half percent of the bound, and its steps are halved.
_MANY_PACKETS = 500_000
_MOVES_PER_STEP = 2000
_LEAST_ANNEALING_STEPS = 10
# A move is taken to cost one unit up to this sum of a packet's size and window, and more in proportion beyond.
_TYPICAL_MOVE = 30
# However small a program is, it counts as this large against the total.
_LEAST_PROGRAM_SIZE = 100

# The fractions of the time that is left which the stages may use. Annealing gets more if HiGHS cannot prove the rest.
_MATCHING_TIME = 0.7
_BOUND_TIME = 0.6
_ANNEALING_TIME = 0.4
_ANNEALING_TIME_WITHOUT_PROOF = 0.9

# Sums of floats differ in their last digits, so a bound is raised, and a gap counts as closed, by this fraction.
_ROUNDING = 1e-11
_HIGHS_TOLERANCE = 1e-9
# A gap that tolerances leave open counts as closed only below this fraction of the instance's smallest scale.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Settings:
    """How hard the solver tries. A program's size is about its packets' sub-packets times their slots."""

    moves_per_packet: int
    largest_program: float
    seconds: float = math.inf
    limits_matching: bool = False  # whether the matching gives up after a fixed amount of work
    all_programs: float = math.inf  # the total size of the programs that are tried
    most_nodes: int | None = None  # of each branch-and-bound search


UNTIL_PROVEN = Settings(moves_per_packet=200, largest_program=math.inf)


def within_time(seconds: float) -> Settings:
    """Return the settings for a time limit."""
    return Settings(moves_per_packet=3000, largest_program=30_000, seconds=seconds)


def within_steps(n_packets: int) -> Settings:
    """Return the settings for a fixed number of steps, whose result does not depend on the clock."""
    moves_per_packet = max(1, min(100, 400_000 // max(n_packets, 1)))
    return Settings(moves_per_packet, largest_program=1500, limits_matching=True, all_programs=3000, most_nodes=200)


class Result(NamedTuple):
    """The best schedule found, an upper bound on the optimum, and whether the two are proven to meet."""

    schedule: Schedule
    bound: float
    proven: bool


def solve(instance: Instance, settings: Settings, warm_start: Callable[[], Schedule] | None = None) -> Result:
    """Search for the optimum.

    `warm_start` makes a schedule to start from, and the result is never worse than that. It is called off the clock,
    and only if the matching does not settle the instance.
    """
    budget = TimeBudget(settings.seconds)
    packed = pack(instance)
    if instance.separable or packed.n_slots == 0:
        allocation = _match(packed, budget, settings.limits_matching)
        if allocation is not None:
            schedule = as_schedule(instance, packed, allocation)
            return Result(schedule, schedule.value, True)

    prices = _search_prices(packed, budget)
    annealer = Annealer(packed, prices.price)
    to_beat = None
    if warm_start is not None:
        with budget.paused():
            to_beat = warm_start()
        annealer.restart(_better(packed, annealer.allocation, as_allocation(packed, to_beat)))
    allocation = _anneal(packed, annealer, settings, budget)
    gap_closed, bounds = _close_gaps(packed, allocation, prices.bounds, settings, budget)

    schedule = as_schedule(instance, packed, allocation)
    if to_beat is not None and to_beat.value > schedule.value:
        schedule = Schedule(instance, to_beat.packet, to_beat.slot)
    if gap_closed:
        return Result(schedule, schedule.value, True)
    return Result(schedule, max(float(bounds.sum()) * (1 + _ROUNDING), schedule.value), False)


def bound_only(instance: Instance) -> float:
    """Return an upper bound on the optimum, from the first two stages alone."""
    packed = pack(instance)
    budget = TimeBudget(math.inf)
    allocation = _match(packed, budget, limited=True) if instance.separable else None
    if allocation is None:
        bound = float(_search_prices(packed, budget).bounds.sum())
    else:
        bound = as_schedule(instance, packed, allocation).value
    return bound * (1 + _ROUNDING)


def quick_value(instance: Instance) -> float:
    """Return the value of a good schedule of a tiny instance, nearly always the best, in well under a millisecond."""
    packed = pack(instance)
    if instance.separable or packed.n_slots == 0:
        return float(period_values(packed, Matcher(packed).finish()).sum())
    annealer = Annealer(packed, PriceSearch(packed).price)
    annealer.anneal(n_moves=100, progress=1)
    annealer.descend()
    return float(period_values(packed, annealer.allocation).sum())


def _match(packed: Packed, budget: TimeBudget, limited: bool) -> Ints | None:
    """Return the optimum of a separable instance, or None if that would leave no time for anything else."""
    most_work = 1e9 + 2000.0 * packed.first_entry[-1] if limited else math.inf
    matcher = Matcher(packed)
    seconds_reserved = (1 - _MATCHING_TIME) * budget.seconds_left
    while matcher.advance():
        if matcher.work > most_work or budget.seconds_left < seconds_reserved:
            return None
    return matcher.finish()


def _search_prices(packed: Packed, budget: TimeBudget) -> PriceSearch:
    """Take the subgradient steps, and evaluate the bound now and then."""
    prices = PriceSearch(packed)
    n_steps = _BOUND_STEPS // 2 if len(packed.packets) > _MANY_PACKETS else _BOUND_STEPS
    for step, progress in enumerate(budget.steps(n_steps, _BOUND_TIME)):
        if step % _STEPS_PER_EVALUATION == 0:
            prices.evaluate()
        prices.step(progress)
    prices.evaluate()
    return prices


def _anneal(packed: Packed, annealer: Annealer, settings: Settings, budget: TimeBudget) -> Ints:
    """Anneal, and return for each busy period the better of the allocations at the start and at the end."""
    start = annealer.allocation.copy()
    n_packets = len(packed.packets)
    n_moves = n_packets * min(settings.moves_per_packet, 20 * n_packets)
    n_steps = max(_LEAST_ANNEALING_STEPS, n_moves // _MOVES_PER_STEP)
    mean_extent = float(np.mean(packed.packets["n_useful"] + packed.packets["useful_window"]))
    cost_of_move = max(1.0, mean_extent / _TYPICAL_MOVE)
    can_prove = _program_sizes(packed).max() <= settings.largest_program
    for progress in budget.steps(n_steps, _ANNEALING_TIME if can_prove else _ANNEALING_TIME_WITHOUT_PROOF):
        annealer.anneal(math.ceil(n_moves / n_steps / cost_of_move), progress)
    annealer.descend()
    return _better(packed, annealer.allocation, start)


def _program_sizes(packed: Packed) -> Ints:
    """Return about how many variables the program of each busy period has."""
    packets = packed.packets
    return np.add.reduceat(packets["useful_window"] * (packets["n_useful"] + 3), packed.first_packet[:-1])


def _better(packed: Packed, one: Ints, other: Ints) -> Ints:
    """Return the allocation that takes the better of two in each busy period."""
    first_is_better = period_values(packed, one) >= period_values(packed, other)
    period_lengths = np.diff(packed.first_entry[packed.first_packet])
    return np.where(np.repeat(first_is_better, period_lengths), one, other)


def _close_gaps(
    packed: Packed, allocation: Ints, bounds: Floats, settings: Settings, budget: TimeBudget
) -> tuple[bool, Floats]:
    """Improve `allocation` in place with HiGHS. Return whether it is proven optimal, and each busy period's bound."""
    bounds = bounds.copy()
    values = period_values(packed, allocation)
    utilities = full_utilities(packed)
    negligible = _NEGLIGIBLE * _smallest_scale(packed, utilities)
    proven = (values >= bounds * (1 - _ROUNDING)) & (bounds - values <= negligible)

    sizes = _program_sizes(packed)
    total_size = 0
    for period in np.argsort(sizes, kind="stable"):
        if proven[period]:
            continue
        total_size += max(sizes[period], _LEAST_PROGRAM_SIZE)
        if sizes[period] > settings.largest_program or total_size > settings.all_programs or budget.seconds_left <= 0:
            break
        checkpoint()
        first, end = packed.first_packet[period : period + 2]
        solution = Program(packed, first, end).solve(allocation, budget.seconds_left, settings.most_nodes)
        if solution.endings is not None:
            values[period] = _adopt_if_better(packed, first, end, solution.endings, allocation, values[period])

        # HiGHS is exact only to its tolerances, so its word counts only where our own value agrees with it.
        tolerance = _HIGHS_TOLERANCE * max(bounds[period], utilities[first:end].max())
        if solution.bound >= values[period] - tolerance:
            bound_is_met = solution.bound <= values[period] + tolerance
            proven[period] = solution.optimal and bound_is_met and tolerance <= negligible
            bounds[period] = min(bounds[period], solution.bound + tolerance)
    return bool(proven.all()), np.where(proven, values, bounds)


def _smallest_scale(packed: Packed, utilities: Floats) -> float:
    """Return the least of a packet's utility, a typical delay cost and a typical marginal energy."""
    scales = [utilities[utilities > 0].min(initial=np.inf)]
    delay_costs = packed.curves.delay * np.median(packed.packets["weight"])
    for costs in (delay_costs, packed.link.marginal):
        if (costs > 0).any():
            scales.append(np.median(costs[costs > 0]))
    return float(min(scales))


def _adopt_if_better(
    packed: Packed, first: int, end: int, endings: list[Ending], allocation: Ints, value: float
) -> float:
    """Put the best allocation with these endings in place of a busy period's, if it is better. Return the new value."""
    period = _one_period(packed, first, end)
    found = _best_with_endings(period, endings)
    new_value = period_values(period, found)[0]
    if new_value > value:
        first_slot = packed.packets["arrival"][first]
        entries = slice(packed.first_entry[first], packed.first_entry[end])
        allocation[entries] = np.where(found == NO_SLOT, NO_SLOT, found + first_slot)
    return max(value, new_value)


def _one_period(packed: Packed, first: int, end: int) -> Packed:
    """Return the busy period of these packets as an instance of its own, which starts in slot 0."""
    packets = packed.packets[first:end].copy()
    first_slot = packets["arrival"][0]
    packets["arrival"] -= first_slot
    n_slots = int((packets["arrival"] + packets["useful_window"]).max())
    slots = slice(first_slot, first_slot + n_slots)
    return Packed(
        packets=packets,
        curves=packed.curves,
        link=SlotCosts(packed.link.marginal, packed.link.capacity[slots], packed.link.scale[slots]),
        n_slots=n_slots,
        first_entry=packed.first_entry[first : end + 1] - packed.first_entry[first],
        first_packet=np.array([0, end - first]),
    )


def _best_with_endings(period: Packed, endings: list[Ending]) -> Ints:
    """Return the best allocation of a busy period in which each packet keeps to its ending.

    With the endings fixed, the delay costs are sunk. The rest is separable, so the matching solves it in whole numbers.
    """
    # No sub-slot and no other sub-packet is worth this much, so every sub-packet of a non-concave ending is sent.
    compelling = 2 * full_utilities(period).max()
    utilities = []
    for packet, ending in zip(period.packets, endings, strict=True):
        if packet.layer_kind == NON_CONCAVE or ending.window == 0:
            utilities.append(compelling * np.minimum(np.arange(packet.n_useful + 1), ending.n_sent))
        else:
            utilities.append(packet.weight * period.curves.utility[packet.utility_at :][: packet.n_useful + 1])

    packets = period.packets.copy()
    packets["utility_at"] = period.first_entry[:-1] + np.arange(len(packets))
    packets["useful_window"] = [max(ending.window, 1) for ending in endings]
    packets["delay_at"] = 0
    packets["weight"] = 1
    curves = Curves(np.concatenate(utilities), np.zeros(packets["useful_window"].max()))
    allocation = Matcher(period._replace(packets=packets, curves=curves)).finish()
    adds_utility = np.concatenate([np.diff(utility) > 0 for utility in utilities])
    return np.where(adds_utility, allocation, NO_SLOT)
