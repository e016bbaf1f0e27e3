"""A folder that is kept in step with ESM, and that a fetch may leave at any moment.

A file appears whole or not at all, and an earthquake counts as fetched only once its note in
`.fetch/events` is written, after its files. Builds do not enter the hidden folders.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import quote

from husid.errors import HusidError, OutageError, UsageError
from husid.providers.client import BadReplyError, ToldToWaitError, TooLargeError
from husid.providers.esm import Files, RefusedError, Service
from husid.providers.esm_flatfile import Flatfile, Row, parse_flatfile
from husid.settings.fetch import EsmSettings
from husid.store.keys import key_of, sha256
from husid.store.lock import locked
from husid.store.output import STAGING, Output

Counting = Callable[[str, int], AbstractContextManager[Callable[[], None]]]
"""Opens a progress bar with a label and a total, and yields the function that advances it."""

FLATFILE = "flatfile.csv"
WAVEFORMS = "waveforms"
WITHDRAWN = ".withdrawn"
_STATE = ".fetch"
_CHECKED = f"{_STATE}/checked.json"
_FAILURES_IN_A_ROW = 3
_MOST_NAMED = 5


@dataclass
class Fetched:
    """What a fetch found and did."""

    folder: str
    rows: int = 0
    events: int = 0
    flatfile_changed: bool = False
    asked: list[str] = field(default_factory=list)
    """The earthquakes whose waveforms were asked for."""
    written: int = 0
    withdrawn: list[str] = field(default_factory=list)
    """The records whose rows, and the files that, were set aside."""
    requests: int = 0

    def headline(self) -> str:
        """One line for the terminal."""
        if not self.rows:
            return "ESM has no record that the query selects."
        return (
            f"ESM in {self.folder}: flatfile {'written' if self.flatfile_changed else 'unchanged'} "
            f"(rows: {self.rows:,}, earthquakes: {self.events:,}); earthquakes asked for: "
            f"{len(self.asked):,}, files written: {self.written:,}, "
            f"set aside: {len(self.withdrawn):,}"
        )


@contextmanager
def no_bar(label: str, total: int) -> Iterator[Callable[[], None]]:
    """Show no progress."""
    yield lambda: None


def fetch_esm(
    settings: EsmSettings,
    warn: Callable[[str], None] = lambda message: None,
    counting: Counting = no_bar,
    wait_s: float = 0,
) -> Fetched:
    """Bring the folder in step with the service, or raise. What was fetched is kept either way."""
    folder = Output(settings.folder)
    if folder.is_local and folder.fs.isfile(folder.root):
        raise UsageError(f"{folder.location} is a file. Give a folder to fetch into.")
    if not folder.exists(_STATE) and (taken := {FLATFILE, WAVEFORMS} & {*folder.names("")}):
        raise UsageError(
            f"{folder.url(min(taken))} was not fetched by Husid, and would be replaced. "
            "Give the fetch a folder of its own."
        )
    service = Service(settings)
    with closing(service.client), locked(Output(folder.url(_STATE)), wait_s, warn):
        folder.remove(STAGING)
        fetch = _Fetch(folder, service, warn, Fetched(folder.location))
        try:
            fetch.run(counting)
        except UsageError:
            raise
        except HusidError as error:
            kind = OutageError if isinstance(error, OutageError) else HusidError
            raise kind(
                f"ESM could not be fetched: {str(error).rstrip('.')}. What {folder.location} holds "
                "is kept, and the next fetch goes on from there."
            ) from None
        finally:
            if withdrawn := fetch.done.withdrawn:
                warn(
                    f"Withdrawn by ESM or no longer selected, and set aside in "
                    f"{folder.url(WITHDRAWN)}: {_some(withdrawn)}"
                )
    fetch.done.requests = service.client.requests
    return fetch.done


@dataclass
class _Fetch:
    folder: Output
    service: Service
    warn: Callable[[str], None]
    done: Fetched

    def run(self, counting: Counting) -> None:
        flatfile = self.service.flatfile()
        if flatfile is None:
            if self.folder.exists(FLATFILE):
                raise RefusedError(
                    f"{self.service.client.url} lists no record for the query, which is likelier "
                    "a fault than a withdrawal of all. Check the query and the URL"
                )
            return
        events: dict[str, list[Row]] = defaultdict(list)
        for row in flatfile.rows:
            events[row.event].append(row)
        events.pop("", None)
        self.done.rows, self.done.events = len(flatfile.rows), len(events)
        self._store_flatfile(flatfile)
        listed = set(map(_safe, events))
        for name in self.folder.names(WAVEFORMS):
            if name not in listed and not name.startswith("."):
                self.folder.remove(_note(name))
                self._store_files(name, {})
        settings = self.service.settings
        if not settings.flatfile_only:
            self._forget_updated(listed)
            wanted = {event: events[event] for event in sorted(events.keys() - {*settings.skip})}
            self._fetch_events(wanted, counting)

    def _store_flatfile(self, flatfile: Flatfile) -> None:
        new = flatfile.to_bytes()
        old = self.folder.read(FLATFILE) if self.folder.exists(FLATFILE) else b""
        if new == old:
            return
        with suppress(BadReplyError):  # There is none yet, or it was spoilt here.
            before, records = parse_flatfile(old), {row.record for row in flatfile.rows}
            if gone := [row for row in before.rows if row.record not in records]:
                data = Flatfile(before.header, gone).to_bytes()
                self.folder.write(f"{WITHDRAWN}/flatfile-{sha256(data)[:8]}.csv", data)
                self.done.withdrawn += sorted({row.record for row in gone})
        self.folder.write(FLATFILE, new)
        self.done.flatfile_changed = True

    def _forget_updated(self, listed: set[str]) -> None:
        """Make due the earthquakes that ESM has updated, as their rows need not show it."""
        try:
            since = datetime.fromisoformat(self._load(_CHECKED))
        except (TypeError, ValueError):
            stale = listed
        else:
            updated = self.service.updated_since(since)
            if updated is None:
                self.warn(
                    "ESM did not list its updates, so waveforms are fetched again only where "
                    "their rows in the flatfile have changed. The next fetch asks again."
                )
                return
            stale = listed & updated
        for name in stale:
            self.folder.remove(_note(name))
        self.folder.write(_CHECKED, json.dumps(str(self.service.began)).encode())

    def _fetch_events(self, events: dict[str, list[Row]], counting: Counting) -> None:
        due = [event for event, rows in events.items() if not self._is_current(event, rows)]
        failures: dict[str, HusidError] = {}
        not_found, in_a_row = [], 0
        with counting("Fetching earthquakes", len(due)) as advance:
            for event in due:
                try:
                    if not self._fetch_event(event, events[event]):
                        not_found.append(event)
                    in_a_row = 0
                except ToldToWaitError:
                    raise
                except (OutageError, RefusedError, TooLargeError) as error:
                    failures[event], in_a_row = error, in_a_row + 1
                    if in_a_row == _FAILURES_IN_A_ROW:
                        break
                advance()
        if not_found:
            self.warn(
                f"ESM answered 404 for the waveforms of {_some(not_found)}. Any that were fetched "
                "before are kept, and the next fetch asks again."
            )
        if failures:
            raise OutageError(
                f"the waveforms of {_some(list(failures))} are missing, as "
                f"{next(iter(failures.values()))}. If that lasts, list them in `skip`"
            )

    def _key(self, rows: list[Row]) -> str:
        """All that decides which waveforms an earthquake has, as far as it can be seen here."""
        texts = sha256(b"\n".join(sorted(row.text for row in rows)))
        return key_of(texts, self.service.settings.processing, self.service.has_token)

    def _sizes(self, name: str) -> dict[str, int]:
        found = self.folder.files(f"{WAVEFORMS}/{name}")
        sizes = {path.split("/", 2)[-1]: size for path, (size, _) in found.items()}
        return {file: size for file, size in sizes.items() if not file.startswith(".")}

    def _is_current(self, event: str, rows: list[Row]) -> bool:
        name = _safe(event)
        return bool(self._load(_note(name)) == {"key": self._key(rows), "files": self._sizes(name)})

    def _fetch_event(self, event: str, rows: list[Row]) -> bool:
        """Whether the service had an answer, if only that there are no waveforms."""
        self.done.asked.append(event)
        files = self.service.waveforms(event, [row.station for row in rows])
        if files is None:
            return False
        name = _safe(event)
        self.folder.remove(_note(name))
        self._store_files(name, {_safe(file): data for file, data in files.items()})
        note = {"key": self._key(rows), "files": self._sizes(name)}
        self.folder.write(_note(name), json.dumps(note, indent=1).encode())
        return True

    def _store_files(self, name: str, files: Files) -> None:
        """Leave in an earthquake's folder just these files. Unchanged ones are not touched."""
        home = f"{WAVEFORMS}/{name}"
        if self.folder.fs.isfile(f"{self.folder.root}/{home}"):
            return  # A user's own file, beside the earthquakes' folders.
        held = self._sizes(name)
        for file, data in files.items():
            if file not in held or self.folder.read(f"{home}/{file}") != data:
                self.folder.write(f"{home}/{file}", data)
                self.done.written += 1
        for file in sorted(held.keys() - files.keys()):
            target = f"{WITHDRAWN}/{name}/{file}"
            if self.folder.exists(target):
                target += f".{sha256(self.folder.read(f'{home}/{file}'))[:8]}"
            self.folder.move(f"{home}/{file}", target)
            self.done.withdrawn.append(file)
        if not files and not self.folder.files(home):
            self.folder.remove(home)

    def _load(self, name: str) -> Any:
        try:
            return json.loads(self.folder.read(name))
        except (FileNotFoundError, ValueError):
            return None


def _safe(name: str) -> str:
    """A name from the service as one file name that is not hidden.

    >>> _safe("IT-2009-0009"), _safe("../x")
    ('IT-2009-0009', '%2E.%2Fx')
    """
    quoted = quote(name, safe="")
    return f"%2E{quoted[1:]}" if quoted.startswith(".") else quoted


def _note(name: str) -> str:
    return f"{_STATE}/events/{name}.json"


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
