"""Tables that were once misread without a word, and others of their kinds."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from husid.errors import InputError
from husid.formats.tables import delimited
from tests.formats.tables.samples import OWN, findings, joined, read, rows_of
from tests.formats.tables.test_variants import workbook


def case(shared, path):
    return (shared / "cases" / path).read_bytes()


def sound(**changes):
    steps = np.arange(8.0)
    columns = {"record_id": [f"r{i}" for i in range(8)], "mag": 6 + steps / 10, "rjb": 8 + steps}
    columns |= {"rrup": 12 + steps, "vs30": 400 + steps, "dip": 40 + steps, "PGA": 0.2 - steps / 50}
    return pd.DataFrame(columns | changes).to_csv(index=False)


def test_a_header_split_by_its_commas_is_refused(shared):
    data = case(shared, "flatfile-header-shifted/ngawest2_flatfile.csv")
    assert "splits names in its header" in read(data).reason
    # Without the brackets, only the values show it.
    header, rows = data.split(b"\n", 1)
    bare = header.replace(b"(", b"").replace(b")", b"") + b"\n" + rows
    assert "cannot be what its headers say" in read(bare).reason


def test_a_split_name_over_split_cells_shifts_nothing():
    assert read("event_id,place (lat, lon),mag\ne,40,20,6.5\n").table["mag"].tolist() == [6.5]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mag": 0.3}, "magnitudes of about 0.3"),
        ({"rjb": 40.0}, "rjb exceeds rrup"),
        ({"RSD575": 20.0, "RSD595": 8.0}, "RSD575 exceeds RSD595"),
        ({"SA(0.01)": 13.0}, "times PGA"),
        ({"vs30": np.arange(8) / 8, "dip": 400 + np.arange(8)}, "most cells of 2 columns"),
        (
            {"hypo_lat": 42, "hypo_lon": 13, "sta_lat": 13, "sta_lon": 42.1, "repi": 11.1},
            "change places",
        ),
    ],
)
def test_values_that_cannot_be_what_their_headers_say(changes, cause):
    assert cause in read(sound(**changes)).reason


@pytest.mark.parametrize(
    "changes",
    [
        {"mag": 0.3, "PGA": 1e-5},
        {"vs30": 0, "dip": -1},
        {"rjb": [40, 40, 40, 40, 1, 1, 1, 1]},
        {"vs30": list("abcdefgh")},
    ],
    ids=["microearthquakes", "codes for unknown", "some odd rows", "one bad column"],
)
def test_odd_tables_that_can_be_true_are_read(changes):
    assert read(sound(**changes)).kind == "table"


def test_depths_that_do_not_fit_the_distances_are_doubted():
    assert "hypo_depth" in read(sound(repi=12, rhypo=20, hypo_depth=0.016)).warnings[0]
    assert not read(sound(repi=12, rhypo=20, hypo_depth=16)).warnings


def test_given_values_are_not_estimated(shared):
    table, _ = joined({"t.csv": case(shared, "flatfile-given-values-estimated/test_flatfile.csv")})
    names = ["ztor", "hypo_depth", "width"]
    assert table.loc["543428.TK-0118", names].tolist() == approx([1.61, 8.6, 37.33], abs=0.005)
    assert not {f"{name}_estimated" for name in names} & set(table)


def test_a_column_that_may_spare_an_estimate_is_pointed_out():
    assert "'Depth to top (km)' may be ztor" in read(sound(**{"Depth to top (km)": 2})).warnings[0]


def test_text_stays_as_typed(shared):
    table, notes = joined({"t.csv": case(shared, "text-changed/table.csv")})
    assert table["station_id"].tolist() == ["S²", "S2", "NAN"]
    assert table["station_name"].tolist() == ["Nº 5 Mile ½", "Nan", "Nan"]
    assert table["network"].tolist() == table["country"].tolist() == ["NA", "IT", "IT"]
    assert "'NAN' in row 4 is kept as typed" in notes


def test_other_text_stays_too():
    text = "record_id,event_name,country,site_class,net,note\n"
    text += "ﬁ①,'71 Du\u0308zce,Italy,Stiff soil,NA,None\nＡ,-,it,b,NA,-\n"  # noqa: RUF001
    reading = read(text)
    first, second = reading.table.drop(columns="source_row").fillna("").to_numpy().tolist()
    assert first == ["ﬁ①", "'71 Düzce", "Italy", "Stiff soil", "NA", "None"]
    assert second == ["Ａ", "", "IT", "B", "NA", "-"]  # noqa: RUF001
    assert reading.warnings == ["the event_name '-' in row 3 is taken as unknown"]


def test_names_that_differ_in_a_vowel_mark_are_two_stations():
    assert joined({"t": "record_id,station_name\na,कि\nb,का\n"})[0]["station_id"].nunique() == 2


def test_a_word_for_unknown_among_numbers():
    reading = read("record_id,station_id,vs30,depth2\na,1,NA,NA\nb,NA,１００,2\nc,3,10²,3\n")  # noqa: RUF001
    assert reading.table["station_id"].isna().tolist() == [False, True, False]
    assert reading.table["vs30"].fillna(0).tolist() == [0, 100, 0]
    assert reading.table["depth2"].fillna(0).tolist() == [0, 2, 3]
    assert findings(reading) == [(4, "vs30")]
    assert "station_id 'NA' in row 3 is taken as unknown" in reading.warnings[0]


def test_your_own_word_for_unknown_needs_no_warning():
    reading = read("record_id,station_id\na,S\nb,NA\n", missing=["NA"])
    assert (reading.table["station_id"].count(), reading.warnings) == (1, [])


def test_a_row_taken_for_a_total_is_not_dropped_silently():
    assert "row 3 ('Sum')" in read("station_id,vs30\nA,400\nSum,500\n").warnings[0]


def test_refusals_name_the_true_limit(shared):
    late = read(case(shared, "limits/header-row-61.csv")).reason
    assert "row 61, past the limit of 60 rows; delete" in late
    assert (
        "limit of 100,000,000 cells; clear" in read(case(shared, "limits/stray-cell.xlsx")).reason
    )


def test_a_header_at_the_limit_is_read_and_one_past_it_named_in_a_workbook():
    assert len(read("a note\n" * 59 + OWN).table) == 3
    assert "row 71" in read(workbook([["a note"]] * 70 + rows_of(OWN))).reason


def test_a_long_narrow_sheet_is_within_the_limit():
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in (["event_id", "mag"], ["e", 6]):
        book.active.append(row)
    book.active["A150000"] = "the end of it"
    book.save(data)
    assert read(data.getvalue()).table["mag"][0] == 6


def in_pieces(monkeypatch, text, size):
    monkeypatch.setattr(delimited, "_PIECE_BYTES", size)
    header = delimited.Header(["record_id", "mag", "station_name"], ",", 1, 1)
    columns = delimited.read_grid(text.encode(), header, "").columns
    return [list(row) for row in zip(*(column.to_pylist() for column in columns), strict=True)]


def with_name(name):
    rows = [f"r{n},{6 + n / 10},{name if n == 3 else 'x'}" for n in range(8)]
    return "\n".join(["record_id,mag,station_name", *rows, ""])


@pytest.mark.parametrize("name", ["plain", '"a, b"', '"two\nlines"', '5" deep'])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_table_reads_as_csv_has_it_wherever_its_pieces_are_cut(monkeypatch, name, ending):
    expected = list(csv.reader(io.StringIO(with_name(name))))[1:]
    for size in range(5, 70):
        assert in_pieces(monkeypatch, with_name(name).replace("\n", ending), size) == expected


def test_a_quotation_that_swallows_a_row_is_refused_wherever_the_pieces_are_cut(monkeypatch):
    for size in range(5, 70):
        with pytest.raises(InputError, match="never closed"):
            in_pieces(monkeypatch, with_name('"one\nr9,5.5,two"'), size)
