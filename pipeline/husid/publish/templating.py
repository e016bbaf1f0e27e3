"""The Jinja templates, and how values enter them without becoming markup or code."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template, select_autoescape
from markupsafe import Markup

# Neither UTF-8 nor XML can hold these, and file names and headers can.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MISSING = "\N{EN DASH}"


def render(template: str, /, **values: Any) -> str:
    """A filled template. HTML and XML escape every value; Python's take theirs as `literal`."""
    return load_template(template).render(values)


def load_template(name: str) -> Template:
    """A template, compiled."""
    return _environment().get_template(name)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("husid.publish"),
        autoescape=select_autoescape(["html.jinja", "xml.jinja"]),
        undefined=StrictUndefined,
        finalize=_writable,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(literal=_literal, number=_number)
    return environment


def _writable(value: object) -> object:
    if isinstance(value, str) and not isinstance(value, Markup):
        return _UNWRITABLE.sub("\N{REPLACEMENT CHARACTER}", value)
    return value


def _literal(value: object) -> str:
    """A Python expression for plain data, NumPy's floats included."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, float):
        text = repr(float(value))
        return f"float({text!r})" if text in ("nan", "inf", "-inf") else text
    return ascii(value)


def _number(value: float | None, spec: str = ",") -> str:
    if value is None or value != value:
        return _MISSING
    return re.sub("^-", "\N{MINUS SIGN}", format(value, spec))
