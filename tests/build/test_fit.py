"""The fitting stage, and users' own forms."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from husid.build.fit import check_models, code_files, fit_models
from husid.errors import FitError, InputError, UsageError
from husid.fitting import scoring
from husid.fitting.result import Fit
from husid.models.fit import fit
from husid.models.forms import fitted_model
from husid.settings.fit import FitSettings
from tests.fitting import simulate

OWN_FORM = """
import numpy as np

def duration(mag, rrup, basin, a=0.0, b=0.0, c=0.0, d=0.0, h=3.0):
    rrup += h
    return a + b * mag + c * np.log(rrup) + d * (basin == "yes")
"""


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    table = simulate.design(rng)
    table["basin"] = np.where(table.vs30 < 300, "yes", "no")
    mean = -2 + 0.4 * table.mag + 0.6 * np.log(table.rrup + 8) + 0.3 * (table.vs30 < 300)
    mean += 0.1 * simulate.terms(rng, table.event_id) + rng.normal(0, 0.1, len(table))
    return table.assign(**dict.fromkeys(("RSD595_larger", "SA(0.2)", "SA(1.0)"), np.exp(mean)))


@pytest.fixture
def own(tmp_path):
    path = tmp_path / "my form.py"
    path.write_text(OWN_FORM)
    return path


def test_names_families_and_skips(table):
    models = [
        {"form": "du-wang-2017"},
        {"form": "du-wang-2017", "ims": ["D5-95"], "fixed": {"h": 2}},
        {"form": "huang-galasso-2019", "ims": ["SA", "DB"], "name": "hg"},
    ]
    fitted = fit_models(table, FitSettings(models=models))
    names = ["du-wang-2017_RSD595", "du-wang-2017_RSD595_2", "hg_SA-0.2", "hg_SA-1.0"]
    assert [each.name for each in fitted.fits] == names
    assert fitted.skipped == [
        ("du-wang-2017_RSD575", "no record has RSD575"),
        ("hg_DB", "no record has DB"),
    ]
    assert fitted.fits[0].component == "larger"
    assert any("_larger is used, as only" in note for note in fitted.notes)


@pytest.mark.parametrize(("rows", "said"), [(5, "are of 1 event"), (0, "no record is selected")])
def test_too_few_records_are_skipped_with_the_reason(table, rows, said):
    fitted = fit_models(table[:rows], FitSettings())
    assert fitted.fits == []
    assert said in fitted.skipped[-1][1]
    assert len(fitted.skipped) == 2


def test_a_fit_that_did_not_converge_is_skipped(table, monkeypatch):
    monkeypatch.setattr(scoring, "_ITERATIONS", 1)
    fitted = fit_models(table, FitSettings())
    assert fitted.fits == []
    assert "did not converge" in fitted.skipped[-1][1]


def test_own_form_is_fitted_by_a_worker_that_cannot_see_its_file(table, own):
    settings = FitSettings(models=[{"form": f"{own}:duration", "ims": ["RSD595"]}])
    assert code_files(settings) == [str(own)]
    here = fit_models(table, settings)

    def elsewhere(work, jobs, label):
        own.unlink()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return iter(list(pool.map(work, jobs)))

    (found,) = fit_models(table, settings, elsewhere).fits
    assert found.values() == pytest.approx(here.fits[0].values())
    for name, value in {"a": -2, "b": 0.4, "c": 0.6, "d": 0.3, "h": 8}.items():
        assert found.values()[name] == pytest.approx(value, abs=3 * found.coefficients[name].se)


def test_a_stored_fit_runs_only_the_file_it_was_made_with(table, own, cli, tmp_path):
    table.drop(columns=["SA(0.2)", "SA(1.0)"]).to_csv(tmp_path / "table.csv", index=False)
    arguments = ("--im", "RSD595", "--fix", "h=8", "--folds", "2", "--json")
    done = cli("fit", f"{own.name}:duration", "table.csv", *arguments, cwd=tmp_path)
    stored = Fit.model_validate(json.loads(done.stdout))
    assert stored.details["cross_validation"]["rmse_ln"] == pytest.approx(0.14, abs=0.02)
    predicted = fitted_model(stored).predict("RSD595", table)
    assert np.std(np.log(table.RSD595_larger) - predicted.mean) == pytest.approx(0.14, abs=0.02)
    own.write_text(OWN_FORM + "raise SystemExit")
    with pytest.raises(InputError, match="has changed"):
        fitted_model(stored)


@pytest.mark.parametrize(
    ("code", "function", "said"),
    [
        (OWN_FORM, "duraton", "Did you mean 'duration'"),
        (OWN_FORM, "duration", "Say which measures"),
        ("def f(mag): ...", "f", "coefficients with their first values"),
        ("def f(mag, tau=1): ...", "f", "must rename tau"),
        ("def f(:", "f", "SyntaxError"),
    ],
)
def test_a_faulty_form_is_refused_before_any_work(own, code, function, said):
    own.write_text(code)
    with pytest.raises(UsageError, match=said):
        check_models(FitSettings(models=[{"form": f"{own}:{function}"}]))


@pytest.mark.parametrize(
    ("form", "said"),
    [
        (lambda mag, a=1.0: a if mag > 5 else 0, "must take arrays"),
        (lambda mag, a=1.0: a * np.log(mag - 5), "not finite"),
    ],
)
def test_a_form_that_fails_on_the_records(table, form, said):
    with pytest.raises(FitError, match=said):
        fit(form, table, "RSD595")
