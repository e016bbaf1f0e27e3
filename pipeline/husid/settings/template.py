"""The commented `husid.toml` that `husid init` writes."""

import json
import textwrap
from collections.abc import Sequence

from pydantic import BaseModel

from husid.settings.load import load_settings, study_names, study_text
from husid.settings.reference import description_of, toml_value

# The settings that a first run most often needs, with an example where there is no default.
_OFFERED: dict[str, dict[str, object]] = {
    "read": {"unit": "cm/s2", "dt": 0.01, "highpass": 0.1, "lowpass": 40.0},
    "flatfiles": {
        "columns": {"event_id": "Event", "mag": "Mw", "PGA_rotd50": "Peak"},
        "units": {"PGA": "cm/s2"},
        "estimate": None,
    },
    "measures": {"damping": None, "periods": [0.1, 0.3, 1.0, 3.0]},
    "run": {"workers": 4},
}


def render_settings(sources: Sequence[str], out: str, study: str) -> str:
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
        for key, example in offered.items():
            lines += _comment(description_of(type(section).model_fields[key]).replace("`", ""))
            lines.append(f"# {key} = {toml_value(example or getattr(section, key))}")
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


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")
