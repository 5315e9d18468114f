"""The curves that a trace does not hold. Each function adds a sentence on its choice to `said`."""

from typing import Any

from aqi import curves
from aqi._support.functions import as_curve
from aqi.errors import InputError, real_number, whole_number
from aqi.model import Energy

TYPICAL_LAYERS = 4


def utility_curve(said: list[str], given: Any, worth: float, decay: float | None, typical: int) -> curves.Curve:
    if given is not None:
        said.append("The utility is the curve given.")
        return as_curve(given, "utility")
    worth = real_number(worth, "--worth", 0)
    if decay is None:
        decay = 1 - float(f"{1 - 0.6 ** (TYPICAL_LAYERS / max(typical, TYPICAL_LAYERS)):.2g}")
    if real_number(decay, "--decay", 0) > 1:
        raise InputError(f"--decay must be at most 1, since layers fall in worth, not {decay:g}")
    said.append(f"A first layer is worth {worth:g} (--worth), and each later one {decay:g} of the last (--decay).")
    return curves.geometric(worth, decay)


def delay_curve(said: list[str], given: Any, cost: float | None, typical_worth: float) -> curves.Curve:
    if given is not None:
        said.append("The delay cost is the curve given.")
        return as_curve(given, "delay")
    cost = real_number(float(f"{0.06 * typical_worth:.2g}") if cost is None else cost, "--delay-cost", 0)
    if cost:
        said.append(f"Each slot of age costs {cost:g} (--delay-cost); the median packet is worth {typical_worth:.3g}.")
    else:
        said.append("Delay is free up to the deadline; --delay-cost prices each slot of age.")
    return curves.linear(cost)


def energy_curve(said: list[str], given: Any, price: float, servers: int, capacity: int | None, rate: float) -> Energy:
    if given is not None:
        said.append("The energy is the curve given.")
        return given
    price, servers = real_number(price, "--energy-price", 0), whole_number(servers, "--servers", 1, 10_000)
    halving = float(f"{rate / 5:.2g}")
    curve = curves.shannon(1 / halving, price * halving)
    if capacity is not None:
        curve = curves.capacity(whole_number(capacity, "--capacity"), curve)
    link = "One server" if servers == 1 else f"Each of {servers} servers"
    if price or capacity is not None:
        said.append(
            f"{link} (--servers) pays {price * halving:g} (2^(x/{halving:g}) - 1) to send x sub-packets in a slot "
            f"(--energy-price), with {'no limit on x' if capacity is None else f'x at most {capacity}'} (--capacity)."
        )
    else:
        said.append("Energy is free; --energy-price prices it.")
    return [curve] * servers
