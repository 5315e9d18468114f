"""Each packet's best expected payoff when sends may be lost and every slot has a price.

This is the subproblem of the upper bound on a lossy link, and is a Markov decision problem with a finite horizon. The
state at the start of a slot is the count of sub-packets delivered, and the delay cost of the slot in which the last
whole layer ended. The action is the number of sends. The i-th send costs the larger of the slot's price and its i-th
marginal energy. After the deadline the packet gets the utility of its whole layers, minus that delay cost.

Backward induction finds the best actions, and a forward pass finds how many sends they are expected to make. Both take
a slot's sends one at a time, as in Pascal's triangle, so neither needs binomial coefficients.

To keep the states few, a window is cut into *delay classes*: runs of slots that are all charged the delay cost of their
first. That can only raise a payoff. A packet that is delivered in full is charged its true delay cost.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry_alloc, njit_inner

# A delay class lasts for at least the wait at which it begins divided by this, so it is one slot long at first.
_WAIT_PER_CLASS_LENGTH = 16


class LossyPackets(NamedTuple):
    """The packets that can send anything. All the arrays but the last two have an entry for each."""

    size: Ints
    window: Ints
    first_slot: Ints  # the index of the arrival slot among the slots that have a price
    most_sends: Ints  # no slot is worth more sends of the packet than this
    weight: Floats
    success: Floats
    utility_at: Ints
    delay_at: Ints
    utility: Floats  # as in the model's `Tables`, so it is minus infinity inside a layer
    delay: Floats


class PricedSlots(NamedTuple):
    """The link in the slots that lie in some packet's window. All the arrays but the last have an entry for each."""

    price: Floats
    capacity: Ints
    channel_gain: Floats
    marginal_energy: Floats  # of a slot's first send, its second and so on, at a channel gain of 1


@njit_entry_alloc
def count_delay_classes(packets: LossyPackets) -> Ints:
    """Return the number of delay classes of each packet."""
    counts = np.zeros(len(packets.size), np.int64)
    for packet in range(len(counts)):
        delay_class = np.zeros(packets.window[packet], np.int64)
        counts[packet] = _classify_waits(packets, packet, delay_class)
    return counts


@njit_entry_alloc
def best_payoffs(packets: LossyPackets, begin: int, end: int, slots: PricedSlots, demand: Floats) -> float:
    """Return the sum of the best expected payoffs of the packets from `begin` up to `end`.

    Adds to `demand`, in place, each slot's expected number of sends that pay the price and not a higher marginal
    energy. That is the rate at which the sum falls as the slot's price rises.
    """
    total = 0.0
    for packet in range(begin, end):
        window = packets.window[packet]
        delay_class = np.zeros(window, np.int64)
        n_classes = _classify_waits(packets, packet, delay_class)
        n_counts = packets.size[packet] + 1
        action = np.zeros((window, n_classes, n_counts), np.int32)
        scratch = np.zeros((n_classes, n_counts))

        value = np.zeros((n_classes, n_counts))
        _fill_final_payoffs(packets, packet, delay_class, value)
        for wait in range(window - 1, -1, -1):
            _step_backward(packets, packet, slots, wait, delay_class[wait], value, action[wait], scratch)
        total += value[0, 0]

        probability = np.zeros((n_classes, n_counts))
        probability[0, 0] = 1.0
        for wait in range(window):
            _step_forward(packets, packet, slots, wait, delay_class[wait], probability, action[wait], scratch, demand)
    return total


@njit_inner
def _classify_waits(packets: LossyPackets, packet: int, delay_class: Ints) -> int:
    """Write the class of each wait into `delay_class`, which must be all zeros, and return the number of classes."""
    n_layers = 0
    for count in range(1, packets.size[packet] + 1):
        if packets.utility[packets.utility_at[packet] + count] > -math.inf:
            n_layers += 1
    if n_layers == 1:
        # Such a packet pays a delay cost only if it is delivered in full.
        return 1

    delay = packets.delay[packets.delay_at[packet] :]
    first_wait = 0
    for wait in range(1, len(delay_class)):
        delay_class[wait] = delay_class[wait - 1]
        is_long_enough = (wait - first_wait) * _WAIT_PER_CLASS_LENGTH >= first_wait
        if is_long_enough and delay[wait] != delay[first_wait]:
            delay_class[wait] += 1
            first_wait = wait
    return int(delay_class[-1] + 1)


@njit_inner
def _fill_final_payoffs(packets: LossyPackets, packet: int, delay_class: Ints, value: Floats) -> None:
    """Write into `value[class, count]` what the packet gets if its window ends in that state."""
    utility = packets.utility[packets.utility_at[packet] :]
    for wait in range(len(delay_class)):
        if wait > 0 and delay_class[wait] == delay_class[wait - 1]:
            continue
        delay_cost = packets.delay[packets.delay_at[packet] + wait]
        payoff = 0.0
        for count in range(1, packets.size[packet] + 1):
            if utility[count] > -math.inf:
                payoff = packets.weight[packet] * (utility[count] - delay_cost)
            value[delay_class[wait], count] = payoff


@njit_inner
def _step_backward(
    packets: LossyPackets,
    packet: int,
    slots: PricedSlots,
    wait: int,
    present_class: int,
    value: Floats,
    action: NDArray[np.int32],
    expected: Floats,
) -> None:
    """Turn `value` from the states' values after a slot into those before it, and write the best sends into `action`.

    `action` must be all zeros, and `expected` is overwritten. All three are indexed by delay class and count.
    """
    size = packets.size[packet]
    success = packets.success[packet]
    utility = packets.utility[packets.utility_at[packet] :]
    slot = packets.first_slot[packet] + wait
    for past_class in range(present_class + 1):
        for count in range(size):
            expected[past_class, count] = value[past_class, count]
    delay_cost = packets.delay[packets.delay_at[packet] + wait]
    expected[present_class, size] = packets.weight[packet] * (utility[size] - delay_cost)

    cost = 0.0
    for n_sends in range(1, min(packets.most_sends[packet], slots.capacity[slot]) + 1):
        cost += max(slots.price[slot], slots.marginal_energy[n_sends - 1] / slots.channel_gain[slot])
        # `expected` becomes the mean value after `n_sends` sends. In this order, no entry is read after it is changed.
        for past_class in range(present_class + 1):
            for count in range(size - n_sends + 1):
                next_class = present_class if utility[count + 1] > -math.inf else past_class
                mean = success * expected[next_class, count + 1] + (1 - success) * expected[past_class, count]
                expected[past_class, count] = mean
                if mean - cost > value[past_class, count]:
                    value[past_class, count] = mean - cost
                    action[past_class, count] = n_sends


@njit_inner
def _step_forward(
    packets: LossyPackets,
    packet: int,
    slots: PricedSlots,
    wait: int,
    present_class: int,
    probability: Floats,
    action: NDArray[np.int32],
    sending: Floats,
    demand: Floats,
) -> None:
    """Turn `probability` from that of the states before a slot into that after it, and add to the slot's `demand`.

    `sending` is overwritten. It holds the probability of each state that has sends still to make in this slot.
    """
    size = packets.size[packet]
    success = packets.success[packet]
    utility = packets.utility[packets.utility_at[packet] :]
    slot = packets.first_slot[packet] + wait
    most_sends = 0
    for past_class in range(present_class + 1):
        for count in range(size + 1):
            sending[past_class, count] = 0.0
            if probability[past_class, count] > 0:
                most_sends = max(most_sends, action[past_class, count])

    for n_left in range(most_sends, 0, -1):
        pays_the_price = slots.marginal_energy[n_left - 1] / slots.channel_gain[slot] <= slots.price[slot]
        # In this order, no probability is moved twice by one send.
        for past_class in range(present_class, -1, -1):
            for count in range(size - n_left, -1, -1):
                if action[past_class, count] == n_left:
                    sending[past_class, count] += probability[past_class, count]
                    probability[past_class, count] = 0.0
                sent = sending[past_class, count]
                next_class = present_class if utility[count + 1] > -math.inf else past_class
                sending[next_class, count + 1] += success * sent
                sending[past_class, count] = (1 - success) * sent
                if pays_the_price:
                    demand[slot] += sent

    for past_class in range(present_class + 1):
        for count in range(size + 1):
            probability[past_class, count] += sending[past_class, count]
