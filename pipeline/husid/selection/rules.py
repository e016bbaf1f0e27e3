"""The rules that the settings ask for, in the order in which they run."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from husid.selection import columns, groups, records
from husid.selection.outcome import Check, Verdict
from husid.settings.selection import SelectionSettings

# By the name of the setting: the judge, what a record must satisfy, and whether it is relative.
_RULES: dict[str, tuple[Callable[..., Verdict], str, bool]] = {
    "near_aftershock": (
        records.judge_aftershock,
        "no aftershock within {crjb:g} km of its mainshock's rupture",
        False,
    ),
    "noise": (
        records.judge_noise,
        "acceleration over velocity: D5-75 <= {ratio_575:g} and D5-95 <= {ratio_595:g}; "
        "signal to noise >= {signal_to_noise:g}",
        False,
    ),
    "outliers": (
        records.judge_outliers,
        "residuals within {z:g} robust standard deviations",
        False,
    ),
    "co_located": (
        groups.judge_co_located,
        "one record of an event within {distance:g} km of any place",
        True,
    ),
    "well_recorded": (
        groups.judge_well_recorded,
        "enough records of the event within {within:g} km for its magnitude",
        True,
    ),
    "event_records": (partial(groups.judge_count, "event_id"), "{min} or more an event", True),
    "station_records": (partial(groups.judge_count, "station_id"), "{min} or more a station", True),
    "distance_span": (groups.judge_span, "the event's rrup spans over {above:g} km", True),
}


def checks_of(settings: SelectionSettings) -> Iterator[Check]:
    """Every enabled rule."""
    if settings.usable.enabled:
        yield Check(
            "usable", "an event, a magnitude, a distance and a measure", records.judge_usable
        )
    for key, where in settings.where.items():
        if where.enabled:
            name = columns.spelt(key)
            judge: Any = partial(columns.judge_column, name, where)
            label = f"where.{name}" if name in SelectionSettings.model_fields else name
            yield Check(label, columns.describe(name, where), judge, where.blank == "exclude")
    for name, (judge, description, relative) in _RULES.items():
        if (rule := getattr(settings, name)) and rule.enabled:
            wording = description.format(**rule.model_dump())
            yield Check(name, wording, partial(judge, rule), rule.blank == "exclude", relative)
