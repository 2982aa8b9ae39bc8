import html
import os
import re
import shlex
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from fo_pipeline import InputError, load_settings, storage
from fo_pipeline.report import nightly, write_report
from fo_pipeline.report.charts import axes
from fo_pipeline.report.overview import trend
from fo_pipeline.results.coverage import Coverage, Stretch
from fo_pipeline.settings import Settings
from tests.support.command import fo_pipeline
from tests.support.results import at, audit, event, exhibits


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """An event that runs into the second day; then a quiet day, one with no data, and one that failed."""
    folder = tmp_path_factory.mktemp("nights")
    audit(folder, 0, 72, [event(1, exhibits=exhibits()), event(23, minutes=120)], shares={"T1": 1})
    audit(folder, 72, 96, status="no_data", shares={"T1": 0})
    audit(folder, 96, 120, status="failed", error="a corrupt chunk")
    return folder


def only_event_page(index):
    [page] = Path(index).parent.glob("events/*")
    return page.read_text()


@pytest.mark.parametrize(
    ("hours", "state", "words"),
    [
        ((24, 48), "events", "began earlier"),
        ((48, 72), "quiet", "Quiet: no event in 24.0 h"),
        ((60, 84), "partial", "12.0 h had no usable data"),
        ((72, 96), "blind", "No usable data: an oscillation would have gone unseen"),
        ((96, 120), "blind", "a corrupt chunk"),
        ((120, 144), "blind", "Not audited: an oscillation would have gone unseen"),
        ((120,), "blind", "Nothing in this range has been audited"),
    ],
)
def test_only_a_night_that_was_seen_and_had_no_event_is_quiet(nights, tmp_path, hours, state, words):
    text = Path(write_report(nights, tmp_path, *map(at, hours))).read_text()
    assert f'class="banner {state}"' in text
    assert words in text
    assert ("Quiet" in text) == (state == "quiet")


def test_an_event_that_runs_past_the_last_audit_is_listed_in_the_next_range(tmp_path):
    audit(tmp_path / "results", 0, 24, [event(23, minutes=120)])
    text = Path(write_report(tmp_path / "results", tmp_path / "report", at(24))).read_text()
    assert '"lead">1 event<' in text
    assert "began earlier" in text


def test_the_command_takes_areas_and_coordinates_from_a_sites_file(nights, tmp_path):
    assert "Latitude" not in only_event_page(write_report(nights, tmp_path / "plain", end=at(2)))
    (tmp_path / "sites.csv").write_text(
        "site,area,latitude,longitude\nAlder,East,42,-72\nBirch,East,43,-72\nCedar,,42,-71\n"
    )
    arguments = ["--output", tmp_path / "mapped", "--end", at(2).isoformat(), "--sites", tmp_path / "sites.csv"]
    page = only_event_page(fo_pipeline("report", "--results", nights, *arguments).stdout.strip())
    assert "East 95%, no area 5%" in page
    assert "Latitude" in page


def test_writing_again_removes_the_pages_of_other_events_and_nothing_else(nights, tmp_path):
    write_report(nights, tmp_path)
    (tmp_path / "events" / "notes.html").write_text("mine")
    write_report(nights, tmp_path, end=at(2))
    assert {path.name for path in tmp_path.glob("events/*")} == {f"{event(1).event_id}.html", "notes.html"}


def test_another_index_page_is_not_overwritten(nights, tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(InputError, match="not a report"):
        write_report(nights, tmp_path)
    assert (tmp_path / "index.html").read_text() == "mine"


def test_pages_on_s3_are_served_as_html(nights, s3, s3_server):
    write_report(nights, s3)
    assert write_report(nights, s3, end=at(2)) == f"{s3}/index.html"
    client, (bucket, prefix) = s3_server.client(), s3.removeprefix("s3://").split("/")
    keys = [item["Key"] for item in client.list_objects_v2(Bucket=bucket, Prefix=prefix)["Contents"] if item["Size"]]
    assert keys == [f"{prefix}/events/{event(1).event_id}.html", f"{prefix}/index.html"]
    assert {client.head_object(Bucket=bucket, Key=key)["ContentType"] for key in keys} == {"text/html; charset=utf-8"}
    client.close()


def test_the_command_on_a_page_restores_the_settings_and_quotes_the_archive(tmp_path, monkeypatch):
    used = Settings(method="paper", paper={"xi": 0.05, "types": ["vm", "va"]})
    audit(tmp_path / "results", 0, 2, [event(1)], settings=used, archive="/a'b; c")
    page = only_event_page(write_report(tmp_path / "results", tmp_path / "report"))
    words = shlex.split(html.unescape(re.search(r'id="reproduce">(.*)', page)[1]))
    program = words.index("fo-pipeline")
    monkeypatch.setattr(os, "environ", dict(word.split("=", 1) for word in words[:program]))
    assert load_settings() == used
    assert words[program + 1 : program + 4] == ["audit", "--archive", "/a'b; c"]


@pytest.mark.parametrize("fill", [0.0, np.nan, 1e-9])
def test_flat_or_empty_exhibits_still_make_a_page(tmp_path, fill):
    whole = exhibits()
    panels = {name: getattr(whole, name) for name in ("spectrogram", "low_rank", "sparse")} | {"w": whole.waveforms[0]}
    flat = {name: replace(panel, values=np.full_like(panel.values, fill)) for name, panel in panels.items()}
    bare = event(1, verdict="inconclusive", candidates=(), exhibits=replace(whole, waveforms=(flat.pop("w"),), **flat))
    audit(tmp_path / "results", 0, 2, [bare])
    page = only_event_page(write_report(tmp_path / "results", tmp_path / "report"))
    assert "No site had usable data" in page
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r"base64,[^\"]*", "", page))


def test_a_trend_is_judged_over_the_time_that_was_audited():
    early, late = [at(hour) for hour in range(0, 50, 5)], [at(hour) for hour in range(50, 100, 5)]
    seen = Coverage([Stretch(at(0), at(100), "audited")])
    outage = Coverage([Stretch(at(0), at(50), "audited"), Stretch(at(50), at(100), "no_data")])
    assert [trend(starts, seen) for starts in (early, late, early + late)] == ["falling", "rising", "no clear trend"]
    assert trend(early, outage) == "no clear trend"
    assert trend(late[:3], seen) == "too few to tell"


@pytest.mark.parametrize("seconds", [3, 90, 7200, 86_400, 3e5, 3e6, 2e7, 3e8, 3e9])
def test_a_time_axis_has_a_few_distinct_ticks_at_any_span(seconds):
    axis = axes.clock(at(0.123), at(0.123) + timedelta(seconds=seconds))
    assert 2 <= len({label for _, label in axis.ticks}) == len(axis.ticks) <= 10
    assert all(0 <= axis.share(value) <= 1 for value, _ in axis.ticks)
    assert "UTC" in axis.label


@pytest.mark.parametrize(
    ("first", "expected"), [("2026-03-08T05:00Z", "0 1 3 4 5 6"), ("2026-11-01T04:00Z", "0 1 1 2 3 4")]
)
def test_ticks_fall_on_local_hours_across_a_change_of_the_clocks(first, expected):
    start = datetime.fromisoformat(first)
    axis = axes.clock(start, start + timedelta(hours=5), ZoneInfo("America/New_York"))
    assert [label for _, label in axis.ticks] == [f"0{hour}:00" for hour in expected.split()]
    assert np.diff([value for value, _ in axis.ticks]).tolist() == [3600] * 5


def test_events_shows_and_reads_local_time(nights):
    options = ("events", "--results", nights, "--timezone", "Asia/Kolkata", "--start", "2026-03-01T06:30", "--end")
    assert "2026-03-01 06:30:00 IST" in fo_pipeline(*options, "2026-03-01T06:31").stdout
    assert '"start": "2026-03-01T06:30:00+05:30"' in fo_pipeline(*options, "2026-03-02", "--format", "json").stdout
    assert "not a time zone" in fo_pipeline("events", "--results", nights, "--timezone", "Mars", expect=2).stderr


@pytest.mark.parametrize("on_s3", [False, True])
def test_old_nightly_reports_are_pruned_and_nothing_else(nights, tmp_path, request, on_s3):
    reports = request.getfixturevalue("s3") if on_s3 else str(tmp_path)
    folders = [nightly.dated_folder(reports, at(24 * day)) for day in range(4)]
    for folder in (*folders[1:], f"{reports}/lake"):
        write_report(nights, folder, end=at(2))
    mine = [f"{folders[0]}/index.html", f"{folders[2]}/notes.txt"]
    for url in mine:
        storage.write_bytes(url, b"mine")
    nightly.tidy(reports, at(72), None)
    store, path = storage.filesystem(reports)
    before = set(store.find(path))
    nightly.tidy(reports, at(72), 0.5)
    pages = ("index.html", f"events/{event(1).event_id}.html")
    assert before - set(store.find(path)) == {
        f"{path}/{Path(old).name}/{page}" for old in folders[1:3] for page in pages
    }
