"""With nothing configured, an audit runs its own Prefect server and workers, and takes them with it when it ends."""

import contextlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import uuid
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from tests.support import night
from tests.support.command import BIN
from tests.support.night import answers, finish
from tests.support.processes import is_running, wait_until

STAMP = "fo-pipeline.alive-at"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("prefect-home")


@pytest.fixture
def start_audit(launch, archive, home, tmp_path, monkeypatch):
    for name in ("DO_NOT_TRACK", "PREFECT_SERVER_ANALYTICS_ENABLED", "PREFECT_API_URL"):
        monkeypatch.delenv(name, raising=False)

    def start_audit(results="results", archive=archive, home=home):
        env = {"PREFECT_HOME": str(home), **night.SETTINGS}
        return launch("audit", "--archive", archive, "--results", tmp_path / results, "--workers", 1, env=env)

    return start_audit


def flow_states(home):
    for marker in home.glob("fo-pipeline/*/complete"):
        with contextlib.closing(sqlite3.connect(marker.with_name("prefect.db"), timeout=60)) as database:
            return [state for (state,) in database.execute("SELECT state_type FROM flow_run ORDER BY created")]
    return []


def add_run(database, state, days_ago, label):
    run, then = str(uuid.uuid4()), datetime.now(UTC) - timedelta(days=days_ago)
    values = (run, state, f"{then:%Y-%m-%d %H:%M:%S.%f}", json.dumps({label: then.isoformat()}))
    database.execute(
        "INSERT INTO flow_run (id, name, state_id, state_type, created, state_timestamp, end_time, labels, "
        "total_run_time, flow_id) SELECT ?1, ?1, ?1, ?2, ?3, ?3, ?3, ?4, '1970-01-01 00:00:00.000000', id FROM flow",
        values,
    )
    database.execute(
        "INSERT INTO flow_run_state (id, flow_run_id, type, name, timestamp) VALUES (?1, ?1, ?2, ?2, ?3)", values[:3]
    )


def assert_all_end(processes):
    wait_until(lambda: not any(map(is_running, processes)), "every process of the audit to end", timeout=60)


def test_a_kill_during_the_first_migration_and_then_two_audits_at_once(start_audit, undisturbed, tmp_path):
    home = tmp_path / "home"
    victim = start_audit(home=home)
    wait_until(lambda: any(home.glob("fo-pipeline/*/prefect.db-wal")), "the migration to begin")
    children = psutil.Process(victim.pid).children(recursive=True)
    os.killpg(victim.pid, signal.SIGKILL)
    assert_all_end(children)
    assert not any(home.glob("fo-pipeline/*/complete"))

    for running in [start_audit(name, home=home) for name in ("results", "other")]:
        assert finish(running).endswith("Audited 3.5 h: 3 events.\n")
    assert answers(tmp_path / "results") == answers(tmp_path / "other") == answers(undisturbed)
    assert flow_states(home) == ["COMPLETED", "COMPLETED"]


@pytest.mark.parametrize(
    ("send", "number", "code", "state"),
    [
        (os.killpg, signal.SIGINT, 130, "CRASHED"),
        (os.kill, signal.SIGTERM, 143, "CRASHED"),
        (os.kill, signal.SIGKILL, -signal.SIGKILL, "RUNNING"),
    ],
    ids=["Ctrl-C", "SIGTERM", "SIGKILL"],
)
def test_nothing_is_left_running(start_audit, home, tmp_path, send, number, code, state):
    archive = tmp_path / "archive"
    night.write(archive, 0, 30)
    for chunk in archive.glob("*/c/0/0"):  # a worker that opens a pipe waits there, in mid-task
        chunk.unlink()
        os.mkfifo(chunk)
    earlier = len(flow_states(home))
    running = start_audit(archive=archive)
    wait_until(lambda: flow_states(home)[earlier:] == ["RUNNING"], "the flow to run")

    children = psutil.Process(running.pid).children(recursive=True)
    listening = [
        c for p in (psutil.Process(running.pid), *children) for c in p.net_connections() if c.status == "LISTEN"
    ]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    assert {child.environ()["DO_NOT_TRACK"] for child in children} == {"1"}
    assert {child.environ()["PREFECT_SERVER_ANALYTICS_ENABLED"].lower() for child in children} == {"false"}

    send(running.pid, number)
    assert finish(running, expect=code) == ""
    assert_all_end(children)
    assert flow_states(home)[earlier:] == [state]


def test_after_an_upgrade_of_prefect_old_runs_are_dropped_killed_ones_marked_and_the_rest_kept(
    start_audit, home, tmp_path
):
    archive = night.write(tmp_path / "archive", 0, 10)
    if not flow_states(home):
        finish(start_audit("earlier", archive))
    (folder,) = (shutil.copytree(home, tmp_path / "home") / "fo-pipeline").iterdir()
    old = folder.rename(folder.with_name("3.0.1")) / "prefect.db"
    env = {"PREFECT_HOME": str(tmp_path), "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{old}"}
    subprocess.run(
        [BIN / "prefect", "server", "database", "downgrade", "-y"], env=env | {"DO_NOT_TRACK": "1"}, check=True
    )
    with contextlib.closing(sqlite3.connect(old)) as database, database:
        database.execute("DELETE FROM flow_run")
        for past in (
            ("COMPLETED", 91, STAMP),
            ("FAILED", 89, STAMP),
            ("RUNNING", 2, STAMP),
            ("RUNNING", 1, "not ours"),
        ):
            add_run(database, *past)
    before = old.read_bytes()

    finish(start_audit(archive=archive, home=tmp_path / "home"))
    assert old.read_bytes() == before
    shutil.rmtree(old.parent)
    assert flow_states(tmp_path / "home") == ["FAILED", "CRASHED", "RUNNING", "COMPLETED"]
    with contextlib.closing(sqlite3.connect(folder / "prefect.db")) as database:
        assert STAMP in database.execute("SELECT labels FROM flow_run WHERE state_type = 'COMPLETED'").fetchone()[0]


def test_ctrl_c_while_the_workers_start_is_quiet(start_audit):
    running = start_audit()

    def children():
        started = psutil.Process(running.pid).children()
        return started if any("--multiprocessing-fork" in child.cmdline() for child in started) else None

    started = wait_until(children, "a worker process")
    os.killpg(running.pid, signal.SIGINT)
    assert finish(running, expect=130) == ""
    assert_all_end(started)
