"""One slot's market: who bids, for which link, and how far ahead they look.

The slots ahead are grouped in *periods*: one slot each at first, then ever wider, so that long windows stay cheap.
"""

from typing import NamedTuple

import numpy as np

from aqi._kernels.bundles import Basket, Buyer, Outlook
from aqi._kernels.packets import Curves, earned
from aqi._support.compiled import Floats, Ints, Records, inlined, spliced
from aqi._support.limits import MAX_WINDOW

STAGES = ("no forecast", "+ stand-ins", "+ likeness", "+ own impact", "+ uncertainty")
BOOTSTRAP, ANALOGUES, PRICE_IMPACT, UNCERTAINTY = range(1, len(STAGES))
# The forecast looks this many windows ahead. Its last periods look too cheap, since no later arrival bids for them.
_WINDOWS_AHEAD = 1.5
# A period is about this many times nearer than it is wide: a far forecast is too vague to need more detail.
_DISTANCE_IN_WIDTHS = 4


def _period_starts() -> Ints:
    starts = [0]
    while starts[-1] < 2 * _WINDOWS_AHEAD * MAX_WINDOW:
        starts.append(starts[-1] + max(1, starts[-1] // _DISTANCE_IN_WIDTHS - 1))
    return np.array(starts)


AHEAD = _period_starts()


class Market(NamedTuple):
    curves: Curves
    packets: Records
    bidders: Ints  # their rows
    gains: Floats  # the most that each bidder could gain for each sub-packet
    outlook: Outlook  # its link holds the latest sample
    basket: Basket
    slot: int
    periods: int
    stage: int


@inlined
def periods_within(reach: int) -> int:
    periods = 1
    while AHEAD[periods] < _WINDOWS_AHEAD * reach:
        periods += 1
    return periods


@spliced
def waiting_buyer(market: Market, bidder: int, first: int) -> Buyer:
    packet = market.packets[market.bidders[bidder]]
    return Buyer(packet, packet.sent, earned(market.curves, packet), first, market.periods, market.slot, packet.tie)


@inlined
def width_of(period: int) -> int:
    return AHEAD[period + 1] - AHEAD[period]
