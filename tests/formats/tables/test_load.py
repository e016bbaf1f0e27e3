import gzip
import io

import pandas as pd
import pytest

from husid.errors import InputError
from husid.formats.tables.load import load_table, normalise
from tests.formats.tables.samples import OWN, PEER


def test_every_container_gives_the_same_table(tmp_path):
    frame = pd.read_csv(io.StringIO(OWN))
    (tmp_path / "csv").write_text(OWN, encoding="utf-8")
    (tmp_path / "gz").write_bytes(gzip.compress(OWN.encode()))
    frame.to_parquet(tmp_path / "parquet")
    clean = load_table(tmp_path / "csv")
    assert clean["rrup"].tolist() == [12.5, 101.25, 40]
    for other in (load_table(tmp_path / "gz"), load_table(tmp_path / "parquet"), normalise(frame)):
        pd.testing.assert_frame_equal(other, clean)


def test_a_frame_is_normalised_and_keeps_its_own_columns():
    frame = pd.DataFrame(
        {"EQID": [3.0, None], " Mw": ["6,5", 7], "VS30": [-999, 400], "dB_e": [0.1, -0.2]}
    )
    table = normalise(frame)
    assert table["event_id"].fillna("").tolist() == ["3", ""]
    assert table[["mag", "dB_e"]].to_numpy().tolist() == [[6.5, 0.1], [7, -0.2]]
    assert table["vs30"].isna().tolist() == [True, False]


def test_residuals_headed_by_a_measure_may_be_negative(tmp_path):
    (tmp_path / "r.csv").write_text("event_id;PGA\na;-0,5\nb;0,25\n")
    assert load_table(tmp_path / "r.csv", plain=["pga"])["pga"].tolist() == [-0.5, 0.25]


def test_scenarios_need_no_id(tmp_path):
    (tmp_path / "s.csv").write_text("mag\n6\n7.5")
    assert load_table(tmp_path / "s.csv").to_dict("list") == {"mag": [6, 7.5]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"mag,rrup\n6,10\n7,-3\n", r"t.csv: rrup in row 3 \('-3'\): must be from 0"),
        (b"a,b\n1,2\n", "header with Husid's column names"),
        (gzip.compress(OWN.encode())[:40], "damaged or cut short"),
        (None, "t.csv: cannot be read"),
    ],
    ids=["impossible", "unknown", "cut", "absent"],
)
def test_errors_name_the_file_and_the_cause(tmp_path, content, message):
    if content:
        (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_table(tmp_path / "t.csv")


def test_spectra_of_the_wrong_damping_are_not_fitted(tmp_path):
    (tmp_path / "t.csv").write_text(PEER.replace(",5,50,", ",0.5,50,"))
    heard = []
    assert "SA(1.0)_rotd50" not in load_table(tmp_path / "t.csv", heard.append)
    assert "damping" in heard[0]
