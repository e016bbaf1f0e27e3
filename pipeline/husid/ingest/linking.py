"""One id for each record, earthquake and station, across sources that name them differently."""

import re
from collections.abc import Callable, Sequence
from operator import methodcaller
from unicodedata import category

import numpy as np
import pandas as pd

from husid.array_types import Floats, Mask
from husid.formats.tables.problems import Problems
from husid.ingest.metadata_sources import Source

# How far apart two sources may place one earthquake or station before they mean two.
_SPREADS = {
    "event_id": {"year": 0.5, "mag": 0.6, "hypo_lat": 1.0, "hypo_lon": 1.0},
    "station_id": {"sta_lat": 0.1, "sta_lon": 0.1},
}
_DISTANCES = ("rrup", "rjb", "repi", "rhypo")
_YEAR = re.compile("[0-9]{4}")


def slugs(names: pd.Series) -> pd.Series:
    """Names without their letter case and punctuation, which differ between a provider's files.

    >>> slugs(pd.Series(["Chi-Chi, Taiwan-04", "CHI-CHI_ Taiwan 04"])).tolist()
    ['chi-chi-taiwan-04', 'chi-chi-taiwan-04']
    """
    codes, distinct = pd.factorize(names)
    plain = pd.array([_slug(name) or None for name in distinct.tolist()], "str")
    return pd.Series(plain.take(codes, allow_fill=True), names.index, name=names.name)


def _slug(name: str) -> str:
    # Many scripts write their vowels as marks, which are not alphanumeric. Accents end at U+036F.
    kept = (c.isalnum() or (category(c)[0] == "M" and c > "\u036f") for c in name.casefold())
    letters = (c if keep else " " for c, keep in zip(name.casefold(), kept, strict=True))
    return "-".join("".join(letters).split())


def _years(source: Source) -> pd.Series:
    codes, distinct = pd.factorize(source.text("event_time").str[:4])
    years = [float(year) if _YEAR.fullmatch(year) else np.nan for year in distinct.tolist()]
    return pd.Series(np.array([*years, np.nan])[codes], source.table.index)


def separate_namesakes(sources: Sequence[Source], problems: Problems) -> None:
    """Give `~2` to a row that has the id of another source's record and is plainly not it.

    Plainly means another event name and year or, between tables, another event, station,
    magnitude and distance. Anything less is a disagreement about one record.
    """
    ordered = [s for s in (sources[-1], *sources[:-1]) if s.key == "record_id" and len(s.table)]
    if len(ordered) < 2:
        return
    every = _facts_of_records(ordered)
    # What the sources so far say of each id. The last row, of any other id, stays blank.
    rows: dict[str, int] = {}
    seen = np.full((len(every) + 1, every.shape[1]), np.nan)
    ends = np.cumsum([len(source.table) for source in ordered])
    for source, facts in zip(ordered, np.split(every, ends[:-1]), strict=True):
        given = ids = source.table["record_id"]
        number = 1
        while (other := _is_other(facts, seen[[rows.get(id_, -1) for id_ in ids.tolist()]])).any():
            number += 1
            ids = ids.mask(other, given + f"~{number}")
        if number > 1:
            moved = (ids != given).to_numpy()
            source.table = source.table.assign(record_id=ids)
            problem = "the id of a different record in another source; this one is kept apart"
            problems.add(source.places(moved), "record_id", given[moved], problem)
        if source is not ordered[-1]:
            at = np.array([rows.setdefault(id_, len(rows)) for id_ in ids.tolist()])
            seen[at] = np.where(np.isnan(seen[at]), facts, seen[at])


def _facts_of_records(sources: Sequence[Source]) -> Floats:
    """All the sources' rows: codes of the name and of the two ids, year, magnitude, distances."""

    def column(of_source: Callable[[Source], pd.Series]) -> pd.Series:
        return pd.concat(map(of_source, sources), ignore_index=True)

    in_table = np.repeat([s.path is not None for s in sources], [len(s.table) for s in sources])
    texts = [slugs(column(methodcaller("text", "event_name")))]
    texts += [column(methodcaller("text", name)).where(in_table) for name in _SPREADS]
    codes = [np.where(each.isna(), np.nan, pd.factorize(each)[0]) for each in texts]
    numbers = [column(methodcaller("numbers", name)) for name in ("mag", *_DISTANCES)]
    return np.column_stack([*codes, column(_years), *numbers])


def _is_other(facts: Floats, known: Floats) -> Mask:
    gaps = np.abs(facts - known).T
    name, event, station, year, mag = gaps[: -len(_DISTANCES)] > 0
    near = (gaps[-len(_DISTANCES) :] < 0.5).any(axis=0)
    other: Mask = (name & year) | (event & station & mag & ~near)
    # Two numberings that only happen to overlap also agree here and there by chance.
    if other.sum() > (~np.isnan(known)).any(axis=1).sum() / 2:
        other |= event | station | name
    return other


def link_ids(column: str, sources: Sequence[Source], records: pd.Index) -> pd.Series:
    """Each record's event_id or station_id.

    A record takes the id of its first source that has one. Records that the better sources lack
    follow those that share their id in a lesser source, or their name. Failing that, the name
    is the id.
    """
    linked = pd.Series(np.nan, range(len(records)), dtype="str")
    described = pd.DataFrame(columns=list(_SPREADS[column]), dtype=float)
    for number, source in enumerate(sources, start=1):
        if column not in source.table:
            continue
        ids = source.text(column).set_axis(records.get_indexer(source.table["record_id"])).dropna()
        known = linked.take(ids.index)
        same = _sole_partners(ids, known)
        # Where the sources share their numbering, a moved record must not drag its event along.
        if len(same := same[same.index != same]):
            same = same[~same.index.isin(linked.unique()) & ~same.isin(ids.unique())]
        facts = _facts(source, column)
        gaps = (facts - described.reindex(facts.index)).abs()
        # Longitudes run to 180 or to 360.
        apart = (np.minimum(gaps, (gaps - 360).abs()) > pd.Series(_SPREADS[column])).any(axis=1)
        clashes = facts.index[apart].difference(ids[ids == known].unique())
        renamed = {**{id_: f"{id_}~{number}" for id_ in clashes}, **same.to_dict()}
        if len(ids := ids[known.isna()]):
            linked = linked.fillna(ids.map(renamed).astype("str").fillna(ids) if renamed else ids)
        facts = facts.rename(index=renamed)
        described = described.combine_first(facts[~facts.index.duplicated()])
    return _by_names(column.replace("_id", "_name"), sources, linked.set_axis(records))


def _facts(source: Source, column: str) -> pd.DataFrame:
    names = _SPREADS[column]
    facts = {name: _years(source) if name == "year" else source.numbers(name) for name in names}
    return pd.DataFrame(facts).groupby(source.text(column)).median()


def _sole_partners(keys: pd.Series, ids: pd.Series) -> pd.Series:
    """The id of each key that occurs with exactly one."""
    pairs = pd.DataFrame({"key": keys.array, "id": ids.array}).dropna().drop_duplicates()
    return pairs.drop_duplicates("key", keep=False).set_index("key")["id"]


def _by_names(column: str, sources: Sequence[Source], linked: pd.Series) -> pd.Series:
    named = [source for source in sources if column in source.table]
    if not named or linked.notna().all():
        return linked
    keys = pd.concat([slugs(s.text(column)).set_axis(s.table["record_id"]) for s in named])
    turn = np.repeat(np.arange(len(named)), [len(source.table) for source in named])
    if column == "event_name":
        keys = _dated(keys, sources)
    for number in range(len(named)):
        waiting = keys[turn == number].dropna()
        if linked.reindex(waiting.index).notna().all():
            continue
        followed = keys.map(_sole_partners(keys, linked.reindex(keys.index))).astype("str").dropna()
        linked = linked.fillna(followed[~followed.index.duplicated()]).fillna(waiting)
    return linked


def _dated(keys: pd.Series, sources: Sequence[Source]) -> pd.Series:
    """Names of events, with the year or the date where one name serves several."""
    times = pd.concat([s.text("event_time").set_axis(s.table["record_id"]) for s in sources])
    times = times.dropna().str[:10].sort_values(key=lambda t: -t.str.len(), kind="stable")
    dates = times[~times.index.duplicated()].reindex(keys.index)
    several = dates.str[:4].groupby(keys.array).transform("nunique") > 1
    dated = keys.mask(several & dates.notna(), keys + "-" + dates.str[:4])
    days = pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce").groupby(dated.array)
    # Files may give one earthquake its local date or the universal one.
    apart = days.transform("max") - days.transform("min") > pd.Timedelta(days=1)
    return dated.mask(apart & dates.notna(), keys + "-" + dates)
