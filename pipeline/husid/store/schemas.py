"""Generates schemas/ and docs/settings.md: `python -m husid.store.schemas` in a checkout."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from husid.columns import Column, TableSpec
from husid.fitting.result import Fit
from husid.names import COMPONENTS, FAMILIES
from husid.settings import reference
from husid.settings.root import Settings
from husid.store.manifest import Manifest
from husid.store.tables import SPECS

_DRAFT = "https://json-schema.org/draft/2020-12/schema"
_TYPES = {"text": "string", "number": "number", "integer": "integer", "flag": "boolean"}


def _property(column: Column) -> dict[str, Any]:
    kind = _TYPES[column.kind]
    described = {
        "description": column.description,
        "type": [kind, "null"] if column.nullable else kind,
        "x-unit": column.unit or None,
        "minimum": column.low,
        "maximum": column.high,
        "enum": [*column.choices, *[None] * column.nullable] if column.choices else None,
    }
    return {name: value for name, value in described.items() if value is not None}


def _row_schema(spec: TableSpec) -> dict[str, Any]:
    return {
        "title": f"A row of {spec.name}.parquet",
        "description": spec.description,
        "type": "object",
        "properties": {column.name: _property(column) for column in spec.columns},
        "required": [
            column.name for column in spec.columns if not (column.nullable or column.later)
        ],
        "additionalProperties": spec.open,
        "x-key": list(spec.key),
    }


def _dictionary() -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["table", "column", "type", "unit", "description"])
    for spec in SPECS.values():
        writer.writerows([spec.name, c.name, c.kind, c.unit, c.description] for c in spec.columns)
    for name, family in FAMILIES.items():
        argument = f"(<{family.axis}>)" if family.axis else ""
        where = f"{family.description}. Components: {' '.join(COMPONENTS)}"
        writer.writerow(["measures", f"{name}{argument}_<component>", "number", family.unit, where])
    return text.getvalue()


def render() -> dict[str, str]:
    """Each generated file, by its path in a checkout."""
    schemas = {
        "settings": Settings.model_json_schema(),
        "manifest": Manifest.model_json_schema(),
        "model": Fit.model_json_schema(),
        **{f"tables/{name}": _row_schema(spec) for name, spec in SPECS.items()},
    }
    files = {
        f"schemas/{name}.schema.json": json.dumps({"$schema": _DRAFT, **schema}, indent=1) + "\n"
        for name, schema in schemas.items()
    }
    return {**files, "schemas/columns.csv": _dictionary(), "docs/settings.md": reference.render()}


if __name__ == "__main__":
    for path, content in render().items():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text(content, encoding="utf-8")
