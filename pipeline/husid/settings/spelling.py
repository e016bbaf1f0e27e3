"""Settings as they are typed: any letter case, stray blanks, one value where a list is due."""

import re
from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeGuard, Union, get_args, get_origin

from husid.errors import UsageError, suggest
from husid.settings.root import Settings
from husid.settings.section import Section


def is_section(kind: Any) -> TypeGuard[type[Section]]:
    """Whether an annotation is a table of settings."""
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section)


def alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, None aside."""
    origin = get_origin(annotation)
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [] if annotation is NoneType else [annotation]


def conform(section: type[Section], given: Mapping[str, Any], place: str = "") -> dict[str, Any]:
    """`given` in the section's own spelling, or an error with the nearest valid name."""
    conformed: dict[str, Any] = {}
    for key, value in given.items():
        name = re.sub(r"[\s-]+", "_", key.strip().lower())
        if name not in section.model_fields:
            raise UsageError(f"Unknown setting {place + key!r}. {_advice(section, name, place)}")
        if name in conformed:
            raise UsageError(f"{place + name} is given twice. Keep one.")
        conformed[name] = _value(section.model_fields[name].annotation, value, place + name)
    return conformed


def _value(annotation: Any, value: Any, place: str) -> Any:
    if value is None or isinstance(value, Section):
        return value
    if isinstance(value, str):
        value = value.strip(" \xa0")
    kinds = alternatives(annotation)
    if len(kinds) != 1:
        return value
    kind, origin, arguments = kinds[0], get_origin(kinds[0]), get_args(kinds[0])
    if is_section(kind):
        if not isinstance(value, Mapping):
            keys = ", ".join(kind.model_fields)
            raise UsageError(f"{place} is a table. Write [{place}] and, under it, any of {keys}.")
        return conform(kind, value, f"{place}.")
    if origin is dict and isinstance(value, Mapping):
        return {
            _key(key, arguments[1]): _value(arguments[1], item, f"{place}.{key}")
            for key, item in value.items()
        }
    if origin is list or (origin is tuple and arguments[-1] is ...):
        items = value if isinstance(value, list | tuple) else [value]
        return [_value(arguments[0], item, place) for item in items]
    if origin is Literal and isinstance(value, str):
        choices = {str(choice).lower(): choice for choice in arguments}
        if value.lower() not in choices:
            raise UsageError(f"{place} cannot be {value!r}. {suggest(value, map(str, arguments))}")
        return choices[value.lower()]
    if kind in (int, float) and isinstance(value, bool):
        raise UsageError(f"{place} needs a number, not {str(value).lower()}.")
    return value


def _key(key: str, kind: Any) -> str:
    # A table named for a column must meet the preset's table for it, whatever the case.
    return key.strip().lower() if is_section(kind) else key.strip()


def _advice(section: type[Section], name: str, place: str) -> str:
    """Where a setting belongs if it is only under the wrong heading, or the nearest name."""
    homes = [home for home, key in _settings_of(Settings, "") if key == name and home != place]
    if len(homes) != 1:
        return suggest(name, section.model_fields)
    if homes[0]:
        return f"It belongs under [{homes[0].rstrip('.')}]."
    return "It belongs at the top of the file, above every [table]."


def _settings_of(section: type[Section], place: str) -> Iterator[tuple[str, str]]:
    for name, field in section.model_fields.items():
        yield place, name
        for kind in filter(is_section, alternatives(field.annotation)):
            yield from _settings_of(kind, f"{place}{name}.")
