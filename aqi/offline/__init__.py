"""The yardsticks: the best schedule in hindsight, and a bound on its value."""

from aqi.offline._solver import Optimum, certify, optimum, quick_value, upper_bound

__all__ = ["Optimum", "certify", "optimum", "upper_bound"]
