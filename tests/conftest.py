import math

import pandas as pd
import pytest
from support import HOSTILE

from aqi._support.compiled import expect_work

collect_ignore = ["released"]
# The tests run compiled code, except inside `support.as_plain_python`.
expect_work(math.inf)


@pytest.fixture
def trace(tmp_path):
    path = tmp_path / "it's {a} <b>$log$.csv"
    frame = pd.DataFrame({"time": [step / 100 for step in range(300)], "size": [10, 40, 90] * 100})
    frame.assign(source=HOSTILE * 60).to_csv(path, index=False)
    return path


@pytest.fixture
def saved(tmp_path):
    def save(content, name="log.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
