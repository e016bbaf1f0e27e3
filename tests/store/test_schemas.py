import json
from pathlib import Path

import jsonschema
import pytest

from husid import open_release
from husid.errors import HusidError
from husid.store.schemas import render
from husid.store.tables import validate

ROOT = Path(__file__).parents[2]


def test_the_committed_schemas_have_not_drifted():
    generated = render()
    committed = {p.relative_to(ROOT).as_posix() for p in ROOT.glob("schemas/**/*.*")}
    assert committed == {name for name in generated if name.startswith("schemas/")}
    for name, content in generated.items():
        assert (ROOT / name).read_text(encoding="utf-8") == content, f"{name}: run `make schemas`"


def test_a_release_meets_the_json_schemas(simulated_out):
    def check(value, name):
        jsonschema.validate(value, json.loads((ROOT / f"schemas/{name}.schema.json").read_text()))

    release = open_release(simulated_out)
    check(release.manifest, "manifest")
    check(release.manifest["settings"], "settings")
    for name in release.models:
        check(json.loads(release.read_bytes(f"models/{name}.json")), "model")
    for name in release.table_names:
        for row in json.loads(release.table(name).head(2).to_json(orient="records")):
            check(row, f"tables/{name}")


@pytest.mark.parametrize(
    ("column", "value"),
    [("vs30", -999.0), ("mechanism", "TF"), ("record_id", "same"), ("mag", "6"), ("PGA_h1", -1.0)],
)
def test_a_table_that_breaks_its_schema_is_refused(simulated_out, column, value):
    flatfile = open_release(simulated_out).flatfile.copy()
    validate("flatfile", flatfile)
    with pytest.raises(HusidError, match=column):
        validate("flatfile", flatfile.assign(**{column: value}))


@pytest.mark.parametrize("coded", [False, True], ids=["text", "categories"])
@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda t: t.drop(columns="total"), "lacks total"),
        (lambda t: t.assign(other=1.0), "other is none"),
        (lambda t: t.assign(im=t["im"].mask(t.index == 1)), "im has a null"),
        (lambda t: t.assign(scale="log10"), "scale holds 'log10'"),
        (lambda t: t.assign(mag=t["mag"].mask(t.index == 1, 99)), "mag holds 99"),
        (lambda t: t.iloc[[0, 0, 1]], "not unique"),
        (lambda t: t.iloc[[0, -1, 0]], "not unique"),
    ],
)
def test_each_kind_of_fault_in_a_table_is_named(simulated_out, change, said, coded):
    def check(table):
        texts = [name for name in table if coded and table[name].dtype == "str"]
        validate("residuals", table.astype(dict.fromkeys(texts, "category")))

    check(residuals := open_release(simulated_out).residuals)
    with pytest.raises(HusidError, match=said):
        check(change(residuals))
