"""`status`, on stores that are made without an audit, so that they can be ten years long."""

import json
import math
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from fo_pipeline import storage
from fo_pipeline.archive import open_archive, write_recording
from fo_pipeline.archive.objects import Objects
from fo_pipeline.pipeline.health.nights import record_night
from fo_pipeline.pipeline.health.status import read_status
from fo_pipeline.pipeline.health.status_formats import prometheus_lines, status_lines
from fo_pipeline.pipeline.plan import Request
from fo_pipeline.pipeline.webhook import Outbox
from fo_pipeline.results import RangeRecord, ResultsStore
from fo_pipeline.settings import Settings
from fo_pipeline.spans import DAY, Span
from tests.release import sample
from tests.support import results as made_up
from tests.support import tones
from tests.support.command import fo_pipeline

TEN_YEARS_H = 3650 * 24


class Site:
    """Times are hours from `made_up.at(0)`."""

    def __init__(self, folder):
        self.archive, self.results = str(folder / "archive"), str(folder / 'the "north" results')

    def ingest(self, *ends):
        """The ten seconds before each."""
        for end in ends:
            seconds = tones.seconds_of(10, rate=10)
            data = tones.recording_of(seconds, tones.tone(seconds, 0.8, 0, 10))
            shift = made_up.block(0, end)[1] - np.timedelta64(10, "s") - data["time"].values[0]
            write_recording(self.archive, data.assign_coords(time=data["time"] + shift))

    def audit(self, start, end, status="audited", **shares):
        archive, days = open_archive(self.archive), Span(*made_up.block(start, end)).cut(DAY)
        records = [
            RangeRecord(
                start=day.start,
                end=day.end,
                status=status,
                read_start=day.start,
                read_end=day.end,
                revision=archive.receipt(*day.bounds),
            )
            for day in days
        ]
        scans = {day.bounds: made_up.scan(day.hours, **shares) for day in days if shares}
        ResultsStore(self.results).replace(records, scans=scans, settings=Settings(), archive=self.archive)

    def status(self, hour):
        return read_status(Request(archive=self.archive, results=self.results), made_up.at(hour))


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def gauges(text):
    return {one.name.removeprefix("fo_pipeline_"): one.samples[0] for one in text_string_to_metric_families(text)}


def test_the_exit_code_and_each_format_tell_the_same(site):
    site.ingest(1, 24)
    site.audit(0, 24)
    stores = ("--archive", site.archive, "--results", site.results)
    never = json.loads(fo_pipeline("status", *stores, "--format=json", expect=1).stdout)
    assert (never["healthy"], never["last_sound_night"], never["newest_data"]) == (False, None, "2026-03-02T00:00:00Z")
    assert [problem[:10] for problem in never["problems"]] == ["No nightly", "Stale data"]

    record_night(site.results, [])
    assert fo_pipeline("status", *stores).stdout.startswith("Healthy.\nLast night: ")
    found = gauges(fo_pipeline("status", *stores, "--format=prometheus").stdout)
    assert (found["healthy"].value, found["healthy"].labels) == (1, {"results": site.results})
    assert found["last_sound_night_timestamp_seconds"].value == pytest.approx(datetime.now(UTC).timestamp(), abs=400)
    assert found["data_age_seconds"].value == pytest.approx(never["data_age_s"], abs=400)


def test_a_night_that_never_ran_is_noticed_and_so_is_a_damaged_record(site):
    site.ingest(1, 24)
    site.audit(0, 24)
    record_night(site.results, [])
    now = (datetime.now(UTC) - made_up.at(0)) / timedelta(hours=1)
    assert site.status(now + 29).healthy
    assert site.status(now + 31).problems == ["No night has been sound for 31 h."]
    storage.write_bytes(f"{site.results}/last_night.json", b'{"ended": ')
    assert not site.status(now).healthy


def test_what_is_new_late_or_failed_is_due(site):
    site.ingest(1, 72)
    assert site.status(73).due_s == 71 * 3600 + 10
    site.audit(0, 72)
    assert site.status(73).due_s == 0
    site.ingest(60, 75)
    site.audit(1, 3, "failed")
    status = site.status(76)
    assert (status.due_s / 3600, status.failed_s / 3600, status.data_age_s / 3600) == (24 + 3 + 2, 2, 1)
    assert "The audit of 2 h failed" in status.problems[-1]


def test_neither_unusable_data_nor_a_wrong_clock_make_an_archive_look_fresh(site):
    site.ingest(1, 24, 72)
    site.audit(0, 24)
    site.audit(24, 72, "no_data")
    assert site.status(73).newest_data == made_up.at(24)
    site.ingest(TEN_YEARS_H)
    site.audit(TEN_YEARS_H - 1, TEN_YEARS_H)
    assert site.status(73).newest_data == made_up.at(24)
    site.audit(0, 24, "no_data")
    status = site.status(73)
    assert "holds no usable data" in status.problems[-1]
    assert gauges("\n".join(prometheus_lines(status)))["data_age_seconds"].value == math.inf


def test_a_terminal_is_silent_from_a_whole_day_until_it_counts_as_retired(site):
    site.ingest(1, 24 * 41 + 1)
    site.audit(0, 24, steady=1, retired=1, dead=0)
    site.audit(24 * 39, 24 * 40, steady=1, retired=0, dead=0, stopped=0.5, resting=1)
    site.audit(24 * 40, 24 * 41, steady=1, retired=0, dead=0, stopped=0, resting=0.1)
    site.audit(24 * 41, 24 * 41 + 1, steady=1, retired=0, dead=0, stopped=0, resting=0)
    status = site.status(24 * 50)
    assert status.silent_terminals == {"stopped": date(2026, 4, 9)}
    assert "  stopped, last heard on 2026-04-09" in status_lines(status)


def test_posts_owed_are_counted_under_the_nights_filters(site):
    site.ingest(1, 24)
    Outbox(site.results, "moderate").watch([Span(*made_up.block(0, 24))])
    events = [made_up.event(1, severity="minor"), made_up.event(2, severity="severe")]
    made_up.audit(site.results, 0, 24, events, alarms=[made_up.alarm(5)], archive=site.archive)
    assert site.status(25).posts_owed == 2


def test_ten_years_take_no_more_reads_of_the_archive_than_ten_days(tmp_path, monkeypatch):
    reads, get = [], Objects.get
    monkeypatch.setattr(Objects, "get", lambda objects, key: reads.append(key) or get(objects, key))

    def reads_for(hours):
        site = Site(tmp_path / str(hours))
        site.ingest(1, hours)
        site.audit(0, hours)
        reads.clear()
        assert site.status(hours + 1).due_s == 0
        return len(reads)

    assert reads_for(TEN_YEARS_H) == reads_for(240)


@pytest.mark.parametrize("release", sample.RELEASES, ids=lambda folder: folder.name)
def test_a_releases_stores_are_read_and_left_as_they_were(release, s3, s3_server):
    archive, results = sample.urls(release)
    sample.upload(s3_server, release)
    before = dict(storage.etags(results.rpartition("/")[0]))
    status = read_status(Request(archive=archive, results=results), datetime.now(UTC))
    assert status.problems[0] == "No nightly audit is recorded in these results."
    assert (status.newest_data.year, status.failed_s, status.posts_owed) == (2026, 0, 0)
    assert dict(storage.etags(results.rpartition("/")[0])) == before
