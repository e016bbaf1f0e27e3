"""The `[read]` section."""

import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from husid.settings.section import Section
from husid.units import ACCELERATION_IN_G

_PER_SECOND_SQUARED = re.compile(r"(?:/s(?:ec)?(?:\^?2|\*\*2|²|/s(?:ec)?)|s\^?-2)$")


def spell_unit(text: str) -> str:
    """A unit of acceleration as Husid spells it. Any other text is only tidied.

    >>> [spell_unit(text) for text in ("CM/SEC/SEC", "m/s^2", "Gal", "cm/s")]
    ['cm/s2', 'm/s2', 'cm/s2', 'cm/s']
    """
    unit = _PER_SECOND_SQUARED.sub("/s2", "".join(text.lower().split()))
    return "cm/s2" if unit in ("gal", "gals") else unit


def _known_unit(value: str) -> str:
    valid = (*ACCELERATION_IN_G, "counts")
    if (unit := spell_unit(value)) not in valid:
        raise ValueError(f"{value!r} is not a unit of acceleration. Use {', '.join(valid)}.")
    return unit


class ReadOptions(Section):
    """All that can change how one waveform file is read."""

    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    """Unit of the files that state none: g, m/s2, cm/s2, mm/s2, nm/s2, or counts, which
    StationXML converts."""
    dt: float | None = Field(None, gt=0, le=1)
    """Time step, in s, of the files that state none."""
    columns: tuple[str, ...] = ()
    """What the columns of a plain file hold: `time`, `skip`, or a component such as `E`, `090`,
    `h1` or `up`. A single name makes all its numbers one series."""
    process: bool | None = None
    """Unset, raw records are filtered and plain columns are not. True filters plain columns too;
    false filters nothing. A file whose header says that it is processed is never filtered."""
    highpass: float | None = Field(None, ge=0.005)
    """High-pass corner for raw records, in Hz, which are then measured from end to end. Unset,
    each record's windows and corners are chosen from its noise."""
    lowpass: float | None = Field(None, gt=0)
    """Low-pass corner for raw records, in Hz; at most 80 % of the Nyquist frequency is used.
    Unset, it is chosen from the noise, or is 40 Hz where `highpass` is given."""
    order: int = Field(4, ge=1, le=8)
    """Order of the Butterworth filters, which run forwards and backwards."""
    taper: float = Field(1.0, ge=0)
    """Seconds of cosine taper at each end of a raw record; at most 5 % of its length is used."""
    check_peak: bool = True
    """Refuse a file whose samples contradict the peak in its own header."""

    @model_validator(mode="after")
    def _corners_in_order(self) -> Self:
        if self.highpass and self.lowpass and self.highpass >= self.lowpass:
            raise ValueError("highpass must be below lowpass")
        return self


class PathOptions(ReadOptions):
    """Options for the files that match a pattern. What it leaves out comes from `[read]`."""

    pattern: str = Field(min_length=1)
    """Matches the end of a path, in any letter case: `*.sac`, `network-a/*`."""

    @model_serializer(mode="wrap")
    def _only_given(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        # Defaults written out would override `[read]` when the settings are loaded again.
        return {key: value for key, value in handler(self).items() if key in self.model_fields_set}

    def matches(self, path: str) -> bool:
        """Whether the pattern fits the whole path, or all that follows one of its slashes."""
        path, pattern = (text.replace("\\", "/").lower() for text in (path, self.pattern))
        return fnmatchcase(f"/{path}", f"*/{pattern.removeprefix('./').lstrip('/')}")


class ReadSettings(ReadOptions):
    """How waveform files are read and grouped."""

    files: tuple[PathOptions, ...] = ()
    """Options by path pattern, as `[[read.files]]`. Of several that match, the later wins."""
    max_skew: float = Field(5.0, ge=0, le=45)
    """Degrees by which two horizontals may miss a right angle and still get RotD."""

    def for_path(self, path: str) -> ReadOptions:
        """The options that apply to one file."""
        values = {name: getattr(self, name) for name in ReadOptions.model_fields}
        for entry in (self.files[index] for index in self.matching(path)):
            values |= {name: getattr(entry, name) for name in entry.model_fields_set & {*values}}
        return ReadOptions.model_construct(**values)

    def matching(self, path: str) -> tuple[int, ...]:
        """The entries of `files` that apply to a file, on which alone its options depend."""
        return tuple(index for index, entry in enumerate(self.files) if entry.matches(path))
