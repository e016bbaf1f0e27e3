"""Keeping the settled records in the cache, so that the next build groups only what changed."""

import io
import json
from collections.abc import Container
from dataclasses import replace
from itertools import accumulate, pairwise

import pandas as pd

from husid.build.edition import build_id
from husid.build.ingest import Ingested
from husid.credentials import scrub
from husid.ingest.catalogue import Catalogue
from husid.ingest.settled import Settled
from husid.processing.finish import lasting_verdict
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.keys import key_of
from husid.store.measured import record_key
from husid.store.waveform_table import waveform_rows

_NAME = "state/settled"


def _key(settings: Settings) -> str:
    """What settled records depend on besides their files and the tables."""
    return key_of(build_id(), settings.model_dump(mode="json", include={"read", "flatfiles"}))


def load_settled(cache: Cache, settings: Settings, measured: Container[str]) -> Settled:
    """The circles of the last build whose records' keys are among those `measured`."""
    if settings.run.rehash or (stored := cache.get(_NAME)) is None:
        return Settled()
    line = bytes(stored[: 2**12]).partition(b"\n")[0]
    key, sizes = json.loads(line)
    if key != _key(settings):
        return Settled()
    ends = pairwise(accumulate(sizes, initial=len(line) + 1))
    settled = Settled(*(pd.read_feather(io.BytesIO(stored[first:last])) for first, last in ends))
    records = settled.records
    missing = [key not in measured for key in records["key"].tolist()]
    return settled.without(records["circle"][missing])


def settle(cache: Cache, settings: Settings, ingested: Ingested, catalogue: Catalogue) -> Catalogue:
    """Save all that is settled. It returns the catalogue with layouts only for the rest."""
    fresh = _completed(catalogue, ingested)
    settled = catalogue.settled.adding(fresh)
    if len(settled.inputs):
        frames = [_as_bytes(frame) for frame in settled.frames.values()]
        line = json.dumps([_key(settings), [len(frame) for frame in frames]])
        cache.put(_NAME, b"".join([line.encode(), b"\n", *frames]))
    else:
        cache.remove(_NAME)
    done = set(fresh.records["record_id"].tolist())
    layouts = [layout for layout in catalogue.layouts if layout.record_id not in done]
    return replace(catalogue, layouts=layouts, settled=settled, settling=Settled())


def _as_bytes(frame: pd.DataFrame) -> bytes:
    frame.to_feather(stream := io.BytesIO(), compression="lz4")
    return stream.getvalue()


def _completed(catalogue: Catalogue, ingested: Ingested) -> Settled:
    """The circles that may settle, with what the stages after grouping make of them."""
    fresh = catalogue.settling
    entries = {scrub(path): entry for path, entry in ingested.entries.items()}
    layouts = {layout.record_id: layout for layout in catalogue.layouts}
    verdicts = {
        name: lasting_verdict(layouts[name]) for name in fresh.records["record_id"].tolist()
    }
    uncached = [file not in entries for file in fresh.inputs["file"].tolist()]
    fleeting = [not verdict for verdict in verdicts.values()]
    fresh = fresh.without([*fresh.inputs["circle"][uncached], *fresh.records["circle"][fleeting]])
    if fresh.inputs.empty:
        return Settled()

    cached = [entries[file] for file in fresh.inputs["file"].tolist()]
    inputs = fresh.inputs.assign(
        batch=[entry.batch for entry in cached],
        depends=[str(entry.depends) for entry in cached],
        segments=[" ".join(entry.by_segment) for entry in cached],
    )
    circles = fresh.records.set_index("record_id")["circle"]
    kept = [layouts[name] for name in circles.index.tolist()]
    judged = pd.DataFrame([verdicts[layout.record_id] for layout in kept], circles.index)
    waveforms = waveform_rows(kept, ingested.places)
    return replace(
        fresh,
        inputs=inputs,
        records=fresh.records.assign(key=pd.array([*map(record_key, kept)], "str")),
        verdicts=judged.assign(circle=circles).reset_index(),
        waveforms=waveforms.assign(circle=circles.loc[waveforms["record_id"]].to_numpy()),
    )
