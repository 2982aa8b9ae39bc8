"""An oscillation that runs for days, and its alarms. Hours count from the midnight before it starts."""

import functools

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.analysis import events_and_alarms
from fo_pipeline.archive import write_recording
from fo_pipeline.pipeline.on_dask.cluster import Cluster
from fo_pipeline.pipeline.on_dask.scans import Scans
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.pipeline.summary import AuditFailed, Summary
from fo_pipeline.results import event_records
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.reviews import mark
from fo_pipeline.results.rows import alarm_row, event_row
from fo_pipeline.times import duration, instant
from tests.support import tones

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")

RATE, HZ, SIZE = 2, 0.4, 0.0075  # 3 mHz
FIRST, ONSET, FLARE, STOP, LAST = 17, 19, 82.5, 99, 104
BLOCKS = {"run.block_hours": 4}


def at(hour):
    return tones.START + duration(3600 * hour)


@functools.cache
def recording(flare=FLARE, stop=STOP, last=LAST):
    seconds = tones.seconds_of(3600 * (last - FIRST), RATE)
    size = SIZE * np.where(np.abs(seconds - 3600 * (flare - FIRST) - 150) < 150, 50, 1)
    line = tones.tone(seconds, HZ, 3600 * (ONSET - FIRST), 3600 * (stop - FIRST), size)
    return tones.recording_of(seconds, line, terminals=2, start=at(FIRST)).drop_vars("vm")


def between(data, first, last):
    return data.sel(time=slice(at(first), at(last) - 1))


def hours_of(time):
    return (instant(time) - tones.START) / np.timedelta64(3600, "s")


def stored_alarms(results):
    with open_lake(results) as lake:
        return lake.rows("FROM alarms ORDER BY start")


def assert_as_in_memory(results, data):
    events, alarms = events_and_alarms(data, fo.Settings())
    for rows, wanted in (
        (event_records(results), map(event_row, events)),
        (stored_alarms(results), map(alarm_row, alarms)),
    ):
        for row, one in zip(rows, wanted, strict=True):
            assert {name: row[name] for name in one} == one
    return events, alarms


@pytest.fixture
def work(monkeypatch):
    """The kind of each task that is given to the cluster, and each block whose scan is asked for."""
    done, submit, gather = [], Cluster.submit, Scans.gather

    def submitting(cluster, *arguments, name, priority):
        done.append(name.partition("-")[0])
        return submit(cluster, *arguments, name=name, priority=priority)

    def gathering(scans, blocks):
        done.extend(["block"] * len(blocks))
        return gather(scans, blocks)

    monkeypatch.setattr(Cluster, "submit", submitting)
    monkeypatch.setattr(Scans, "gather", gathering)
    return done


def test_each_night_costs_the_same_and_the_answers_are_those_of_the_whole(audit, work, tmp_path):
    archive, results, data = tmp_path / "archive", tmp_path / "results", recording(flare=106.5, stop=123, last=128)
    nights, first = [], FIRST
    for last in (24, 48, 72, 96, 120, 128):
        write_recording(archive, between(data, first, first := last))
        work.clear()
        nights.append((audit(archive, results, settings=BLOCKS), sorted(work), event_records(results)))
        assert [hours_of(event["end"]) for event in nights[-1][2]] == pytest.approx([min(last, 123)], abs=0.01)
        assert not nights[-1][0].is_quiet
    summaries, costs, stored = zip(*nights, strict=True)
    assert costs[3] == costs[2]
    assert "locate" not in costs[3] + costs[4] + costs[5]
    assert [costs[night].count("rate") for night in (3, 4, 5)] == [2, 2, 2]
    assert [event["severity"] for (event,) in stored] == ["minor"] * 4 + ["severe"] * 2
    assert [len(summary.grew_severe) for summary in summaries] == [0, 0, 0, 0, 1, 0]
    assert [len(summary.alarms) for summary in summaries[:5]] == [0, 0, 0, 0, 1]

    (event,), (alarm,) = assert_as_in_memory(results, data)
    assert (event.ongoing, event.standing, alarm.event_id) == (False, True, event.event_id)
    assert hours_of(event.severe_from) == pytest.approx(106.5, abs=0.01)
    assert audit(archive, results, settings=BLOCKS).sentences()[0].startswith("Nothing is due")


def test_late_data_and_a_redo_in_its_middle_reach_it_when_its_start_is_gone(audit, tmp_path):
    archive, results, data = tmp_path / "archive", tmp_path / "results", recording(flare=58, stop=78, last=80)
    for first, last in ((FIRST, 57.8), (58.2, 80)):  # the flare comes late
        write_recording(archive, between(data, first, last))
    audit(archive, results, settings=BLOCKS)
    assert [event["severity"] for event in event_records(results)] == ["minor", "minor"]

    (archive / "va/c/0/1").unlink()
    write_recording(archive, between(data, 57, 59))
    assert len(audit(archive, results, settings=BLOCKS).grew_severe) == 1
    assert_as_in_memory(results, data)

    audit(archive, results, settings=BLOCKS | {"severity.severe_mhz": 200}, redo="outdated")
    assert [(event["severity"], event["severe_from"]) for event in event_records(results)] == [("moderate", None)]


@pytest.mark.parametrize("kind", ["own", "foreign"])
@pytest.mark.parametrize("was_stuck", [False, True])
def test_it_outlives_the_data_at_its_start_and_ends_properly(audit, tmp_path, monkeypatch, kind, was_stuck):
    """One that an older release left stuck has lost the data after its stored end too."""
    archive, results, data = tmp_path / "archive", tmp_path / "results", recording(flare=40, stop=46, last=52)

    def add(first, last):
        if kind == "own":
            write_recording(archive, between(data, first, last))
        elif first == FIRST:
            encoding = {"va": {"chunks": (2, 9000)}, "time": {"units": "milliseconds since 2026-01-01", "dtype": "i8"}}
            between(data, first, last).to_zarr(archive, consolidated=False, encoding=encoding)
        else:
            between(data, first, last).drop_vars(["site", "toward"]).to_zarr(
                archive, consolidated=False, append_dim="time"
            )

    def expire_until(hour):
        for chunk in range(int((hour - FIRST) * 3600 * RATE / 9000)):
            (archive / f"va/c/0/{chunk}").unlink(missing_ok=True)

    add(FIRST, 24)
    audit(archive, results, settings=BLOCKS)
    (first,) = event_records(results)
    mark(results, first["event_id"], "corrected", site="T1")
    expire_until(21)
    add(24, 38)
    if was_stuck:
        with monkeypatch.context() as patched:
            patched.setattr(Plan, "long_events_due", lambda plan: [])
            audit(archive, results, settings=BLOCKS)
        expire_until(33)
    add(38, 44)

    for last, ongoing in ((44, True), (46, False)):
        summary = audit(archive, results, settings=BLOCKS)
        event = event_records(results)[0]
        assert [event[name] for name in ("event_id", "candidates")] == [first["event_id"], first["candidates"]]
        assert (event["source_site"], event["ongoing"], event["severity"]) == ("T1", ongoing, "severe")
        assert hours_of(event["end"]) == pytest.approx(last, abs=0.01)
        assert event["amplitude"] == pytest.approx(50 * first["amplitude"], rel=0.1)
        assert (summary.is_quiet, len(summary.grew_severe), len(event_records(results))) == (False, ongoing, 1)
        if ongoing:
            add(44, 52)
    assert not Plan(Request(archive=str(archive), results=str(results))).long_events


def test_two_that_ran_side_by_side_and_then_become_one_are_one_event(audit, tmp_path):
    seconds, meet_s = tones.seconds_of(3600 * (34 - FIRST), RATE), 3600 * (31.5 - FIRST)
    lines = [(HZ, 3600, meet_s), (0.44, 9000, meet_s), (0.42, meet_s, np.inf)]
    waves = (tones.tone(seconds, *line, SIZE) for line in lines)
    data = tones.recording_of(seconds, *waves, terminals=3, start=at(FIRST)).drop_vars("vm")
    archive, results = tmp_path / "archive", tmp_path / "results"
    for first, last, count in ((FIRST, 30, 2), (30, 34, 1)):
        write_recording(archive, between(data, first, last))
        audit(archive, results, settings=BLOCKS)
        assert len(event_records(results)) == count
    assert_as_in_memory(results, data)


def test_a_corrupt_chunk_fails_the_run_and_does_not_end_it(audit, tmp_path):
    archive, results, data = tmp_path / "archive", tmp_path / "results", recording(flare=40, stop=46, last=52)
    write_recording(archive, between(data, FIRST, 30))
    audit(archive, results, settings=BLOCKS)
    write_recording(archive, between(data, 30, 44))
    chunk = max(archive.glob("va/c/0/*"), key=lambda path: int(path.name))
    content = chunk.read_bytes()
    chunk.write_bytes(b"damaged")
    with pytest.raises(AuditFailed):
        audit(archive, results, settings=BLOCKS)
    assert [(event["ongoing"], round(hours_of(event["end"]))) for event in event_records(results)] == [(True, 40)]
    chunk.write_bytes(content)
    audit(archive, results, settings=BLOCKS)
    assert_as_in_memory(results, between(data, FIRST, 44))


def test_news_outlasts_a_run_that_dies_before_it_is_told(audit, tmp_path, monkeypatch):
    archive, results, data = tmp_path / "archive", tmp_path / "results", recording(flare=21, stop=22, last=23)
    write_recording(archive, between(data, FIRST, 20))
    audit(archive, results)
    write_recording(archive, between(data, 20, 23))
    with monkeypatch.context() as patched:
        patched.setattr(Summary, "mark_told", lambda summary: None)
        audit(archive, results)
    told = [audit(archive, results).sentences()[0] for _ in range(2)]
    assert told[0].startswith("Grew severe at 2026-03-01 21:00:")
    assert told[1].startswith("Nothing is due")


def test_alarms_and_loud_channels_are_those_of_the_whole_however_the_run_is_cut(audit, tmp_path):
    seconds = tones.seconds_of(3600 * 22, RATE)
    hum = tones.tone(seconds, HZ, 1800, np.inf, 8 * SIZE)
    ringing = tones.mode(seconds, 0.2, 0.05, 0.2) * (np.abs(seconds - 3600 * 19) < 600)
    data = tones.recording_of(seconds, hum, ringing, terminals=2, start=at(FIRST)).drop_vars("vm")
    archive, results = tmp_path / "archive", tmp_path / "results"
    write_recording(archive, between(data, FIRST, 24))
    assert [alarm["ongoing"] for alarm in audit(archive, results, settings=BLOCKS).alarms] == [True]
    write_recording(archive, between(data, 24, 39))
    audit(archive, results, 60 * (2 + 36.01), None, {"run.block_hours": 3})
    summary = audit(archive, results, settings=BLOCKS)

    events, alarms = assert_as_in_memory(results, data)
    assert [alarm.event_id for alarm in alarms] == [events[0].event_id, None]
    assert [alarm["alarm_id"] for alarm in summary.unexplained_alarms] == [alarms[1].alarm_id]
    loud = fo.query("FROM loud_channels", results)
    assert (loud["terminal"][0], loud["hours"][0]) == ("T0", 6)


def test_a_calm_night_is_quiet(served, cluster, tmp_path, caplog):
    write_recording(tmp_path / "archive", between(recording(flare=21, stop=22, last=23), FIRST, 18))
    with caplog.at_level("INFO", "fo_pipeline"):
        events = fo.audit(tmp_path / "archive", tmp_path / "results", scheduler=cluster.address)
    assert events.attrs == {"alarms": [], "grew_severe": [], "quiet": True}
    assert "Quiet: no event and no alarm." in caplog.text
