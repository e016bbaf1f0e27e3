"""Husid's measures of the raw records of ../shared beside those of their providers."""

import numpy as np
import pandas as pd

from husid.names import parse_measure


def row_of(table, record):
    """The row of a record as ../shared/raw names it: event/network.station, and any sensor."""
    event, _, codes = record.partition("/")
    _, station, *sensor = codes.split(".")
    rows = table[(table["event_id"] == event) & table["record_id"].str.contains(f"\\.{station}\\.")]
    if sensor:
        rows = rows[rows["channel_h1"].str.startswith(sensor[0])]
    (row,) = rows.to_dict("records")
    return row


def differences(table, raw):
    """Husid's value over the provider's: RotD50, or for D5-95 the geometric mean, a record.

    An SA is `usable` inside both usable bands; the provider's ends at 1.25 times its corner.
    """
    found = []
    for record, own in pd.read_csv(raw / "provider.csv").groupby("record"):
        ours, horizontals = row_of(table, record), own[own["azimuth"].notna()]
        theirs = own[own["channel"].isin(["rotd50", "geomean"])].bfill()
        alone = theirs.empty
        theirs = (horizontals if alone else theirs).iloc[0].copy()
        if len(horizontals):
            theirs["RSD595_s"] = np.exp(np.log(horizontals["RSD595_s"]).mean())
        lowest = np.fmax(1.25 * own["highpass_hz"].max(), own["lowest_usable_hz"].max())
        for header, value in theirs.filter(regex=r"^(PG|SA|RSD595)").dropna().items():
            im = header.partition("_")[0]
            component = "h1" if alone else "geomean" if im == "RSD595" else "rotd50"
            period = parse_measure(im).argument or 0
            group = im if not period else "SA, 0.3 to 3 s" if 0.3 <= period <= 3 else "other SA"
            usable = period * max(lowest, ours["lowest_usable_freq"]) <= 1
            found.append((record, im, group, period, ours[f"{im}_{component}"] / value, usable))
    return pd.DataFrame(found, columns=["record", "im", "group", "period", "ratio", "usable"])
