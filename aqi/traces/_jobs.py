"""The logs of clusters: the Standard Workload Format, and the tables of Slurm's sacct."""

import re

import pandas as pd

from aqi._support.reading import Text
from aqi.errors import InputError
from aqi.traces._table import NoteKind, Table, data_lines, table_from_rows

_SUBMIT = "submit (s)"
_RUN_TIME = "run_time (s)"
_NAMES = [
    "job",
    _SUBMIT,
    "wait",
    _RUN_TIME,
    "processors",
    "cpu_time",
    "memory",
    "requested_processors",
    "requested_time",
    "requested_memory",
    "status",
    "user",
    "group",
    "executable",
    "queue",
    "partition",
    "preceding_job",
    "think_time",
]
_NUMBER = r"\s+-?\d+(?:\.\d*)?"
# A line has a job's number, nine numbers, a status, and seven more numbers.
_JOB = re.compile(rf"\s*\d+(?:{_NUMBER}){{9}}\s+(?:-1|[0-5])(?:{_NUMBER}){{7}}\s*")
_MISSING = re.compile(r"-1(\.0*)?")
# These statuses mark one part of a job that was checkpointed or swapped out.
_PART_STATUSES = ["2", "3", "4"]
# A step of a Slurm job is named like 71.batch or 71_4.0.
_SLURM_STEP = r"\d[\d_+]*\.(?:batch|extern|interactive|\d+)"


def is_swf(text: Text, first_line: str) -> bool:
    """Tell whether a file is in the Standard Workload Format. A table of 18 numbers needs some further sign."""
    if not _JOB.fullmatch(first_line):
        return False
    return bool(re.search(r"(?i)\.swf(\.gz)?$", text.path) or re.search(r"\s-1\b|^;", text.content))


def read_swf(text: Text) -> Table:
    """Read a log in the Standard Workload Format, with one row for each job and a further column `work`."""
    rows: list[tuple[object, ...]] = []
    for number, line in data_lines(text, ";"):
        cells = line.split()
        if len(cells) != len(_NAMES):
            raise InputError(f"{text.path}: line {number} has {len(cells)} fields, not 18; mend or remove it")
        rows.append((number, *("" if _MISSING.fullmatch(cell) else cell for cell in cells)))
    table = table_from_rows(text, _NAMES, rows, roles={"time": _SUBMIT, "size": _RUN_TIME, "source": "user"})
    jobs = table.cells
    for name in (_RUN_TIME, "processors", "requested_processors"):
        table.check(name, ~jobs[name].str.fullmatch(r"(\d{1,18}(\.\d*)?)?"), "is not a number from 0 up, or -1")

    # A job that is logged only in parts gets their total run time, on the line of its first part.
    run_time = pd.to_numeric(jobs[_RUN_TIME], errors="coerce").astype(float)
    is_part = jobs["status"].isin(_PART_STATUSES)
    has_only_parts = is_part & ~jobs["job"].isin(jobs["job"][~is_part])
    run_time[has_only_parts] = run_time[has_only_parts].groupby(jobs["job"]).transform("sum", min_count=1)
    jobs.loc[has_only_parts, _RUN_TIME] = _as_text(run_time[has_only_parts])
    is_repeat = is_part & (~has_only_parts | jobs["job"].duplicated())
    is_incomplete = ~is_repeat & ((jobs[_SUBMIT] == "") | run_time.isna())
    table.note_left_out(table.lines[is_repeat], "parts of jobs that another line counts in full")
    table.note_left_out(table.lines[is_incomplete], "jobs whose submit or run time is missing (-1)")

    processors = pd.to_numeric(jobs["processors"].where(jobs["processors"] != "", jobs["requested_processors"]))
    jobs["work"] = _as_text(run_time * processors.fillna(1))
    if processors.max() > 1:
        table.note(
            f"Jobs use up to {processors.max():,.0f} processors. Column 'work' is the run time times their number, "
            "or times 1 where that is missing; --size work makes it the size."
        )
    table = table.rows(~(is_repeat | is_incomplete)).with_format(typed=table.names)
    table.note(f"Read {len(table):,} rows as the Standard Workload Format.", NoteKind.FORMAT)
    return table


def without_job_steps(table: Table) -> Table:
    """Leave out the rows in which sacct lists the steps of a job, whose own row already counts them."""
    column = next((name for name in table.names if name.lower() in ("jobid", "jobidraw")), None)
    if column is None:
        return table
    identifiers = table.cells[column]
    has_own_row = identifiers.str.replace(r"\..*", "", regex=True).isin(identifiers)
    is_step = (identifiers.str.fullmatch(_SLURM_STEP) & has_own_row).to_numpy(bool)
    table.note_left_out(table.lines[is_step], "steps of jobs, which sacct -X would not list")
    return table.rows(~is_step)


def _as_text(values: pd.Series) -> pd.Series:
    """Write numbers as cells, with an empty one for NaN."""
    return values.map("{:.17g}".format).astype(object).where(values.notna(), "")
