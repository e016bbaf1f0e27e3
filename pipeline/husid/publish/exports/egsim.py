"""The selected records as a flatfile in eGSIM's column names."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd

from husid.columns import METADATA, estimated_flag
from husid.components import choose_component, measures_in
from husid.errors import FitError, HusidError
from husid.models.inputs import is_estimated, numbers
from husid.names import Measure, column_name, parse_measure, split_column, unit_of
from husid.publish.csv_out import write_csv
from husid.publish.exports.request import Request, check_chosen
from husid.store.release import Release

_RENAMED = {
    "event_id": "evt_id",
    "station_id": "sta_id",
    "event_time": "evt_time",
    "hypo_lat": "evt_lat",
    "hypo_lon": "evt_lon",
    "hypo_depth": "evt_depth",
    "ztor": "rup_top_depth",
    "width": "rup_width",
}
_UNCHANGED = ("mag", "dip", "rake", "repi", "rhypo", "rjb", "rrup", "rx", "vs30", "z1pt0", "z2pt5")
# eGSIM ignores columns that it does not know; two names for one that it knows are an error.
_NAMES = {"record_id": "record_id"} | _RENAMED | {n: n for n in _UNCHANGED}
_NAMES |= {n: n for n in ("sta_lat", "sta_lon", "mechanism", "tectonic_region", "simulated")}
_FAMILIES = ("PGA", "PGV", "PGD", "IA", "CAV", "RSD575", "RSD595", "RSD2080", "SA")


def write(request: Request) -> None:
    """flatfile.csv, and columns.csv with each column's unit and component."""
    release = request.release
    flatfile = release.table("flatfile")
    rows = flatfile["selected"].to_numpy(dtype=bool) & flatfile["event_id"].notna().to_numpy()
    if lacking := int(flatfile["selected"].sum() - rows.sum()):
        request.notes.append(f"{lacking:,} selected records have no event, and are left out.")
    flatfile = flatfile[rows].reset_index(drop=True)
    measures = _measures(request, flatfile, _with_all_spectra(release, flatfile))
    if not measures:
        raise HusidError(
            f"Release {release.version} has no selected record with an event and a measure that "
            "eGSIM knows. Add a flatfile to the sources, and see the report for the exclusions."
        )
    columns = _metadata(request, flatfile) | measures
    table = pd.DataFrame({name: values for name, (values, _, _) in columns.items()})
    write_csv(table, request.folder / "flatfile.csv")
    _quote_hashes(request.folder / "flatfile.csv")
    dictionary = [(name, unit, text) for name, (_, unit, text) in columns.items()]
    write_csv(
        pd.DataFrame(dictionary, columns=["column", "unit", "description"]),
        request.folder / "columns.csv",
    )


def _quote_hashes(path: Path) -> None:
    """eGSIM drops the rest of a line after a #, unless that is in quotes."""
    if b"#" in path.read_bytes():
        with path.open(encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file))
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n").writerows(rows)


def _metadata(request: Request, flatfile: pd.DataFrame) -> dict[str, tuple[pd.Series, str, str]]:
    columns = {}
    estimated = []
    for ours, theirs in _NAMES.items():
        if ours not in flatfile:  # An older release.
            continue
        values = flatfile[ours]
        if ours == "event_time":
            values = _times(values, request.notes)
        if values.isna().all():
            continue
        columns[theirs] = values, METADATA[ours].unit, METADATA[ours].description
        marked = pd.Series(is_estimated(flatfile, ours))
        if ours == "vs30":  # Left out, it would be taken as true.
            columns["vs30measured"] = ~marked & values.notna(), "", "Vs30 is not marked as a proxy"
        elif marked.any():
            columns[estimated_flag(theirs)] = marked, "", f"{theirs} was estimated or substituted"
            estimated.append(theirs)
    if estimated:
        request.notes.append(f"Some values are estimates, and flagged: {', '.join(estimated)}.")
    return columns


def _times(times: pd.Series, notes: list[str]) -> pd.Series:
    """UTC to the second, as eGSIM wants one format throughout. A year or month alone is no time."""
    whole = times.where(times.str.len() >= len("2000-01-01"))
    if days := int((whole.str.len() == len("2000-01-01")).sum()):
        notes.append(f"{days:,} records have a date but no time of day; evt_time has 00:00:00.")
    parsed = pd.to_datetime(whole, format="ISO8601", utc=True, errors="coerce")
    return parsed.dt.strftime("%Y-%m-%dT%H:%M:%S")


def _with_all_spectra(release: Release, flatfile: pd.DataFrame) -> pd.DataFrame:
    """The flatfile's scalar measures, and the SA of every component."""
    parts = {name: split_column(name) for name in flatfile}
    columns = {name: flatfile[name].to_numpy() for name, part in parts.items() if part}
    if "SA" in release.measures:
        spectra = release.measures["SA"]
        rows = pd.Index(spectra["record"].values.tolist()).get_indexer(flatfile["record_id"])
        for index, component in enumerate(spectra["component"].values.tolist()):
            block = spectra.isel(component=index).values[rows]
            for period, values in zip(spectra["period"].values, block.T, strict=True):
                columns[column_name(str(Measure("SA", period)), component)] = values
    return pd.DataFrame(columns, copy=False)


def _measures(
    request: Request, flatfile: pd.DataFrame, table: pd.DataFrame
) -> dict[str, tuple[pd.Series, str, str]]:
    """One component of each measure, with SA blank beyond a record's usable period."""
    settings = request.release.manifest["settings"]["measures"]
    ims = [im for im in measures_in(table) if parse_measure(im).family in _FAMILIES]
    check_chosen(request.ims, ims, "measure for eGSIM called")
    ims = [im for im in ims if im in (request.ims or ims)]
    if settings["damping"] != 0.05 and any(im.startswith("SA(") for im in ims):
        request.notes.append("SA is left out: eGSIM takes it as 5 % damped, and this is not.")
        ims = [im for im in ims if not im.startswith("SA(")]
    wanted, lowest = request.component or "rotd50", numbers(flatfile, "lowest_usable_freq")
    columns = {}
    others: dict[str, dict[str, None]] = {}
    blanked = 0
    for im in ims:
        try:
            choice = choose_component(table, im, wanted, insist=bool(request.component))
        except FitError:
            continue
        family, period = parse_measure(im)
        values = table[choice.column]
        if period:
            unusable = (period * lowest > 1 + 1e-9) & values.notna()
            values, blanked = values.mask(unusable), blanked + int(np.sum(unusable))
        if choice.component != wanted:
            others.setdefault(choice.component, {})[family] = None
        if values.count():
            columns[im] = values, unit_of(im), f"The {choice.component} component"
    for component, families in others.items():
        request.notes.append(f"{', '.join(families)}: the {component} component, not {wanted}.")
    if blanked:
        request.notes.append(f"{blanked:,} SA values beyond their usable period are blank.")
    return columns
