"""Sampling one path of a signal over a first-come, first-served queue, in discrete time."""

from aqi._support.arrays import Floats, Ints
from aqi._support.compiled import njit_entry_alloc


@njit_entry_alloc
def sample_path(path: Floats, service: Ints, gaps: Ints, threshold: float, waits_for_idle: bool) -> tuple[float, int]:
    """Return the monitor's sum of squared errors, and the number of samples delivered. Changes no argument.

    Sample i is taken at least `gaps[i]` steps after the one before, once the path has moved by `threshold` since
    then and, if `waits_for_idle`, the queue is empty. Its service takes `service[i]` steps.

    `path` must not be empty. `service` and `gaps` must be equally long, with entries from 0 to `len(path)`.
    """
    squared_error = 0.0
    estimate = path[0]
    last_taken = 0
    last_delivered = 0
    n_samples = 0
    while n_samples < len(service):
        taken = last_taken + gaps[n_samples]
        if waits_for_idle:
            taken = max(taken, last_delivered)
        while taken < len(path) and abs(path[taken] - path[last_taken]) < threshold:
            taken += 1
        delivered = max(taken, last_delivered) + service[n_samples]
        for step in range(last_delivered, min(delivered, len(path))):
            error = path[step] - estimate
            squared_error += error * error
        if delivered >= len(path):
            break
        estimate = path[taken]
        last_taken = taken
        last_delivered = delivered
        n_samples += 1
    return squared_error, n_samples
