import ast
import json
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import husid
from husid.errors import UsageError
from husid.publish.exports.targets import export

NRML = "{http://openquake.org/xmlns/nrml/0.5}"
SCENARIOS = pd.DataFrame(
    {
        "mag": [4.5, 5.25, 6.5, 7.8],
        "rrup": [10.0, 30.0, 100.0, 200.0],
        "rjb": [8.0, 29.0, 99.0, 199.0],
        "vs30": [300.0, 500.0, 800.0, 400.0],
        "ztor": [6.0, 4.0, 2.0, 0.0],
        "rake": [0.0, 90.0, -90.0, 170.0],
    }
)


def predicted(model, im):
    found = husid.predict(model, im, SCENARIOS)
    return np.array([np.log(found["median"]), found.sigma, found.tau, found.phi])


def computed(path, im):
    """What a file's `compute` gives, run as a plain function: hazardlib is no dependency."""
    module = ast.parse(path.read_text(encoding="utf-8"))
    *body, gmpe = module.body
    body = [node for node in body if not getattr(node, "module", "").startswith("openquake")]
    module.body = [*body, gmpe.body[-1]]
    names = {"__name__": path.stem, "__file__": str(path)}
    exec(compile(module, path, "exec"), names)
    results = np.zeros((4, 1, len(SCENARIOS)))
    measures = np.rec.fromrecords([(im,)], names="string")
    names["compute"](None, SCENARIOS.to_records(), measures, *results)
    return results[:, 0]


def branches(path):
    return {
        branch.findtext(f"{NRML}uncertaintyModel"): float(
            branch.findtext(f"{NRML}uncertaintyWeight")
        )
        for branch in ElementTree.parse(path).iter(f"{NRML}logicTreeBranch")
    }


def fit_of(release, form, im):
    return next(fit for fit in release.models.values() if (fit.form, fit.im) == (form, im))


def test_the_fit_and_the_published_model_are_two_classes(simulated, tmp_path):
    export(simulated, "logic-tree", tmp_path)
    for im in ("RSD575", "RSD595"):
        fit = fit_of(simulated, "du-wang-2017", im)
        for name, model in (("husid_du_wang_2017_fit", fit), ("husid_du_wang_2017", fit.form)):
            np.testing.assert_allclose(computed(tmp_path / f"{name}.py", im), predicted(model, im))


def test_log10_and_a_users_own_form(awkward, tmp_path):
    done = export(awkward, "openquake", tmp_path)
    for name, form in zip(done.files, ("median", "huang-galasso-2019"), strict=True):
        expected = predicted(fit_of(awkward, form, "RSD595"), "RSD595")
        np.testing.assert_allclose(computed(tmp_path / name, "RSD595"), expected)
    notes = " ".join(done.notes)
    assert "power 0.3" in notes
    assert "no measure like RSD550" in notes


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        ("pinilla-ramos-2023", "power 0.3"),
        ("lee-green-2012", "chance of zero"),
        ("du-wong", "mean"),
    ],
)
def test_refusals_give_the_reason(lone, tmp_path, model, reason):
    with pytest.raises(UsageError, match=reason):
        export(lone, "openquake", tmp_path, models=[model])


def test_weights_follow_the_ranking_and_sum_to_one(simulated, tmp_path):
    done = export(simulated, "logic-tree", tmp_path, ims=["D5-75"])
    weights = branches(tmp_path / "logic_tree_RSD575.xml")
    ranked = simulated.table("ranking").query("im == 'RSD575'").set_index("model").weight_window
    assert len(weights) == 5
    assert sum(weights.values()) == pytest.approx(1, abs=1e-12)
    assert weights["AfshariStewart2016"] / weights["HusidDuWang2017"] == pytest.approx(
        ranked["afshari-stewart-2016"] / ranked["du-wang-2017"], rel=1e-4
    )
    assert "2^-LLH in the ranking window" in " ".join(done.notes)
    assert any(note.startswith("pinilla-ramos-2023 is left out") for note in done.notes)


def test_odd_names_give_valid_trees(awkward, tmp_path):
    export(awkward, "logic-tree", tmp_path)
    assert all(name.isidentifier() for name in branches(tmp_path / "logic_tree_RSD595.xml"))


@pytest.mark.openquake
def test_hazardlib_reads_the_tree_and_agrees_with_predict(openquake_python, awkward, tmp_path):
    export(awkward, "logic-tree", tmp_path)
    script = Path(__file__).with_name("in_hazardlib.py")
    scenarios = SCENARIOS.assign(z1pt0=-999).to_json(orient="records")
    command = [openquake_python, script, tmp_path, scenarios]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    models = {
        "HusidDuWang2017": "du-wang-2017",
        "HusidHuangGalasso2019": "huang-galasso-2019",
        "HusidHuangGalasso2019SpatialFit": fit_of(awkward, "huang-galasso-2019", "RSD595"),
        "Husid2OwnFit": fit_of(awkward, "median", "RSD595"),
        "AfshariStewart2016": "afshari-stewart-2016",
    }
    for name, model in models.items():
        np.testing.assert_allclose(found[f"{name} RSD595"], predicted(model, "RSD595"), rtol=1e-12)
