"""What a night and a query read does not grow with the history, and the short cuts change no answer."""

import shutil

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.archive import open_archive, write_recording
from fo_pipeline.archive.own.reader import OwnArchive
from fo_pipeline.archive.own.removing import remove
from fo_pipeline.pipeline.checked_receipts import FILE
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.report import write_report
from fo_pipeline.results import RangeRecord, ResultsStore, event_records
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.read_only import ReadOnlyFiles
from fo_pipeline.results.reviews import mark
from fo_pipeline.results.storing import outlines
from fo_pipeline.results.storing.event_days import long_events
from fo_pipeline.settings import Settings
from fo_pipeline.spans import DAY, Span
from fo_pipeline.times import instant
from tests.support.results import at, audit, event

DAYS = 8
SIGNATURES = ({"a": 1.0}, {"b": 1.0}, {"a": 0.8, "c": 0.6}, None)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    """A file a day, all in the index. An event of the second day was left running."""
    folder = tmp_path_factory.mktemp("history")
    for day in range(DAYS):
        audit(folder, 24 * day, 24 * day + 24, [event(24 * day + 1, signature=SIGNATURES[day % 4], ongoing=day == 1)])
    mark(folder, event(1).event_id, "corrected", site="Birch")
    ResultsStore(folder).compact(min_files=99)
    return folder


@pytest.fixture
def store(template, tmp_path):
    return shutil.copytree(template, tmp_path / "results")


def test_a_days_listing_and_report_open_no_other_days_events(store, tmp_path, monkeypatch):
    opened, real = set(), ReadOnlyFiles._open
    monkeypatch.setattr(ReadOnlyFiles, "_open", lambda *given, **more: opened.add(given[1]) or real(*given, **more))
    (answer,) = event_records(store, start=at(96), end=at(120))
    write_report(store, tmp_path / "report", at(96), at(120))
    assert (answer["resembles_event"], answer["resembles_site"]) == (event(1).event_id, "Birch")
    assert len([name for name in opened if "events/" in name]) == 2  # its own, and that of the one left running
    page = next((tmp_path / "report").glob(f"events/{answer['event_id']}*")).read_text()
    assert all(f"2026-03-0{day}" in page for day in range(1, 5))  # its precedents
    assert [one.event_id for one in long_events(store)] == [event(25).event_id]


def test_an_index_that_is_out_of_date_or_damaged_changes_no_answer(store):
    mark(store, event(25).event_id, "confirmed")
    audit(store, 0, 24, [event(1.01, signature=SIGNATURES[0])])
    audit(store, 48, 72)

    def answers():
        return event_records(store), event_records(store, start=at(96))

    with_old_index = answers()
    sites = [answer["resembles_site"] for answer in with_old_index[1]]
    assert sites == ["Birch", "Alder", "Birch", None]
    (store / outlines.FILE).write_bytes((store / outlines.FILE).read_bytes().replace(b"PAR1", b"PAR0"))
    assert answers() == with_old_index


def test_events_are_not_joined_to_the_reviewed_ones_pair_by_pair(store):
    with open_lake(store) as lake:
        (plan,) = lake._connection.sql("EXPLAIN FROM answers").fetchall()
    assert "UNNEST" not in plan[1].upper()
    likeness = fo.query("SELECT likeness FROM resemblances ORDER BY event_id", store)["likeness"]
    assert likeness.tolist() == [0.8, 1, 0.8]


def ingest(archive, hour):
    time = frame_times(instant(at(hour)), 10, 0, 20)
    write_recording(archive, make_recording({"vm": (np.full((1, 20), 230, "f4"), "kV")}, time=time, terminal=["T1"]))


@pytest.fixture
def week(tmp_path):
    """An archive with a few frames on most days, and results that have a receipt for each day."""
    archive, results = str(tmp_path / "archive"), tmp_path / "results"
    for day in range(5):
        ingest(archive, 36 * day)
    days, opened = Span(instant(at(0)), instant(at(7 * 24))).cut(DAY), open_archive(archive)
    records = [
        RangeRecord(start=a, end=b, status="audited", read_start=a, read_end=b, revision=opened.receipt(a, b))
        for a, b in (day.bounds for day in days)
    ]
    ResultsStore(results).replace(records, settings=Settings(), archive=archive)
    return archive, results, days


def test_results_beyond_an_edge_that_a_removal_drew_in_are_due_to_be_emptied(week):
    archive, results, days = week
    request = Request(archive=archive, results=str(results))
    assert Plan.for_run(request).outside == []
    remove(archive, days[6])
    plan = Plan.for_run(request)
    assert (plan.outside, plan.gone) == ([Span(plan.held.end, days[4].end), days[6]], [])  # day 5 had no data


def test_a_plan_checks_only_the_receipts_of_days_that_were_written_to(week, tmp_path, monkeypatch):
    archive, results, days = week
    checked, real = [], OwnArchive.change_since
    monkeypatch.setattr(OwnArchive, "change_since", lambda *given: checked.append(given[2]) or real(*given))

    def plan():
        checked.clear()
        plan = Plan.for_run(Request(archive=archive, results=str(results)))
        return plan.parts, plan.gone, len(checked)

    assert [plan(), plan()] == [([], [], 7), ([], [], 0)]
    ingest(archive, 40)
    assert [plan(), plan()] == [([days[1]], [], 3), ([days[1]], [], 1)]
    (tmp_path / "archive/_fo_pipeline/changes/2026-03-05").unlink()
    assert [plan(), plan()] == [([days[1]], [days[4]], 4), ([days[1]], [days[4]], 1)]
    (results / FILE).write_bytes((results / FILE).read_bytes().replace(b"lost", b"none"))
    assert plan() == ([days[1]], [days[4]], 7)
