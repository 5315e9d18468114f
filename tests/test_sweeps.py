"""Sweeps with real kernels. Those that are interrupted run as a command, in a process group of their own."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress

import nbformat
import pandas as pd
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import aqi
from aqi import InputError, cli
from aqi.sweeps import run_sweep

# Each start leaves a file named for its kernel. A point then does what its `x` says, unless it is "mended".
BODY = """
import os, pathlib, signal, sys, time
import aqi
marks = pathlib.Path(folder)
(marks / f"{x}.{os.getpid()}.start").touch()
aqi.record(part="early", y=0)
if not (marks / "mended").exists():
    if x == "raise":
        raise ValueError("<b>bad</b> point")
    if x == "hang":
        time.sleep(300)
    if x == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    if x == "exit":
        sys.exit(0)
aqi.record(part="late", y=seed + len(str(x)))
"""


def write_sweep(folder, text, body=BODY, parameters='x = 0\nseed = 0\nfolder = "."\nflag = 1 == 1', tag="parameters"):
    cells = [new_code_cell(parameters, metadata={"tags": [tag]}), new_code_cell(body)]
    kernel = {"name": "not-installed", "display_name": "Elsewhere", "language": "python"}
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), folder / "own.ipynb")
    (folder / "sweep.yml").write_text(f"notebook: own.ipynb\n{text}\n")
    return folder / "sweep.yml"


def starts(folder, x="*"):
    """The process ids of the kernels that have started a point with this value of x."""
    return [int(path.name.split(".")[-2]) for path in folder.glob(f"{x}.*.start")]


def wait_until(condition):
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.1)
    raise AssertionError("it never happened")


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def process(*arguments, **options):
    def restore_default_sigint():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(command, start_new_session=True, preexec_fn=restore_default_sigint, **options) as started:
        try:
            yield started
        finally:
            with suppress(ProcessLookupError):
                os.killpg(started.pid, signal.SIGKILL)


def test_outside_a_sweep_record_only_shows_the_row(capsys):
    aqi.record(policy="greedy", ratio=pd.Series([0.8]).mean())
    assert capsys.readouterr().out == "policy='greedy', ratio=0.8\n"
    with pytest.raises(InputError, match="ratio must be one number or text"):
        aqi.record(ratio=[1, 2])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("grid: {sead: [1]}", {}, "unknown parameter 'sead' .did you mean 'seed'"),
        ("gird: {x: [1]}", {}, "unknown key 'gird'"),
        ("grid: {x: [1]}", {"tag": "other"}, "no cell has the tag 'parameters'"),
        ("grid: {x: [1", {}, "line 3, column 1: not valid YAML"),
        ("grid: {x: 1}", {}, "x must be a list"),
        ("grid: {x: [1], x: [2]}", {}, "'x' stands twice"),
        ("grid: {x: [1]}\nfixed: {x: 2}", {}, "both grid and fixed"),
        ("grid: {x: [1]}", {"parameters": "x = 1\ny = 2 * x"}, "derives y from x"),
        ("version: 2", {}, "version 2 is unknown"),
        ("fixed: {x: !!python/name:os.getcwd ''}", {}, "not valid YAML"),
        ("fixed: {x: " + "[" * 40 + "]" * 40 + "}", {}, "nested over 32 levels"),
        ("fixed: {x: &loop [*loop]}", {}, "nested over 32 levels"),
        (f"grid: {{x: {list(range(400))}, seed: {list(range(400))}}}", {}, "160,000 points, over the limit"),
    ],
    ids=range(13),
)
def test_a_bad_sweep_is_refused_before_anything_runs(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        run_sweep(write_sweep(tmp_path, text, **options), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_values_arrive_as_meant_from_a_utf_16_file(tmp_path):
    text = r"""fixed: {flag: false, x: [1e-3, .inf, no, 007, 2024-01-02, "it's \"{a}\"\n\\", {1: null}, "'); 1/0 #"]}"""
    spec = write_sweep(
        tmp_path, text, "import aqi, sys\naqi.record(got=repr([flag, *x]), python=sys.prefix, cell='=1+1')"
    )
    spec.write_bytes(spec.read_text().replace("\n", "\r\n").encode("utf-16"))
    (row,) = run_sweep(spec, tmp_path / "{out}").itertuples()
    assert row.got == repr(
        [False, 0.001, float("inf"), "no", "007", "2024-01-02", 'it\'s "{a}"\n\\', {1: None}, "'); 1/0 #"]
    )
    assert row.python == sys.prefix
    assert pd.read_csv(tmp_path / "{out}/results.csv")["cell"].tolist() == ["'=1+1"]
    (notebook,) = (tmp_path / "{out}/runs").glob("*.ipynb")
    json.loads(notebook.read_text(), parse_constant=pytest.fail)


def test_points_fail_alone_and_only_they_run_again(tmp_path, capsys):
    spec = write_sweep(tmp_path, "grid: {x: [hang, raise, fine, die, exit]}\ntimeout: 20")
    command = ["sweep", str(spec), "-o", str(tmp_path / "out"), "--jobs", "2"]
    assert cli.main(command) == 1
    assert set(pd.read_csv(tmp_path / "out/results.csv")["x"]) == {"fine"}
    summary, printed = (tmp_path / "out/summary.html").read_text(), capsys.readouterr().err
    assert all(why in summary and why in printed for why in ("time limit of 20 s", "ValueError", "died", "SystemExit"))
    assert "<b>" not in summary and not any(map(is_running, starts(tmp_path)))
    (tmp_path / "mended").touch()
    assert cli.main(command) == 0
    assert (len(starts(tmp_path, "fine")), len(starts(tmp_path))) == (1, 9)
    assert len(pd.read_csv(tmp_path / "out/results.csv")) == 10


def test_results_do_not_depend_on_the_jobs_and_are_never_stale(tmp_path):
    spec = write_sweep(tmp_path, "grid: {x: [10], seed: [0, 2]}")
    run_sweep(spec, tmp_path / "one", jobs=1)
    results = run_sweep(spec, tmp_path / "two", jobs=2)
    assert (tmp_path / "one/results.csv").read_bytes() == (tmp_path / "two/results.csv").read_bytes()
    # Two values a distance of 2 apart have a standard error of 1, and Student's t for them is 12.706.
    assert aqi.plots.intervals(results, ["part"], "y").loc["late"].tolist() == pytest.approx([3, 12.706, 2], abs=1e-3)
    manifest = json.loads((tmp_path / "one/sweep.json").read_text())
    assert manifest["version"] == 1 and len(manifest["notebook_sha256"]) == 64 and "numpy" in manifest["versions"][0]
    assert "data:image/png" in (tmp_path / "one/summary.html").read_text()
    assert run_sweep(write_sweep(tmp_path, "grid: {x: [10], seed: [2, 3]}"), tmp_path / "one").attrs["reused"] == 1
    changed = write_sweep(tmp_path, "grid: {x: [10], seed: [2]}", BODY.replace("seed +", "100 +"))
    assert run_sweep(changed, tmp_path / "one")["y"].tolist() == [0, 102]
    for record in (tmp_path / "one/runs").glob("*.json"):
        record.write_text(record.read_text()[:50])
    assert run_sweep(changed, tmp_path / "one").attrs["reused"] == 0


@pytest.mark.parametrize(
    ("signal_number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)], ids=["ctrl-c", "kill -9"]
)
def test_an_interrupted_sweep_keeps_its_finished_points_and_no_kernel(tmp_path, signal_number, status):
    spec = write_sweep(tmp_path, "grid: {x: [fine, hang, later]}")
    with process("aqi", "sweep", spec, "-o", tmp_path / "out", "--jobs", 1) as sweep:
        wait_until(lambda: starts(tmp_path, "hang") and list((tmp_path / "out/runs").glob("*.json")))
        os.killpg(sweep.pid, signal_number)
        assert sweep.wait(60) == status
    if signal_number == signal.SIGKILL:
        wait_until(lambda: not any(map(is_running, starts(tmp_path))))
    assert not any(map(is_running, starts(tmp_path))) and not starts(tmp_path, "later")
    (tmp_path / "mended").touch()
    results = run_sweep(spec, tmp_path / "out")
    assert (results.attrs["reused"], len(results), len(starts(tmp_path, "fine"))) == (1, 6, 1)


@contextmanager
def cluster(folder):
    """A scheduler's address, and the command of a worker."""
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    address_file = folder / "scheduler.json"
    worker = ["dask", "worker", "--scheduler-file", address_file, "--nthreads", 1, "--no-nanny", *local]
    with process("dask", "scheduler", "--port", 0, "--scheduler-file", address_file, *local):
        wait_until(lambda: address_file.exists() and address_file.read_text().rstrip().endswith("}"))
        yield json.loads(address_file.read_text())["address"], worker


def test_a_dask_cluster_survives_the_loss_of_a_worker(tmp_path):
    """The notebook is deleted once the sweep has begun, so the workers cannot have read it from disk."""
    spec = write_sweep(tmp_path, f"grid: {{x: [hang, a, b, c]}}\nfixed: {{folder: '{tmp_path}'}}")
    with cluster(tmp_path) as (address, worker):
        command = ["aqi", "sweep", spec, "-o", tmp_path / "out", "--dask", address]
        with process(*worker) as first, process(*worker) as second, process(*command) as sweep:
            wait_until(lambda: starts(tmp_path, "hang"))
            (tmp_path / "own.ipynb").unlink()
            busy_worker = psutil.Process(starts(tmp_path, "hang")[0]).ppid()
            assert busy_worker in (first.pid, second.pid)
            (tmp_path / "mended").touch()
            os.kill(busy_worker, signal.SIGKILL)
            status = sweep.wait(120)
    results = pd.read_csv(tmp_path / "out/results.csv").query("part == 'late'")
    assert results[["x", "y"]].to_numpy().tolist() == [["hang", 4], ["a", 1], ["b", 1], ["c", 1]]
    assert status == 0 and len(starts(tmp_path, "hang")) == 2
    assert len(list((tmp_path / "out/runs").glob("*.ipynb"))) == 4


def test_a_sweep_whose_last_worker_is_gone_stops_and_keeps_what_is_done(tmp_path):
    spec = write_sweep(tmp_path, f"grid: {{x: [a, hang]}}\nfixed: {{folder: '{tmp_path}'}}")
    with cluster(tmp_path) as (address, worker), process(*worker, "--nthreads", 2) as only:
        command = ["aqi", "sweep", spec, "-o", tmp_path / "out", "--dask", address]
        with process(*command, stderr=subprocess.PIPE, text=True) as sweep:
            wait_until(lambda: starts(tmp_path, "hang") and list(tmp_path.glob("out/runs/*.json")))
            os.killpg(only.pid, signal.SIGKILL)
            assert "has had no worker" in sweep.communicate(timeout=120)[1] and sweep.returncode == 2
    assert set(pd.read_csv(tmp_path / "out/results.csv")["x"]) == {"a"}


def test_a_row_that_contradicts_a_parameter_fails_its_point(tmp_path):
    results = run_sweep(
        write_sweep(tmp_path, "grid: {x: [1, 2]}", "import aqi\naqi.record(x=1, y=5)"), tmp_path / "out"
    )
    assert results.to_dict("records") == [{"x": 1, "y": 5}]
    assert results.attrs["failures"] == ["x=2: it recorded x with another value than the parameter x; rename one"]


def test_record_does_not_load_papermill():
    code = "import sys, aqi; aqi.record(y=1); print('papermill' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "y=1\nFalse\n"


def test_a_saved_notebook_has_all_its_output(tmp_path):
    body = "for line in range(30_000):\n    print(line, 'x' * 100, flush=True)"
    assert not run_sweep(write_sweep(tmp_path, "", body), tmp_path / "out").attrs["failures"]
    (saved,) = tmp_path.glob("out/runs/*.ipynb")
    text = "".join(output["text"] for output in nbformat.read(saved, 4).cells[-1].outputs)
    assert text.split()[::2] == list(map(str, range(30_000)))


def test_a_kernel_starts_from_a_scratch_folder_whose_name_is_long_in_bytes(tmp_path, monkeypatch):
    with tempfile.TemporaryDirectory(prefix="\N{SNOWMAN}" * 35) as scratch:
        monkeypatch.setattr(tempfile, "tempdir", scratch)
        spec = write_sweep(tmp_path, "timeout: 60", "import aqi\naqi.record(y=1)")
        assert run_sweep(spec, tmp_path / "out")["y"].tolist() == [1]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it needs Linux")
def test_the_default_of_jobs_follows_the_affinity():
    code = "import os; from aqi._support.threads import usable_cores\n"
    code += "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); print(usable_cores())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1\n"
