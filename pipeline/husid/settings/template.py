"""The commented `husid.toml` that `husid init` writes."""

import json
import os
import textwrap
from collections.abc import Sequence

from pydantic import BaseModel

from husid.columns import METADATA
from husid.settings.load import load_settings, study_names, study_text
from husid.settings.reference import description_of, toml_value
from husid.settings.table_terms import Draft, conversion, unit_of_column

# The settings that a first run most often needs, with an example where there is no default.
_OFFERED: dict[str, dict[str, object]] = {
    "read": {"unit": "cm/s2", "dt": 0.01, "highpass": 0.1, "lowpass": 40.0},
    "flatfiles": {
        "columns": {"event_id": "Event", "mag": "Mw", "PGA_rotd50": "Peak"},
        "units": {"PGA": "cm/s2"},
        "component": "rotd50",
        "estimate": None,
    },
    "measures": {"damping": None, "periods": [0.1, 0.3, 1.0, 3.0]},
    "run": {"workers": 4},
}


def render_settings(
    sources: Sequence[str], out: str, study: str, draft: Draft | None = None
) -> str:
    """Settings for these paths, which are relative to the file, with the usual options to hand."""
    settings = load_settings(None, {"study": study})
    lines = [
        "# Settings for `husid run`. Paths are relative to this file.",
        "",
        *_comment(
            f"The preset that supplies what this file leaves out: {', '.join(study_names())}."
        ),
        f"study = {json.dumps(settings.study)}",
        "",
        "# Files, folders, archives and flatfiles.",
        "sources = [",
        *(f"    {toml_value(source)}," for source in sources),
        "]",
        "",
        f"out = {toml_value(out)}",
    ]
    for name, offered in _OFFERED.items():
        section: BaseModel = getattr(settings, name)
        lines += ["", f"[{name}]"]
        drafted = draft if name == "flatfiles" else None
        for key, example in offered.items():
            if drafted and key in ("columns", "units"):
                continue
            lines += _comment(description_of(type(section).model_fields[key]).replace("`", ""))
            lines.append(f"# {key} = {toml_value(example or getattr(section, key))}")
        lines += _draft_lines(drafted) if drafted else []
    lines += [
        "",
        "# Select on any column, by range or by list:",
        "# [selection.where.repi]",
        "# max = 300",
        "",
        "# The study follows. Uncomment a setting, with its [table], to change it.",
        "#",
        *(f"# {line}".rstrip() for line in study_text(settings.study).splitlines()),
    ]
    return "\n".join(lines) + "\n"


def _draft_lines(draft: Draft) -> list[str]:
    """A mapping that takes effect once the user has taken the first # off each of its lines."""
    columns, units = ["# [flatfiles.columns]"], ["# [flatfiles.units]"]
    for name, header, unit, examples in draft.guesses:
        key = name if name.isidentifier() else toml_value(name)
        shown = ", ".join(_printable(cell)[:20] for cell in examples) or "no values"
        if name == "mechanism":
            shown += "; codes other than SS, NM, RV and U go under [flatfiles.codes]"
        columns.append(f"# {key} = {toml_value(header)}  # {shown}")
        ours = unit_of_column(name)
        if unit and conversion(unit, ours) != 1:
            units.append(f"# {key} = {toml_value(unit)}  # from the header")
        elif not unit and ours and (name not in METADATA or name in ("z1pt0", "z2pt5")):
            units.append(f"# {key} = {toml_value(ours)}  # CHECK: the header states no unit")
    others = ", ".join(draft.others[:40]) + (", ..." if len(draft.others) > 40 else "")
    return [
        "",
        *_comment(
            f"A DRAFT for {_printable(os.path.basename(draft.path))}, guessed from its headers and "
            "not in force. Check each line against the cells beside it, then uncomment it. "
            "Distances are taken as km and Vs30 as m/s unless a unit is given."
        ),
        *(_comment(f"Not recognised, and passed through: {_printable(others)}") if others else []),
        "",
        *columns,
        *(["", *units] if len(units) > 1 else []),
    ]


def _printable(text: str) -> str:
    """A comment ends at a line break, and may hold no control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")
