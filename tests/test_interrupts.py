"""Ctrl-C ends calls that would otherwise run for many minutes. `make bench` measures how soon."""

import signal
import subprocess
import sys
import time

import pytest

SCRIPT = """
import signal, aqi
from aqi._support.compiled import expect_work
expect_work(1e9)  # so that the first call compiles
signal.signal(signal.SIGINT, signal.default_int_handler)  # a CI runner may start us with it ignored
def call(instance): {call}
call(aqi.workloads.synthetic("video", slots=3))
instance = aqi.workloads.synthetic("video", load=2, slots=400)
if {huge}:
    instance = aqi.Instance.from_columns(arrival=range(90_000), size=40, utility=aqi.curves.geometric(1e6, 0.99),
                                         delay=aqi.curves.linear(1), deadline=900_000, energy=[0])
try:
    print("ready", flush=True)
    call(instance)
except KeyboardInterrupt:
    print(aqi.run(aqi.examples.get("blocker"), "greedy").value)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize(
    ("call", "huge"),
    [
        ("aqi.run(instance, 'priced')", True),
        ("aqi.run(instance, 'greedy')", True),
        ("aqi.upper_bound(instance)", True),
        ("aqi.compare(instance)", True),
        ("aqi.optimum(instance, None)", False),
    ],
)
def test_a_long_call_ends_and_leaves_the_package_usable(call, huge):
    script = SCRIPT.format(call=call, huge=huge)
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(1.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "1.0\n" and process.returncode == 0
        finally:
            process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_sigterm_ends_a_command(tmp_path):
    (tmp_path / "mine.py").write_text("import time\ndef stuck(view):\n    print(flush=True)\n    time.sleep(600)")
    (tmp_path / "log.csv").write_text("time\n" + "\n".join(str(row / 7) for row in range(50_000)))
    command = [sys.executable, "-m", "aqi", "compare", "log.csv", "--policy", "mine:stuck"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"\n"
            process.terminate()
            assert process.wait(60) == 130
        finally:
            process.kill()


def test_python_waits_at_exit_for_a_solver_that_was_slow_to_stop():
    script = """
import threading, time
from aqi._support.threads import awaited_at_exit, in_background
started = threading.Event()
def solver():
    with awaited_at_exit():
        started.set()
        time.sleep(1.5)
        print("left")
with in_background(solver):
    started.wait()
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "left\n"
