"""Remote sampling: the Wiener process over a queue, and this project's reduction of any signals to AQI."""

from aqi.cases.sampling._layers import Encoding
from aqi.cases.sampling._wiener import POLICIES, Performance, closed_form, simulate

__all__ = ["POLICIES", "Encoding", "Performance", "closed_form", "simulate"]
