"""Husid on ESM's records of L'Aquila, 2009, against INGV's own values in the ITA18 flatfile."""

import pandas as pd
import pytest

import husid

pytestmark = pytest.mark.slow

# INGV's name, and its unit in Husid's.
MEASURES = {
    "PGA": ("pga", 1 / 980.665),
    "PGV": ("pgv", 1),
    "PGD": ("pgd", 1),
    "RSD595": ("T90", 1),
    "CAV": ("CAV", 1 / 980.665),
    "IA": ("ia", 0.01),
}
COMPONENTS = {"h1": "U", "h2": "V", "v": "W", "rotd50": "rotD50"}


@pytest.fixture(scope="module")
def differences(shared):
    folder = shared / "databases/esm-laquila"
    ours = husid.measure(folder / "IT-2009-0009.zip", periods=[1.0]).reset_index()
    theirs = pd.read_csv(folder / "ita18-laquila-excerpt.csv.gz", sep=None, engine="python")
    ours = ours.set_index(ours["record_id"].str.split(".").str[2])
    theirs = theirs.set_index("station_code")
    ratios = {
        (im, part): ours[f"{im}_{part}"] / (unit * theirs[f"{letter}_{name}"].abs())
        for im, (name, unit) in MEASURES.items()
        for part, letter in COMPONENTS.items()
    }
    return (pd.DataFrame(ratios).dropna(how="all") - 1).abs()


def test_ingvs_values(differences):
    assert differences.shape == (7, 24) and differences.notna().all().all()
    assert differences[["RSD595", "CAV", "IA"]].max().max() < 0.0025
    peaks = differences[["PGA", "PGV", "PGD"]]
    assert peaks.drop(columns="rotd50", level=1).max().max() < 0.003
    assert peaks.max().max() < 0.007
