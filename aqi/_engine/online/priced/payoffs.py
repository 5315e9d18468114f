"""What each waiting packet gains by sending n sub-packets in the present slot, and the rest at the forecast prices.

For one scenario of the prices, a packet's *value-to-go* for n is the most that its net utility, minus what it pays for
later sub-slots, can be after sending n now. Its payoff for n is that minus its value-to-go for 0, averaged over the
scenarios.
"""

import heapq

import numpy as np

from aqi._engine.knapsack import Payoffs, payoffs_of
from aqi._engine.online.priced.forecast import Forecast, volatility
from aqi._engine.online.priced.loss import add_lossy_scenario
from aqi._engine.online.priced.sampling import LinkHistory, draw_link_lags, sample_link
from aqi._engine.online.priced.slot_problem import (
    BUCKET_START,
    PRICE_IMPACT,
    SCENARIO_AVERAGING,
    SlotProblem,
    bucket_width,
    offer_in_scenario,
    subproblem_of,
    success_of,
)
from aqi._engine.packets import (
    Curves,
    count_layers,
    delay_cost,
    ends_a_layer,
    expiry_slot,
    is_non_concave,
    marginal_utility,
    net_utility,
    next_layer_end,
    utility_of,
)
from aqi._engine.portable import Record, exp
from aqi._engine.prices import best_response
from aqi._engine.subproblem import merge_sub_slots
from aqi._support.arrays import Floats
from aqi._support.compiled import njit_inline, njit_inner, njit_inner_alloc

# A packet that waits will choose knowing more, and the mean over scenarios of the later prices counts that in.
# These are about the middles of a normal distribution's quarters, in standard deviations.
_SCENARIOS = (-1.3, -0.4, 0.4, 1.3)
# A changing link is sampled so many times for each of those, since its future matters more than the arrivals'.
_LINK_SAMPLES = 4
# At a volatility of 1, a distant price has this standard deviation, as a fraction of its forecast.
_DEVIATION = 0.3
# It also lies lower by this fraction, since a forecast that must clear a mean demand is above the typical price.
_SKEW = 0.12
# A packet that took all of a bucket's supply would raise its price by this fraction, as the others give way.
_PRICE_IMPACT = 0.12
# On a changing link the fraction is larger, since all packets wait for the same good slots and few can give way.
_CHANGING_PRICE_IMPACT = 0.25
# This fraction of a non-concave packet's payoff is pro rata, so that part of a layer beats an idle sub-slot in a tie.
_PRO_RATA = 0.02
# Payoffs are expensive to work out, so of a long queue only so many packets get them, beyond one for each sub-slot.
_SHORTLIST = 48
# With more layers and more sub-slots than this, trying every pair of them would take quadratic time.
_MANY = 64


@njit_inner_alloc
def shortlisted(problem: SlotProblem, forecast: Forecast, room: int) -> SlotProblem:
    """Keep the candidates that would pay most per sub-packet for the present slot, if the forecast were certain."""
    if len(problem.candidates) <= room + _SHORTLIST:
        return problem

    # A heap of the best so far, in which earlier candidates win ties.
    best = [(-np.inf, 0)] * (room + _SHORTLIST)
    curves = problem.curves
    for candidate, row in enumerate(problem.candidates):
        lowest_listed = best[0][0]
        if problem.densities[candidate] > lowest_listed:
            packet = problem.packets[row]
            subproblem = subproblem_of(problem, candidate, 1)
            surplus_later, _, count = best_response(curves, subproblem, forecast.expected, BUCKET_START)
            count = max(count, next_layer_end(curves, packet, packet.n_sent) - packet.n_sent)
            gain_now = utility_of(curves, packet, packet.n_sent + count) - delay_cost(curves, packet, problem.slot)
            gain_now -= net_utility(curves, packet)
            gain_per_send = (gain_now - surplus_later) / count * success_of(problem, packet)
            heapq.heappushpop(best, (gain_per_send, -candidate))

    is_listed = np.zeros(len(problem.candidates), np.bool_)
    for _, negated_candidate in best:
        is_listed[-negated_candidate] = True
    return SlotProblem(
        curves=problem.curves,
        packets=problem.packets,
        candidates=problem.candidates[is_listed],
        densities=problem.densities[is_listed],
        sources=problem.sources,
        discounted=problem.discounted,
        prices=problem.prices,
        workspace=problem.workspace,
        slot=problem.slot,
        n_buckets=problem.n_buckets,
        stage=problem.stage,
    )


@njit_inner_alloc
def expected_payoffs(problem: SlotProblem, forecast: Forecast, link: LinkHistory, room: int) -> Payoffs:
    """Return each candidate's payoff for sending from 0 up to `room` sub-packets in the present slot."""
    start = np.zeros(len(problem.candidates) + 1, np.int64)
    for candidate, row in enumerate(problem.candidates):
        packet = problem.packets[row]
        most = min(room, packet.n_useful - packet.n_sent)
        start[candidate + 1] = start[candidate] + most + 1
    payoffs = Payoffs(start, np.zeros(start[-1]))

    spread = volatility(forecast) if problem.stage >= SCENARIO_AVERAGING else 0.0
    impact = 0.0
    if problem.stage >= PRICE_IMPACT:
        impact = _CHANGING_PRICE_IMPACT if link.summary.has_changed else _PRICE_IMPACT
    n_scenarios = len(_SCENARIOS) * (_LINK_SAMPLES if link.summary.has_changed else 1)

    price = np.empty(problem.n_buckets)
    price_slope = np.empty(problem.n_buckets)
    price_factor = np.empty(problem.n_buckets)
    value_to_go = np.empty(room + 1)
    for scenario, lag in enumerate(draw_link_lags(link, n_scenarios)):
        sample_link(link, problem, lag, price_factor)
        distant_deviation = spread * (_DEVIATION * _SCENARIOS[scenario % len(_SCENARIOS)] - _SKEW)
        for bucket in range(problem.n_buckets):
            # The price of the next slot strays half as far as that of a distant one.
            deviation = distant_deviation * bucket / (bucket + 1)
            price[bucket] = forecast.expected[bucket] * price_factor[bucket] * exp(deviation)
            supply = max(forecast.supply[bucket], 1) * bucket_width(bucket)
            price_slope[bucket] = impact * price[bucket] / supply
        if len(problem.sources) == 0:
            _add_scenario(problem, payoffs, price, price_slope, 1 / n_scenarios, value_to_go)
        else:
            add_lossy_scenario(problem, payoffs, price, price_slope, 1 / n_scenarios)
    return payoffs


@njit_inner
def _add_scenario(
    problem: SlotProblem, payoffs: Payoffs, price: Floats, price_slope: Floats, probability: float, scratch: Floats
) -> None:
    """Add one scenario's part to `payoffs`. `scratch` must be as long as any one candidate's payoffs."""
    curves = problem.curves
    costs = problem.workspace.costs
    lowest_price = np.inf
    for bucket in range(1, problem.n_buckets):
        lowest_price = min(lowest_price, price[bucket])

    for candidate in range(len(problem.candidates)):
        subproblem = subproblem_of(problem, candidate, 1)
        packet = subproblem.packet
        payoff = payoffs_of(payoffs, candidate)
        value_to_go = scratch[: len(payoff)]
        _value_of_stopping(curves, packet, problem.slot, value_to_go)

        # Long windows fill the queue with sub-packets that no later price suits, and those need no search.
        if problem.densities[candidate] > lowest_price or is_non_concave(packet):
            n_taken = 0
            bucket = 1
            while problem.slot + BUCKET_START[bucket] < expiry_slot(packet):
                offered, delay = offer_in_scenario(problem, subproblem, bucket, price, price_slope)
                n_taken, improvement = merge_sub_slots(curves, subproblem, offered, costs, n_taken)
                if improvement > 0:
                    if not is_non_concave(packet):
                        _finish_concave(curves, packet, costs[:n_taken], delay, value_to_go)
                    elif n_taken > _MANY and count_layers(curves, packet, packet.n_useful) > _MANY:
                        finish_layers_by_halving(curves, packet, costs[:n_taken], delay, value_to_go)
                    else:
                        finish_layers_by_all_pairs(curves, packet, costs[:n_taken], delay, value_to_go)
                bucket += 1

        _add_payoff(packet, problem.densities[candidate], value_to_go, probability, payoff)


@njit_inline
def _value_of_stopping(curves: Curves, packet: Record, slot: int, value_to_go: Floats) -> None:
    """Set `value_to_go[n]` to the packet's net utility if it sends n sub-packets in this slot, and none later."""
    value = net_utility(curves, packet)
    value_to_go[0] = value
    for n_now in range(1, len(value_to_go)):
        if ends_a_layer(curves, packet, packet.n_sent + n_now):
            value = utility_of(curves, packet, packet.n_sent + n_now) - delay_cost(curves, packet, slot)
        value_to_go[n_now] = value


@njit_inline
def _add_payoff(packet: Record, density: float, value_to_go: Floats, probability: float, payoff: Floats) -> None:
    """Add to `payoff[n]` what sending n sub-packets now gains over sending none, times the scenario's probability."""
    n_of_use = 0
    for n_now in range(1, len(payoff)):
        gain = value_to_go[n_now] - value_to_go[0]
        if value_to_go[n_now] > value_to_go[n_now - 1] + packet.tolerance:
            n_of_use = n_now
        if is_non_concave(packet) and gain > 0:
            gain += _PRO_RATA * (n_of_use * density - gain)
        payoff[n_now] += gain * probability


@njit_inline
def _finish_concave(curves: Curves, packet: Record, costs: Floats, delay: float, value_to_go: Floats) -> None:
    """Raise each `value_to_go[n]` to what the packet gets by going on in later sub-slots with these sorted costs.

    Going on costs `delay`. The more it sends now, the fewer of the sub-slots are worth taking.
    """
    n_later = len(costs)
    total_cost = delay
    for cost in costs:
        total_cost += cost
    for n_now in range(len(value_to_go)):
        count = packet.n_sent + n_now + n_later
        while n_later > 0 and (
            count > packet.n_useful or marginal_utility(curves, packet, count - 1) <= costs[n_later - 1]
        ):
            total_cost -= costs[n_later - 1]
            n_later -= 1
            count -= 1
        if n_later == 0:
            break
        value_to_go[n_now] = max(value_to_go[n_now], utility_of(curves, packet, count) - total_cost)


@njit_inline
def finish_layers_by_all_pairs(
    curves: Curves, packet: Record, costs: Floats, delay: float, value_to_go: Floats
) -> None:
    """Do what `_finish_concave` does for a non-concave packet, which may stop at the end of any layer."""
    most_now = len(value_to_go) - 1
    for n_more in range(1, min(packet.n_useful - packet.n_sent, len(costs) + most_now) + 1):
        value = utility_of(curves, packet, packet.n_sent + n_more) - delay
        if value > 0:
            for n_later in range(1, min(n_more, len(costs)) + 1):
                value -= costs[n_later - 1]
                n_now = n_more - n_later
                if n_now <= most_now:
                    value_to_go[n_now] = max(value_to_go[n_now], value)


@njit_inner_alloc
def finish_layers_by_halving(curves: Curves, packet: Record, costs: Floats, delay: float, value_to_go: Floats) -> None:
    """Do the same in O(n log n) steps, by divide and conquer.

    The sum of the sorted costs is convex in their number. So the best total, `n_more`, never falls as `n_now` rises,
    and the answers for two values of `n_now` bound the search for all the values between them.
    """
    total_cost = np.zeros(len(costs) + 1)
    for index, cost in enumerate(costs):
        total_cost[index + 1] = total_cost[index] + cost
    n_counts = len(value_to_go)
    best_n_more = np.empty(n_counts, np.int64)
    stride = 1
    while 2 * stride <= n_counts:
        stride *= 2

    while stride > 0:
        for n_now in range(stride - 1, n_counts, 2 * stride):
            lowest = best_n_more[n_now - stride] if n_now >= stride else 1
            highest = best_n_more[n_now + stride] if n_now + stride < n_counts else packet.n_useful - packet.n_sent
            # If no layer can be finished, this still separates the choices of lower counts from those of higher ones.
            best_n_more[n_now] = min(max(n_now + 1, lowest), highest)
            best_value = -np.inf
            for n_more in range(max(lowest, n_now + 1), min(highest, n_now + len(costs)) + 1):
                value = utility_of(curves, packet, packet.n_sent + n_more) - delay
                if value > 0 and value - total_cost[n_more - n_now] > best_value:
                    best_value = value - total_cost[n_more - n_now]
                    best_n_more[n_now] = n_more
            value_to_go[n_now] = max(value_to_go[n_now], best_value)
        stride //= 2
