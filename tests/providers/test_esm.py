"""Fetching from the stand-in. No test has the address of the real service."""

import itertools
import os
import re
import signal
from datetime import timedelta
from email.utils import format_datetime

import pytest

from husid import open_release
from husid.build.pipeline import build
from husid.errors import HusidError, OutageError, UsageError
from husid.providers import client
from husid.providers.esm_folder import fetch_esm
from husid.publish.credits import credits_of
from husid.publish.templating import render
from husid.settings.load import load_settings
from tests.build.crash import CONTEXT
from tests.build.database import no_figures
from tests.providers.standin import (
    AQUILA,
    TURKEY,
    cut_body,
    dropped_connection,
    error_page,
    serving,
    status,
)

pytestmark = pytest.mark.slow


@pytest.fixture
def esm(shared, monkeypatch):
    monkeypatch.delenv("HUSID_ESM_TOKEN", raising=False)
    with serving(shared) as standin:
        yield standin


@pytest.fixture
def waits(monkeypatch):
    """The client's sleeps, which take no time."""
    slept = []
    monkeypatch.setattr(client.time, "sleep", slept.append)
    return slept


def contents(folder, hidden=False):
    files = {path.relative_to(folder): path for path in folder.rglob("*") if path.is_file()}
    return {str(n): path.read_bytes() for n, path in files.items() if hidden or str(n)[0] != "."}


def events_of(queries):
    return [query["eventid"] for query in queries]


def test_files_are_the_providers_but_for_the_time_stamp_and_are_asked_for_once(esm, tmp_path):
    first = fetch_esm(esm.settings(tmp_path))
    assert (first.rows, first.written) == (12, 18)
    for event, files in esm.files.items():
        for name, data in files.items():
            lines = (tmp_path / "waveforms" / event / name).read_bytes().splitlines()
            differing = [a for a, b in zip(lines, data.splitlines(), strict=True) if a != b]
            assert differing == [b"DATA_TIMESTAMP_YYYYMMDD_HHMMSS: "]
    esm.asked()
    second = fetch_esm(esm.settings(tmp_path))
    assert (second.flatfile_changed, second.written, second.requests) == (False, 0, 2)
    assert esm.asked() == []


def test_only_what_changed_there_or_was_lost_here_is_fetched_again(esm, tmp_path):
    settings = esm.settings(tmp_path / "kept")
    fetch_esm(settings)
    for change, event, written in [
        (lambda: esm.reprocess(TURKEY, "4611"), TURKEY, 3),
        (lambda: esm.rows[6].update(vs30_m_s="555"), AQUILA, 0),
        (lambda: min(tmp_path.glob(f"kept/*/{AQUILA}/*")).write_text("spoilt"), AQUILA, 1),
    ]:
        change()
        esm.asked()
        assert fetch_esm(settings).written == written
        assert events_of(esm.asked()) == [event]
    fetch_esm(esm.settings(tmp_path / "cold"))
    assert contents(tmp_path / "kept") == contents(tmp_path / "cold")


def test_an_update_is_not_missed_while_the_list_of_updates_is_away(esm, tmp_path):
    fetch_esm(esm.settings(tmp_path))
    esm.reprocess(TURKEY, "4611")
    esm.faults["event-processing-update"], told = [status(404)], []
    assert fetch_esm(esm.settings(tmp_path), told.append).written == 0
    assert "did not list its updates" in told[0]
    assert fetch_esm(esm.settings(tmp_path)).written == 3


def test_withdrawn_records_are_set_aside_and_reported(esm, tmp_path):
    fetch_esm(esm.settings(tmp_path / "kept"))
    before, told = contents(tmp_path / "kept/waveforms"), []
    esm.withdraw(AQUILA, "AQG")
    esm.withdraw(TURKEY)
    fetch_esm(esm.settings(tmp_path / "kept"), told.append)
    assert f"{AQUILA}.IT.AQG" in told[0] and ".withdrawn" in told[0]
    aside = contents(tmp_path / "kept/.withdrawn")
    (rows,) = (aside.pop(name) for name in list(aside) if name.endswith(".csv"))
    assert len(rows.splitlines()) == 1 + 3 and len(aside) == 9
    assert aside | contents(tmp_path / "kept/waveforms") == before
    fetch_esm(esm.settings(tmp_path / "cold"))
    assert contents(tmp_path / "kept") == contents(tmp_path / "cold")


@pytest.mark.parametrize(
    ("query", "events"),
    [
        ({"min_mag": 7}, [TURKEY]),
        ({"countries": ["it"], "start": "2009-04-06", "end": "2009-04-06"}, [AQUILA]),
        ({"events": [f"{AQUILA},{TURKEY}"]}, [TURKEY, AQUILA]),
        ({"min_mag": 6, "skip": [TURKEY]}, [AQUILA]),
        ({"flatfile_only": True}, []),
    ],
)
def test_a_query_selects_earthquakes(esm, tmp_path, query, events):
    esm.rows[0]["ml"] = "7.1"  # The service's filter passes it, though its Mw is 4.3.
    assert fetch_esm(esm.settings(tmp_path, **query)).rows
    assert events_of(esm.asked()) == events


@pytest.mark.parametrize("service", ["flatfile", AQUILA])
@pytest.mark.parametrize("fault", [status(503), error_page, cut_body, dropped_connection])
def test_a_bad_reply_is_asked_for_again_a_few_times_and_never_stored(esm, tmp_path, service, fault):
    fetch_esm(esm.settings(tmp_path / "calm", min_mag=6))
    calm, settings = contents(tmp_path / "calm"), esm.settings(tmp_path / "f", min_mag=6, retries=2)
    esm.faults[service] = [fault] * 5
    with pytest.raises(OutageError, match="3 attempts"):
        fetch_esm(settings)
    assert len(esm.faults[service]) == 2
    assert contents(tmp_path / "f").items() < calm.items()
    fetch_esm(settings)
    assert contents(tmp_path / "f") == calm


def test_a_flatfile_cut_inside_its_last_cell_is_not_believed(esm, tmp_path):
    esm.rows = esm.rows[:1]
    fetch_esm(esm.settings(tmp_path / "calm"))
    esm.faults["flatfile"] = [lambda good: good._replace(body=good.body[:-4])]
    fetch_esm(esm.settings(tmp_path / "cut"))
    assert contents(tmp_path / "cut") == contents(tmp_path / "calm")


def test_204_is_no_data_and_404_costs_nothing_that_was_fetched(esm, tmp_path):
    settings, told = esm.settings(tmp_path), []
    assert fetch_esm(esm.settings(tmp_path, min_mag=9)).rows == 0
    fetch_esm(settings)
    before = contents(tmp_path)
    for code in (204, 404):
        esm.faults["flatfile"] = [status(code)]
        with pytest.raises(HusidError, match="lists no record"):
            fetch_esm(settings)
    esm.reprocess(TURKEY, "4611")
    esm.faults[TURKEY] = [status(404)]
    fetch_esm(settings, told.append)
    assert f"404 for the waveforms of {TURKEY}" in told[0] and contents(tmp_path) == before
    esm.faults[TURKEY] = [status(204)]
    assert len(fetch_esm(settings).withdrawn) == 6


def test_it_pauses_backs_off_and_honours_retry_after(esm, tmp_path, waits):
    def until_a_date(good):
        return status(503, Retry_After=format_datetime(esm.now + timedelta(seconds=90), True))(good)

    esm.faults["flatfile"] = [status(500), status(502), status(429, Retry_After=60), until_a_date]
    settings = esm.settings(tmp_path, min_mag=6, pause_s=1)
    fetch_esm(settings)
    assert waits == [0, 2, 4, 60, 90, 1, 1]
    esm.reprocess(TURKEY, "4611")
    esm.reprocess(AQUILA, "AQA")
    esm.faults["eventdata"] = [status(429, Retry_After=86400)]
    esm.asked()
    with pytest.raises(OutageError, match="no request for 86,400 s"):
        fetch_esm(settings)
    assert len(esm.asked()) == 1


@pytest.mark.parametrize("limit", [1000, 400])
def test_a_large_earthquake_comes_in_parts_with_the_stations_that_have_no_row(esm, tmp_path, limit):
    stations = [f"{letter}{number:03}" for letter in "AB" for number in range(200)]
    esm.rows = [esm.rows[6] | {"station_code": station} for station in stations]
    names = [f"IT.{station}..HN{c}.ASC" for station in [*stations, "ZZ9", "A"] for c in "ENZ"]
    esm.files[AQUILA], esm.limit = dict.fromkeys(names, b"simulated"), limit
    fetch_esm(esm.settings(tmp_path))
    assert {path.name for path in tmp_path.glob("waveforms/*/*")} == set(names)
    assert limit < 1000 or len(esm.asked()) == 2


def test_sizes_are_bounded_and_names_stay_in_the_folder(esm, tmp_path):
    with pytest.raises(HusidError, match="raise max_mb"):
        fetch_esm(esm.settings(tmp_path / "small", max_mb=0.001))
    esm.files[TURKEY] = {"x.y/../../../up.ASC": b"a", "x.y/.hidden": b"b"}
    fetch_esm(esm.settings(tmp_path / "esm", min_mag=7))
    assert set(contents(tmp_path / "esm/waveforms" / TURKEY)) == {"up.ASC", "%2Ehidden"}


def test_a_token_is_posted_and_written_nowhere(esm, tmp_path, monkeypatch):
    esm.token = b"-----BEGIN PGP SIGNED MESSAGE-----\nfresh-dummy"
    monkeypatch.setenv("HUSID_ESM_TOKEN", "stale-dummy")
    with pytest.raises(HusidError, match="HUSID_ESM_TOKEN is stale") as refusal:
        fetch_esm(esm.settings(tmp_path))
    assert "dummy" not in str(refusal.value) and len(esm.asked()) == 1
    monkeypatch.setenv("HUSID_ESM_TOKEN", esm.token.decode())
    assert fetch_esm(esm.settings(tmp_path)).written == 18
    assert b'name="message"' in esm.requests[-1].body
    assert not any(b"dummy" in data for data in contents(tmp_path, hidden=True).values())


def test_a_folder_of_the_users_own_files_is_left_alone(esm, tmp_path):
    (tmp_path / "flatfile.csv").write_text("mine")
    with pytest.raises(UsageError, match="not fetched by Husid"):
        fetch_esm(esm.settings(tmp_path))
    assert contents(tmp_path, hidden=True) == {"flatfile.csv": b"mine"}


def _fetch_until(settings, fatal):
    count, replace = itertools.count(), os.replace

    def replace_or_die(source, target):
        if next(count) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        replace(source, target)

    os.replace = replace_or_die
    fetch_esm(settings)


def test_a_fetch_killed_at_any_change_to_the_disk_resumes_to_the_same_folder(esm, tmp_path):
    esm.rows = esm.rows[6:8] + esm.rows[-1:]
    esm.files = {e: {n: d[:3000] for n, d in [*f.items()][:3]} for e, f in esm.files.items()}
    fetch_esm(esm.settings(tmp_path / "calm"))
    calm = contents(tmp_path / "calm")
    for fatal in itertools.count():
        settings = esm.settings(tmp_path / str(fatal))
        process = CONTEXT.Process(target=_fetch_until, args=(settings, fatal))
        process.start()
        process.join()
        assert contents(tmp_path / str(fatal)).items() <= calm.items()
        fetch_esm(settings)
        assert contents(tmp_path / str(fatal)) == calm
        if process.exitcode != -signal.SIGKILL:
            break
    assert fatal >= 10 and process.exitcode == 0


def test_a_build_follows_the_service_and_the_last_release_outlasts_it(esm, tmp_path, monkeypatch):
    monkeypatch.setattr("husid.build.publish.render_report", no_figures)
    settings = load_settings(str(esm.settings_file(tmp_path)))
    first = build(settings)
    assert (first.release.version, first.records_measured) == ("v1", 6)
    record = first.release.flatfile.set_index("record_id").loc[f"{AQUILA}.IT.AQA.00"]
    assert record["licence"].startswith("CC-BY3_0-IT") and "10.7914/SN/IT" in record["citation"]
    assert not build(settings).published

    esm.updated[AQUILA] = esm.now + timedelta(seconds=1)  # Sent again, with another time stamp.
    assert not build(settings).published
    esm.reprocess(TURKEY, "4611")
    esm.asked()
    second = build(settings)
    assert (second.release.version, second.files_parsed, second.records_measured) == ("v2", 3, 1)
    assert events_of(esm.asked()) == [TURKEY]

    esm.faults["flatfile"] = [status(503)] * 5
    with pytest.raises(OutageError, match=r"ESM could not be fetched.*503"):
        build(settings)
    assert open_release(tmp_path / "out").version == "v2"

    release = second.release
    html = render("credits.html.jinja", credits=credits_of(release), manifest=release.manifest)
    assert re.search(r"Italian Strong Motion Network[^<]*</td><td>4<", html)
    assert "doi:10.13127/esm.3" in html


def test_the_command(esm, tmp_path, cli):
    common = [tmp_path / "esm", "--url", esm.url, "--pause", 0]
    assert "files written: 6" in cli("fetch", "esm", *common, "--event", TURKEY).stdout
    assert "no date" in cli("fetch", "esm", *common, "--start", "6/4/2009", status=2).stderr
    assert "by hand" in cli("fetch", "peer", *common, status=2).stderr
