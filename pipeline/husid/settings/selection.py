"""The `[selection]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from husid.settings.analysis import Measures
from husid.settings.section import Section


class Rule(Section):
    """What every rule has."""

    enabled: bool = True
    """False switches off a rule of the study."""
    blank: Literal["keep", "exclude"] = "keep"
    """What becomes of a record that lacks the value. Either way it is counted."""


class ColumnRule(Rule):
    """A range or a list for one column: metadata, a measure, or any column of a flatfile."""

    blank: Literal["keep", "exclude"] = "exclude"
    """What becomes of a record that lacks the value. Either way it is counted."""
    min: float | None = None
    """Keep values of at least this."""
    max: float | None = None
    """Keep values of at most this."""
    above: float | None = None
    """Keep values greater than this."""
    below: float | None = None
    """Keep values less than this."""
    values: tuple[bool | int | float | str, ...] | None = None
    """Keep only these values. Letter case is ignored."""
    exclude: tuple[bool | int | float | str, ...] = ()
    """Exclude these values."""
    estimated: Literal["keep", "exclude"] = "keep"
    """What becomes of a record whose value is an estimate or a proxy."""

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        lows = [bound for bound in (self.min, self.above) if bound is not None]
        highs = [bound for bound in (self.max, self.below) if bound is not None]
        if lows and highs and max(lows) > min(highs):
            raise ValueError(f"no value lies between {max(lows):g} and {min(highs):g}")
        return self


class UsableRule(Section):
    """A record needs an event, a magnitude, a distance and at least one measure."""

    enabled: bool = True
    """False keeps records that no model can use."""


class AftershockRule(Rule):
    """Excludes class 2 events near the rupture of their mainshock."""

    crjb: float = Field(10, ge=0)
    """Aftershocks nearer than this, or at an unknown distance, are excluded; km."""


class NoiseRule(Rule):
    """Excludes records whose signal-to-noise ratio or durations show noise."""

    ratio_575: float = Field(2.0, gt=0)
    """Largest D5-75 of acceleration over that of velocity, as geometric means."""
    ratio_595: float = Field(1.4, gt=0)
    """The same for D5-95."""
    signal_to_noise: float = Field(4.0, ge=0)
    """Least `signal_to_noise` of a record that has one."""


class OutlierRule(Rule):
    """Excludes what a first pass over the residuals finds outlying. It is off in every study."""

    z: float = Field(5.0, ge=2)
    """Robust standard deviations beyond which a record, event or station is excluded."""
    levels: tuple[Literal["record", "event", "station"], ...] = ("record", "event", "station")
    """Which are judged. An outlying event or station loses all of its records."""
    ims: tuple[Measures, ...] = ()
    """The measures that are judged; by default all that have residuals."""


class CoLocatedRule(Rule):
    """Keeps one of the stations that recorded an event at one place."""

    distance: float = Field(0.05, ge=0)
    """Stations within this distance of each other are at one place; km."""


class WellRecordedRule(Rule):
    """An event needs enough near records for its magnitude."""

    within: float = Field(80, gt=0)
    """Records up to this rupture distance count; km."""
    magnitudes: tuple[float, ...] = (5.5, 6.5)
    """Magnitudes at which the next of `records` takes over."""
    records: tuple[int, ...] = (5, 3, 1)
    """Least number of near records in each band of magnitude."""

    @model_validator(mode="after")
    def _one_count_a_band(self) -> Self:
        if len(self.records) != len(self.magnitudes) + 1:
            raise ValueError("records needs one more entry than magnitudes")
        if list(self.magnitudes) != sorted(self.magnitudes):
            raise ValueError("magnitudes must rise")
        return self


class CountRule(Rule):
    """A least number of selected records."""

    min: int = Field(3, ge=1)
    """The least number."""


class SpanRule(Rule):
    """An event's selected records must span a range of rupture distances."""

    above: float = Field(50, ge=0)
    """The largest distance must exceed the smallest by more than this; km."""


class SelectionSettings(Section):
    """The exclusion rules. A rule applies when the study or the file has its table."""

    usable: UsableRule = UsableRule()
    where: dict[str, ColumnRule] = Field(default_factory=dict)
    """One table a column, as in `[selection.where.mag]`. The rule takes the column's name."""
    overrule: dict[str, Literal["fit", "unfit"]] = Field(default_factory=dict)
    """Your own verdict on single records, as in `RSN18 = "fit"`. It sets their `poor_quality`, and
    the `noise` rule passes a fit one. Their flags stay."""
    near_aftershock: AftershockRule | None = None
    noise: NoiseRule | None = None
    outliers: OutlierRule | None = None
    co_located: CoLocatedRule | None = None
    well_recorded: WellRecordedRule | None = None
    event_records: CountRule | None = None
    """An event needs a least number of selected records."""
    station_records: CountRule | None = None
    """A station needs a least number of selected records."""
    distance_span: SpanRule | None = None
