"""Rules that judge a record on its own."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from husid.array_types import Mask
from husid.columns import PATH_COLUMNS
from husid.names import split_column
from husid.selection.outcome import NotApplied, Verdict, required, shown
from husid.settings.selection import AftershockRule, NoiseRule, OutlierRule

NOISE_PAIRS = (("RSD575_geomean", "RSDV575_geomean"), ("RSD595_geomean", "RSDV595_geomean"))
OUTLYING = "why the record is outlying"
"""The column in which a build hands the findings of its first pass to the rule."""
MEASURED = "the record has a measure"
"""The column that is filled where a measure that the table does not hold is known."""
PARDONED = "the user finds the record fit"
"""The column that is filled where `selection.overrule` says so."""
_OVERRULED = r"(?:; )?(?:un)?fit by the settings$"


def _has_any(table: pd.DataFrame, names: list[str]) -> Mask:
    found = np.zeros(len(table), bool)
    for name in names:
        if name in table and not found.all():
            found |= table[name].notna().to_numpy()
    return found


def judge_usable(table: pd.DataFrame, selected: Mask) -> Verdict:
    """No model can use a record without an event, a magnitude, a distance and a measure."""
    needs = {
        "event": ["event_id"],
        "magnitude": ["mag"],
        "distance": [column.name for column in PATH_COLUMNS if column.name != "rx"],
        "measure": [MEASURED, *(name for name in table if split_column(name))],
    }
    lacks = {need: ~_has_any(table, names) for need, names in needs.items()}
    failed = np.logical_or.reduce(list(lacks.values()))
    details = pd.Series("", range(failed.sum()), "str")
    for need, lacking in lacks.items():
        details = details.mask(lacking[failed], details + f", no {need}")
    return Verdict(failed, np.zeros(len(table), bool), details.str.removeprefix(", "))


def judge_aftershock(rule: AftershockRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """Class 2 events within `crjb` of their mainshock's rupture."""
    aftershock = required(table, "aftershock")
    crjb = table.reindex(columns=["crjb"])["crjb"]
    failed = aftershock.to_numpy(bool, na_value=False) & ~(crjb >= rule.crjb).to_numpy()
    details = ("an aftershock with crjb " + shown(crjb[failed])).where(
        crjb[failed].notna(), "an aftershock"
    )
    return Verdict(failed, aftershock.isna().to_numpy(), details)


def judge_noise(rule: NoiseRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """Broadband noise lengthens the duration of acceleration far more than that of velocity.

    Strong noise lengthens both, and shows in the signal-to-noise ratio instead.
    """
    short, long = (
        table[a] / table[v] if a in table and v in table else pd.Series(np.nan, table.index)
        for a, v in NOISE_PAIRS
    )
    ratio = table.reindex(columns=["signal_to_noise"])["signal_to_noise"].astype(float)
    blank = (short.isna() & long.isna() & ratio.isna()).to_numpy()
    if blank.all():
        raise NotApplied("no record has durations of velocity, which come from waveforms")
    weak = ratio < rule.signal_to_noise
    failed = ((short > rule.ratio_575) | (long > rule.ratio_595) | weak).to_numpy()
    failed = failed & ~_has_any(table, [PARDONED])
    short, long = shown(short[failed].round(2)), shown(long[failed].round(2))
    details = "acceleration over velocity: D5-75 " + short + ", D5-95 " + long
    details = details.mask(weak[failed], "signal to noise is " + shown(ratio[failed]))
    return Verdict(failed, blank, details)


def overruled(table: pd.DataFrame, verdicts: Mapping[str, str]) -> pd.DataFrame:
    """The table with a user's verdicts in `poor_quality`, and noted in `flag_details`."""
    if not verdicts:
        return table
    given = table["record_id"].map(verdicts).astype("str")
    known = table.reindex(columns=["poor_quality", "flag_details"])
    details = known["flag_details"].astype("str").str.replace(_OVERRULED, "", regex=True)
    notes = (details.mask(details == "") + "; ").fillna("") + given + " by the settings"
    unfit = known["poor_quality"].astype("boolean").mask(given.notna(), given == "unfit")
    return table.assign(
        poor_quality=unfit, flag_details=notes.fillna(known["flag_details"].astype("str"))
    )


def judge_outliers(rule: OutlierRule, table: pd.DataFrame, selected: Mask) -> Verdict:
    """Records that are outlying, or whose event or station is."""
    if OUTLYING not in table:
        raise NotApplied("there are no residuals to judge")
    failed = table[OUTLYING].notna().to_numpy()
    return Verdict(failed, np.zeros(len(table), bool), table[OUTLYING][failed])
