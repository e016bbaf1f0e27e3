"""The `[flatfiles]` section."""

import codecs
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from husid.columns import METADATA
from husid.errors import UsageError, suggest
from husid.names import COMPONENTS, FAMILIES, column_name, parse_component, split_column
from husid.settings.section import Section
from husid.settings.table_terms import LINKS, conversion, unit_of_column


class FlatfileSettings(Section):
    """How tables are read and joined, and how their gaps are filled."""

    columns: dict[str, str] = Field(default_factory=dict)
    """Your own layout: Husid's name = your header, as in `mag = "Mw"`. For spectra,
    `"SA({period})_rotd50" = "T{period}"`."""
    units: dict[str, str] = Field(default_factory=dict)
    """Units of your own layout where they are not Husid's, by column or by measure, as in
    `PGA = "cm/s2"` or `z1pt0 = "km"`."""
    codes: dict[str, dict[str, str | bool]] = Field(default_factory=dict)
    """Your codes for a column's values, as in `mechanism = { 1 = "SS", 2 = "NM" }`."""
    component: Annotated[str, AfterValidator(parse_component)] | None = None
    """The component of measures whose table states none, as in a column `PGA`."""
    record_prefix: str = ""
    """Put before each record_id of your tables: "RSN" where they hold PEER's bare numbers."""
    missing: tuple[str | float, ...] = ()
    """Further values that mean "unknown", beside blanks, NA, NaN, null, -999 and the like."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark. A table whose numbers do not show it is refused."""
    encoding: str | None = None
    """Code page of tables that are not Unicode; cp1252 is assumed, with a warning."""
    sheet: str | None = None
    """The sheet of a workbook; by default the first that holds a table of records."""
    prefer: tuple[str, ...] = ()
    """Patterns of file names, as in `"corrections*.csv"`, whose values come before all others."""
    other_spectra: Literal["alone", "keep", "drop"] = "alone"
    """A provider's spectra of absolute acceleration where pseudo-acceleration is measured, or
    the reverse: use them only where there are no others, always, or never."""
    usable_factor: float = Field(1.25, ge=1)
    """Lowest usable frequency over high-pass corner, where only the corner is given."""
    estimate: bool = True
    """Fill missing predictors with marked estimates and proxies."""

    @field_validator("columns", "codes", mode="before")
    @classmethod
    def _our_names(cls, mapping: object) -> object:
        if not isinstance(mapping, dict):
            return mapping
        return {_our_name(str(name)): value for name, value in mapping.items()}

    @field_validator("columns")
    @classmethod
    def _periods_on_both_sides(cls, columns: dict[str, str]) -> dict[str, str]:
        for name, header in columns.items():
            if name.count("{period}") != header.count("{period}"):
                raise ValueError(f"{name} = {header!r} needs {{period}} once on each side")
        return columns

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: dict[str, str]) -> dict[str, str]:
        named = {
            name.upper() if name.upper() in FAMILIES else _our_name(name): unit
            for name, unit in units.items()
        }
        for name, unit in named.items():
            conversion(unit, unit_of_column(name))
        return named

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is None:
            return None
        try:
            b"a".decode(encoding, "replace")
        except (LookupError, UnicodeError):
            raise ValueError(f"{encoding!r} is no code page; write cp1254, for example") from None
        return codecs.lookup(encoding).name


def _our_name(name: str) -> str:
    """The one spelling of a metadata or measure column, or an error with the nearest."""
    folded = name.strip().lower()
    if folded in METADATA or folded in LINKS:
        return folded
    if parts := split_column(folded.replace("{period}", "1.0")):
        spelt = column_name(*parts)
        return spelt.replace("1.0", "{period}") if "{period}" in folded else spelt
    scalars = [family for family, kind in FAMILIES.items() if kind.axis is None]
    measures = [f"{im}_{part}" for im in (*scalars, "SA({period})") for part in COMPONENTS]
    valid = [*METADATA, *LINKS, *scalars, *measures]
    raise UsageError(f"Unknown column {name!r}. {suggest(name, valid)}")
