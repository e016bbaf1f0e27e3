"""The draft of a mapping, from headers that Husid does not know."""

import gzip
import re

import pytest
from pytest import approx

from husid.errors import InputError
from husid.formats.tables.draft import draft_mapping
from husid.settings.load import load_settings
from husid.settings.template import render_settings
from husid_flows.commands.init import init
from tests.formats.tables.samples import GEONET, OWN, read, rows_of
from tests.formats.tables.test_variants import workbook

FOREIGN = """\
Quake No,Site Code,Moment Magnitude,Depth,Rupture distance (m),AVS30,PGA_NS_gal,D5-75 [s],\
Sa_0p2_gm,Sa_1p0_gm,"Remark
(ours)"
7,AAA,6.5,10,12500,400,98.0665,4.5,0.5,0.25,x
7,BBB,6.5,10,22500,500,49.03325,5.5,0.25,0.125,y
"""


def confirmed(path):
    """The settings once the user has uncommented the draft."""
    head, draft = path.read_text().split("# [flatfiles.columns]")
    draft, rest = draft.split("[measures]", 1)
    path.write_text(f"{head}[flatfiles.columns]{re.sub('(?m)^# ', '', draft)}[measures]{rest}")
    return load_settings(path).flatfiles


@pytest.mark.parametrize(
    "data", [gzip.compress(FOREIGN.encode()), workbook(rows_of(FOREIGN))], ids=["gzip", "workbook"]
)
def test_init_drafts_a_mapping_that_works_once_it_is_confirmed(data, tmp_path, capsys):
    (tmp_path / "table").write_bytes(data)
    file = tmp_path / "husid.toml"
    init([str(tmp_path / "table")], file=file)
    assert "uncomment" in capsys.readouterr().out
    assert not load_settings(file).flatfiles.columns
    assert "CHECK: the header states no unit" in file.read_text()
    row = read(FOREIGN, **confirmed(file).model_dump()).table.iloc[0]
    names = ["mag", "hypo_depth", "rrup", "vs30", "PGA_h2", "RSD575", "SA(1.0)_geomean"]
    assert row["record_id"] == "7.AAA"
    assert row[names].tolist() == approx([6.5, 10, 12.5, 400, 0.1, 4.5, 0.25])


def test_odd_cells_cannot_break_out_of_the_comments(tmp_path):
    draft = draft_mapping(b'Quake,Site,Mag\n"a\nout = 1\x07",s,6\n')
    (tmp_path / "s.toml").write_text(render_settings(["data"], "out", "default", draft))
    assert confirmed(tmp_path / "s.toml").columns == {"event_id": "Quake", "station_id": "Site"}


def test_a_header_that_has_slipped_gets_no_draft():
    with pytest.raises(InputError, match="splits names"):
        draft_mapping(b"Quake,Site (name, code),Mag,Depth\ne,s,6,10\ne,t,6,10\n")


@pytest.mark.parametrize("text", [OWN, GEONET, "time,acc\n0,1\n0.01,2\n", "Some words.\n"])
def test_known_tables_and_other_files_get_no_draft(text):
    assert draft_mapping(text.encode()) is None
