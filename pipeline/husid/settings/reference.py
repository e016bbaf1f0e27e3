"""The manual's page of settings, made from the settings classes."""

import inspect
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from husid.settings.root import Settings
from husid.settings.section import Section
from husid.settings.spelling import alternatives, is_section

_INTRODUCTION = """\
# Settings

<!-- Generated from husid.settings by `make schemas`. -->

`husid run` reads `husid.toml`; `husid init` writes one. The study's preset comes first, then the
file, then the command line. Tables merge key by key, and a list replaces the preset's. Paths are
relative to the file. Letter case does not matter in names, and one value may stand for a list of
one. An unknown name is an error.

```toml
study = "du-wang-2017"
sources = ["downloads", "flatfile.xlsx"]
out = "out"

[selection.where.mag]
min = 5
```

The defaults below are those of the `default` study. The others are in [selection.md](selection.md).
"""
_KINDS = {str: "text", float: "number", int: "integer", bool: "true or false"}
_LIMITS = {"ge": ">=", "gt": ">", "le": "<=", "lt": "<"}
_LONGEST_DEFAULT = 80


def render() -> str:
    """The text of docs/settings.md."""
    return "\n".join([_INTRODUCTION, *_section(Settings, "", "Top level", "")])


def description_of(field: FieldInfo) -> str:
    """A setting's docstring, on one line."""
    return " ".join((field.description or "").split())


def toml_value(value: Any) -> str:
    """A value as it is written in TOML.

    >>> toml_value({"SA(1.0)": [True, 0.5], "mag": 'a "b"'})
    '{ "SA(1.0)" = [true, 0.5], mag = "a \\\\"b\\\\"" }'
    """
    if isinstance(value, Section):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml_value(key) for key in value)
        pairs = map("{} = {}".format, keys, map(toml_value, value.values()))
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _section(section: type[Section], place: str, title: str, about: str) -> Iterator[str]:
    yield f"{'###' if place.count('.') > 1 else '##'} {title}\n"
    if place:
        yield " ".join(f"{inspect.getdoc(section)} {about}".split()) + "\n"
    rows, tables = [], []
    for name, field in section.model_fields.items():
        if nested := _nested(field, place + name):
            tables.append((*nested, description_of(field)))
        else:
            cells = (f"`{name}`", _kind(field), _default(field), description_of(field))
            rows.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    if rows:
        yield "\n".join(["| Setting | Kind | Default | Meaning |", "|---|---|---|---|", *rows, ""])
    for table in tables:
        yield from _section(*table)


def _nested(field: FieldInfo, name: str) -> tuple[type[Section], str, str] | None:
    """The section that a field holds, its place, and its heading in TOML."""
    for kind in alternatives(field.annotation):
        if is_section(kind):
            return kind, f"{name}.", f"`[{name}]`"
        for inner in filter(is_section, get_args(kind)):
            heading = f"[{name}.NAME]" if get_origin(kind) is dict else f"[[{name}]]"
            return inner, f"{name}.", f"`{heading}`"
    return None


def _kind(field: FieldInfo) -> str:
    limits = [
        f"{sign} {getattr(limit, key)}"
        for limit in field.metadata
        for key, sign in _LIMITS.items()
        if hasattr(limit, key)
    ]
    return ", ".join([" or ".join(map(_name, alternatives(field.annotation))), *limits])


def _name(kind: Any) -> str:
    origin = get_origin(kind)
    if origin is Literal:
        return " or ".join(f"`{toml_value(choice)}`" for choice in get_args(kind))
    return "table" if origin is dict else "list" if origin else _KINDS[kind]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if default in (None, (), {}, ""):
        return ""
    text = toml_value(default)
    if len(text) > _LONGEST_DEFAULT and isinstance(default[0], float):
        return f"{len(default)} values, {default[0]:g} to {default[-1]:g}"
    return f"`{text}`"
