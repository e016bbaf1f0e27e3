"""Finding where the last run left an output, however it ended."""

from contextlib import suppress
from typing import NamedTuple

from husid.errors import HusidError
from husid.store.manifest import NewerFormatError
from husid.store.output import Output
from husid.store.release import Release, load_release
from husid.store.verify import lost_waveforms
from husid.store.versions import LATEST, list_versions, read_latest, write_latest

_READ_OF_A_PARENT = ("flatfile.parquet", "waveforms.parquet", "correlations.parquet", "models/")


class Recovered(NamedTuple):
    """The newest release that a build can be compared with. If `current`, it may stay latest."""

    parent: Release | None
    current: bool
    repairs: list[str]


def recover(output: Output, untouched: str | None = None) -> Recovered:
    """Find the parent, and finish a run that died between its commit and moving `latest.json`.

    Of a version that is `untouched` since it was built, only what a build reads is checksummed.
    """
    versions, latest = list_versions(output), read_latest(output)
    repairs = []
    for version in reversed(versions):
        try:
            release = load_release(output, version)
        except NewerFormatError:
            raise
        except HusidError as error:
            repairs.append(f"{error} A new release takes the place of {version}")
            continue
        prefixes = _READ_OF_A_PARENT if version == untouched else ""
        names = [name for name in release.manifest["files"] if name.startswith(prefixes)]
        if damaged := [name for name in names if not release.is_sound(name)]:
            repairs.append(
                f"{release.location}/{damaged[0]} is missing or differs from its checksum; "
                f"a new release takes the place of {version}"
            )
            if any(name.startswith(_READ_OF_A_PARENT) for name in damaged):
                continue
        current = not repairs and latest in (None, *versions)
        if current and latest != version:
            write_latest(output, version)
            repairs.append(f"{output.url(LATEST)} was behind; it now names {version}")
        return Recovered(release, current, repairs)
    return Recovered(None, False, repairs)


def beyond_repair(output: Output) -> list[str]:
    """A note for each release with waveforms that neither the store nor the sources now hold."""
    notes = []
    for version in list_versions(output):
        with suppress(HusidError):  # `recover` and `verify` tell of a damaged release.
            release = load_release(output, version)
            if release.is_sound("waveforms.parquet"):
                notes += [f"{version}: {loss}" for loss in lost_waveforms(output, release)]
    return notes
