import json

import numpy as np
import pandas as pd
import pytest

from husid.analysis.partition import partition
from husid.errors import FitError, InputError, UsageError


def test_the_command_meets_lme4(cli, shared, tmp_path):
    fits, out = shared / "reference/fits", tmp_path / "terms.csv"
    expected = json.loads((fits / "expected.json").read_text())["crossed_partition"]
    done = cli("partition", fits / expected["table"], "--column", "total", "--json", "--out", out)
    found = json.loads(done.stdout)
    for name in ("bias", "tau", "phi_s2s", "phi_ss"):
        assert found[name] == pytest.approx(expected[name], abs=1e-4)
    assert found["loglik"] == pytest.approx(expected["loglik"], abs=0.01)
    theirs, ours = pd.read_csv(fits / expected["table"]), pd.read_csv(out)
    for term in ("dB_e", "dS2S_s"):
        np.testing.assert_allclose(ours[term], theirs[term], atol=2e-4)


TABLE = pd.DataFrame({"event_id": list("aabbc"), "total": [0.0, 2.0, 4.0, 6.0, np.nan]})


def test_without_stations_the_split_is_by_event_and_blanks_are_counted():
    found = partition(TABLE, "total")
    assert (found.bias, found.tau**2, found.phi**2) == pytest.approx((3, 3, 2), abs=1e-3)
    assert found.summary()["phi_s2s"] is None
    assert found.terms["dB_e"].isna().tolist() == [False] * 4 + [True]
    assert "1 of 5 rows" in found.notes[0]


@pytest.mark.parametrize(
    ("table", "column", "error", "message"),
    [
        (TABLE, "totl", UsageError, "Did you mean 'total'"),
        (TABLE, "event_id", InputError, "no number"),
        (TABLE[["total"]], "total", InputError, "no event_id"),
        (TABLE.assign(im=list("xyxyx")), "total", InputError, "more than one im"),
        (TABLE.head(2), "total", FitError, "two events or more"),
    ],
)
def test_a_table_that_cannot_be_split_says_why(table, column, error, message):
    with pytest.raises(error, match=message):
        partition(table, column)
