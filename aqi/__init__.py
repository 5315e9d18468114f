"""An executable account of the paper "Not Just Age but Age and Quality of Information".

The paper, in the order to read it:

- `model` and `curves`: packets, instances, schedules and the objective function.
- `problems`: Problems 2 to 4 and both algorithms, as the paper states them.
- `reductions`: AQI as those problems.
- `policies`: `run`, `Scheduler` and `guarded`.
- `offline`: `optimum`, `certify` and `upper_bound`.
- `cases` and `freshness`: the special cases of Section V.

For studying policies there are `examples`, `workloads`, `comparison`, `adversary`, `claims`, `plots` and `display`, and
for files and commands `traces`, `sweeps` and `cli`. The fast implementations are in `_engine`, which no reader of the
chapters needs.

`__init__.pyi` lists the names that this package offers. They load on first use, so that `aqi --help` answers at once.
"""

from typing import Any

import lazy_loader

from aqi._legacy_pickles import register_old_modules

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
register_old_modules()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("aqi-scheduling")
    return _load(name)
