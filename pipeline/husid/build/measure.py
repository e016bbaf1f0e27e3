"""The measure stage: compute the measures of records that the cache does not have."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from husid.build.batches import batches
from husid.compiled import warm_up
from husid.errors import HusidError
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

# A sample takes about 15 bytes of text, so a batch here matches one of the ingest stage.
SAMPLES_PER_MB = 1e6 / 15

Job = list[tuple[Layout, dict[str, Place]]]


@dataclass
class Measured:
    """`table` has a row a layout, indexed by record id, and a column a measure and component."""

    table: pd.DataFrame
    computed: int
    cache_entries: list[str]
    repairs: list[str]


def measure(
    output: Output,
    layouts: Sequence[Layout],
    places: Mapping[str, Place],
    settings: Settings,
    mapper: Mapper = serial,
) -> Measured:
    """The measures of every record with waveforms."""
    cache = Cache(output)
    columns = measure_columns(settings.measures)
    settings_key = key_of(METHOD_VERSION, settings.measures.model_dump(mode="json"))
    values = np.full((len(layouts), len(columns)), np.nan, order="F")
    missing: dict[str, list[int]] = defaultdict(list)
    for row, layout in enumerate(layouts):
        missing[record_key(layout)].append(row)
    used = []

    def take(name: str) -> None:
        keys, rows = load_measures(cache, name, len(columns))
        pairs = [(row, at) for at, key in enumerate(keys) for row in missing.pop(key, ())]
        if pairs:
            targets, sources = np.array(pairs).T
            values[targets] = rows[sources]
            used.append(name)

    for name in entries_for(cache, settings_key):
        take(name)
    repairs = cache.drop_damaged()

    computed = sum(map(len, missing.values()))
    todo = [_with_places(layouts[rows[0]], places) for rows in missing.values()]
    todo.sort(key=lambda item: min(item[1].values()))
    sizes = [sum(trace.npts for trace in layout.traces.values()) for layout, _ in todo]
    jobs = batches(todo, sizes, settings.run.batch_mb * SAMPLES_PER_MB)
    work = partial(measure_batch, output, settings.measures, settings_key)
    for name in mapper(work, jobs, "Measuring records"):
        take(name)
    if missing:
        raise HusidError(f"{output.url('cache')} was changed during the run. Run again.")
    index = pd.Index([layout.record_id for layout in layouts], dtype="str")
    table = pd.DataFrame(values, index=index, columns=columns, copy=False)
    return Measured(table, computed, used, repairs)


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
    warm_up()
    wanted = defaultdict(list)
    for layout, places in job:
        for name, place in places.items():
            wanted[place.segment].append((layout.traces[name], place.first))
    samples: dict[str, Samples] = {}
    for segment, traces in wanted.items():
        samples |= read_traces(output, segment, traces)
    rows = [
        measure_record(layout, {n: samples[t.digest] for n, t in layout.traces.items()}, settings)
        for layout, _ in job
    ]
    keys = [record_key(layout) for layout, _ in job]
    return save_measures(Cache(output), settings_key, keys, np.array(rows))
