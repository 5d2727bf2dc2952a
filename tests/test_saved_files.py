"""Files from earlier releases still open, and give what they gave."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import quietly

import prodfn
from prodfn._families import FAMILIES

FILES = sorted((Path(__file__).parent / "saved").glob("*.json"))


def test_every_family_has_one():
    assert set(FAMILIES) <= {path.stem.split("-", 1)[1] for path in FILES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_it_opens_whole(path):
    res = prodfn.load(path)
    numbers = re.compile(r"-?\d+\.\d{8}")
    expected = numbers.findall(path.with_suffix(".txt").read_text(encoding="utf-8"))
    assert numbers.findall(prodfn.table(res, digits=8)) == expected != []
    if path.with_suffix(".csv").exists():
        rows = pd.read_csv(path.with_suffix(".csv"))
        np.testing.assert_allclose(quietly(res.productivity, rows), rows.found, atol=1e-8)
        np.testing.assert_allclose(quietly(res.forecast, 1, rows), rows.ahead, atol=1e-8)
