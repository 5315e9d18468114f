"""The age at a monitor, from the times at which updates were generated and delivered.

The age grows at rate 1 and drops whenever a newer update is delivered, so its graph is a sawtooth.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats, Ints
from aqi.errors import InputError


class _Sawtooth(NamedTuple):
    """From `edges[i]` to `edges[i + 1]`, the monitor holds the update that was generated at `held[i]`."""

    edges: Floats
    held: Floats

    def area(self) -> float:
        """Add up the teeth. The whole triangle minus the area saved would lose digits on a long run."""
        widths = np.diff(self.edges)
        mean_heights = self.edges[:-1] - self.held + widths / 2
        return float(np.sum(widths * mean_heights))

    def mean_age(self) -> float:
        """Return the time average of the age."""
        return self.area() / float(self.edges[-1] - self.edges[0])

    def peak_age(self) -> float:
        """Return the mean age just before a drop, or NaN if the age never drops."""
        peaks = self.edges[1:-1] - self.held[:-1]
        return float(np.mean(peaks)) if len(peaks) else math.nan


class _Times(NamedTuple):
    """Checked times, as floats that count from one origin. A lost update's delivery is NaN or infinite."""

    generated: Floats
    delivered: Floats
    start: float | None
    end: float | None


def age_area(generated: Floats | Ints, delivered: Floats | Ints, start: float, end: float) -> float:
    """Compute the area under the age from `start` to `end`, for a monitor that is fresh at `start`.

    This is the fast core of `mean_age`. It neither checks nor converts its arguments.

    Parameters
    ----------
    generated : numpy.ndarray
        The time at which each update was generated, in any order.
    delivered : numpy.ndarray
        The time at which each update was delivered, which is not before its generation. An update does not count
        if this is NaN or after `end`.
    start : float
        The start of the period.
    end : float
        The end of the period.

    Returns
    -------
    float
        The integral of the age over the period.

    Examples
    --------
    >>> age_area(np.array([1.0, 3.0]), np.array([5.0, 7.0]), start=0, end=12)
    55.0
    """
    return _build_sawtooth(generated, delivered, start, end, first_held=start).area()


def mean_age(generated: Any, delivered: Any, start: Any = None, end: Any = None, *, warm_up: bool = False) -> float:
    """Compute the time average of the age at a monitor, exactly.

    Times are either numbers in any one unit, or datetimes.

    Parameters
    ----------
    generated : array_like
        The time at which each update was generated, in any order.
    delivered : array_like
        The time at which each update was delivered. It is None, NaN or infinity for a lost update.
    start : float or datetime, optional
        The start of the period, at which the monitor is fresh. By default it is the first generation.
    end : float or datetime, optional
        The end of the period. By default it is the last delivery.
    warm_up : bool, default False
        If true, the monitor is fresh at the first generation instead, and at `start` it holds the newest update
        that was delivered by then.

    Returns
    -------
    float
        The mean age, in the unit of the times, or in seconds for datetimes.

    Examples
    --------
    >>> mean_age([1, 3], [5, 7], start=0, end=12) * 12
    55.0
    """
    times = _read_times(generated, delivered, start, end)
    return _checked_sawtooth(times, warm_up).mean_age()


def peak_age(generated: Any, delivered: Any, start: Any = None, end: Any = None, *, warm_up: bool = False) -> float:
    """Compute the mean of the age just before each delivery that lowers it.

    Parameters
    ----------
    generated : array_like
        The time at which each update was generated, as in `mean_age`.
    delivered : array_like
        The time at which each update was delivered. It is None, NaN or infinity for a lost update.
    start : float or datetime, optional
        The start of the period. By default it is the first generation.
    end : float or datetime, optional
        The end of the period. By default it is the last delivery.
    warm_up : bool, default False
        Whether the monitor is fresh at the first generation, and not at `start`.

    Returns
    -------
    float
        The mean peak age, or NaN if no delivery lowers the age.

    Examples
    --------
    >>> peak_age([1, 3], [5, 7], start=0, end=12)
    5.5
    """
    times = _read_times(generated, delivered, start, end)
    return _checked_sawtooth(times, warm_up).peak_age()


def sawtooth(
    generated: Any, delivered: Any, start: Any = None, end: Any = None, *, warm_up: bool = False
) -> pd.DataFrame:
    """List the corners of the age curve, for plotting.

    Parameters
    ----------
    generated : array_like
        The time at which each update was generated, as in `mean_age`.
    delivered : array_like
        The time at which each update was delivered. It is None, NaN or infinity for a lost update.
    start : float or datetime, optional
        The start of the period. By default it is the first generation.
    end : float or datetime, optional
        The end of the period. By default it is the last delivery.
    warm_up : bool, default False
        Whether the monitor is fresh at the first generation, and not at `start`.

    Returns
    -------
    pandas.DataFrame
        A row for each corner, with the `time` since the start of the period and the `age`. A drop is two rows
        with the same time.
    """
    times = _read_times(generated, delivered, start, end)
    edges, held = _checked_sawtooth(times, warm_up)
    corners = np.repeat(edges, 2)[1:-1]
    return pd.DataFrame({"time": corners - edges[0], "age": corners - np.repeat(held, 2)})


def by_source(log: pd.DataFrame, start: Any = None, end: Any = None) -> pd.DataFrame:
    """Count the updates and measure the age of each source in a delivery log.

    Parameters
    ----------
    log : pandas.DataFrame
        A log with the columns `generated`, `delivered` and `source`, as from `aqi.traces.read_deliveries`.
    start : float or datetime, optional
        The time from which the ages are measured, after a warm-up as in `mean_age`. By default it is each source's
        first generation. The times of a log count from its first update, unless it was read with `keep_clock`.
    end : float or datetime, optional
        The time until which the ages are measured. By default it is each source's last delivery.

    Returns
    -------
    pandas.DataFrame
        A row for each `source`, which is the index. The columns `updates`, `lost`, `stale` and `mean_delay` cover
        the whole log; an update is stale if it was delivered no sooner than a newer one. The columns `mean_age`
        and `peak_age` cover the period, and are NaN if that is empty.
    """
    if not isinstance(log, pd.DataFrame) or not {"generated", "delivered", "source"} <= set(log):
        raise InputError("a log has the columns generated, delivered and source; see read_deliveries")
    if start is not None or end is not None:
        _check_period(log, start, end)
    rows = {}
    for source, updates in log.groupby("source", sort=True, dropna=False):
        times = _read_times(updates["generated"], updates["delivered"], start, end)
        rows[source] = _source_statistics(times)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("source")


def _source_statistics(times: _Times) -> dict[str, float]:
    """Compute one row of `by_source`."""
    arrived = np.isfinite(times.delivered)
    generated = times.generated[arrived]
    delivered = times.delivered[arrived]
    informative, _ = _informative_updates(generated, delivered, first_held=-math.inf)
    row = {
        "updates": len(arrived),
        "lost": len(arrived) - len(delivered),
        "stale": len(delivered) - len(informative),
        "mean_delay": (delivered - generated).mean() if len(delivered) else math.nan,
        "mean_age": math.nan,
        "peak_age": math.nan,
    }
    start, end = _period(times)
    if end > start:
        curve = _checked_sawtooth(times, warm_up=True)
        row["mean_age"] = curve.mean_age()
        row["peak_age"] = curve.peak_age()
    return row


def _check_period(log: pd.DataFrame, start: Any, end: Any) -> None:
    """Refuse a period that is empty, or that misses the whole log and so is surely on another clock."""
    if start is not None and end is not None:
        _require_positive_length(*_period(_read_times([], [], start, end)))
    times = _read_times(log["generated"], log["delivered"], start, end)
    events = np.concatenate([times.generated, times.delivered[np.isfinite(times.delivered)]])
    if not len(events):
        return
    starts_after_log = times.start is not None and times.start > events.max()
    ends_before_log = times.end is not None and times.end < events.min()
    if starts_after_log or ends_before_log:
        raise InputError(
            f"the period lies outside the log, whose updates were made from {log['generated'].min()} to "
            f"{log['generated'].max()}; read_deliveries counts seconds from the first update, or with "
            "keep_clock=True on the file's own clock"
        )


def _period(times: _Times) -> tuple[float, float]:
    """Return the start and the end, which by default are the first generation and the last delivery."""
    start = times.start
    if start is None:
        start = times.generated.min()
    end = times.end
    if end is None:
        end = times.delivered[np.isfinite(times.delivered)].max(initial=-math.inf)
    return start, end


def _require_positive_length(start: float, end: float) -> None:
    """Refuse an empty period."""
    if not end > start:
        raise InputError("the period is empty: end must be after start")


def _checked_sawtooth(times: _Times, warm_up: bool) -> _Sawtooth:
    """Build the sawtooth of a user's times, or say why they define no period."""
    if times.start is None and not len(times.generated):
        raise InputError("there are no updates; give start and end")
    if times.end is None and not np.isfinite(times.delivered).any():
        raise InputError("no update was delivered, so the period has no end; give end")
    start, end = _period(times)
    _require_positive_length(start, end)
    first_held = start
    if warm_up:
        fresh_at = times.generated.min(initial=start)
        first_held = times.generated[times.delivered <= start].max(initial=fresh_at)
    return _build_sawtooth(times.generated, times.delivered, start, end, first_held)


def _build_sawtooth(
    generated: Floats | Ints, delivered: Floats | Ints, start: float, end: float, first_held: float
) -> _Sawtooth:
    """Build the sawtooth of a monitor that, at `start`, holds an update generated at `first_held`."""
    in_time = delivered <= end
    generated, delivered = _informative_updates(generated[in_time], delivered[in_time], first_held)
    edges = np.concatenate([[start], delivered, [end]])
    held = np.concatenate([[first_held], generated])
    return _Sawtooth(edges, held)


def _informative_updates(generated: Any, delivered: Any, first_held: float) -> tuple[Floats, Floats]:
    """Keep the updates that are newer than all that the monitor had before, in order of delivery."""
    # Of updates that are delivered together, the newest comes first and makes the others stale.
    order = np.lexsort((-generated, delivered))
    generated = generated[order]
    delivered = delivered[order]
    held_before = np.maximum.accumulate(np.append(first_held, generated))[:-1]
    is_newer = generated > held_before
    return generated[is_newer], delivered[is_newer]


def _read_times(generated: Any, delivered: Any, start: Any, end: Any) -> _Times:
    """Check a user's times and convert them. The origin is subtracted first, so that epoch times lose no digits."""
    given = {"generated": generated, "delivered": delivered, "start": [start], "end": [end]}
    columns = {name: _as_column(values, name) for name, values in given.items()}
    if len(columns["generated"]) != len(columns["delivered"]):
        raise InputError(f"generated has {len(generated)} entries, but delivered has {len(delivered)}")
    origin = _common_origin(list(columns.values()))
    offsets = {name: _time_since(column, origin) for name, column in columns.items()}

    is_finite = np.isfinite(offsets["generated"])
    if not is_finite.all():
        raise InputError(f"update {is_finite.argmin()} has no finite time of generation")
    is_early = offsets["delivered"] < offsets["generated"]
    if is_early.any():
        raise InputError(f"update {is_early.argmax()} is delivered before its generation; check the clocks")
    for name, time in (("start", start), ("end", end)):
        if time is not None and not np.isfinite(offsets[name][0]):
            raise InputError(f"{name} must be a finite time")
    return _Times(
        generated=offsets["generated"],
        delivered=offsets["delivered"],
        start=None if start is None else offsets["start"][0],
        end=None if end is None else offsets["end"][0],
    )


def _common_origin(columns: list[pd.Series]) -> Any:
    """Return the first time that is given, after checking that all are numbers or all are datetimes."""
    known = [column.dropna() for column in columns if column.notna().any()]
    if len({column.dtype.kind == "M" for column in known}) > 1:
        raise InputError("the times mix numbers and datetimes; give all in one form")
    return known[0].iloc[0] if known else 0


def _as_column(values: Any, name: str) -> pd.Series:
    """Convert times to a Series of numbers or of datetimes in UTC. Integers stay exact."""
    try:
        if not hasattr(values, "dtype"):
            # Without this, one lost update would turn whole nanoseconds into floats.
            values = pd.array([None if pd.isna(time) or time == math.inf else time for time in values])
        column = pd.Series(values).reset_index(drop=True)
        if column.dtype == object:
            column = column.convert_dtypes()
        kind = column.dtype.kind
        if kind == "M":
            return pd.to_datetime(column, utc=True)
        if kind == "m":
            return column.dt.total_seconds()
        if kind in "iu":
            return column.astype("Int64")
        if kind == "f" or column.isna().all():
            return column
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must hold numbers or datetimes, in one dimension")


def _time_since(column: pd.Series, origin: Any) -> Floats:
    """Subtract the origin. Datetimes give seconds, and a missing time gives NaN."""
    if column.isna().all():
        return np.full(len(column), np.nan)
    if column.dtype.kind == "M":
        return ((column - origin) / pd.Timedelta(seconds=1)).to_numpy(float)
    if np.isfinite(origin):
        column = column - origin
    return column.to_numpy(float, na_value=np.nan)
