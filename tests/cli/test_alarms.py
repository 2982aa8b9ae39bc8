"""Alarms on the command line."""

import csv
import io
import json

import pytest
from typer.testing import CliRunner

import fo_pipeline as fo
from fo_pipeline.archive import write_recording
from fo_pipeline.cli import build_app
from fo_pipeline.readers import write_csv
from tests.support.results import HOSTILE, alarm, audit, event
from tests.support.tones import mode, recording_of, seconds_of

ALARMS = [alarm(1), alarm(2, HOSTILE[1], hz=8.5), alarm(3, HOSTILE[4], hz=0.2)]


def run(*arguments):
    done = CliRunner().invoke(build_app(), list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alarms")
    audit(folder, 0, 24, [event(1)], alarms=ALARMS, shares={"T1": 1})
    audit(folder, 24, 48, watched=False, shares={"T1": 1})
    return folder


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ((), [0, 1, 2]),
        (("--unexplained", "--max-hz", 1), [2]),
        (("--site", HOSTILE[1], "--min-hz", 1), [1]),
        (("--start", "2026-03-01T03:00", "--end", "2026-03-01T04:00", "--timezone", "Europe/Oslo"), [1]),
    ],
)
def test_stored_alarms_are_listed(results, filters, expected):
    rows = json.loads(run("alarms", "--results", results, "--format", "json", *filters).stdout)
    assert [row["alarm_id"] for row in rows] == [ALARMS[number].alarm_id for number in expected]


def test_a_sites_name_stays_text(results):
    rows = list(csv.DictReader(io.StringIO(run("alarms", "--results", results, "--format", "csv").stdout)))
    assert [(row["site_1"], row["event_id"]) for row in rows[:2]] == [("Alder", event(1).event_id), ("'=1+1", "")]
    assert "\\x1b[31m (P, 21 MW)" in run("alarms", "--results", results).stdout


def test_an_empty_list_does_not_pass_for_a_quiet_grid(results):
    unwatched = run("alarms", "--results", results, "--start", "2026-03-02")
    assert "may have gone unseen" in unwatched.stdout
    assert "audit --redo" in unwatched.stderr
    assert "2 alarms that no event explains" in run("events", "--results", results, "--min-hz", 5).stderr


def test_an_alarms_samples_are_exported(tmp_path):
    write_recording(archive := tmp_path / "pmu.zarr", recording_of(seconds_of(200, rate=10)))
    audit(tmp_path / "results", 0, 1, alarms=[found := alarm(1 / 60, minutes=1)], archive=archive)
    run("window", found.alarm_id, "--results", tmp_path / "results", "--before", 10, "--output", tmp_path / "w.csv")
    assert fo.read(tmp_path / "w.csv").sizes["time"] == 10 * (10 + 60 + 30)


def test_analyze_shows_a_large_swing_that_is_no_event(tmp_path):
    seconds = seconds_of(600, rate=10)
    write_csv(recording_of(seconds, mode(seconds, 0.8, 0.06, 0.01)), export := tmp_path / "ringing.csv")
    table = run("analyze", export).stdout
    assert "1 alarm that no event explains" in table
    assert "No events" not in table
    as_json = run("analyze", export, "--format", "json")
    assert (json.loads(as_json.stdout), "--alarms" in as_json.stderr) == ([], True)
    (found,) = json.loads(run("analyze", export, "--format", "json", "--alarms").stdout)
    assert (found["alarm_id"] in table, found["band"], found["site"]) == (True, "0.15-1 Hz", "T0")
