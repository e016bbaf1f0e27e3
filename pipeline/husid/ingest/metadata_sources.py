"""The sources of metadata, each cleaned on its own, in their order of precedence."""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch

import numpy as np
import pandas as pd

from husid.array_types import Mask
from husid.columns import METADATA
from husid.formats.reading import Reading
from husid.formats.tables.convert import ROW
from husid.formats.tables.file_names import apply_name
from husid.formats.tables.mapping import layouts
from husid.formats.tables.problems import Problems, physical
from husid.ingest.sibling_tables import PREFERRED_SENSORS, reconcile
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.measures import MeasureSettings

# A catalogue of earthquakes comes after every flatfile.
_CATALOGUE_RANK = 99


@dataclass
class Source:
    """A table, or with no `path` the headers of the waveforms. Its `key` column is unique."""

    path: str | None
    table: pd.DataFrame
    key: str = "record_id"

    def places(self, rows: Mask | slice = slice(None)) -> pd.DataFrame:
        """Where some rows are, for a finding."""
        found = pd.DataFrame({"row": self._column(ROW), "record_id": self.text("record_id")})
        return found[rows].assign(path=self.path)

    def numbers(self, name: str) -> pd.Series:
        """A numeric column, null if it is absent."""
        return self._column(name).astype(float)

    def text(self, name: str) -> pd.Series:
        """A text column, null if it is absent."""
        return self._column(name, "str").astype("str")

    def _column(self, name: str, kind: str = "float64") -> pd.Series:
        return self.table[name] if name in self.table else pd.Series(None, self.table.index, kind)


def ordered_sources(
    headers: pd.DataFrame,
    tables: Sequence[tuple[str, Reading]],
    settings: FlatfileSettings,
    measures: MeasureSettings,
    problems: Problems,
) -> list[Source]:
    """Preferred tables, yours, providers' flatfiles, search reports, and last the headers.

    Among tables of one kind the shorter comes first, as it is likelier to be a correction.
    """
    ranked = []
    for source, rank in _read_sources(tables, settings, problems):
        _drop_repeats(source, problems)
        _refuse_other_damping(source, measures.damping, problems)
        _drop_misordered_percentiles(source, problems)
        path = source.path or ""
        preferred = [fnmatch(path, f"*/{name}") or fnmatch(path, name) for name in settings.prefer]
        ranked.append((([*preferred, True].index(True), rank, len(source.table)), source))
    # Ties go by content, so that renaming a file changes nothing.
    ties = Counter(rank for rank, _ in ranked)
    ranked.sort(key=lambda pair: (pair[0], ties[pair[0]] > 1 and int(_hashes(pair[1].table).sum())))
    sources = [source for _, source in ranked]
    _settle_kind_of_spectra(sources, len(headers) > 0, settings, measures, problems)
    return [*sources, _checked_headers(headers, problems)]


def _read_sources(
    tables: Sequence[tuple[str, Reading]], settings: FlatfileSettings, problems: Problems
) -> list[tuple[Source, int]]:
    """Each table with what its name adds, and the rank of its kind."""
    found, siblings = [], []
    for path, reading in sorted(tables, key=lambda pair: pair[0]):
        if reading.table is None:
            continue
        table, warnings = reading.table, reading.warnings
        if layout := layouts().get(reading.format):
            table, assumed = apply_name(table, layout, path, settings)
            warnings = [*warnings, *assumed]
        problems.warnings += [f"{path}: {warning}." for warning in warnings]
        if reading.payload:
            problems.parts.append(pd.read_parquet(io.BytesIO(reading.payload)).assign(path=path))
        key = next(k for k in ("record_id", "event_id", "station_id") if k in table)
        source = Source(path, table, key)
        found.append((source, layout.rank if layout else _CATALOGUE_RANK))
        if layout and "sensor_code" in layout.columns and key == "record_id":
            siblings.append(source)
    if siblings:
        for source, table in zip(siblings, reconcile([s.table for s in siblings]), strict=True):
            source.table = table
    return found


def _hashes(table: pd.DataFrame) -> pd.Series:
    return pd.util.hash_pandas_object(table[sorted(set(table) - {ROW})], index=False)


def _checked_headers(headers: pd.DataFrame, problems: Problems) -> Source:
    table = headers.reset_index(drop=True)
    source = Source(None, table)
    table["record_id"] = source.text("record_id")
    where = source.places()
    for name in table:
        if name in METADATA and METADATA[name].kind == "number":
            table[name] = physical(name, source.numbers(name).to_numpy(), where, problems)
    # Of the waveform formats only DYNA gives a site class, and that is Eurocode 8's.
    if "site_class" in table:
        table["ec8_class"] = table["site_class"]
    return source


def _drop_repeats(source: Source, problems: Problems) -> None:
    """Of the rows under one id keep the best, or the fullest, and report the differing."""
    table = source.table
    repeated = table[table[source.key].duplicated(keep=False)]
    if repeated.empty:
        return
    keys = {"id": repeated[source.key], **_lesser(Source(source.path, repeated))}
    keys |= {"gaps": repeated.isna().sum(axis=1), "hash": _hashes(repeated)}
    order = pd.DataFrame(keys).sort_values(list(keys), kind="stable")
    extra = order[order["id"].duplicated()]
    differing = extra[extra["hash"] != order.groupby("id")["hash"].transform("first")[extra.index]]
    rows = table.index.isin(differing.index)
    problem = "also the id of a different row, which is used; this row is left out"
    problems.add(source.places(rows), source.key, table.loc[rows, source.key], problem)
    source.table = table.drop(index=extra.index).reset_index(drop=True)


def _lesser(rows: Source) -> dict[str, pd.Series]:
    """ESM has a row for each channel and processing. The id goes where it does among waveforms."""
    sensors = rows.text("channel_code").fillna(rows.text("instrument_code")).str[:2]
    return {
        "seismometer": ~sensors.isin(PREFERRED_SENSORS),
        "automatic": ~rows.text("processing_type").str.match("MP|MB|manual", case=False),
    }


def _spectra(source: Source) -> list[str]:
    return [name for name in source.table if name.startswith("SA(")]


def _drop_spectra(source: Source, rows: pd.Series) -> None:
    table = source.table
    names = [name for name in (*_spectra(source), "provider_sa") if name in table]
    rest = table.drop(columns=names)
    source.table = rest if rows.all() else pd.concat([rest, table.loc[~rows, names]], axis=1)


def _refuse_other_damping(source: Source, wanted: float, problems: Problems) -> None:
    damping = source.numbers("damping")
    if _spectra(source) and (refused := (damping - wanted).abs() > 1e-6).any():
        found = " or ".join(f"{100 * value:g}" for value in sorted(damping[refused].unique())[:3])
        problems.warnings.append(
            f"{source.path}: the spectra of {refused.sum():,} records are refused, as their "
            f"damping is {found} %, not {100 * wanted:g} %. Its other columns are used. "
            "Supply the table for the right damping, or set measures.damping."
        )
        _drop_spectra(source, refused)


def _settle_kind_of_spectra(
    sources: Sequence[Source],
    computed: bool,
    settings: FlatfileSettings,
    measures: MeasureSettings,
    problems: Problems,
) -> None:
    """Keep pseudo-acceleration and absolute acceleration from sharing a column unasked."""
    words = {"absolute": "absolute acceleration", "pseudo": "pseudo-acceleration"}
    ours, theirs = sorted(words, reverse=not measures.absolute_acceleration)
    others = [(s, s.text("provider_sa") == theirs) for s in sources if _spectra(s)]
    mixed = computed or not all(other.all() for _, other in others)
    dropped = {"alone": mixed, "keep": False, "drop": True}[settings.other_spectra]
    fate = "They are left out" if dropped else "They are used as SA"
    for source, other in others:
        if other.any():
            problems.warnings.append(
                f"{source.path}: its spectra are {words[theirs]}, not {words[ours]}; the two part "
                f"at long periods of small earthquakes. {fate} (see flatfiles.other_spectra and "
                "measures.absolute_acceleration)."
            )
            if dropped:
                _drop_spectra(source, other)


def _drop_misordered_percentiles(source: Source, problems: Problems) -> None:
    """RotD00 cannot exceed RotD50, nor RotD100 fall short of it."""
    table = source.table
    for median in [name for name in table if name.endswith("_rotd50")]:
        for name, sign in ((f"{median[:-2]}00", 1), (f"{median[:-2]}100", -1)):
            if name not in table:
                continue
            excess = sign * (table[name].to_numpy() - table[median].to_numpy())
            bad = excess > 0.02 * table[median].to_numpy()
            if np.count_nonzero(bad) > table[name].count() / 2:
                problems.warnings.append(
                    f"{source.path}: {name} is not used, as it is on the wrong side of {median} "
                    f"in {bad.sum():,} rows; the column holds something else."
                )
                source.table = source.table.drop(columns=name)
            elif bad.any():
                problem = f"on the wrong side of {median}"
                problems.add(source.places(bad), name, table.loc[bad, name], problem)
                source.table = source.table.assign(**{name: table[name].mask(bad)})
