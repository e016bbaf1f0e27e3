import csv

import numpy as np
import pandas as pd

from husid.publish.csv_out import write_csv


def test_numbers_survive_exactly(tmp_path):
    values = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-250, 250)
    flags = pd.array([True, None] * 250, "boolean")
    write_csv(pd.DataFrame({"x": values, "flag": flags}), tmp_path / "t.csv")
    back = pd.read_csv(tmp_path / "t.csv", dtype={"x": "str", "flag": "boolean"})
    np.testing.assert_array_equal(list(map(float, back["x"])), values)
    pd.testing.assert_extension_array_equal(back["flag"].array, flags)


def test_text_is_never_a_formula(tmp_path):
    risky = ["=A1", "+1", "-UP", "@SUM(1)", " =A1", "\tx"]
    safe = ['Düzce, "A"\nB', "a=b"]
    write_csv(pd.DataFrame({"=name": risky + safe}), tmp_path / "t.csv")
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as stream:
        cells = [cell for (cell,) in csv.reader(stream)]
    assert cells == ["'=name", *(f"'{text}" for text in risky), *safe]
