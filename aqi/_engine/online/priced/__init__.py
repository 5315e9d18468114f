"""The default policy. In each slot it forecasts the prices of later slots, and then fills the slot at those prices.

1. `sampling.py` draws futures of the arrivals and of the link from the recent past.
2. `forecast.py` takes a subgradient step on the prices for each such future.
3. `payoffs.py` works out what each waiting packet gains by sending n sub-packets now, and the rest at those prices.
4. A multiple-choice knapsack picks the counts.

Once a send has been reported lost, `loss.py` takes the place of step 3.
"""

from typing import NamedTuple

import numpy as np

from aqi._engine.energy import MarginalCosts, SlotCosts, supply_at
from aqi._engine.knapsack import solve_knapsack
from aqi._engine.online.priced.forecast import Forecast, empty_forecast, update_forecast, update_price_offset
from aqi._engine.online.priced.loss import MOST_SOURCES, LossEstimates, empty_loss_estimates, update_estimates
from aqi._engine.online.priced.payoffs import expected_payoffs, shortlisted
from aqi._engine.online.priced.sampling import (
    MEMORY,
    N_SAMPLES,
    ArrivalHistory,
    LinkHistory,
    empty_arrival_history,
    empty_link_history,
    record_arrivals,
    record_link,
)
from aqi._engine.online.priced.slot_problem import BUCKET_START, SCENARIO_AVERAGING, SlotProblem, buckets_within
from aqi._engine.online.queue import BUSY, IDLE, Queue, choose, present_costs, refresh_live_rows
from aqi._engine.online.rule import Rule
from aqi._engine.packets import Curves, delay_cost, is_non_concave, marginal_utility, net_utility, utility_of
from aqi._engine.portable import Record
from aqi._engine.subproblem import SlotPrices, Workspace
from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_inline, njit_inner_alloc


class PricedState(NamedTuple):
    """What `priced` has learnt."""

    stage: int  # how many of its ingredients are in use
    arrivals: ArrivalHistory
    link: LinkHistory
    forecast: Forecast
    loss: LossEstimates

    @njit_inner_alloc
    def fill_slot(self, queue: Queue) -> int:
        """Update the forecast, and choose the sends that gain most over waiting."""
        now = queue.now
        curves = queue.curves
        forecast = self.forecast
        costs = present_costs(queue)
        live = refresh_live_rows(queue)
        if len(queue.marginal) == 0:
            return IDLE
        if self.loss.summary.has_lost:
            update_estimates(self.loss)

        # The candidates are the new packets, and the older ones that would pay on the best link seen so far.
        least_energy = queue.marginal[0] * min(costs.scale, self.link.summary.least_scale)
        candidates = np.empty(len(live), np.int64)
        densities = np.empty(len(live))
        n_candidates = 0
        n_arriving = 0
        backlog = 0
        longest_window = 0
        highest_utility = 0.0
        tolerance = 0.0
        for row in live:
            packet = queue.packets[row]
            density, most_for_one = _utility_left(curves, packet)
            if packet.arrival == now.slot:
                update_price_offset(forecast, curves, packet, least_energy)
                n_arriving += packet.n_useful
            elif min(density, _gain_from_finishing(curves, packet, now.slot)) <= least_energy + packet.tolerance:
                continue
            candidates[n_candidates] = row
            densities[n_candidates] = density * self.loss.sources[packet.source].success
            n_candidates += 1
            backlog += packet.n_useful - packet.n_sent
            longest_window = max(longest_window, packet.useful_window)
            highest_utility = max(highest_utility, most_for_one)
            tolerance = max(tolerance, packet.tolerance)
        if n_candidates == 0:
            return IDLE

        elapsed = record_arrivals(self.arrivals, queue, n_arriving)
        record_link(self.link, queue)
        forecast.running.peak_backlog = max(forecast.running.peak_backlog, backlog)
        n_buckets = buckets_within(longest_window)
        problem = _slot_problem(self, queue, candidates[:n_candidates], densities[:n_candidates], n_buckets)
        update_forecast(forecast, problem, self.arrivals, self.link, elapsed)
        now.work += N_SAMPLES * n_buckets * (backlog + n_buckets)

        # Only the sub-slots that some sub-packet could pay for are on offer.
        room = supply_at(MarginalCosts(costs.marginal[:backlog], costs.scale), highest_utility - tolerance, 0)
        if room > 0:
            problem = shortlisted(problem, forecast, room)
            payoffs = expected_payoffs(problem, forecast, self.link, room)
            counts = solve_knapsack(payoffs, MarginalCosts(costs.marginal[:room], costs.scale), tolerance)
            for candidate, count in enumerate(counts):
                row = problem.candidates[candidate]
                self.loss.sources[queue.packets[row].source].n_sent += count
                for _ in range(count):
                    choose(queue, row)
        return BUSY


class Priced(Rule):
    """One run of `priced`, or of an earlier stage of it."""

    memory = MEMORY
    always_guarded = True

    def __init__(self, stage: int = SCENARIO_AVERAGING) -> None:
        state = PricedState(
            stage, empty_arrival_history(), empty_link_history(), empty_forecast(), empty_loss_estimates()
        )
        super().__init__(state)
        self._source_numbers: dict[str | None, int] = {}  # the source that was heard from last is at the end

    def on_added(self, queue: Queue, row: int, source: str | None) -> None:
        """Give the packet the number of its source's estimate of loss."""
        numbers = self._source_numbers
        number = numbers.pop(source, None)
        if number is None:
            number = self._free_source_number()
        numbers[source] = number
        if number > 0:
            queue.packets["source"][row] = number

    def _free_source_number(self) -> int:
        """Return the number of a new estimate. Without room, it is that of the source that was silent longest."""
        numbers = self._source_numbers
        loss = self.state.loss
        if len(numbers) < MOST_SOURCES:
            loss.summary.n_sources += 1
            return len(numbers)
        number = numbers.pop(next(iter(numbers)))
        loss.sources[number].n_sent = 0
        loss.sources[number].n_lost = 0
        return number

    def on_lost(self, queue: Queue, row: int, count: int) -> None:
        """Count the losses against the packet's source."""
        loss = self.state.loss
        loss.summary["has_lost"] = True
        source = loss.sources[queue.packets["source"][row]]
        source["n_lost"] += count
        # By the time of a late report, the sends that it is about may have faded.
        source["n_sent"] = max(source["n_sent"], source["n_lost"])


@njit_inner_alloc
def _slot_problem(state: PricedState, queue: Queue, candidates: Ints, densities: Floats, n_buckets: int) -> SlotProblem:
    """Gather the present slot's problem, with fresh scratch space."""
    marginal = queue.marginal[: state.forecast.running.peak_backlog]
    sampled_link = SlotCosts(marginal, np.empty(n_buckets, np.int64), np.empty(n_buckets))
    prices = SlotPrices(sampled_link, np.empty(n_buckets), np.zeros(n_buckets, np.int64), BUCKET_START)
    # Any packet that has arrived may be sampled, even one that was withdrawn before it could be a candidate.
    length = queue.now.largest_packet
    loss = state.loss
    n_estimates = loss.summary.n_sources if loss.summary.has_lost else 0
    return SlotProblem(
        curves=queue.curves,
        packets=queue.packets,
        candidates=candidates,
        densities=densities,
        sources=loss.sources[:n_estimates],
        discounted=loss.discounted,
        prices=prices,
        workspace=Workspace(np.empty(length), np.empty(length, np.int64)),
        slot=queue.now.slot,
        n_buckets=n_buckets,
        stage=state.stage,
    )


@njit_inline
def _utility_left(curves: Curves, packet: Record) -> tuple[float, float]:
    """Return the most utility that the packet could still add per sub-packet, and the most for any one sub-packet."""
    if not is_non_concave(packet):
        next_utility = marginal_utility(curves, packet, packet.n_sent)
        return next_utility, next_utility
    so_far = utility_of(curves, packet, packet.n_decodable)
    density = 0.0
    for count in range(1, packet.n_useful - packet.n_sent + 1):
        density = max(density, (utility_of(curves, packet, packet.n_sent + count) - so_far) / count)
    return density, utility_of(curves, packet, packet.n_useful) - so_far


@njit_inline
def _gain_from_finishing(curves: Curves, packet: Record, slot: int) -> float:
    """Return the rise in the packet's net utility if all the rest of it went in this slot."""
    return utility_of(curves, packet, packet.n_useful) - delay_cost(curves, packet, slot) - net_utility(curves, packet)
