"""`audit` and `backfill` as a user meets them."""

import contextlib
import os
import re
import shutil
import subprocess

import pytest

from fo_pipeline.archive import write_recording
from fo_pipeline.results import ResultsStore, query
from tests.support import night, tones
from tests.support.command import COMMAND, fo_pipeline
from tests.support.night import answers
from tests.support.processes import free_ports


@pytest.fixture
def nowhere():
    return f"127.0.0.1:{free_ports(1)[0]}"


@pytest.fixture
def results(undisturbed, tmp_path):
    return shutil.copytree(undisturbed, tmp_path / "results")


def test_a_plan_says_what_is_due_and_writes_nothing(archive, tmp_path):
    shown = fo_pipeline(
        "backfill", "--archive", archive, "--results", tmp_path / "new", "--end", "2026-03-02", "--plan"
    )
    assert "3.5 h (new): 2026-02-28T22:00:00Z to 2026-03-01T01:30:00Z" in shown.stdout
    assert "22.5 h (beyond the archive" in shown.stdout
    assert "Parts to commit: 2." in shown.stdout
    assert not (tmp_path / "new").exists()


def test_with_nothing_due_neither_prefect_nor_dask_is_needed(archive, results, nowhere):
    stores = ("--archive", archive, "--results", results, "--scheduler", nowhere)
    done = fo_pipeline("audit", *stores, env={"PREFECT_API_URL": f"http://{nowhere}/api"})
    assert done.stderr == "Nothing is due. The archive ends at 2026-03-01T01:30:00Z.\n"


def test_a_backfill_resumes_where_it_stopped(audit, archive, undisturbed, cluster, tmp_path):
    audit(archive, tmp_path, None, 120)
    done = fo_pipeline("backfill", "--archive", archive, "--results", tmp_path, "--scheduler", cluster.address)
    assert done.stderr == "Audited 90 min: 1 event.\n"
    assert answers(tmp_path) == answers(undisturbed)


@pytest.mark.parametrize("command", ["audit", "backfill"])
def test_an_alarm_that_no_event_explains_is_printed(served, cluster, tmp_path, command):
    seconds, archive, results = tones.seconds_of(600, rate=10), tmp_path / "archive", tmp_path / "results"
    recording = tones.recording_of(seconds, tones.mode(seconds, 0.8, 0.06, 0.01))
    write_recording(archive, recording.assign_coords(site=recording["site"] + "\x1b[31m"))
    printed = fo_pipeline(command, "--archive", archive, "--results", results, "--scheduler", cluster.address).stderr
    (alarm_id,) = query("SELECT alarm_id FROM alarms", results)["alarm_id"]
    audited, counted, named = printed.splitlines()
    assert (audited, counted) == ("Audited 10 min: no events.", "1 alarm; no event explains 1.")
    assert re.fullmatch(rf"Unexplained alarm {alarm_id}.* Hz.*\\x1b\[31m.*", named)


def test_a_terminal_gets_a_progress_bar(served, archive, cluster, tmp_path):
    screen, terminal = os.openpty()
    command = [COMMAND, "audit", "--archive", archive, "--results", tmp_path, "--scheduler", cluster.address]
    shown = b""
    with subprocess.Popen(command, stderr=terminal, env={**os.environ, "TERM": "xterm", "COLUMNS": "120"}) as running:
        os.close(terminal)
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert running.returncode == 0
    assert re.search(rb"Auditing .*%.* of 2 parts done, about .* left", shown)
    assert shown.endswith(b"Audited 3.5 h: 3 events.\r\n")


def test_other_settings_are_recognised_and_redone_on_request(served, archive, results, cluster):
    command = ("backfill", "--archive", archive, "--results", results, "--scheduler", cluster.address)
    assert "older method audited it: 3.5 h" in fo_pipeline(*command, "--method", "paper").stderr
    assert {event["method"] for event in answers(results)} == {"fused"}
    fo_pipeline(*command, "--method", "paper", "--redo", "--start", "2026-03-01")
    assert [event["method"] for event in answers(results)] == ["fused", "fused", "paper"]


def test_an_older_method_is_recognised(audit, archive, results, monkeypatch):
    monkeypatch.setattr("fo_pipeline.settings.METHOD_VERSION", 10**6)
    assert sum(span.hours for span in audit(archive, results).plan.outdated) == 3.5


def test_a_worker_with_another_method_is_refused(audit, archive, tmp_path, monkeypatch):
    monkeypatch.setattr("fo_pipeline.settings.METHOD_VERSION", 10**6)
    with pytest.raises(Exception, match="Install one version on both"):
        audit(archive, tmp_path)
    assert answers(tmp_path) == []


def test_a_second_archive_is_refused_unless_it_is_the_first_one_moved(audit, archive, undisturbed, results, tmp_path):
    moved = shutil.copytree(archive, tmp_path / "moved")
    assert "--archive-moved" in fo_pipeline("audit", "--archive", moved, "--results", results, expect=2).stderr
    audit(moved, results, archive_moved=True)
    assert ResultsStore(results).ranges()[-1].archive == str(moved)
    assert not audit(moved, results).hours
    assert answers(results) == answers(undisturbed)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (("--start", "2026-03-02", "--end", "2026-03-01"), 2, "not after its start"),
        (("--start", "2026-04-01"), 2, "The archive holds"),
        (("--scheduler", "ftp://127.0.0.1:1"), 2, "not a scheduler's address"),
        (("--scheduler", "{nowhere}"), 1, "No Dask scheduler answers"),
    ],
)
def test_bad_options_are_explained(served, archive, tmp_path, nowhere, options, code, words):
    options = [option.format(nowhere=nowhere) for option in options]
    env = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
    assert (
        words
        in fo_pipeline("audit", "--archive", archive, "--results", tmp_path, *options, env=env, expect=code).stderr
    )


def test_the_server_of_the_users_profile_is_the_one_used(archive, cluster, tmp_path, nowhere):
    (tmp_path / "profiles.toml").write_text(
        f'active = "site"\n[profiles.site]\nPREFECT_API_URL = "http://{nowhere}/api"\nPREFECT_CLIENT_MAX_RETRIES = 0\n'
    )
    stores = ("--archive", archive, "--results", tmp_path / "results", "--scheduler", cluster.address)
    failed = fo_pipeline("audit", *stores, env={"PREFECT_HOME": str(tmp_path), **night.SETTINGS}, expect=1)
    assert f"The Prefect server at http://{nowhere}/api does not answer" in failed.stderr
