"""Checking a release against its checksums and schemas, and its waveforms against the sources."""

from collections import defaultdict
from collections.abc import Iterator

from husid.errors import HusidError
from husid.ingest.files import load_bytes, stat_file
from husid.ingest.reader import MEMBER_SEPARATOR, read_bytes
from husid.settings.root import Settings
from husid.store.cache import Cache
from husid.store.keys import sha256
from husid.store.manifest import MANIFEST
from husid.store.output import Output
from husid.store.release import Release, load_release, resolve_version
from husid.store.segments import find_damage, list_segments, relocate, segment_path
from husid.store.state import load_stamps
from husid.store.tables import SPECS, check_accounts, validate
from husid.store.versions import LATEST, list_versions, read_latest, release_path, version_folders
from husid.store.waveform_table import source_digests

_ROWS_AT_ONCE = 500_000
# A file browser leaves these in any folder that it shows.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def check_files(output: Output, release: Release) -> Iterator[str]:
    """Files that are missing, changed or foreign."""
    folder = release_path(release.version)
    present = {name.removeprefix(f"{folder}/") for name in output.files(folder)}
    listed = release.manifest["files"]
    for name in listed:
        if name not in present:
            yield f"{release.location}/{name} is missing"
        elif not release.is_sound(name):
            yield f"{release.location}/{name} differs from its checksum"
    for name in sorted(present - listed.keys() - {MANIFEST}):
        if not name.endswith(_LITTER):
            yield f"{release.location}/{name} is no part of the release"


def check_tables(release: Release) -> Iterator[str]:
    """Tables that break their schemas, and records or files that are not accounted for."""
    try:
        for name in (name for name in release.table_names if name in SPECS):
            for batch in release.parquet(name).iter_batches(_ROWS_AT_ONCE):
                validate(name, batch.to_pandas())
        check_accounts(
            release.table("flatfile", ["record_id", "selected"]),
            *(release.table(name) for name in ("exclusions", "inputs", "rejected")),
        )
    except HusidError as error:
        yield f"{release.location}: {error}"


def _locate(output: Output, release: Release) -> tuple[set[str], list[str]]:
    """The segments that now hold a release's traces, and a sentence for each that is lost."""
    traces = release.stored_traces()
    present = traces["segment"].isin(list_segments(output))
    moved = relocate(output, traces["digest"][~present])
    lost = traces[~present & ~traces["digest"].isin(moved)]
    losses = [
        f"{output.url(segment_path(str(segment)))} is missing or was corrupt, and with it the "
        f"waveforms of {ids.min()}{f' and {ids.nunique() - 1:,} more' if ids.nunique() > 1 else ''}"
        ". A run restores them only while their files are among the sources"
        for segment, ids in lost.groupby("segment")["record_id"]
    ]
    return {*traces["segment"][present], *(at.segment for at in moved.values())}, losses


def lost_waveforms(output: Output, release: Release) -> list[str]:
    """What a release has lost that no segment holds."""
    return _locate(output, release)[1]


def check_waveforms(
    output: Output, release: Release, known: dict[str, str | None]
) -> Iterator[str]:
    """Segments that are lost or corrupt. `known` keeps each one's state for other releases."""
    segments, losses = _locate(output, release)
    yield from losses
    for segment in sorted(segments):
        if segment not in known:
            known[segment] = find_damage(output, segment)
        if cause := known[segment]:
            yield cause


def check_sources(output: Output, release: Release) -> Iterator[str]:
    """Sources that are gone or changed, and stored traces that no source gives when read again."""
    settings = Settings.model_validate(release.manifest["settings"])
    moved_to = {digest: path for path, (_, digest) in load_stamps(Cache(output)).files.items()}
    inputs = release.table("inputs").dropna(subset="sha256")
    inputs = inputs[inputs["status"] != "rejected"]
    paths = defaultdict(list)
    for path, digest in zip(inputs["path"], inputs["sha256"], strict=True):
        paths[digest].append(path.partition(MEMBER_SEPARATOR)[0])

    def load(digest: str) -> tuple[str, bytes]:
        # A release keeps no password or signature, so a file that needs one is out of reach.
        cause = "is gone, or needs credentials," if "://" in paths[digest][0] else "is gone"
        for path in filter(None, dict.fromkeys([*paths[digest], moved_to.get(digest)])):
            try:
                data = load_bytes(stat_file(path))
            except (OSError, HusidError):
                continue
            if sha256(data) == digest:
                return path, data
            cause = "has changed"
        raise HusidError(f"{paths[digest][0]} {cause} since {release.version} was built")

    stored = release.table("waveforms")
    unmatched = set(digests := source_digests(stored))
    inventories: set[bytes] = set()
    waiting, all_there = list(paths), True
    for _ in ("without StationXML", "with it"):
        todo, waiting, xml = waiting, [], sorted(inventories)
        for digest in todo:
            try:
                path, data = load(digest)
            except HusidError as error:
                all_there = False
                yield str(error)
                continue
            readings = read_bytes(data, settings.read.for_path(path), settings.flatfiles, xml)
            unmatched -= {trace.digest for reading in readings for trace in reading.traces}
            inventories |= {reading.payload for reading in readings if reading.kind == "inventory"}
            if any("inventories" in reading.depends for reading in readings):
                waiting.append(digest)
    if all_there:
        for row in stored[digests.isin(unmatched)].itertuples():
            yield f"{row.record_id} {row.component}: the stored samples differ from the source's"


def verify_output(
    output: Output, version: str | None = None, *, sources: bool = False
) -> dict[str, list[str]]:
    """All that is wrong with one release or with each, by version.

    Sources are compared with the named release, or else with the latest.
    """
    named = resolve_version(output, version)
    on_record = version_folders(output) if output.is_local else list_versions(output)
    segments: dict[str, str | None] = {}
    found: dict[str, list[str]] = {}
    for name in [named] if version else on_record:
        try:
            release = load_release(output, name)
        except FileNotFoundError:
            found[name] = [f"{output.url(release_path(name))}/{MANIFEST} is missing"]
            continue
        except HusidError as error:
            found[name] = [str(error)]
            continue
        # Files that fail their checksums are not read further.
        found[name] = list(check_files(output, release)) or [
            *check_tables(release),
            *check_waveforms(output, release, segments),
            *(check_sources(output, release) if sources and name == named else ()),
        ]
    if read_latest(output) is None:
        found[named].append(f"{output.url(LATEST)} is missing or unreadable")
    return found
