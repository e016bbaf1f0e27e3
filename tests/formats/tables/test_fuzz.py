"""Cut, spliced and mutated tables end in a table that joins, or in a clean rejection."""

import io
import random
from contextlib import suppress

import pandas as pd
import pytest

from husid.errors import InputError
from husid.formats.tables.draft import draft_mapping
from husid.ingest.join import join_metadata
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.measures import MeasureSettings
from tests.formats.tables.samples import NAMES, OWN, SAMPLES, read, rows_of
from tests.formats.tables.test_variants import workbook

TOKENS = [b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b"-", b"e999", b"(", b"{", b" ", b"."]


def seeds():
    return {
        **{name: text.encode() for name, text in SAMPLES.items()},
        "workbook": workbook(rows_of(OWN)),
        "parquet": pd.read_csv(io.StringIO(OWN)).to_parquet(),
    }


def damaged(data, others, rng):
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(data) + 1), rng.choice(others)
        start = rng.randrange(len(other))
        data = rng.choice(
            [
                data[:at],
                data[:at] + data[at + rng.randint(1, 40) :],
                data[:at] + other[start : start + rng.randint(1, 200)] + data[at:],
                data[:at] + rng.choice(TOKENS) + data[at:],
                data[:at] + rng.randbytes(1) + data[at + 1 :],
            ]
        )
    return data


def outcome(data, join):
    with suppress(InputError):
        draft_mapping(data)
    reading = read(data)
    if reading is None:
        return "other"
    if reading.kind == "rejected":
        assert reading.reason
    else:
        reading.table = pd.read_parquet(io.BytesIO(reading.table.to_parquet()))
    if reading.kind == "table" and join:
        headers = pd.DataFrame({"record_id": ["RSN90001"]})
        table, *_ = join_metadata(headers, [("h1", reading)], FlatfileSettings(), MeasureSettings())
        assert table["record_id"].is_unique and table["record_id"].notna().all()
    return reading.kind


@pytest.mark.parametrize("name", [*NAMES, "workbook", "parquet"])
def test_damage_is_met_cleanly(name):
    rng, files = random.Random(name), seeds()
    others = [text.encode() for text in SAMPLES.values()]
    kinds = {outcome(damaged(files[name], others, rng), turn % 10 == 0) for turn in range(20)}
    assert kinds - {"other"}
