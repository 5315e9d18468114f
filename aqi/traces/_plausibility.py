"""Checks that a reading is plausible, which all the readers share."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aqi._support.arrays import Floats
from aqi.traces._names import may_name_a_quantity, names_a_run, names_a_sender, names_an_identifier
from aqi.traces._table import Table, holds_fractions, holds_numbers

# What loggers write where they have no value: the ends of integer types, and rows of nines.
INTEGER_LIMITS = (2.0**31 - 1, -(2.0**31), 2.0**32 - 1, 2.0**63, -(2.0**63), 2.0**64)
_NINES = [round(10**digits - last, 2) for digits in range(3, 13) for last in (1, 0.1, 0.01)]
MARKERS = (-1, -99, -99.9, -99.99, *_NINES, *np.negative(_NINES), -32768, 32767, 65535, 1e30, *INTEGER_LIMITS)

# A step back is a reset if it is this share of the clock's span, or if this many rows lie in the time that repeats.
_RESET_SHARE = 0.1
_RESET_ROWS = 20


def find_markers(values: Floats, markers: Collection[float] = MARKERS, margin: float | None = None) -> Any:
    """Mark the values that stand for "no value": those among `markers` that lie far outside all the others.

    Far means by more than `margin`. By default that is three times the range of the others, and at least half of
    their largest magnitude.

    >>> find_markers(np.array([21.0, -1, 22, 20])).tolist(), find_markers(np.array([2.0, -1, 0, 1])).tolist()
    ([False, True, False, False], [False, False, False, False])
    """
    is_listed = np.isin(values, list(markers))
    others = values[~is_listed]
    if not is_listed.any() or not len(others):
        return np.zeros(len(values), bool)
    if margin is None:
        margin = max(3 * np.ptp(others), np.abs(others).max() / 2, 2)
    return is_listed & ((values < others.min() - margin) | (values > others.max() + margin))


def find_markers_in_amounts(values: Floats) -> Any:
    """Mark the values that stand for "no value" in a quantity that cannot be negative."""
    return find_markers(values) | (np.isin(values, MARKERS) & (values < 0))


def has_no_trend(values: Floats) -> bool:
    """Tell whether values often fall and do not grow or shrink with the row, as lengths of time would."""
    falls = np.count_nonzero(np.diff(values) < 0)
    if falls < max(2, len(values) / 5):
        return False
    return bool(abs(np.corrcoef(values, np.arange(len(values)))[0, 1]) < 0.8)


def rises_steadily(values: Floats) -> bool:
    """Tell whether values rise for long enough to be moments, even in a column that is named like lengths of time."""
    steps = np.diff(values)
    return bool(len(values) >= 8 and (steps >= 0).all() and 2 * np.count_nonzero(steps) > len(steps))


def find_reset(times: Floats, groups: Any = None) -> int | None:
    """Return the first row at which the clock of one group of rows goes back and runs on from there, or None.

    Rows that are merely late, shuffled or in reverse order are no reset.

    >>> find_reset(np.array([5.0, 6, 7, 0, 1, 2])), find_reset(np.array([1.0, 4, 2, 3, 5]))
    (3, None)
    """
    if (np.diff(times) >= 0).all():
        return None
    codes = np.zeros(len(times), int) if groups is None else pd.factorize(groups)[0]
    order = np.argsort(codes, kind="stable")
    clock = times[order]
    # The rows of each group are cut into runs in which the time does not fall.
    is_new_group = np.diff(codes[order]) != 0
    is_fall = (np.diff(clock) < 0) & ~is_new_group
    starts = np.flatnonzero(np.concatenate([[True], is_fall | is_new_group, [True]]))
    lengths = np.diff(starts)
    between_runs = np.flatnonzero((lengths[:-1] > 1) & is_fall[starts[1:-1] - 1])
    deep_steps = []
    long_overlaps = []
    least_depth = _RESET_SHARE * np.ptp(times)
    for run in between_runs:
        before = clock[starts[run] : starts[run + 1]]
        after = clock[starts[run + 1] : starts[run + 2]]
        overlap = min(np.count_nonzero(before >= after[0]), np.count_nonzero(after <= before[-1]))
        row = int(order[starts[run + 1]])
        is_far_behind = len(before) > 2 and before[0] - after[-1] > np.ptp(before)
        if overlap >= _RESET_ROWS:
            long_overlaps.append(row)
        elif is_far_behind or (overlap >= 2 and before[-1] - after[0] >= least_depth):
            deep_steps.append(row)
    # In shuffled rows, some steps back look like resets by chance, but most do not.
    if 2 * len(deep_steps) <= np.count_nonzero(is_fall):
        deep_steps = []
    return min(long_overlaps + deep_steps, default=None)


def check_clock(
    table: Table, column: str, times: Floats, groupings: Sequence[Any] = (None,), is_link: bool = False
) -> None:
    """Ask about a clock that is reset, unless the user has said to sort the rows.

    Each of the `groupings` labels the rows by source. A file may list one source after another, so there is no reset
    if the clock of each source runs on under any of them.
    """
    if table.options.sort:
        return
    rows = [find_reset(times, groups) for groups in groupings]
    row = rows[0]
    if row is None or None in rows:
        return
    spell = table.options.spell
    remedies = [
        "If the clock was reset or wrapped round, or another run begins, split the file here",
        f"if the rows are on one clock and only out of order, give {spell('sort', True)}",
    ]
    if name := _column_of_runs(table, times):
        option = spell("where", f"{name}={table.cells[name].iloc[0]}") if is_link else spell("source", name)
        remedies.insert(1, f"if {table.label(name)} names the {'link' if is_link else 'source'}, give {option}")
    raise table.cell_error(column, row, f"is before the times above it, and the clock runs on. {'; '.join(remedies)}")


def _column_of_runs(table: Table, times: Floats) -> str | None:
    """Return a column whose value changes exactly where the clock goes back, or None."""
    goes_back = np.diff(times) < 0
    for name in table.names:
        cells = table.cells[name].to_numpy()
        if np.array_equal(cells[1:] != cells[:-1], goes_back):
            return name
    return None


def note_disorder(table: Table, times: Floats, advice: str = "") -> None:
    """Note how many rows are out of order, with any `advice` on what else that may mean."""
    late = np.count_nonzero(times < np.maximum.accumulate(times))
    if late:
        text = f"{late:,} of {len(times):,} rows came after a later one, and were sorted. {advice}"
        table.note(text.strip())


def shares_times(times: Floats) -> bool:
    """Tell whether most rows have the same time as another."""
    return bool(2 * pd.Series(times).duplicated(keep=False).sum() > len(times))


def splitting_column(table: Table, times: Floats, taken: Collection[str | None]) -> str | None:
    """Return a column whose values split the rows into several series that run at the same time, or None."""
    free = [name for name in table.names if name not in taken and not holds_fractions(table, name)]
    is_crowded = bool(free) and shares_times(times)
    for name in sorted(free, key=lambda name: not _names_a_series(name)):
        if _splits(table, name, times, is_crowded):
            return name
    return None


def _names_a_series(name: str) -> bool:
    """Tell whether a name says that its column tells series apart, as 'imsi' and 'run' do."""
    return names_a_sender(name) or names_a_run(name)


def may_be_measured(table: Table, column: str) -> bool:
    """Tell whether a column that is named like a sender could as well hold a measurement."""
    return may_name_a_quantity(column) and holds_numbers(table, column)


def _splits(table: Table, column: str, times: Floats, is_crowded: bool) -> bool:
    """Tell whether a column splits the rows into series. `is_crowded` says that most rows share their time."""
    is_label = not holds_numbers(table, column)
    if not (is_label or is_crowded or _names_a_series(column) or names_an_identifier(column)):
        return False
    is_present = ~table.is_missing(column)
    codes, values = pd.factorize(table.cells[column][is_present])
    count = len(values)
    if count < 2 or 3 * count > 2 * len(codes):
        return False
    rows = pd.DataFrame({"time": times[is_present], "code": codes})
    if is_crowded and not rows.duplicated().any() and count <= rows["time"].value_counts().max():
        # Each time has one row for each value.
        return True
    takes_turns = bool(len(codes) >= 3 * count and (codes[count:] == codes[:-count]).all())
    if may_be_measured(table, column) and count > 2:
        return takes_turns
    if _names_a_series(column):
        spans = rows.groupby("code")["time"].agg(["min", "max"]).sort_values("min")
        return bool((spans["min"] < spans["max"].cummax().shift()).any())
    if names_an_identifier(column):
        # A handover changes the identifier of the cell too, but not at most rows.
        return bool(len(codes) >= 3 * count and np.mean(np.diff(codes) != 0) > 0.5)
    return is_label and takes_turns


def check_one_source(table: Table, times: Floats, taken: Collection[str | None]) -> None:
    """Ask about a column that seems to tell sources apart, in a table that would be read as a single source."""
    column = splitting_column(table, times, taken)
    if column is not None:
        spell = table.options.spell
        raise table.error(
            f"{table.label(column)} seems to tell several sources apart; if it does, give {spell('source', column)}, "
            f"and otherwise {spell('source', 'none')}"
        )
