"""Compiled code is cached, and never outlives its sources. A small package stands in, to compile quickly."""

import os
import shutil
import subprocess
import sys

import pytest

from aqi._support import compiled

OUTER = """
from small._support.compiled import kernel
from small.model.inner import inner

@kernel
def outer():
    return inner()
"""
INNER = "from small._support.compiled import subroutine\n\n@subroutine\ndef inner():\n    return {}\n"


@pytest.fixture
def small(tmp_path):
    (tmp_path / "small/_support").mkdir(parents=True)
    (tmp_path / "small/model").mkdir()
    shutil.copy(compiled.__file__, tmp_path / "small/_support")
    (tmp_path / "small/outer.py").write_text(OUTER)
    (tmp_path / "small/model/inner.py").write_text(INNER.format(1))
    return tmp_path / "small"


def called(small, **environment):
    """The result, the number of functions that came from the cache, and any warning."""
    command = [sys.executable, "-Bc", "from small.outer import outer; print(outer(), len(outer.stats.cache_hits))"]
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | environment
    done = subprocess.run(command, cwd=small.parent, env=environment, capture_output=True, text=True, check=True)
    return *done.stdout.split(), done.stderr


def test_a_change_in_another_file_is_compiled_again(small):
    assert [called(small), called(small)] == [("1", "0", ""), ("1", "1", "")]
    (small / "model/inner.py").write_text(INNER.format(2))
    assert [called(small), called(small)] == [("2", "0", ""), ("2", "1", "")]
    assert len(list(small.rglob("*.nbi"))) == 1


def test_it_works_where_no_cache_can_be_written(small):
    blocked = small / "__pycache__"
    blocked.touch()
    result, _, warning = called(small, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert result == "1" and "NUMBA_CACHE_DIR" in warning
