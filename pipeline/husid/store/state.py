"""What the last run saw, so that the next can tell quickly what has changed.

It lives in the cache: without it a run only hashes and checks more.
"""

from dataclasses import dataclass, field, fields

from husid.credentials import scrub
from husid.store.cache import Cache
from husid.store.keys import key_of
from husid.store.output import Output
from husid.store.versions import release_path

_STAMPS = "state/stamps"
_LAST_BUILD = "state/last-build"


@dataclass
class Stamps:
    """The stamp and hash of each source path, and the stamp of each sound segment."""

    files: dict[str, tuple[str, str]] = field(default_factory=dict)
    segments: dict[str, str] = field(default_factory=dict)

    def hash_of(self, path: str, stamp: str) -> str:
        """The hash of a file that has not been touched since it was hashed, or nothing."""
        known_stamp, digest = self.files.get(scrub(path), (None, ""))
        return digest if known_stamp == stamp else ""

    def note(self, path: str, stamp: str, digest: str) -> None:
        """Remember a file's hash, under its name without credentials."""
        self.files[scrub(path)] = (stamp, digest)


@dataclass
class LastBuild:
    """The last build that ended well. An empty `fingerprint` makes the next one look again."""

    version: str
    fingerprint: str
    code_files: list[str]
    store_stamp: str
    cache_entries: list[str]
    segments: list[str]


def load_stamps(cache: Cache) -> Stamps:
    return Stamps(**cache.get_json(_STAMPS) or {})


def save_stamps(cache: Cache, stamps: Stamps) -> None:
    cache.put_json(_STAMPS, vars(stamps))


def load_last_build(cache: Cache) -> LastBuild | None:
    stored = cache.get_json(_LAST_BUILD)
    known = stored and stored.keys() == {field.name for field in fields(LastBuild)}
    return LastBuild(**stored) if known else None


def save_last_build(cache: Cache, build: LastBuild) -> None:
    cache.put_json(_LAST_BUILD, vars(build))


def store_stamp(output: Output, version: str) -> str:
    """A key that changes when a segment or the release is touched."""
    return key_of(output.stamp("waveforms"), output.stamp(release_path(version)))
