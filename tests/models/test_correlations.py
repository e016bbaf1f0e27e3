import math

import pandas as pd
import pytest

from husid.errors import UsageError
from husid.models.correlations import published_correlation, require_correlation


def test_every_reference_row_of_bradley_is_met(shared):
    rows = pd.read_csv(shared / "reference/predictions/bradley11_correlations.csv")
    for row in rows.itertuples():
        other = f"SA({row.period_s})" if row.other_imt == "PSA" else row.other_imt
        assert published_correlation("bradley-2011", row.imt, other) == pytest.approx(
            row.rho, abs=1e-7
        )


def test_huang_galasso_table_2():
    printed = {
        "huang-galasso-2019": (-0.592, -0.359),
        "bradley-2011": (-0.405, -0.211),
        "baker-bradley-2017-uncorrected": (-0.424, -0.273),
    }
    for source, values in printed.items():
        found = [published_correlation(source, im, "RSD595") for im in ("PGA", "PGV")]
        assert found == pytest.approx(values, abs=5e-4)


def test_huang_galasso_eq_19_is_not_extrapolated():
    expected = -0.482 + math.log(1 / 0.3) / math.log(1.5 / 0.3) * (0.018 + 0.482)
    assert published_correlation("huang-galasso-2019", "RSD595", "SA(1)") == pytest.approx(expected)
    with pytest.raises(UsageError, match="Use bradley-2011"):
        require_correlation("huang-galasso-2019", "RSD595", "SA(5)")
