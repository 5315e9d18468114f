"""The default policy. Each slot it forecasts prices from the past, then auctions the slot at those prices."""

from typing import NamedTuple

import numpy as np

from aqi._compiled import Floats, Ints, inlined, kernel
from aqi.model._packed import Packed, delay_cost, layer_gain, tie_margin, utility_of
from aqi.policies._priced._auction import CERTAINTY, LARGEST_KNAPSACK, SCENARIOS, fill_slot, write_bids
from aqi.policies._priced._forecast import AHEAD, STEPS, Forecast, Waiting, empty_forecast, learn_scale, update
from aqi.policies._priced._history import History, draw_lags, empty_history, remember


class Ingredients(NamedTuple):
    stand_ins: bool = True
    likeness: bool = True
    own_impact: bool = True
    uncertainty: bool = True


ALL_INGREDIENTS = Ingredients()


class _Workspace(NamedTuple):
    """Allocated once, for the worst case. Pages that are never touched cost no memory."""

    lags: Ints
    bid_at: Ints
    counts: Ints
    bids: Floats
    layers: Floats
    table: Floats
    sends: Ints


def priced(packed: Packed, ingredients: Ingredients = ALL_INGREDIENTS) -> tuple[Ints, Ints]:
    count, items = len(packed.size) if packed.marginal[0] < np.inf else 0, packed.first_item[-1]
    waiting = Waiting(np.empty(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
    scenarios = SCENARIOS if ingredients.uncertainty else CERTAINTY
    space = _Workspace(
        lags=np.empty(STEPS * ingredients.stand_ins, np.int64),
        bid_at=np.zeros(count + 1, np.int64),
        counts=np.zeros(count + 1, np.int64),
        bids=np.empty(count + items),
        layers=np.empty((2, packed.size.max(initial=0) + 1)),
        table=np.empty(2 * LARGEST_KNAPSACK),
        sends=np.empty((2, items), np.int64),
    )
    made = _play(packed, waiting, empty_history(), empty_forecast(), ingredients, scenarios, space)
    return space.sends[0, :made], space.sends[1, :made]


@kernel
def _play(
    packed: Packed,
    state: Waiting,
    history: History,
    forecast: Forecast,
    ingredients: Ingredients,
    scenarios: Floats,
    space: _Workspace,
) -> int:
    queue, sent, paid = state
    lags, bid_at, counts, bids, scratch, table, sends = space
    # From a literal 0, numba would compile every callee a second time.
    arrived = pending = made = turn = peak = len(queue[:0])
    slot = arrived - 1
    while arrived < len(queue) or pending > 0:
        elapsed = 1 if pending > 0 else packed.arrival[arrived] - slot
        slot, turn, before = slot + elapsed, turn + 1, arrived
        while arrived < len(queue) and packed.arrival[arrived] == slot:
            learn_scale(packed, forecast, arrived)
            queue[pending], pending, arrived = arrived, pending + 1, arrived + 1
        remember(history, elapsed, arrived, packed.first_item[arrived] - packed.first_item[before])
        waiting = Waiting(queue[:pending], sent, paid)
        reach, backlog, best_layer, tie = _survey(packed, waiting)
        # The table's length depends on later packets, so only the part that a backlog has reached is read.
        peak = max(peak, backlog)
        marginal = packed.marginal[:peak]
        periods, room = 1, 0
        while AHEAD[periods] < 1.5 * reach:
            periods += 1
        while room < backlog and marginal[room] < best_layer - tie:
            room += 1
        draw_lags(history, lags, turn, ingredients.likeness)
        update(packed, forecast, history, waiting, marginal, lags, slot, elapsed, periods)
        for index in range(pending):
            bid_at[index + 1] = bid_at[index] + 1 + min(room, packed.size[queue[index]] - sent[queue[index]])
        own_impact = ingredients.own_impact
        write_bids(packed, forecast, waiting, marginal, scenarios, own_impact, slot, periods, bid_at, bids, scratch)
        fill_slot(bid_at, bids[: bid_at[pending]], marginal[:room], tie, counts[:pending], table)
        pending = 0
        for index in range(len(waiting.packets)):
            packet = queue[index]
            for _ in range(counts[index]):
                sends[0, made], sends[1, made], made = packed.position[packet], slot, made + 1
                sent[packet] += 1
                paid[packet] = delay_cost(packed, packet, slot - packed.arrival[packet])
            if _could_gain(packed, packet, sent[packet], paid[packet], slot + 1):
                queue[pending], pending = packet, pending + 1
    return made


@inlined
def _survey(packed: Packed, waiting: Waiting) -> tuple[int, int, float, float]:
    """The longest reach, the sub-packets left, the best of their gains, and the margin of a tie."""
    reach, backlog, best_layer, tie = 0, 0, 0.0, 0.0
    for packet in waiting.packets:
        reach, tie = max(reach, packed.reach[packet]), max(tie, tie_margin(packed, packet))
        backlog += packed.size[packet] - waiting.sent[packet]
        best_layer = max(best_layer, layer_gain(packed, packet, waiting.sent[packet]))
    return reach, backlog, best_layer, tie


@inlined
def _could_gain(packed: Packed, packet: int, sent: int, paid: float, slot: int) -> bool:
    wait, size, tie = slot - packed.arrival[packet], packed.size[packet], tie_margin(packed, packet)
    if sent == size or wait >= packed.reach[packet] or layer_gain(packed, packet, sent) <= packed.marginal[0] + tie:
        return False
    rest = utility_of(packed, packet, size) - utility_of(packed, packet, sent)
    return rest - packed.marginal[0] > delay_cost(packed, packet, wait) - paid + tie
