import numpy as np
import pytest

import husid
from husid.build.pipeline import build
from husid.settings.load import load_settings
from husid.synthetic.database import draw_database
from tests.conftest import once_a_run

FORMULA = '=HYPERLINK("x")'
MARKUP = "<script>alert('$x$')</script>"
ODD = "<i>\"'&,--$x_$ \\é"
FORM = '''
import numpy as np

def median(mag, rrup, a=0.0, b=0.3, c=0.5):
    """Quotes of all kinds: \'\'\' " \\\\ and a brace {{ }}."""
    return a + b * mag + c * np.log(np.hypot(rrup, 5))
'''
COLUMNS = "record_id event_id event_name station_id station_name mag mechanism ztor rjb rrup vs30"


def run(folder, **settings):
    folders = {"sources": [str(folder / "data")], "out": str(folder / "out")}
    return build(load_settings(None, folders | settings)).release


@pytest.fixture(scope="session")
def simulated(simulated_out):
    return husid.open_release(simulated_out)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A second release, of a table whose names look like code, with several kinds of form."""
    return husid.open_release(once_a_run(tmp_path_factory, "awkward", build_awkward) / "out")


def build_awkward(folder):
    (folder / "data").mkdir()
    (folder / "form.py").write_text(FORM)
    drawn = draw_database(500, seed=4)
    table = drawn[[*COLUMNS.split(), "sta_lat", "sta_lon"]].assign(
        record_id="+" + drawn.record_id + ODD,
        event_id="=" + drawn.event_id + ODD,
        station_id="@" + drawn.station_id + ODD,
        event_name=FORMULA,
        station_name=MARKUP,
        RSD595_rotd50=drawn.RSD595,
        RSD550_rotd50=0.6 * drawn.RSD575,
        RSD575_rotd50=drawn.RSD575,
        **{"@cmd": np.arange(500) / 7, f"={MARKUP}": "-2+3"},
    )
    table.head(1).to_csv(folder / "data" / "table.csv", index=False)
    run(folder, analysis={"models": []})

    table.to_csv(folder / "data" / "table.csv", index=False)
    (folder / "data" / "<b>notes<b>.AT2").write_bytes(b"\x00\x01 no record")
    models = [
        {"form": "huang-galasso-2019", "spatial": True},
        {"form": f"{folder / 'form.py'}:median", "ims": ["RSD595", "RSD550"], "name": "2--own"},
        {"form": "pinilla-ramos-2023"},
    ]
    where = {"mag": {"min": 4}, "station_name": {"values": [MARKUP]}}
    where[f"={MARKUP}"] = {"values": ["-2+3"]}
    run(folder, fit={"models": models}, selection={"where": where})


@pytest.fixture(scope="session")
def lone(awkward):
    """The release before it: one record, no fit and no residual."""
    return husid.open_release(awkward.location.rsplit("/", 2)[0], "v1")
