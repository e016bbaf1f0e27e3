"""Settings from a study's preset, a TOML file and the command line, in that order."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from husid.encoding import decode, is_legacy
from husid.errors import UsageError, suggest
from husid.package_data import data_files
from husid.settings.fetch import EsmSettings
from husid.settings.root import Settings
from husid.settings.section import Section
from husid.settings.spelling import conform

S = TypeVar("S", bound=Section)

_STUDIES = files("husid") / "studies"
_FORM_FILE = re.compile(r"(.+\.py)(:\w+)?")
_HINTS = (
    (r"[\u2018\u2019\u201c\u201d]", "Use straight quotes."),
    (r'"[^"]*\\', "In a path, use / or put single quotes around it."),
    (r"=\s*-?\d+,\d", "Write decimals with a point."),
    (r"=\s*-?\.\d", "Write a zero before the point."),
    (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o)\b", "Write true or false."),
    (r"=\s*\[?\s*[^\s\d\"'\[{+-]", "Put text in quotes."),
)


def study_names() -> list[str]:
    """The shipped presets."""
    return sorted(file.name.removesuffix(".toml") for file in data_files("studies", ".toml"))


def study_text(study: str) -> str:
    """The TOML of a preset, or an error with the nearest name."""
    if study not in study_names():
        raise UsageError(f"Unknown study {study!r}. {suggest(study, study_names())}")
    return (_STUDIES / f"{study}.toml").read_text(encoding="utf-8")


def load_settings(path: str | None, overrides: Mapping[str, Any] | None = None) -> Settings:
    """The preset, overlaid with the file and then with nested `overrides`.

    Tables merge key by key and lists are replaced whole. An override of None is no override.
    Paths in the file are relative to it; those in `overrides` are left as they are.
    """
    with _explained(path):
        given = _anchored(conform(Settings, _read(Path(path))), Path(path)) if path else {}
        given = _merged(given, conform(Settings, dict(overrides or {})))
        study = re.sub(r"[\s_]+", "-", str(given.get("study", "default")).lower())
        preset = tomllib.loads(study_text(study))
        return _with_fetched(Settings.model_validate({**_merged(preset, given), "study": study}))


def load_section(kind: type[S], path: str | None, overrides: Mapping[str, Any]) -> S:
    """Settings that are no part of a study, from a TOML file and then `overrides`."""
    with _explained(path):
        given = conform(kind, _read(Path(path))) if path else {}
        return kind.model_validate(_merged(given, conform(kind, dict(overrides))))


@contextmanager
def _explained(path: str | None) -> Iterator[None]:
    try:
        yield
        return
    except ValidationError as error:
        problem = "; ".join(dict.fromkeys(_explain(detail) for detail in error.errors()))
    except UsageError as error:
        problem = str(error)
    raise UsageError(f"{path}: {problem}" if path else problem) from None


def _with_fetched(settings: Settings) -> Settings:
    if (esm := settings.fetch.esm) and esm.folder not in settings.sources:
        return settings.model_copy(update={"sources": (*settings.sources, esm.folder)})
    return settings


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        raise UsageError("no such file. `husid init PATH` writes one.") from None
    except OSError as error:
        raise UsageError(f"cannot be read: {error.strerror}.") from None
    # Word processors and web pages leave no-break spaces where TOML allows only plain ones.
    lines = [
        line if re.search("[\"'].*\xa0.*[\"']", line) else line.replace("\xa0", " ")
        for line in re.split(r"\r*\n|\r", decode(data).rstrip("\x1a"))
    ]
    try:
        settings = tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip() if place else ""
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        shown = f": {line[:100]!r}" if line else ""
        raise UsageError(f"not valid TOML. {error}{shown}. {hint}".strip()) from None
    except RecursionError:
        raise UsageError("not valid TOML: its lists are nested too deeply.") from None
    if is_legacy(data) and not str(settings).isascii():
        raise UsageError("its accented letters are in an unknown code page. Save it as UTF-8.")
    return settings


def _anchored(settings: dict[str, Any], path: Path) -> dict[str, Any]:
    """The settings with every path made absolute, from the folder of their file."""

    def absolute(text: Any) -> Any:
        if not isinstance(text, str) or "://" in text:
            return text
        if not text:
            raise UsageError('a path is empty. Write "." for the folder of this file.')
        if re.search(r"[\x00-\x1f]", text):
            raise UsageError(f"the backslash in {text!r} was read as an escape. Use / in paths.")
        return os.path.abspath(path.parent / os.path.expanduser(text.replace("\\", "/")))

    def model_files(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: model_files(item) for key, item in value.items()}
        if isinstance(value, list):
            return [model_files(item) for item in value]
        if isinstance(value, str) and (form := _FORM_FILE.fullmatch(value)):
            return absolute(form[1]) + (form[2] or "")
        return absolute(value) if isinstance(value, str) and value.endswith(".json") else value

    paths: dict[str, Any] = {
        name: model_files(settings[name])
        for name in ("fit", "analysis", "montecarlo")
        if name in settings
    }
    paths["out"] = absolute(settings.get("out", Settings.model_fields["out"].default))
    if isinstance(settings.get("sources"), list):
        paths["sources"] = [absolute(source) for source in settings["sources"]]
    if (esm := settings.get("fetch", {}).get("esm")) is not None:
        folder = absolute(esm.get("folder", EsmSettings.model_fields["folder"].default))
        paths["fetch"] = settings["fetch"] | {"esm": esm | {"folder": folder}}
    return settings | paths


def _merged(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in top.items():
        if isinstance(value, Mapping):
            below = merged.get(key)
            merged[key] = _merged(below if isinstance(below, Mapping) else {}, value)
        elif value is not None:
            merged[key] = value
    return merged


def _explain(detail: Mapping[str, Any]) -> str:
    place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in detail["loc"])
    message = detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if detail["type"] == "missing":
        message = "must be given"
    elif detail["type"] != "value_error":
        message += f", not {detail['input']!r}"
    return f"{place.lstrip('.')}: {message}" if place else message
