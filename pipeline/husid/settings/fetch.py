"""The `[fetch]` section."""

import re
from datetime import date
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from husid.settings.section import Section


class EsmSettings(Section):
    """Follow the Engineering Strong-Motion database: see [fetch.md](fetch.md)."""

    folder: str = "esm"
    """The folder that is kept in step. It is added to `sources`."""
    min_mag: float | None = Field(None, ge=0, le=10)
    """Least magnitude: Mw, or any other where ESM gives no Mw."""
    start: str | None = None
    """First day of the earthquakes, as 2016-08-24."""
    end: str | None = None
    """Their last day."""
    countries: tuple[str, ...] = ()
    """Countries of the epicentres, in two letters such as IT."""
    events: tuple[str, ...] = ()
    """Only these earthquakes, by ESM's ids."""
    flatfile_only: bool = False
    """Ask for no waveforms."""
    skip: tuple[str, ...] = ()
    """Earthquakes whose waveforms are not asked for, such as one that ESM cannot serve."""
    processing: Literal["MP", "AP", "MB", "CV"] = "MP"
    """The waveforms: processed by hand, automatically or by eBASCO, or only converted."""
    url: str = "https://esm-db.eu"
    """Where the services are."""
    pause_s: float = Field(1, ge=0)
    """Seconds between requests. After a failure it doubles with each attempt."""
    retries: int = Field(4, ge=0, le=10)
    """Further attempts at a request that fails."""
    timeout_s: float = Field(300, gt=0)
    """Seconds of silence after which a request has failed. A reply may take ten times that."""
    max_mb: float = Field(1024, gt=0)
    """Megabytes that one reply may have, packed or unpacked."""

    @field_validator("start", "end", mode="before")
    @classmethod
    def _day(cls, value: Any) -> str | None:
        try:
            return None if value is None else date.fromisoformat(str(value)).isoformat()
        except ValueError:
            raise ValueError(f"{value} is no date. Write it as 2016-08-24") from None

    @field_validator("countries", "events", "skip")
    @classmethod
    def _listed(cls, values: tuple[str, ...]) -> tuple[str, ...]:
        names = (name.strip() for value in values for name in value.split(","))
        return tuple(dict.fromkeys(filter(None, names)))

    @field_validator("countries")
    @classmethod
    def _codes(cls, codes: tuple[str, ...]) -> tuple[str, ...]:
        for code in codes:
            if not re.fullmatch("[A-Za-z]{2}", code):
                raise ValueError(f"{code!r} is no country code. Write two letters, such as IT")
        return tuple(code.upper() for code in codes)

    @field_validator("url")
    @classmethod
    def _address(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.query:
            raise ValueError("give the start of the services' addresses, as https://host")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"the start, {self.start}, is after the end, {self.end}")
        return self


class FetchSettings(Section):
    """Databases that each run brings up to date before it builds."""

    esm: EsmSettings | None = None
