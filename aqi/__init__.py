"""Age and quality of information: the model, the paper's algorithms, and their yardsticks.

docs/interface.md lists the public names. They load on first use, so that `aqi --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aqi import curves as curves
    from aqi.errors import InputError as InputError
    from aqi.model import Instance as Instance

_HOMES = {
    "InputError": "errors",
    "Instance": "model",
    "Packet": "model",
    "Schedule": "model",
    "load": "model",
    "ratio": "model",
    "save": "model",
    "POLICIES": "policies",
    "run": "policies",
    "Optimum": "offline",
    "certify": "offline",
    "optimum": "offline",
    "upper_bound": "offline",
    "from_trace": "traces",
    "read_trace": "traces",
    "mean_age": "cases.age",
    "peak_age": "cases.age",
    "compare": "comparison",
    "worst_case": "adversary",
    "record": "sweeps",
}
_MODULES = (
    "adversary",
    "cases",
    "claims",
    "curves",
    "examples",
    "plots",
    "problems",
    "reductions",
    "traces",
    "workloads",
)
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("aqi-scheduling")
    if name in _MODULES:
        return import_module(f"aqi.{name}")
    if name in _HOMES:
        return globals().setdefault(name, getattr(import_module(f"aqi.{_HOMES[name]}"), name))
    raise AttributeError(f"module 'aqi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
