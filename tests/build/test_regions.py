"""The right model for each record: regional terms, tectonic regions, and users' own models."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import husid
from husid.build.analyse import analyse
from husid.build.fit import fit_models
from husid.build.pipeline import build
from husid.models.registry import get_model
from husid.publish.exports.targets import export
from husid.settings.analysis import AnalysisSettings
from husid.settings.fit import FitSettings
from husid.settings.load import load_settings
from tests.analysis.real import selected
from tests.conftest import once_a_run
from tests.publish.test_openquake import NRML

pytestmark = pytest.mark.slow
CB14 = "campbell-bozorgnia-2014"


@pytest.fixture(scope="module")
def balkans(shared):
    return selected(shared, "esm-webservice-balkans.csv", "default")[0]


@pytest.fixture(scope="module")
def new_zealand(shared, tmp_path_factory):
    def make(folder):
        settings = {"sources": [str(shared / "databases/new-zealand")], "out": str(folder / "out")}
        settings["analysis"] = {"ims": ["PGA", "RSD595"], "bootstrap": 0}
        build(load_settings(None, settings))

    return husid.open_release(once_a_run(tmp_path_factory, "new-zealand", make) / "out")


def run(table, fits=(), **settings):
    return analyse(table, fits, AnalysisSettings(**{"ims": ["PGA"], "bootstrap": 0} | settings))


def medians(found, model):
    rows = pd.concat(found.residual_frames()).set_index("record_id")
    return rows.loc[rows["model"] == model, "median"]


def test_european_records_get_a_european_reference_unless_the_settings_choose(balkans):
    found = run(balkans, ims=["PGA", "IA", "SA(0.25)"])
    assert {im: each["model"] for im, each in found.references.items()} == {
        "PGA": "lanzano-2019",
        "IA": "sandikkaya-akkar-2017",
        "SA(0.25)": "lanzano-2019",
    }
    assert "Europe" in found.choices["reasons"]["PGA"]
    named = run(balkans, references={"PGA": CB14})
    assert named.references["PGA"]["model"] == CB14
    assert named.choices["reasons"]["PGA"] == "the settings name it"
    assert run(balkans, models=[CB14, "kotha-2020"]).references["PGA"]["model"] == CB14
    elsewhere = balkans.assign(country="US", hypo_lon=-120.0)
    assert run(elsewhere).references["PGA"]["model"] == CB14


def test_regional_terms_are_taken_record_by_record(balkans):
    table = (
        balkans.head(300)
        .assign(country=["JP", "IT", "GR"] * 100)
        .set_index("record_id", drop=False)
    )
    found = medians(run(table, models=[CB14]), CB14)
    plain = medians(run(table, models=[CB14], regional_terms=False), CB14)
    for country, suffix in {"JP": "-japan", "IT": "-italy", "GR": ""}.items():
        rows = table[table["country"] == country]
        expected = get_medians(CB14 + suffix, rows)
        np.testing.assert_allclose(found[rows.index], expected)
        assert np.allclose(plain[rows.index], expected) == (country == "GR")


def get_medians(model, rows):
    return get_model(model).predict("PGA", rows).median


def test_bias_by_country_is_that_of_the_countrys_own_residuals(balkans):
    found = run(balkans, models=["lanzano-2019"])
    rows = pd.concat(found.residual_frames()).merge(balkans[["record_id", "country"]])
    summary = found.tables["regional_summary"].set_index("name")
    assert summary["n_records"].to_dict() == rows["country"].value_counts().to_dict()
    row = summary.loc["AL"]
    events = rows[rows["country"] == "AL"].groupby("event_id")["total"].agg(["mean", "size"])
    weights = 1 / (row.tau**2 + row.phi**2 / events["size"])
    expected = np.average(events["mean"], weights=weights)
    # The likelihood's search stops within a small part of a standard error.
    assert row.bias == pytest.approx(expected, abs=0.001 * row.bias_se)


def test_new_zealand_keeps_its_tectonic_regions_apart(new_zealand):
    flatfile = new_zealand.flatfile.query("selected")
    counts = flatfile["tectonic_region"].value_counts().to_dict()
    assert new_zealand.manifest["analysis"]["tectonic_regions"] == counts
    rows = new_zealand.residuals.merge(flatfile[["record_id", "tectonic_region"]])
    judged = rows.groupby("model")["tectonic_region"].agg(set)
    for model, regions in judged.items():
        assert regions == {next((r for r in ("slab", "interface") if model.endswith(r)), "crustal")}
    assert {"bahrampouri-2021-slab", "bahrampouri-2021-interface"} <= set(judged.index)
    for region in ("slab", "interface"):
        assert new_zealand.models[f"du-wang-2017_RSD595_{region}"].n_records == counts[region]
    weights = new_zealand.table("ranking").groupby(["im", "tectonic_region"])["weight"].sum()
    np.testing.assert_allclose(weights, 1)
    assert new_zealand.correlations["n"].max() <= counts["crustal"]
    report = new_zealand.read_bytes("report.html").decode()
    assert "fitted to these crustal records" in report
    assert "station terms" in report
    assert "Natural Earth" in report


def test_a_tree_has_a_branch_set_for_each_tectonic_region(new_zealand, tmp_path):
    notes = export(new_zealand, "logic-tree", tmp_path, ims=["RSD595"]).notes
    sets = ElementTree.parse(tmp_path / "logic_tree_RSD595.xml").iter(f"{NRML}logicTreeBranchSet")
    found = {each.get("applyToTectonicRegionType"): "".join(each.itertext()) for each in sets}
    assert list(found) == ["Active Shallow Crust", "Subduction IntraSlab", "Subduction Interface"]
    assert "BahrampouriEtAldm2021SSlab" in found["Subduction IntraSlab"]
    assert "SSlab" not in found["Active Shallow Crust"]
    assert any("differ in component" in note for note in notes)


def test_the_settings_pool_regions_or_choose_one(new_zealand):
    table = new_zealand.flatfile.query("selected and RSD595_geomean > 0").iloc[::4]
    count = table["tectonic_region"].value_counts()
    pooled = run(table, tectonic_regions="pooled", models=[CB14])
    assert pooled.tables["residual_summary"]["n_records"].item() == table["PGA_rotd50"].count()
    settings = FitSettings(models=[{"form": "du-wang-2017", "ims": ["RSD595"]}])
    assert [fit.n_records for fit in fit_models(table, settings, pooled=True).fits] == [len(table)]
    assert "pools tectonic regions" in husid.fit("du-wang-2017", table, "RSD595").alerts[-1]

    options = {"ims": ["PGA", "RSD595"], "models": [CB14, "bahrampouri-2021"]}
    for choice in (
        {"tectonic_region": "slab"},
        {"references": {"RSD595": "bahrampouri-2021-slab"}},
    ):
        found = run(table, **options, **choice)
        assert list(found.references) == ["RSD595"]
        assert len(medians(found, found.references["RSD595"]["model"])) == count["slab"]
        assert any("PGA: no model is for slab" in note for note in found.notes)

    slab = table[table["tectonic_region"] == "slab"]
    assert not run(slab).references
    named = run(slab, references={"PGA": CB14})
    assert named.references["PGA"]["model"] == CB14
    assert any("for crustal earthquakes, but judges slab" in note for note in named.notes)


def test_unlabelled_records_of_a_subduction_database_are_not_taken_as_crustal(new_zealand):
    table = new_zealand.flatfile.query("selected and tectonic_region == 'slab'").head(300).copy()
    table.iloc[:40, table.columns.get_loc("tectonic_region")] = None
    found = run(table, ims=["RSD595"])
    summary = found.tables["residual_summary"]
    assert summary[["model", "n_records"]].to_numpy().tolist() == [["bahrampouri-2021-slab", 260]]
    assert any("40 records state no tectonic region" in note for note in found.notes)
    settings = FitSettings(models=[{"form": "du-wang-2017", "ims": ["RSD595"]}])
    assert [fit.n_records for fit in fit_models(table, settings).fits] == [260]


def test_deep_records_of_no_stated_region_and_missing_predictors_are_named(balkans):
    assert any(
        "1,552 records of earthquakes deeper" in n
        for n in run(balkans.assign(hypo_depth=90.0)).notes
    )
    lacking = balkans.head(41).assign(vs30=[400] + [np.nan] * 40)
    assert any("40 of 41 selected records have no vs30" in note for note in run(lacking).notes)


def test_columns_serve_as_a_model_in_a_build_and_a_target(balkans, tmp_path):
    names = ["record_id", "event_id", "station_id", "mag", "mechanism", "rjb", "vs30"]
    table = balkans[[*names, "PGA_rotd50", "SA(1.0)_rotd50"]].head(400).copy()
    for im in ("PGA", "SA(1.0)"):
        found = husid.predict("lanzano-2019", im, table[names])
        for part in ("median", "tau", "phi"):
            table[f"mine_{im}_{part}"] = found[part]
    table.to_csv(tmp_path / "table.csv", index=False)
    settings = {"sources": [str(tmp_path / "table.csv")], "out": str(tmp_path / "out")}
    settings["analysis"] = {"models": ["columns:mine", "lanzano-2019"], "bootstrap": 0}
    release = build(load_settings(None, settings)).release
    assert release.manifest["references"]["PGA"] == {"model": "columns:mine", "component": "rotd50"}
    np.testing.assert_allclose(release.table("ranking")["weight"], [0.5] * 4)
    found = husid.target(release, "PGA", table.head(1), epsilon=0).table
    assert found["median"].item() == pytest.approx(table["mine_SA(1.0)_median"][0])
    notes = export(release, "logic-tree", tmp_path / "tree").notes
    assert any(note.startswith("columns:mine is left out") for note in notes)


@pytest.mark.openquake
def test_a_class_of_hazardlib_is_a_reference_and_is_ranked(balkans, openquake_python):
    theirs = "openquake:KothaEtAl2020Site"
    options = {"models": ["kotha-2020"], "references": {"PGA": theirs, "SA": theirs}}
    found = run(
        balkans, ims=["PGA", "SA(1.0)", "SA(9.0)"], openquake_python=openquake_python, **options
    )
    assert {im: each["model"] for im, each in found.references.items()} == {
        "PGA": theirs,
        "SA(1.0)": theirs,
    }
    np.testing.assert_allclose(medians(found, theirs), medians(found, "kotha-2020"), rtol=1e-6)
    np.testing.assert_allclose(found.tables["ranking"]["weight"], [0.5] * 4, rtol=1e-5)
