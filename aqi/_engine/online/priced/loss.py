"""What `priced` does once a send has been reported lost. Until then nothing here has any effect.

It estimates each source's probability of success from its recent sends. A packet's payoffs then come from a small
Markov decision problem, in which each send arrives with that probability.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aqi._engine.knapsack import Payoffs, payoffs_of
from aqi._engine.online.priced.slot_problem import (
    BUCKET_START,
    SlotProblem,
    offer_in_scenario,
    subproblem_of,
    success_of,
)
from aqi._engine.packets import (
    PACKET,
    Curves,
    delay_cost,
    ends_a_layer,
    expiry_slot,
    is_non_concave,
    next_layer_end,
    utility_of,
)
from aqi._engine.portable import Record, Records, new_record, record_type
from aqi._engine.subproblem import BucketCosts, sub_slot_cost
from aqi._support.arrays import Floats
from aqi._support.compiled import njit_inline, njit_inner, njit_inner_alloc

# The estimates

# With more sources than this, the one that has been silent longest gives up its estimate.
MOST_SOURCES = 1024
# An estimate rests on about so many of the source's latest sends, so that it follows a drift.
_MOST_SENDS = 200.0
# Sends also fade over about so many busy slots, so that a source that has been given up is tried again.
_MEMORY_SLOTS = 250.0
# The mean over all sources counts as so many of a source's own sends. That mean itself starts from so many successes.
_PRIOR_SENDS = 4.0

_SOURCE = record_type(("n_sent", float), ("n_lost", float), ("success", float))
_LOSS_SUMMARY = record_type(("n_sources", int), ("has_lost", bool))


class LossEstimates(NamedTuple):
    """Each source's recent sends and losses, as decaying sums, and the probability of success that follows."""

    summary: Record
    sources: Records
    discounted: Records  # scratch space for one packet's record


def empty_loss_estimates() -> LossEstimates:
    """Return the estimates before any send."""
    sources = np.zeros(MOST_SOURCES, _SOURCE)
    sources["success"] = 1
    return LossEstimates(new_record(_LOSS_SUMMARY), sources, np.zeros(1, PACKET))


@njit_inner
def update_estimates(estimates: LossEstimates) -> None:
    """Set each source's `success` from its sums, and then let those decay by one slot.

    A loss counts when it is reported, and not when it happened. So a steady delay of the reports biases nothing.
    No source's `n_lost` may exceed its `n_sent`.
    """
    sources = estimates.sources[: estimates.summary.n_sources]
    all_sent = _PRIOR_SENDS
    all_lost = 0.0
    for source in sources:
        all_sent += source.n_sent
        all_lost += source.n_lost
    for source in sources:
        n_trials = source.n_sent + _PRIOR_SENDS
        loss = (source.n_lost + _PRIOR_SENDS * all_lost / all_sent) / n_trials
        # An optimistic estimate keeps a few unlucky sends from silencing a source, which would then teach nothing.
        standard_error = math.sqrt(loss * (1 - loss) / n_trials)
        source.success = min(1 - loss + standard_error, 1.0)
        decay = (1 - 1 / _MEMORY_SLOTS) * _MOST_SENDS / max(source.n_sent, _MOST_SENDS)
        source.n_sent *= decay
        source.n_lost *= decay


# The decision problem

# A larger packet is modelled in at most this many equal *units*, each of which arrives or is lost as a whole.
_MOST_UNITS = 48
# At the forecast prices themselves, concave packets wait too often. So they take later slots to cost this much more.
_CONCAVE_MARKUP = 1.08
# This fraction of an all-or-nothing packet's payoff is its utility pro rata. Such packets then tend to be served one
# after another. Otherwise two that each count on cheap later slots would share the link, and neither would finish.
_BLOCK_PRO_RATA = 0.2


class _States(NamedTuple):
    """The states of one packet, which are the numbers of units that may arrive from now on."""

    unit: int  # in sub-packets
    success: float
    ends_layer: NDArray[np.bool_]  # whether the state's last unit makes a layer whole
    # The delay cost that the packet takes as paid when it chooses in a state. Within the present layer it is the true
    # one. Beyond that it is the present slot's, since the state does not say when the later layers ended.
    paid: Floats


class _Expectations(NamedTuple):
    """Two expectations for each state, under some plan for the later sends.

    Together they give the final net utility minus the cost of those sends. That is `value - p_stuck * paid`, where
    `paid` is the delay cost of the packet's last whole layer so far.
    """

    value: Floats
    p_stuck: Floats  # the probability that no further layer becomes whole


@njit_inner_alloc
def add_lossy_scenario(
    problem: SlotProblem, payoffs: Payoffs, price: Floats, price_slope: Floats, probability: float
) -> None:
    """Add one scenario's part to `payoffs`, by backward induction over the buckets for each candidate.

    Each bucket is a *round*. The packet knows how much of it has arrived before the round, and chooses how many
    sub-packets to send at the round's prices. It cannot send more than it has left.
    """
    curves = problem.curves
    for candidate in range(len(problem.candidates)):
        subproblem = subproblem_of(problem, candidate, 1)
        packet = subproblem.packet
        n_left = packet.n_useful - packet.n_sent
        unit = (n_left + _MOST_UNITS - 1) // _MOST_UNITS
        n_states = (n_left + unit - 1) // unit + 1
        states = _States(unit, success_of(problem, packet), np.zeros(n_states, np.bool_), np.empty(n_states))
        best = _Expectations(np.empty(n_states), np.ones(n_states))
        trial = _Expectations(np.empty(n_states), np.empty(n_states))
        _describe_states(curves, packet, problem.slot, states, best.value)

        last_bucket = 0
        while problem.slot + BUCKET_START[last_bucket + 1] < expiry_slot(packet):
            last_bucket += 1
        for bucket in range(last_bucket, 0, -1):
            offered, delay = offer_in_scenario(problem, subproblem, bucket, price, price_slope)
            if not is_non_concave(packet):
                marked_up = offered.price * _CONCAVE_MARKUP
                offered = BucketCosts(offered.energy, marked_up, offered.price_slope, offered.load, offered.width)
            _plan_round(states, offered, delay, best, trial)

        delay = delay_cost(curves, packet, problem.slot)
        payoff = payoffs_of(payoffs, candidate)
        is_block = is_non_concave(packet) and next_layer_end(curves, packet, 0) == packet.n_useful
        pro_rata = _BLOCK_PRO_RATA if is_block else 0.0
        _add_present_round(states, n_left, delay, best, trial, probability * (1 - pro_rata), payoff)
        p_finish = 1 - trial.p_stuck[0]
        for n_now in range(1, len(payoff)):
            payoff[n_now] += probability * pro_rata * p_finish * n_now * problem.densities[candidate]


@njit_inline
def _describe_states(curves: Curves, packet: Record, slot: int, states: _States, utility: Floats) -> None:
    """Fill the arrays of `states`, and `utility` with the packet's utility in each state."""
    utility[0] = utility_of(curves, packet, packet.n_decodable)
    states.paid[0] = packet.delay_paid
    for state in range(1, len(utility)):
        utility[state] = utility[state - 1]
        states.paid[state] = states.paid[state - 1]
        first = packet.n_sent + (state - 1) * states.unit + 1
        for count in range(first, min(first + states.unit, packet.n_useful + 1)):
            if ends_a_layer(curves, packet, count):
                states.ends_layer[state] = True
                utility[state] = utility_of(curves, packet, count)
                states.paid[state] = delay_cost(curves, packet, slot)


@njit_inline
def _plan_round(states: _States, offered: BucketCosts, delay: float, best: _Expectations, trial: _Expectations) -> None:
    """Change `best` from the plan after a round to the plan before it. `trial` is scratch space."""
    unit = states.unit
    n_states = len(best.value)
    capacity = len(offered.energy.marginal) * offered.width
    most_units = min(n_states - 1, (capacity + unit - 1) // unit)
    _start_round(best, delay, trial)
    cost = 0.0
    for n_units in range(1, most_units + 1):
        # If only part of a unit fits, the unit arrives with a probability that is lower in proportion.
        n_before = (n_units - 1) * unit
        n_sends = min(unit, capacity - n_before)
        cost += n_sends * sub_slot_cost(offered, n_before + n_sends // 2)
        _send_one_more(states, states.success * n_sends / unit, n_units, trial)
        for state in range(n_states - n_units):
            p_stuck = trial.p_stuck[state]
            value = trial.value[state] + p_stuck * delay - cost
            paid = states.paid[state]
            if value - p_stuck * paid > best.value[state] - best.p_stuck[state] * paid:
                best.value[state] = value
                best.p_stuck[state] = p_stuck


@njit_inline
def _add_present_round(
    states: _States,
    n_left: int,
    delay: float,
    later: _Expectations,
    trial: _Expectations,
    probability: float,
    payoff: Floats,
) -> None:
    """Add to `payoff[n]` what sending n sub-packets now gains over sending none, times the scenario's probability.

    The knapsack counts the energy of this round. Parts of a unit are interpolated. `trial` is left as it is for the
    largest n.
    """
    _start_round(later, delay, trial)
    refund = delay - states.paid[0]
    with_none = trial.value[0] + trial.p_stuck[0] * refund
    gain_before = 0.0
    for n_before in range(0, len(payoff) - 1, states.unit):
        _send_one_more(states, states.success, n_before // states.unit + 1, trial)
        gain_after = trial.value[0] + trial.p_stuck[0] * refund - with_none
        n_sends = min(states.unit, n_left - n_before)
        for n_more in range(1, min(n_sends, len(payoff) - 1 - n_before) + 1):
            payoff[n_before + n_more] += probability * (gain_before + (gain_after - gain_before) * n_more / n_sends)
        gain_before = gain_after


@njit_inline
def _start_round(later: _Expectations, delay: float, trial: _Expectations) -> None:
    """Set `trial` for sending nothing in a round with this delay cost.

    Its `value` is charged that cost even where the round makes no layer whole, so `p_stuck * delay` is due back.
    """
    for state in range(len(later.value)):
        trial.value[state] = later.value[state] - later.p_stuck[state] * delay
        trial.p_stuck[state] = later.p_stuck[state]


@njit_inline
def _send_one_more(states: _States, success: float, n_units: int, trial: _Expectations) -> None:
    """Change `trial` from sending `n_units - 1` in a round to `n_units`, for the states that have so many left.

    This is Pascal's rule: the one more unit either arrives, which leads to the next state, or is lost.
    """
    for state in range(len(trial.value) - n_units):
        stuck_after_arrival = 0.0 if states.ends_layer[state + 1] else trial.p_stuck[state + 1]
        trial.value[state] += success * (trial.value[state + 1] - trial.value[state])
        trial.p_stuck[state] += success * (stuck_after_arrival - trial.p_stuck[state])
