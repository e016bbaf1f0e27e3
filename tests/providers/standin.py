"""A stand-in for ESM's web services on loopback, written from their documented behaviour.

It serves real files. The rows of the earthquakes with waveforms are made from those files'
headers, under the header of a real flatfile of the service.
"""

import csv
import io
import json
import random
import re
import threading
import time
import zipfile
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from fnmatch import fnmatchcase
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

from husid.settings.fetch import EsmSettings

AQUILA, TURKEY = "IT-2009-0009", "INT-20230206_0000222"
PAGE = b"<!DOCTYPE html><html><body><h1>Service under maintenance</h1></body></html>"
_FROM_HEADER = {
    "esm_event_id": "EVENT_ID",
    "ev_latitude": "EVENT_LATITUDE_DEGREE",
    "ev_longitude": "EVENT_LONGITUDE_DEGREE",
    "ev_depth_km": "EVENT_DEPTH_KM",
    "mw": "MAGNITUDE_W",
    "network_code": "NETWORK",
    "station_code": "STATION_CODE",
    "st_latitude": "STATION_LATITUDE_DEGREE",
    "st_longitude": "STATION_LONGITUDE_DEGREE",
    "epi_dist": "EPICENTRAL_DISTANCE_KM",
    "vs30_m_s": "VS30_M/S",
}
_KNOWN = {
    "flatfile": {"output-format", "min-magnitude", "event-country", "starttime", "endtime"},
    "eventdata": {"eventid", "format", "data-type", "processing-type", "station"},
    "event-processing-update": {"updatedafter", "ptype"},
    "event": {"eventid", "format"},
}


class Request(NamedTuple):
    service: str
    query: dict
    body: bytes
    time: float


class Answer(NamedTuple):
    """`sent` bytes of the body go out, after a Content-Length of all of it."""

    status: int
    body: bytes = b""
    headers: tuple = ()
    sent: int | None = None


@cache
def _real(shared):
    with (shared / "data/flatfiles/esm-webservice-balkans.csv").open(encoding="utf-8") as stream:
        rows = [{k: v for k, v in row.items() if k} for row in csv.DictReader(stream)][:6]
    with zipfile.ZipFile(shared / "databases/esm-laquila/IT-2009-0009.zip") as archive:
        names = [n for n in archive.namelist() if re.match(r"(AQ[AGK]|ANT)/.*ACC\.MP", n)]
        aquila = {name.split("/")[1]: archive.read(name) for name in names}
    paths = (shared / "data/waveforms/esm/turkey-2023").glob("TK.461[12].*ACC.ASC")
    return rows, {AQUILA: aquila, TURKEY: {path.name: path.read_bytes() for path in paths}}


class Esm:
    """The database, the requests that it has had, and the faults that it is to show."""

    def __init__(self, shared):
        rows, files = _real(shared)
        self.rows = [dict(row) for row in rows]
        self.files = {event: dict(members) for event, members in files.items()}
        for event, country in ((AQUILA, "IT"), (TURKEY, "TR")):
            for name, data in self.files[event].items():
                if "..HNE" in name:
                    self.rows.append(self._row(data) | {"ev_nation_code": country})
        self.now = datetime(2026, 11, 2, tzinfo=UTC)
        self.updated, self.requests, self.faults = {}, [], {}
        self.url, self.limit, self.token = "", 1000, None

    def _row(self, data):
        header = dict(re.findall(r"^([^:\n]+): ?(.*?)\r?$", data[:4000].decode(), re.M))
        when = header["EVENT_DATE_YYYYMMDD"] + header["EVENT_TIME_HHMMSS"]
        row = dict.fromkeys(self.rows[0], "") | {k: header[v] for k, v in _FROM_HEADER.items()}
        return row | {"event_time": datetime.strptime(when, "%Y%m%d%H%M%S").isoformat()}

    def settings(self, folder, **more):
        assert self.url.startswith("http://127.0.0.1:")
        return EsmSettings(**{"folder": str(folder), "pause_s": 0, **more}, url=self.url)

    def settings_file(self, folder):
        """A quick study that follows this service."""
        (folder / "husid.toml").write_text(
            f'[fetch.esm]\nurl = "{self.url}"\npause_s = 0\nstart = 2000-01-01\n'
            "[measures]\nperiods = [1.0]\n[fit]\nmodels = []\n"
            '[analysis]\nims = ["PGA"]\nbootstrap = 0\n'
        )
        return folder / "husid.toml"

    def reprocess(self, event, station):
        """Give a station's waveforms another last sample. Only the list of updates shows it."""
        for name, data in self.files[event].items():
            if f".{station}." in name:
                self.files[event][name] = data.rstrip().rpartition(b"\n")[0] + b"\n0.012345\n"
        self.updated[event] = self.now + timedelta(seconds=1)

    def withdraw(self, event, station=None):
        def goes(its_event, its_station):
            return its_event == event and station in (None, its_station)

        self.rows = [row for row in self.rows if not goes(row["esm_event_id"], row["station_code"])]
        self.files[event] = {
            name: data
            for name, data in self.files[event].items()
            if not goes(event, name.split(".")[1])
        }

    def asked(self, service="eventdata"):
        """The queries that a service has had since this was last called."""
        found, self.requests = [r.query for r in self.requests if r.service == service], []
        return found

    def answer(self, request):
        self.requests.append(request)
        self.now += timedelta(minutes=1)
        if request.query.keys() - _KNOWN[request.service]:
            return Answer(400, b"Unknown parameter")
        if self.token and request.service == "eventdata" and self.token not in request.body:
            return Answer(403, b"Refused: " + request.body)
        good = getattr(self, "_" + request.service.replace("-", "_"))(request.query)
        faults = self.faults.get(request.query.get("eventid")) or self.faults.get(request.service)
        return faults.pop(0)(good) if faults else good

    def _flatfile(self, query):
        def selected(row):
            largest = max(float(row[scale] or 0) for scale in ("mw", "ml", "ms"))
            country = row["ev_nation_code"]
            return (
                largest >= float(query.get("min-magnitude", 0))
                and query.get("starttime", "") <= row["event_time"] <= query.get("endtime", "9")
                and country in query.get("event-country", country).split(",")
            )

        if not (rows := list(filter(selected, self.rows))):
            return Answer(204)
        random.Random(str(self.now)).shuffle(rows)
        writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), delimiter=";")
        writer.writeheader()
        writer.writerows(rows)
        return Answer(200, text.getvalue().encode("utf-8-sig"))

    def _eventdata(self, query):
        patterns = query.get("station", "*").split(",")
        members = {
            name: data
            for name, data in self.files.get(query["eventid"], {}).items()
            if any(fnmatchcase(name.split(".")[1], pattern) for pattern in patterns)
        }
        if len(members) > self.limit:
            return Answer(413, b"Too many waveforms")
        if not members or (query["format"], query["data-type"]) != ("ascii", "ACC"):
            return Answer(204)
        stamp = self.now.strftime("%Y%m%d_%H%M%S.000").encode()
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, data in members.items():
                line = rb"(?<=DATA_TIMESTAMP_YYYYMMDD_HHMMSS: )\S*"
                archive.writestr(name, re.sub(line, stamp, data, count=1))
        return Answer(200, packed.getvalue())

    def _event_processing_update(self, query):
        since = datetime.fromisoformat(query["updatedafter"]).replace(tzinfo=UTC)
        events = [{"event_id": event} for event, when in self.updated.items() if when >= since]
        return Answer(200, json.dumps(events).encode()) if events else Answer(204)

    def _event(self, query):
        for row in self.rows:
            if row["esm_event_id"] == query["eventid"]:
                line = f"{row['esm_event_id']}|{row['event_time']}|{row['mw']}"
                return Answer(200, f"ev_id|time|mag_value\n{line}\n".encode())
        return Answer(204)


def status(code, **headers):
    return lambda good: Answer(
        code, b"", tuple((k.replace("_", "-"), v) for k, v in headers.items())
    )


def error_page(good):
    return Answer(200, PAGE)


def cut_body(good):
    """A reply that is whole as HTTP, of a file that is not."""
    return good._replace(body=good.body[: len(good.body) * 2 // 3])


def dropped_connection(good):
    return good._replace(sent=len(good.body) // 2)


@contextmanager
def serving(shared):
    esm = Esm(shared)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            service = re.fullmatch(r"/(?:esmws|fdsnws)/([\w-]+)/1/query", url.path)
            request = service and Request(service[1], dict(parse_qsl(url.query)), body, time.time())
            answer = esm.answer(request) if request else Answer(404)
            with suppress(ConnectionError):
                self.send_response(answer.status)
                for header in (*answer.headers, ("Content-Length", len(answer.body))):
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(answer.body[: answer.sent])

        do_POST = do_GET

        def date_time_string(self, timestamp=None):
            return format_datetime(esm.now, usegmt=True)

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        esm.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield esm
        finally:
            server.shutdown()
