"""Progress bars appear on a terminal and, if asked for, in a notebook. A file or a pipe gets nothing."""

import os
import subprocess
import sys
import threading
from contextlib import suppress

import pytest
from nbformat.v4 import new_code_cell, new_notebook

from aqi._notebooks.execution import execute

PROGRAM = """
import threading
from aqi._support.progress import progress_bar

threads_before = threading.active_count()
for show in (None, True, False):
    with progress_bar(f"Bar {show}", 2, show) as bar:
        bar.update()
        print(threading.active_count() - threads_before)
"""


def threads_started(stderr):
    """Run the program, and return how many threads each of its three bars started."""
    return subprocess.check_output([sys.executable, "-c", PROGRAM], stderr=stderr, text=True).split()


def test_a_file_gets_no_bar_and_no_thread_starts(tmp_path):
    with (tmp_path / "log").open("w") as log:
        assert threads_started(log) == ["0", "0", "0"]
    assert (tmp_path / "log").read_bytes() == b""


def test_a_pipe_shared_with_standard_output_gets_no_bar():
    assert threads_started(subprocess.STDOUT) == ["0", "0", "0"]


def test_a_terminal_gets_a_bar_unless_it_is_switched_off():
    termios = pytest.importorskip("termios")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    assert threads_started(terminal) == ["1", "1", "0"]
    os.close(terminal)
    shown = b""
    # Linux reports the end of a pseudo-terminal's output as an error.
    with suppress(OSError):
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert b"Bar None: 0/2 |" in shown
    assert b"Bar True: 0/2 |" in shown
    assert b"Bar False" not in shown


def test_a_notebook_gets_a_bar_only_if_it_asks_for_one(tmp_path):
    outcome = execute(new_notebook(cells=[new_code_cell(PROGRAM)]), {}, tmp_path, threading.Event(), isolated=True)
    assert outcome.error is None
    shown = "".join(output["text"] for output in outcome.notebook["cells"][0]["outputs"])
    assert "Bar True: 0/2 |" in shown
    assert "Bar None" not in shown
    assert "Bar False" not in shown
