"""What a trace does not say: the slot, the sub-packet and the curves. Each choice adds a sentence to `notes`."""

import math
from typing import Any

import numpy as np

from aqi import curves
from aqi._support.arrays import Floats, Ints
from aqi._support.functions import as_curve
from aqi.errors import InputError, real_number, whole_number
from aqi.model import Energy
from aqi.traces._units import duration

# The median packet has this many sub-packets, and this many arrive in a slot while the link is in use.
TYPICAL_SIZE = 4
_SUB_PACKETS_PER_SLOT = 10
# A packet may be sent in this many slots, and its first layer has this utility.
WINDOW = 8
FIRST_UTILITY = 16


def sub_packet_size(sizes: Floats, given: float | None) -> float:
    """Return the given size, or a quarter of the median size, or a thousandth of the largest if that is more."""
    if given is not None:
        return real_number(given, "--sub-packet", 0, strict=True)
    median = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    size = max(median / TYPICAL_SIZE, sizes.max(initial=0) / 1000, 1e-300)
    return float(f"{size:.3g}")


def slot_length(notes: list[str], sorted_times: Floats, sizes: Ints, given: float | str | None) -> float:
    """Return the given length in seconds, or choose one that is no finer than the steps of the log's clock."""
    length = _contended_slot(sorted_times, sizes) if given is None else duration(given, "--slot")
    tick, is_crowded = _clock_tick(sorted_times)
    if tick <= length * (1 + 1e-6):
        return length
    if given is None:
        notes.append(f"The log's times go in steps of {tick:g} s, so a slot is no shorter.")
        return tick
    if is_crowded:
        notes.append(f"The log's times go in steps of {tick:g} s, so arrivals crowd into some of these shorter slots.")
    return length


def _clock_tick(sorted_times: Floats) -> tuple[float, bool]:
    """Return the step of the log's clock, and whether most rows share their time.

    If they do not, only the number of decimals shows the step.
    """
    gaps = np.diff(sorted_times)
    steps = gaps[gaps > 0]
    if not len(steps):
        return 0.0, False
    if 2 * len(steps) <= len(gaps):
        return float(f"{steps.min():.6g}"), True
    for decimals in range(10):
        tick = float(f"1e-{decimals}")
        counts = steps / tick
        if (np.abs(counts - np.maximum(counts.round(), 1)) < 1e-4).all():
            return tick, False
    return 0.0, False


def _contended_slot(sorted_times: Floats, sizes: Ints) -> float:
    """Find a round slot length in which about `_SUB_PACKETS_PER_SLOT` sub-packets arrive.

    A pause counts for no more than a window, so that a long one does not stretch the slots. The window depends on the
    slot in turn, so the length is found by iteration.
    """
    gaps = np.diff(sorted_times)
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1.0
    shortest = float(np.median(gaps)) / (WINDOW / 2)
    # Even a small trace is spread over a few windows.
    sub_packets = max(sizes.sum(), 4 * WINDOW * _SUB_PACKETS_PER_SLOT)
    length = math.inf
    for _ in range(30):
        time_in_use = float(np.minimum(gaps, WINDOW * length).sum())
        length = max(time_in_use * _SUB_PACKETS_PER_SLOT / sub_packets, shortest)
    return _round_number(max(length, sorted_times[-1] / 1e15, 1e-300))


def _round_number(value: float) -> float:
    """Return the nearest of 1, 2 and 5 times a power of ten."""
    power = math.floor(math.log10(value))
    choices = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    return min(choices, key=lambda choice: abs(math.log(choice / value)))


def utility_curve(notes: list[str], given: Any, worth: float, decay: float | None, typical_size: int) -> curves.Curve:
    """Return the given curve, or a geometric one that falls more slowly for larger packets."""
    if given is not None:
        notes.append("The utility is the curve given.")
        return as_curve(given, "utility")
    worth = real_number(worth, "--worth", 0)
    if decay is None:
        loss_per_layer = 1 - 0.6 ** (TYPICAL_SIZE / max(typical_size, TYPICAL_SIZE))
        decay = 1 - float(f"{loss_per_layer:.2g}")
    if real_number(decay, "--decay", 0) > 1:
        raise InputError(f"--decay must be at most 1, since layers fall in utility, not {decay:g}")
    notes.append(f"A first layer is worth {worth:g} (--worth), and each later one {decay:g} of the last (--decay).")
    return curves.geometric(worth, decay)


def delay_curve(notes: list[str], given: Any, cost: float | None, typical_utility: float) -> curves.Curve:
    """Return the given curve, or a linear one whose default cost per slot is 6% of the median packet's utility."""
    if given is not None:
        notes.append("The delay cost is the curve given.")
        return as_curve(given, "delay")
    if cost is None:
        cost = float(f"{0.06 * typical_utility:.2g}")
    cost = real_number(cost, "--delay-cost", 0)
    if cost:
        notes.append(
            f"Each slot of age costs {cost:g} (--delay-cost); the median packet is worth {typical_utility:.3g}."
        )
    else:
        notes.append("Delay is free up to the deadline; --delay-cost prices each slot of age.")
    return curves.linear(cost)


def energy_curves(
    notes: list[str], given: Any, price: float | None, servers: int, capacity: int | None, arrival_rate: float
) -> Energy:
    """Return the given energy, or Shannon's for each server, scaled to the sub-packets that arrive per slot."""
    if given is not None:
        notes.append("The energy is the curve given.")
        return given
    price = 1.0 if price is None else real_number(price, "--energy-price", 0)
    servers = whole_number(servers, "--servers", 1, 10_000)
    # The marginal energy doubles with each further load of this size.
    doubling_load = float(f"{arrival_rate / 5:.2g}")
    curve = curves.shannon(1 / doubling_load, price * doubling_load)
    limit = "no limit on x"
    if capacity is not None:
        curve = curves.capacity(whole_number(capacity, "--capacity"), curve)
        limit = f"x at most {capacity}"
    if price or capacity is not None:
        subject = "One server" if servers == 1 else f"Each of {servers} servers"
        notes.append(
            f"{subject} (--servers) pays {price * doubling_load:g} (2^(x/{doubling_load:g}) - 1) to send x sub-packets "
            f"in a slot (--energy-price), with {limit} (--capacity)."
        )
    else:
        notes.append("Energy is free; --energy-price prices it.")
    return [curve] * servers
