"""The measure stage: compute the measures of records that the cache does not have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from husid.build.batches import batches
from husid.compiled import warm_up
from husid.measures.record import METHOD_VERSION, measure_columns, measure_record
from husid.parallel import Mapper, serial
from husid.records import Layout, Samples, Trace
from husid.settings.measures import MeasureSettings
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.keys import key_of
from husid.store.measured import entries_for, load_measures, record_key, save_measures
from husid.store.output import Output
from husid.store.segments import Place, read_traces
from husid.store.workspace import changed

# A sample takes about 15 bytes of text, so a batch here matches one of the ingest stage.
SAMPLES_PER_MB = 1e6 / 15
_ENTRIES_A_JOB = 64

Job = list[tuple[Layout, dict[str, Place]]]


@dataclass
class Measured:
    """`table` has a row a layout, indexed by record id, and a column a measure and component."""

    table: pd.DataFrame
    computed: int
    cache_entries: list[str]
    repairs: list[str]


class Stock:
    """The cache's measures under these settings, as the entry and row of each record key.

    Workers look through the cache while this process goes on. `fresh` keys are this build's work.
    If it is filled `on_the_way`, records are measured as they are read.
    """

    def __init__(
        self,
        output: Output,
        settings: MeasureSettings,
        mapper: Mapper = serial,
        *,
        on_the_way: bool = False,
    ) -> None:
        self.on_the_way = on_the_way
        self.cache, self.fresh = Cache(output), set[str]()
        self.columns, self.settings_key = measure_columns(settings), key_of_settings(settings)
        names = entries_for(self.cache, self.settings_key)
        jobs = batches(names, [1] * len(names), _ENTRIES_A_JOB)
        self._found = mapper(
            partial(_keys_in, output, len(self.columns)), jobs, "Checking the cache"
        )

    @cached_property
    def places(self) -> dict[str, tuple[str, int]]:
        places: dict[str, tuple[str, int]] = {}
        for keys, damaged in self._found:
            self.cache.damaged += damaged
            for name, listed in keys.items():
                for row, key in enumerate(listed):
                    places.setdefault(key, (name, row))
        return places

    def __contains__(self, key: object) -> bool:
        return key in self.places

    def add(self, name: str, keys: Sequence[str]) -> None:
        """Take in an entry that was just made."""
        self.places.update((key, (name, row)) for row, key in enumerate(keys))
        self.fresh.update(keys)


@dataclass
class Located:
    """Where the measures of some records are: for each record id, a cache entry and a row."""

    columns: list[str]
    where: pd.DataFrame
    computed: int = 0
    repairs: list[str] = field(default_factory=list)

    @property
    def cache_entries(self) -> list[str]:
        return list(self.where["entry"].unique())

    def load(self, output: Output) -> pd.DataFrame:
        """The measures, by record id."""
        cache, rows = Cache(output), self.where["row"].to_numpy()
        values = np.empty((len(rows), len(self.columns)))
        for name, at in self.where.groupby("entry").indices.items():
            keys, stored = load_measures(cache, name, len(self.columns))
            if not keys:
                raise changed(output.url("cache"))
            values[at] = stored[rows[at]]
        return pd.DataFrame(values, index=self.where.index, columns=self.columns, copy=False)


def key_of_settings(settings: MeasureSettings) -> str:
    """The key of all that measures depend on besides their record."""
    return key_of(METHOD_VERSION, settings.model_dump(mode="json"))


def _keys_in(
    output: Output, width: int, names: list[str]
) -> tuple[dict[str, list[str]], list[str]]:
    cache = Cache(output)
    return {name: load_measures(cache, name, width)[0] for name in names}, cache.damaged


def measure(
    output: Output,
    layouts: Sequence[Layout],
    places: Mapping[str, Place],
    settings: Settings,
    mapper: Mapper = serial,
) -> Measured:
    """The measures of every record with waveforms, in memory."""
    stock = Stock(output, settings.measures, mapper)
    found = measure_missing(stock, layouts, places, settings, mapper)
    return Measured(found.load(output), found.computed, found.cache_entries, found.repairs)


def measure_missing(
    stock: Stock,
    layouts: Sequence[Layout],
    places: Mapping[str, Place],
    settings: Settings,
    mapper: Mapper = serial,
    in_stock: Mapping[str, str] | None = None,
) -> Located:
    """Measure from the store the records that are not in stock, and say where all are.

    `in_stock` has the keys of further records, by their ids.
    """
    keys = [record_key(layout) for layout in layouts]
    missing = {
        key: each for key, each in zip(keys, layouts, strict=True) if key not in stock.places
    }
    repairs = stock.cache.drop_damaged()
    todo = [_with_places(layout, places) for layout in missing.values()]
    todo.sort(key=lambda item: min(item[1].values()))
    sizes = [sum(trace.npts for trace in layout.traces.values()) for layout, _ in todo]
    jobs = batches(todo, sizes, settings.run.batch_mb * SAMPLES_PER_MB)
    work = partial(measure_batch, stock.cache.output, settings.measures, stock.settings_key)
    for job, name in zip(jobs, mapper(work, jobs, "Measuring records"), strict=True):
        stock.add(name, [record_key(layout) for layout, _ in job])
    index = pd.Index([*(layout.record_id for layout in layouts), *(in_stock or ())], dtype="str")
    keys += (in_stock or {}).values()
    where = pd.DataFrame([stock.places[key] for key in keys], index, ["entry", "row"])
    where = where.astype({"entry": "str", "row": "int64"})
    return Located(stock.columns, where, sum(key in stock.fresh for key in keys), repairs)


def _with_places(layout: Layout, places: Mapping[str, Place]) -> tuple[Layout, dict[str, Place]]:
    """A layout without its headers, which a worker does not need, and where its samples are."""
    bare = {
        name: Trace(t.digest, t.npts, t.dt, provided=t.provided)
        for name, t in layout.traces.items()
    }
    where = {name: places[trace.digest] for name, trace in bare.items()}
    return Layout(layout.record_id, bare, layout.span), where


def measure_batch(output: Output, settings: MeasureSettings, settings_key: str, job: Job) -> str:
    """Measure some records from the store into one cache entry, and return its name."""
    wanted = defaultdict(list)
    for layout, places in job:
        for name, place in places.items():
            wanted[place.segment].append((layout.traces[name], place.first))
    samples: dict[str, Samples] = {}
    for segment, traces in wanted.items():
        samples |= read_traces(output, segment, traces)
    return measure_layouts(output, settings, settings_key, [layout for layout, _ in job], samples)


def measure_layouts(
    output: Output,
    settings: MeasureSettings,
    settings_key: str,
    layouts: Sequence[Layout],
    samples: Mapping[str, Samples],
) -> str:
    """Measure records, given samples by digest, into one cache entry, and return its name."""
    warm_up(analysis=False)
    rows = [
        measure_record(layout, {n: samples[t.digest] for n, t in layout.traces.items()}, settings)
        for layout in layouts
    ]
    keys = [record_key(layout) for layout in layouts]
    return save_measures(Cache(output), settings_key, keys, np.array(rows))
