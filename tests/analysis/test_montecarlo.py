import json

import pandas as pd
import pytest

from husid.analysis.montecarlo import run_study
from husid.errors import UsageError
from husid.publish.montecarlo_plot import montecarlo_figure
from husid.settings.montecarlo import MonteCarloSettings


def means(**settings):
    return run_study(MonteCarloSettings(ims=("PGA", "SA(1.0)"), **settings))["mean"].tolist()


def test_the_command_meets_the_papers_same_site_pair(cli):
    found = json.loads(cli("montecarlo", "same-site", "--rrup", 15, "--json").stdout)[
        "correlations"
    ]
    assert found["PGA"]["mean"] == pytest.approx(0.5556, abs=0.02)
    assert found["SA(1.0)"]["mean"] == pytest.approx(0.6320, abs=0.02)
    assert 0 < found["PGA"]["sd"] < 0.02


def test_same_source_is_negative_at_every_magnitude():
    expected = [-0.336, -0.241, -0.405, -0.270, -0.233, -0.072]
    assert means(case="same-source", mag=(4.5, 6, 7.5)) == pytest.approx(expected, abs=0.015)


# From an independent simulation of 40 rounds. The paper's own pair for the random case is not met.
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"case": "random"}, [0.151, 0.269]),
        ({"case": "random", "azimuth": -50}, [0.077, 0.193]),
        ({"scatter": "none"}, [0.723, 0.822]),
        ({"scatter": "other"}, [0.473, 0.497]),
        ({"scatter": "independent"}, [0.358, 0.382]),
        ({"scatter": "correlated"}, [0.205, 0.328]),
        ({"values": "ln"}, [0.528, 0.553]),
        ({"mechanism": "RV"}, [0.519, 0.595]),
    ],
)
def test_each_reading_of_the_paper(settings, expected):
    assert means(**settings) == pytest.approx(expected, abs=0.02)


def test_a_result_depends_on_the_seed_and_not_on_the_rest_of_the_sweep():
    quick = {"draws": 200, "rounds": 2}
    assert means(rrup=(5, 30), **quick)[2:] == means(rrup=30, **quick)
    assert means(seed=1, **quick) != means(**quick)


@pytest.mark.parametrize(
    ("model", "duration"), [("pinilla-ramos-2023", "RSD550"), ("lee-green-2012", "DB(0.05)")]
)
def test_models_that_are_not_lognormal_are_drawn_too(model, duration):
    assert min(means(duration_model=model, duration=duration, draws=500, rounds=2)) > 0.3


def test_a_measure_without_a_model_is_refused():
    with pytest.raises(UsageError, match="PGD is not predicted"):
        run_study(MonteCarloSettings(ims=("PGD",)))


def test_a_sweep_is_written_and_drawn(cli, tmp_path):
    plot, out = tmp_path / "sweep.png", tmp_path / "sweep.csv"
    sweep = ("--rrup", "5,15", "--rrup", 50, "--mechanism", "ss,rv", "--periods", "0.1,3")
    done = cli(
        "montecarlo", "same-site", *sweep, "--draws", 200, "--plot", plot, "--out", out, "--json"
    )
    assert len(json.loads(done.stdout)["sweep"]) == 6
    assert plot.read_bytes().startswith(b"\x89PNG")
    figure = montecarlo_figure(pd.read_csv(out))
    assert [axes.get_xlabel()[:6] for axes in figure.axes] == ["Period", *["Ruptur"] * 3]
    assert [len(axes.containers) for axes in figure.axes] == [6, 2, 2, 2]
