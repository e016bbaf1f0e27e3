"""ESM's web services: the flatfile, an earthquake's waveforms, and what has been updated."""

import io
import os
import re
import string
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from fnmatch import fnmatchcase
from functools import partial

from husid.errors import HusidError, UsageError
from husid.providers.client import BadReplyError, Client, Reply, TooLargeError
from husid.providers.esm_flatfile import Flatfile, parse_flatfile
from husid.settings.fetch import EsmSettings

TOKEN_VARIABLE = "HUSID_ESM_TOKEN"
MOST_WAVEFORMS = 1000
"""The service's limit for one request."""

_FLATFILE = "/esmws/flatfile/1/query"
_WAVEFORMS = "/esmws/eventdata/1/query"
_UPDATES = "/esmws/event-processing-update/1/query"
_EVENTS = "/fdsnws/event/1/query"
_NO_CONTENT, _NOT_FOUND = 204, 404
_LONGEST_CODE = 8
_OVER_THE_LIMIT = re.compile(rb"too (?:many|large)|exceed|\b1,?000\b", re.IGNORECASE)
_PAGE = re.compile(rb"\s*<(?:!doctype html|html|head|body|h1)", re.IGNORECASE)
_TIME_STAMP = re.compile(rb"(DATA_TIMESTAMP_YYYYMMDD_HHMMSS:)[ \t]*[-\d_.:T/]*")

Files = dict[str, bytes]


class RefusedError(HusidError):
    """A request that the service rejects, and would reject again."""


class AccessError(HusidError):
    """A token that the service does not accept, or a need of one."""


class Service:
    """The questions that a fetch asks. `began` is when the first was answered, on ESM's clock."""

    def __init__(self, settings: EsmSettings) -> None:
        self.settings = settings
        self.client = Client(
            settings.url,
            pause_s=settings.pause_s,
            retries=settings.retries,
            timeout_s=settings.timeout_s,
            max_bytes=int(settings.max_mb * 1e6),
        )
        self.began: datetime | None = None
        self._token = os.environ.get(TOKEN_VARIABLE, "").strip()
        if self._token and not (settings.url.startswith("https://") or self.client.is_local):
            raise UsageError(f"{TOKEN_VARIABLE} is not sent to {settings.url}. Use https://.")

    @property
    def has_token(self) -> bool:
        return bool(self._token)

    def _body(self, reply: Reply, path: str) -> bytes | None:
        """The body of a good reply, empty for 204, or None for 404."""
        self.began = self.began or reply.sent
        where = f"{self.client.url}{path} answered HTTP {reply.status}"
        if reply.status in (200, _NO_CONTENT):
            if reply.status == 200 and not reply.body and path != _UPDATES:
                raise BadReplyError("an empty reply")
            return reply.body
        if reply.status == _NOT_FOUND:
            return None
        if reply.status in (401, 403):
            remedy = "is stale or wrong: get a new token" if self._token else "may be needed"
            raise AccessError(f"{where}. {TOKEN_VARIABLE} {remedy}")
        if reply.status in (413, 414) or _OVER_THE_LIMIT.search(reply.body):
            raise TooLargeError(f"{where}, as the request is too large. Narrow the query")
        # A complaint could quote the token.
        words = "" if self._token else re.sub(r"<[^>]*>", " ", reply.body.decode(errors="replace"))
        said = " ".join(words.split())[:200]
        raise RefusedError(f"{where}{f' ({said})' if said else ''}. Check the query and the URL")

    def flatfile(self) -> Flatfile | None:
        """The rows that the settings select, or None if there are none."""
        settings = self.settings
        query = {"output-format": "csv"}
        if settings.min_mag is not None:
            query["min-magnitude"] = f"{settings.min_mag:g}"
        if settings.countries:
            query["event-country"] = ",".join(settings.countries)
        parts = []
        for start, end in self._spans():
            span = {
                "starttime": start and f"{start}T00:00:00",
                "endtime": end and f"{end}T23:59:59",
            }
            if part := self._flatfile(query | {name: day for name, day in span.items() if day}):
                parts.append(part)
        if len({part.header for part in parts}) > 1:
            raise RefusedError(f"{self.client.url} changed the flatfile's columns between requests")
        # The service's filter passes an earthquake if any of its magnitudes is large enough.
        least, wanted = settings.min_mag, [event.upper() for event in settings.events]
        rows = [
            row
            for row in dict.fromkeys(row for part in parts for row in part.rows)
            if (least is None or row.mw is None or row.mw >= least)
            and (not wanted or any(fnmatchcase(row.event.upper(), event) for event in wanted))
        ]
        return Flatfile(parts[0].header, rows) if rows else None

    def _flatfile(self, query: dict[str, str]) -> Flatfile | None:
        unended: list[bytes] = []

        def read(reply: Reply) -> Flatfile | None:
            if not (body := self._body(reply, _FLATFILE)):
                return None
            found = parse_flatfile(body)
            unended[:] = [] if body.endswith((b"\n", b"\r")) else [found.to_bytes()]
            return found

        ask = partial(self.client.ask, _FLATFILE, query, read, self._token)
        found = ask()
        # With no last newline it may be cut inside a number, but hardly twice at the same place.
        if (first := list(unended)) and ((found := ask()) is None or unended not in ([], first)):
            raise RefusedError(f"{self.client.url}{_FLATFILE} sent a cut flatfile twice")
        return found

    def _spans(self) -> list[tuple[str | None, str | None]]:
        """The days to ask for. The flatfile has no filter by id, so named earthquakes are dated."""
        start, end = self.settings.start, self.settings.end
        days: set[date] = set()
        for event in self.settings.events:
            query = {"eventid": event, "format": "text"}
            try:
                body = self.client.ask(_EVENTS, query, partial(self._text, path=_EVENTS))
            except RefusedError:
                body = None
            if body == b"":
                raise UsageError(f"ESM has no earthquake {event!r}. Its ids are as IT-2009-0009.")
            dated = re.findall(rb"\b(\d{4}-\d\d-\d\d)[T ]\d\d:", body or b"")
            if not dated or re.search(r"[*?]", event):
                return [(start, end)]
            days.add(date.fromisoformat(dated[0].decode()))
        around = [(str(day - timedelta(1)), str(day + timedelta(1))) for day in sorted(days)]
        spans = [(max(first, start or first), min(last, end or last)) for first, last in around]
        return [span for span in spans if span[0] <= span[1]] if days else [(start, end)]

    def _text(self, reply: Reply, path: str) -> bytes | None:
        body = self._body(reply, path)
        if body and _PAGE.match(body):
            raise BadReplyError("an error page")
        return body

    def updated_since(self, since: datetime) -> set[str] | None:
        """Every word of the list of updated earthquakes, as its layout is not documented.

        None if the service would not say.
        """
        query = {
            "updatedafter": since.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
            "ptype": "mp" if self.settings.processing == "MP" else "all",
        }
        try:
            body = self.client.ask(_UPDATES, query, partial(self._text, path=_UPDATES))
        except RefusedError:
            return None
        return None if body is None else set(re.findall(r"[\w-]+", body.decode(errors="replace")))

    def waveforms(self, event: str, stations: Sequence[str]) -> Files | None:
        """All of an earthquake's accelerations by file name, or None if the service says 404.

        `stations` has a code for each row of the flatfile, by which large requests are split.
        """
        parts = [self._of_stations(event, batch) for batch in _batches(stations)]
        if all(part is None for part in parts):
            return None
        return {name: data for part in parts for name, data in (part or {}).items()}

    def _of_stations(self, event: str, patterns: list[str]) -> Files | None:
        query = {
            "eventid": event,
            "format": "ascii",
            "data-type": "ACC",
            "processing-type": self.settings.processing,
            **({} if patterns == ["*"] else {"station": ",".join(patterns)}),
        }
        try:
            return self.client.ask(_WAVEFORMS, query, self._unpack, self._token)
        except TooLargeError:
            if len(patterns) == 1 and len(patterns := _narrower(patterns[0])) == 1:
                raise
        half = len(patterns) // 2
        halves = (self._of_stations(event, part) for part in (patterns[:half], patterns[half:]))
        return {name: data for part in halves for name, data in (part or {}).items()}

    def _unpack(self, reply: Reply) -> Files | None:
        if not (body := self._body(reply, _WAVEFORMS)):
            return None if body is None else {}
        if not body.startswith(b"PK"):
            raise BadReplyError("a page in place of a zip")
        try:
            with zipfile.ZipFile(io.BytesIO(body)) as archive:
                members = [member for member in archive.infolist() if not member.is_dir()]
                if sum(member.file_size for member in members) > self.client.max_bytes:
                    raise self.client.too_large(_WAVEFORMS)
                # A reply that is just at the limit may have been cut off there.
                if len(members) == MOST_WAVEFORMS:
                    raise TooLargeError(f"One station has {MOST_WAVEFORMS:,} waveforms or more")
                # The time stamp is that of the download, and must not make a new release.
                return {
                    re.split(r"[/\\]", m.filename)[-1]: _TIME_STAMP.sub(rb"\1 ", archive.read(m), 1)
                    for m in members
                }
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError) as error:
            raise BadReplyError(f"a zip that is cut or damaged: {error}") from None


def _narrower(pattern: str) -> list[str]:
    """Patterns that together match the same station codes as this one."""
    if not pattern.endswith("*") or len(pattern) > _LONGEST_CODE:
        return [pattern]
    stem = pattern[:-1]
    return [stem] * bool(stem) + [f"{stem}{c}*" for c in string.digits + string.ascii_uppercase]


def _batches(stations: Sequence[str]) -> list[list[str]]:
    """Patterns of station codes, in batches under the limit.

    Patterns, not codes, as an earthquake can have waveforms that the flatfile does not list.
    """
    room = 0.9 * MOST_WAVEFORMS

    def weighed(pattern: str) -> Iterator[tuple[str, int]]:
        count = 3 * sum(fnmatchcase(station.upper(), pattern) for station in stations)
        if count <= room or len(narrower := _narrower(pattern)) == 1:
            yield pattern, count
        else:
            for each in narrower:
                yield from weighed(each)

    batches: list[list[str]] = [[]]
    filled = 0
    for pattern, count in weighed("*"):
        if count and filled and filled + count > room:
            batches.append([])
            filled = 0
        batches[-1].append(pattern)
        filled += count
    return batches
