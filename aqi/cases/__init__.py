"""The three fields of the paper's Section V, each stated as AQI and beside its own baselines."""

from aqi.cases import age, sampling, speed_scaling

__all__ = ["age", "sampling", "speed_scaling"]
