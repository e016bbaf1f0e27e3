"""An output of each released format opens whole. Never regenerate these fixtures.

`formats/1.tar.xz` holds two releases of a few simulated records, with no cache.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import husid
from husid.publish.report import render_report
from husid.settings.root import Settings
from husid.store.diff import compare
from husid.store.gc import collect_garbage
from husid.store.manifest import FORMAT_VERSION
from husid.store.output import Output
from husid.store.verify import verify_output
from tests.build.database import Database, samples_of


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def out(request, tmp_path):
    with tarfile.open(Path(__file__).with_name("formats") / f"{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "out"


def test_it_opens_whole(out):
    assert verify_output(Output(out)) == {"v1": [], "v2": []}
    release = husid.open_release(out)
    assert release.manifest["simulated"]
    assert Settings.model_validate(release.manifest["settings"]).measures.periods == (0.2, 1.0)
    written = samples_of(2, "090").astype("float32")
    np.testing.assert_array_equal(release.record("RSN2").samples["h2"], written)
    assert release.measures["PGA"].sel(record="RSN2", component="h2") == abs(written).max()
    assert release.matrices.sizes["im_1"] > 1 and len(release.residuals)
    assert compare(husid.open_release(out, "v1"), release)["records"]["added"] == ["RSN2"]
    assert release.diff["records"]["added"] == ["RSN2"]
    assert "simulated" in render_report(release)

    path = out / "releases/v2/models/du-wang-2017_RSD595.json"
    c = {name: each["value"] for name, each in json.loads(path.read_text())["coefficients"].items()}
    median = np.exp(c["c1"] + c["c2"] * np.log(np.hypot(20, c["h"])) + c["c6"] * np.log(400))
    predicted = husid.predict(path, "RSD595", mag=5, rrup=20, vs30=400, ztor=0)
    assert predicted["median"].item() == pytest.approx(median)


def test_a_build_goes_on_from_it(out):
    release = Database(out.parent, [1, 2]).build(run={"allow_loss": True}).release
    assert (release.version, release.manifest["parent"]) == ("v3", "v2")
    collect_garbage(Output(out))
    assert not any(verify_output(Output(out)).values())
