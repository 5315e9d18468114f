"""Compiling the engine before any notebook's kernel starts.

A kernel's messages reach nobody, so a compilation there would look like a hang.
"""

import math


def compile_engine() -> None:
    """Compile the policies and the solvers, or find in about a second that they are in the cache."""
    # A sweep of a user's own notebook may never need the engine, which is slow to import.
    from aqi import workloads
    from aqi._support.compiled import expect_work
    from aqi.comparison import Comparison

    expect_work(math.inf)
    instance = workloads.synthetic("sensors", load=2, slots=60)
    Comparison(instance, progress=False)
    Comparison(instance.as_binary(), progress=False)
