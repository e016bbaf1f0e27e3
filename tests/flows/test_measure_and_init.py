import csv
import json
import tomllib

import numpy as np
import pytest

from tests.formats.waveforms.samples import at2, at2_body, dyna, motion


def test_measure_writes_a_row_a_record(cli, tmp_path):
    (tmp_path / "a").write_bytes(at2(motion(1), "0", station="=1+1"))
    (tmp_path / "b").write_bytes(at2(motion(2) / 2, "90", station="=1+1"))
    (tmp_path / "bare.txt").write_text(at2_body(motion(3) * 100))
    (tmp_path / "empty").touch()
    flags = "--unit", "cm/s^2", "--dt", "0.01", "--periods", "0.2,1", "--out", "out.csv"
    done = cli("measure", ".", *flags, cwd=tmp_path)
    assert "empty: an empty file" in done.stderr
    with open(tmp_path / "out.csv", newline="") as stream:
        pair, bare = csv.DictReader(stream)
    assert pair["station_name"] == "'=1+1"
    assert float(pair["PGA_geomean"]) == pytest.approx(np.sqrt(0.2 * 0.1), rel=1e-7)
    assert float(bare["PGA_h1"]) == pytest.approx(20 / 980.665, rel=1e-7)
    assert (bare["record_id"], bare["SA(0.2)_rotd50"]) == ("bare", "")


def test_measure_says_what_is_missing(cli, tmp_path):
    (tmp_path / "bare.txt").write_text(at2_body(motion()))
    assert "--dt and --unit" in cli("measure", tmp_path, status=1).stderr


def test_measure_meets_esms_absolute_spectrum(cli, shared):
    stem = shared / "data/waveforms/esm/turkey-2023/TK.4409..HNE.D.20230206.102449.C"
    periods, expected = np.loadtxt(f"{stem}.SA.ASC", skiprows=64)[10::20].T
    flags = "--absolute-acceleration", "--json", "--periods", ",".join(map(str, periods))
    (row,) = json.loads(cli("measure", f"{stem}.ACC.ASC", *flags).stdout)
    assert row["record_id"] == "INT-20230206_0000222.TK.4409.00"
    found = [row[f"SA({period})_h1"] * 980.665 for period in periods]
    np.testing.assert_allclose(found, expected, rtol=5e-3)


def test_init_reports_and_writes_relative_paths(cli, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/peer").write_bytes(at2(motion(1)))
    (tmp_path / "data/esm").write_bytes(dyna(motion(2)))
    arguments = "init", "data", "--study", "du-wang-2017", "--file", "study/husid.toml"
    report = cli(*arguments, cwd=tmp_path).stdout
    assert "Records: 2; events: 2" in report
    assert "mag is missing for 1 of 2 records" in report
    assert "rule noise" not in report
    written = tomllib.loads((tmp_path / "study/husid.toml").read_text())
    assert (written["study"], written["sources"]) == ("du-wang-2017", ["../data"])
    assert "--force" in cli(*arguments, cwd=tmp_path, status=2).stderr
