"""Write a simulated database: AT2 files, PEER's search report, a flatfile and the known model."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from husid.columns import METADATA
from husid.errors import UsageError
from husid.parallel import Mapper, serial
from husid.synthetic import peer_files
from husid.synthetic.scenarios import draw_scenarios
from husid.synthetic.stochastic import simulate
from husid.synthetic.truth import draw_motions, known_models
from husid.units import G

METHOD_VERSION = 2
"""Raised when the same seed gives other files, so that an older database is not reused."""

_GENERATOR = "husid synth"
_TRUTH, _SEARCH_RESULTS, _FLATFILE = "truth.json", "_SearchResults.csv", "flatfile.csv"
_UNFINISHED = ".flatfile.partial"
_WAVEFORM = re.compile(r"(SIM\d+)/RSN\d{6,}_\1_S\d+(-UP)?\.AT2")
_BATCH = 50


@dataclass(frozen=True)
class Summary:
    """A simulated database. `size` is in bytes; `reused` says that it was there already."""

    folder: Path
    records: int
    events: int
    stations: int
    size: int
    reused: bool


def write_database(
    folder: str | os.PathLike[str], records: int, seed: int = 0, mapper: Mapper = serial
) -> Summary:
    """Simulate `records` three-component records into `folder`.

    The same seed gives the same bytes with any mapper. A folder that already holds this database
    is left as it is, one that holds only another simulated database is rewritten, and one with
    any other file is refused.
    """
    folder = Path(folder)
    table = draw_database(records, seed)
    rows = table.to_dict("records")
    truth = {
        "generator": _GENERATOR,
        "method_version": METHOD_VERSION,
        "simulated": True,
        "records": records,
        "seed": seed,
        "models": known_models(),
    }
    paths = [folder / _TRUTH, folder / _SEARCH_RESULTS, folder / _FLATFILE]
    paths += [path for row in rows for path in waveform_paths(folder, row)]
    reused = _read_truth(folder) == truth and all(path.is_file() for path in paths)
    if not reused:
        claim(folder, truth)
        jobs = [(folder.absolute(), seed, rows[i : i + _BATCH]) for i in range(0, records, _BATCH)]
        table["arias"] = np.concatenate(list(mapper(_write_records, jobs, "Simulating")))
        (folder / _SEARCH_RESULTS).write_bytes(peer_files.format_search_results(table).encode())
        complete(folder, table)
    size = sum(path.stat().st_size for path in paths)
    return Summary(folder, records, table.event.nunique(), table.station.nunique(), size, reused)


def draw_database(records: int, seed: int) -> pd.DataFrame:
    """A row a record: its metadata, and the durations that its waveforms are to have."""
    if records < 1:
        raise UsageError(f"Cannot simulate {records} records. Ask for at least 1.")
    if seed < 0:
        raise UsageError(f"The seed is {seed}. Give 0 or more.")
    rng = np.random.default_rng(seed)
    table, stations = draw_scenarios(records, rng)
    return table.join(draw_motions(table, stations, rng)).assign(
        record_id="RSN" + table.rsn.astype(str),
        country="IT",
        aftershock=False,
        free_field=True,
        poor_quality=False,
        simulated=True,
    )


def claim(folder: Path, truth: dict[str, Any]) -> None:
    """Empty a folder of an earlier simulated database, and write the file that marks it as one."""
    _clear(folder)
    # The reader knows the file by its first key.
    marked = {"generator": _GENERATOR, **truth, "simulated": True}
    (folder / _TRUTH).write_bytes(json.dumps(marked, indent=2).encode() + b"\n")


def complete(folder: Path, table: pd.DataFrame) -> None:
    """Write the flatfile, which comes last and says that the database is whole."""
    flatfile = table[[name for name in METADATA if name in table]]
    flatfile.to_csv(folder / _UNFINISHED, index=False, lineterminator="\n")
    (folder / _UNFINISHED).replace(folder / _FLATFILE)


def waveform_paths(folder: Path, record: dict[str, Any]) -> list[Path]:
    """Where a record's H1, H2 and vertical go."""
    return [folder / record["event_id"] / name for name in peer_files.file_names(record)]


def _write_records(job: tuple[Path, int, list[dict[str, Any]]]) -> list[float]:
    """Write each record's files, and return the Arias intensities of the larger horizontals."""
    folder, seed, records = job
    arias = []
    for record in records:
        traces = simulate(record, np.random.default_rng([seed, record["rsn"]]))
        paths = waveform_paths(folder, record)
        paths[0].parent.mkdir(exist_ok=True)
        for path, channel, trace in zip(paths, peer_files.channels(record), traces, strict=True):
            path.write_bytes(peer_files.format_at2(record, channel, trace))
        arias.append(np.pi * G / 2 * np.square(traces[:2]).sum(axis=1).max() * record["dt"])
    return arias


def _read_truth(folder: Path) -> dict[str, Any] | None:
    """The description of the simulated database in `folder`, if there is one."""
    try:
        truth = json.loads((folder / _TRUTH).read_bytes())
    except (OSError, ValueError):
        return None
    return truth if isinstance(truth, dict) and truth.get("generator") == _GENERATOR else None


def _clear(folder: Path) -> None:
    """Make `folder` empty, removing nothing unless all of it is a simulated database."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Give a new or empty folder for the database.")
    folder.mkdir(parents=True, exist_ok=True)
    claimed = _read_truth(folder) is not None
    found = []
    for path in folder.rglob("*"):
        name = path.relative_to(folder).as_posix()
        if not (claimed and _is_own(path, name)):
            raise UsageError(
                f"{folder} holds {name}, which is not part of a simulated database. "
                "Give a new or empty folder, so that simulated and other data do not mix."
            )
        found.append(path)
    # The mark of completion goes first and the claim stays, in case this is interrupted.
    (folder / _FLATFILE).unlink(missing_ok=True)
    for path in sorted(found, reverse=True):
        if path.is_dir():
            path.rmdir()
        elif path.name != _TRUTH:
            path.unlink(missing_ok=True)


def _is_own(path: Path, name: str) -> bool:
    if path.is_symlink():
        return False
    if path.is_dir():
        return bool(re.fullmatch(r"SIM\d+", name))
    tables = (_TRUTH, _SEARCH_RESULTS, _FLATFILE, _UNFINISHED)
    return name in tables or bool(_WAVEFORM.fullmatch(name))
