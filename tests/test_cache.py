"""When code is compiled, and the cache that keeps it. Most tests use a tiny stand-in package, to compile quickly."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from aqi._support import cache, compiled

PACKAGE = Path(compiled.__file__).parents[1]
OUTER = """
from small._engine.inner import inner
from small._support.compiled import njit_entry

@njit_entry
def outer(x):
    return inner() * x
"""
INNER = "from small._support.compiled import njit_inner\n\n@njit_inner\ndef inner():\n    return {}\n"
# Prints the result, and whether anything was compiled.
CALL = """
from numba.core import event
from small._engine.online.outer import outer
from small._support.compiled import expect_work
expect_work(1e9)
with event.install_recorder("numba:compile") as compilations:
    print({call}, len(compilations.buffer) > 0)
"""


@pytest.fixture
def small(tmp_path):
    folder = tmp_path / "small"
    for part in ("_support", "_engine/online", "_engine/offline"):
        (folder / part).mkdir(parents=True)
    shutil.copy(cache.__file__, folder / "_support")
    (folder / "_support/compiled.py").write_text(
        Path(compiled.__file__).read_text().replace("from aqi.", "from small.")
    )
    (folder / "_engine/online/outer.py").write_text(OUTER)
    (folder / "_engine/inner.py").write_text(INNER.format(1))
    return folder


def started(small, call="outer(1)", stderr=subprocess.PIPE, **environment):
    command = [sys.executable, "-Bc", CALL.format(call=call)]
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "NUMBA_DISABLE_JIT": "0"} | environment
    return subprocess.Popen(
        command, cwd=small.parent, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True
    )


def called(small, call="outer(1)", **environment):
    """What the script prints, followed by anything on standard error."""
    return "".join(started(small, call, **environment).communicate()).strip()


def test_only_an_edit_to_what_the_code_may_use_costs_a_compilation(small):
    assert called(small) == "1 True"
    (small / "display.py").write_text("# an edit outside the engine")
    (small / "_engine/offline/other.py").write_text("# an edit to another part of the engine")
    assert called(small) == "1 False"
    (small / "_engine/inner.py").write_text(INNER.format(2))
    assert called(small) == "2 True"
    assert len(list(small.rglob("*.nbi"))) == 1


def test_all_compiled_code_is_in_the_files_that_the_digest_covers():
    compiled_files = [path for path in PACKAGE.rglob("*.py") if "\n@njit_" in path.read_text()]
    assert len(compiled_files) > 20
    assert {path.relative_to(PACKAGE).parts[0] for path in compiled_files} == {"_engine", "model"}


@pytest.mark.parametrize(("suffix", "fraction_left"), [("nbi", 0), ("nbi", 0.5), ("nbc", 0), ("nbc", 0.5)])
def test_a_damaged_file_is_compiled_again(small, suffix, fraction_left):
    called(small)
    (path,) = small.rglob(f"*.{suffix}")
    os.truncate(path, int(fraction_left * path.stat().st_size))
    assert [called(small), called(small)] == ["1 True", "1 False"]


def test_processes_that_start_together_compile_each_signature_once(small):
    processes = [started(small, call) for call in ("outer(3)", "outer(0.5)", "outer(3)", "outer(0.5)")]
    printed = sorted(process.communicate()[0].strip() for process in processes)
    assert printed == ["0.5 False", "0.5 True", "3 False", "3 True"]
    assert called(small, "outer(3), outer(0.5)") == "3 0.5 False"


def test_it_works_where_no_cache_can_be_written(small):
    blocked = small / "_engine/online/__pycache__"
    blocked.touch()
    printed = called(small, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert printed.startswith("1 True") and "NUMBA_CACHE_DIR" in printed


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a pseudo-terminal")
def test_a_person_at_a_terminal_is_told_once_of_a_real_compilation(small):
    def times_told():
        screen, terminal = os.openpty()
        started(small, "outer(1), outer(0.5)", stderr=terminal).communicate()
        os.write(terminal, b"end")
        shown = b""
        while not shown.endswith(b"end"):
            shown += os.read(screen, 1000)
        os.close(screen)
        os.close(terminal)
        return shown.count(b"compiling")

    assert [times_told(), times_told()] == [1, 0]


FIRST_STEPS = """
import aqi
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    three_packets = aqi.examples.get("three-packets")
    print(aqi.run(three_packets, "greedy").value, aqi.optimum(three_packets).value, aqi.run(three_packets).value > 0)
    scheduler = aqi.Scheduler(aqi.curves.power(2))
    for slot in range(3):
        scheduler.add(aqi.Packet(slot, size=3, utility=[10, 16, 18], delay=[0, 1, 2]))
        scheduler.lost(scheduler.step(capacity=2)[1:])
print(len(compilations.buffer))
"""


def test_a_first_example_compiles_nothing(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", FIRST_STEPS], env=environment, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["4.0", "203.0", "True", "0"], "")
