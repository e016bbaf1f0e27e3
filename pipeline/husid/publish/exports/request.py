"""What every exporter is given."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from husid.errors import UsageError, suggest
from husid.store.release import Release


@dataclass
class Request:
    """A release, an empty folder to write into, the user's choices, and notes for the user."""

    release: Release
    folder: Path
    models: tuple[str, ...] = ()
    ims: tuple[str, ...] = ()
    component: str | None = None
    notes: list[str] = field(default_factory=list)
    scenarios: Path | None = None

    @property
    def origin(self) -> str:
        """The sentence that says where an exported file comes from."""
        manifest = self.release.manifest
        text = f"Exported from Husid release {self.release.version} of {manifest['created']}."
        return text + (" The data are SIMULATED." if manifest["simulated"] else "")


def check_chosen(chosen: Collection[str], valid: Collection[str], what: str) -> None:
    """Raise for a chosen name that the release does not have."""
    for name in chosen:
        if name not in valid:
            raise UsageError(f"The release has no {what} {name!r}. {suggest(name, valid)}")
