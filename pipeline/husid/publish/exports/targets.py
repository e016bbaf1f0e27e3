"""The export targets, and where their files go."""

import filecmp
import os
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from husid.errors import UsageError, suggest, writing
from husid.ingest.files import OUTPUT_MARKER
from husid.names import parse_component, parse_measure
from husid.publish.exports.request import Request
from husid.store.manifest import MANIFEST
from husid.store.release import Release
from husid.store.versions import FOLDER

# Each is the module of that name, with a function `write(request)`, and the choices it takes.
TARGETS = {
    "csv": (),
    "netcdf": (),
    "egsim": ("im", "component"),
    "matrices": (),
    "logic-tree": ("model", "im"),
    "openquake": ("model", "im"),
    "figures": ("model", "im", "scenarios"),
}


class Exported(NamedTuple):
    """The files written, and what the user should know about them."""

    folder: Path
    files: list[str]
    notes: list[str]


def export(
    release: Release,
    target: str,
    folder: str | os.PathLike[str] | None = None,
    *,
    models: Sequence[str] = (),
    ims: Sequence[str] = (),
    component: str | None = None,
    overwrite: bool = False,
    scenarios: str | os.PathLike[str] | None = None,
) -> Exported:
    """Write a release for another tool, by default into OUT/exports/<version>/<target>.

    Nothing appears unless the whole export succeeds. In a folder of the user's choice, a file of
    the same name and other content is replaced only with `overwrite`.
    """
    target = target.strip().lower()
    if target not in TARGETS:
        raise UsageError(f"Unknown export target {target!r}. {suggest(target, TARGETS)}")
    choices = {"model": models, "im": ims, "component": component, "scenarios": scenarios}
    for choice, value in choices.items():
        if value and choice not in TARGETS[target]:
            raise UsageError(f"--{choice} has no effect on the {target} export. Leave it out.")
    ims = [str(parse_measure(im)) for im in ims]
    component = parse_component(component) if component else None
    destination = Path(folder) if folder else _default_folder(release, target)
    refuse_release(destination)

    module = import_module(f"husid.publish.exports.{target.replace('-', '_')}")
    write: Callable[[Request], None] = module.write
    # Staged on the destination's disk, so that the files can be renamed into place.
    near = next(path for path in (destination, *destination.absolute().parents) if path.exists())
    if not near.is_dir():
        raise UsageError(f"{near} is a file. Give a folder for --out.")
    with writing(destination), TemporaryDirectory(dir=near, prefix=".export-") as staging:
        request = Request(release, Path(staging), tuple(models), tuple(ims), component)
        request.scenarios = Path(scenarios) if scenarios else None
        write(request)
        files = sorted(path.name for path in request.folder.iterdir())
        for name in files if folder and not overwrite else ():
            old = destination / name
            if old.exists() and not filecmp.cmp(old, request.folder / name, shallow=False):
                raise UsageError(f"{old} exists. Choose another --out folder, or add --overwrite.")
        destination.mkdir(parents=True, exist_ok=True)
        for name in files:
            (request.folder / name).replace(destination / name)
    if release.manifest["simulated"]:
        request.notes.insert(0, "The data of this release are simulated.")
    return Exported(destination, files, request.notes)


def refuse_release(path: Path) -> None:
    """Raise if writing at `path` would change a release, or a copy of one."""
    resolved = path.resolve()
    for folder in (resolved, *resolved.parents):
        is_release = (folder / MANIFEST).is_file() and (folder / "flatfile.parquet").is_file()
        if is_release or (folder.name == FOLDER and (folder.parent / OUTPUT_MARKER).is_file()):
            raise UsageError(
                f"{path} is inside {folder}, and releases never change. Give another --out."
            )


def _default_folder(release: Release, target: str) -> Path:
    """Beside the releases; for a remote or copied release, in the working folder."""
    home = Path(release.location).parent
    in_place = home.name == FOLDER and (home.parent / OUTPUT_MARKER).is_file()
    return (home.parent if in_place else Path()) / "exports" / release.version / target
