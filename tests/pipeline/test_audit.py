"""The answers are those of the data, however and whenever it is audited."""

import contextlib
import shutil

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.results import ResultsStore
from fo_pipeline.times import instant
from tests.support import night
from tests.support.night import answers, statuses
from tests.support.processes import wait_until
from tests.support.results import contents, outside_rows


def minute_of(text):
    return (instant(text) - night.START) / np.timedelta64(1, "m")


@contextlib.contextmanager
def tasks_run(cluster):
    """Afterwards the list holds the beginning of the name of each task that the cluster ran."""

    def finished(dask_scheduler):
        return {str(entry[0]) for entry in dask_scheduler.transition_log if entry[2] == "memory"}

    with cluster.client() as client:
        before, ran = client.run_on_scheduler(finished), []
        yield ran
        ran += sorted(key[: len("scan-2026-03-01T00")] for key in client.run_on_scheduler(finished) - before)


def test_the_planted_events_are_stored_as_analysis_in_memory_finds_them(undisturbed):
    stored = answers(undisturbed)
    assert [event["event_id"] for event in stored] == [event.event_id for event in fo.analyze(night.recording())]
    for event, (onset, length, hz) in zip(stored, night.PLANTED, strict=True):
        assert minute_of(event["start"]) == pytest.approx(onset, abs=0.25)
        assert minute_of(event["end"]) == pytest.approx(onset + length, abs=1)
        assert event["frequency_hz"] == pytest.approx(hz, abs=0.01)
        assert event["candidates"][0]["rank"] == 1
    assert statuses(undisturbed) == [(0, 120, "audited"), (120, 210, "audited")]


def test_the_stored_alarms_are_those_of_analysis_in_memory(audit, archive, tmp_path):
    limits = {"alarms.mva": 10}  # the night's swings lie under the default
    audit(archive, tmp_path, settings=limits)
    stored = fo.query("SELECT alarm_id, event_id FROM alarms ORDER BY start", tmp_path).values.tolist()
    in_memory = fo.alarms(night.recording(), settings=fo.load_settings(overrides=limits))
    assert len(stored) == len(night.PLANTED)
    assert stored == [[alarm.alarm_id, alarm.event_id] for alarm in in_memory]


def test_prefect_shows_a_task_for_each_day_and_a_summary(undisturbed, prefect_server):
    (run,) = prefect_server.runs_on(undisturbed)
    assert run["state_type"] == "COMPLETED"
    wait_until(lambda: len(prefect_server.of_run("task_runs", run)) == 2, "the task runs")
    assert sorted(task["name"] for task in prefect_server.of_run("task_runs", run)) == [
        "audit 2026-02-28T22:00:00Z to 2026-03-01T00:00:00Z",
        "audit 2026-03-01T00:00:00Z to 2026-03-01T01:30:00Z",
    ]
    (artifact,) = prefect_server.of_run("artifacts", run)
    assert "Audited 3.5 h: 3 events." in artifact["data"]
    assert "| 1.31" in artifact["data"]


def test_cuts_at_any_instant_in_any_order_and_other_blocks_change_nothing(audit, archive, undisturbed, tmp_path):
    onset = minute_of(answers(undisturbed)[1]["start"])
    audit(archive, tmp_path, onset + 1e-6, 130.123456789, {"run.block_hours": 24})
    assert answers(tmp_path) == []  # the event that runs all through this range starts just before it
    audit(archive, tmp_path, 130.123456789, None, {"run.block_hours": 3})
    audit(archive, tmp_path, None, onset + 1e-6)
    assert answers(tmp_path) == answers(undisturbed)
    assert not audit(archive, tmp_path).hours


def test_a_rerun_reads_its_range_again_and_leaves_the_same_rows(audit, archive, undisturbed, cluster, tmp_path):
    results = shutil.copytree(undisturbed, tmp_path / "results")
    with tasks_run(cluster) as ran:
        audit(archive, results, 120, 210, redo="all")
    assert [name for name in ran if name.startswith("scan")] == ["scan-2026-03-01T00", "scan-2026-03-01T01"]
    assert contents(results) == contents(undisturbed)


def test_another_way_of_locating_reuses_the_scans(audit, archive, undisturbed, cluster, tmp_path):
    results = shutil.copytree(undisturbed, tmp_path / "results")
    with tasks_run(cluster) as ran:
        audit(archive, results, 120, redo="outdated", settings={"method": "paper"})
    assert {name.split("-")[0] for name in ran} == {"locate"}


def test_an_event_still_running_at_the_edge_is_completed_by_the_next_run(audit, undisturbed, tmp_path):
    archive, results = night.write(tmp_path / "archive", 0, 130), tmp_path / "results"
    audit(archive, results)
    assert [event["ongoing"] for event in answers(results)] == [False, True]
    assert [record.ongoing for record in ResultsStore(results).ranges()] == [True, False]
    night.write(archive, 130, 210)
    audit(archive, results)
    assert answers(results) == answers(undisturbed)


@pytest.mark.parametrize(
    "asked", [(None, None), (121, 125), (0, 120)], ids=["catching up", "the hole", "the day before"]
)
def test_late_data_joins_two_events_and_leaves_no_copy(audit, undisturbed, tmp_path, asked):
    archive, results = night.write(tmp_path / "archive", 0, 116), tmp_path / "results"
    night.write(archive, 136, 210)
    audit(archive, results)
    assert len(answers(results)) == 4
    night.write(archive, 116, 136)
    audit(archive, results, *asked)
    assert answers(results) == answers(undisturbed)
    assert not Plan(Request(archive=archive, results=str(results))).parts


def test_an_oscillation_that_never_ends_keeps_only_the_last_day_due(audit, cluster, tmp_path):
    edge = 120 + 1440 + 240  # its first day ends after 1560 minutes, and is settled 210 minutes later
    data = night.recording(((60, 10**5, 0.87),), edge + 30).isel(terminal=[0, 1])
    archive, results = night.write(tmp_path / "archive", 0, edge, data), tmp_path / "results"
    audit(archive, results, settings={"run.block_hours": 6})
    night.write(archive, edge, edge + 30, data)

    with tasks_run(cluster) as ran:
        summary = audit(archive, results, settings={"run.block_hours": 6})
    assert [str(part.start)[:10] for part in summary.plan.parts] == ["2026-03-02"]
    assert ran == ["rate-2026-03-02T00", "scan-2026-03-02T00"]
    (event,) = answers(results)
    assert event["ongoing"]
    assert minute_of(event["end"]) == pytest.approx(edge + 30, abs=1)


def test_time_without_usable_data_is_not_recorded_as_quiet(audit, tmp_path):
    data = night.recording().copy(deep=True)
    for variable in data.data_vars.values():
        variable.values[:, : 100 * 600] = 0  # a historian's filler, in the first 100 minutes
    archive, results = night.write(tmp_path / "archive", 0, 150, data), tmp_path / "results"
    assert audit(archive, results, 40, 95).sentences()[0].startswith("No usable data in 55 min.")
    audit(archive, results, 95, 400)
    assert statuses(results) == [
        (40, 95, "no_data"),
        (95, 120, "audited"),
        (120, 150, "audited"),
        (150, 400, "no_data"),
    ]
    assert len(outside_rows(results, "availability")) == 2 * data.sizes["terminal"]

    night.write(archive, 150, 210)
    audit(archive, results, 120)
    assert statuses(results)[-2:] == [(120, 210, "audited"), (210, 400, "no_data")]


def test_a_store_that_plain_xarray_wrote_gives_the_same_answers(audit, undisturbed, tmp_path):
    night.recording().to_zarr(tmp_path / "plain.zarr", zarr_format=2, consolidated=False)
    audit(tmp_path / "plain.zarr", tmp_path / "results")
    assert answers(tmp_path / "results") == answers(undisturbed)
    assert not audit(tmp_path / "plain.zarr", tmp_path / "results").hours


def test_data_that_arrives_during_the_scan_leaves_the_range_due(audit, undisturbed, tmp_path, monkeypatch):
    archive, results = night.write(tmp_path / "archive", 0, 185), tmp_path / "results"
    night.write(archive, 200, 210)
    keep_scans = ResultsStore.keep_scans

    def ingest_meanwhile(store, scans):
        night.write(archive, 185, 200)
        keep_scans(store, scans)

    with monkeypatch.context() as patched:
        patched.setattr(ResultsStore, "keep_scans", ingest_meanwhile)
        audit(archive, results, 180)
    audit(archive, results)
    assert answers(results) == answers(undisturbed)
