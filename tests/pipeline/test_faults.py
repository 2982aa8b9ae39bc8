"""After each fault, a rerun gives exactly the tables of an undisturbed run. Archive and results are on S3."""

import shutil
import signal
import subprocess
import sys
import uuid

import pytest

from fo_pipeline import storage
from fo_pipeline.pipeline.on_dask import work
from fo_pipeline.pipeline.summary import AuditFailed
from fo_pipeline.results import ResultsStore
from tests.support.cluster import DaskCluster
from tests.support.night import answers, finish, statuses
from tests.support.processes import kill_tree, wait_until
from tests.support.results import contents

KILLED_ONCE_EVENTS_ARE_WRITTEN = """
import os, signal
from fo_pipeline.cli import main
from fo_pipeline.results.storing.delta import Snapshot

replace = Snapshot.replace

def replace_and_die(snapshot, *arguments):
    replace(snapshot, *arguments)
    if snapshot.table.name == "events":
        os.kill(os.getpid(), signal.SIGKILL)

Snapshot.replace = replace_and_die
main()
"""


def tables(results):
    """Every row of every table, less what names the archive."""
    return {
        name: sorted(({k: v for k, v in row.items() if k not in ("archive", "revision")} for row in rows), key=repr)
        for name, rows in contents(results).items()
    }


@pytest.fixture
def stores(s3, archive, served):
    """The night's archive copied to S3, and a results URL beside it."""
    files, path = storage.filesystem(s3)
    files.put(archive, f"{path}/archive", recursive=True)
    return f"{s3}/archive", f"{s3}/results"


@pytest.fixture
def start_audit(launch, stores, cluster):
    def start_audit(*options, scheduler=cluster.address, **more):
        return launch(
            "audit", "--archive", stores[0], "--results", stores[1], "--scheduler", scheduler, *options, **more
        )

    return start_audit


@pytest.fixture
def own_cluster(tmp_path, s3_server):
    cluster = DaskCluster(tmp_path, s3_server.environment)
    yield cluster
    cluster.stop()


def test_a_killed_worker_costs_only_time(start_audit, stores, own_cluster, undisturbed):
    own_cluster.start(workers=2)
    with own_cluster.frozen():
        running = start_audit(scheduler=own_cluster.address)
        own_cluster.wait_until_all_workers_have_tasks()
        kill_tree(own_cluster.workers[0])
    finish(running)
    assert tables(stores[1]) == tables(undisturbed)


def test_a_killed_scheduler_fails_the_run(start_audit, audit, stores, own_cluster, undisturbed):
    own_cluster.start(workers=1)
    with own_cluster.frozen():
        running = start_audit(scheduler=own_cluster.address, env={"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s"})
        own_cluster.wait_until_all_workers_have_tasks()
        kill_tree(own_cluster.scheduler)
        assert "The Dask scheduler was lost" in finish(running, expect=1)
    audit(*stores)
    assert tables(stores[1]) == tables(undisturbed)


def test_a_cluster_without_workers_is_not_waited_on_for_ever(audit, archive, own_cluster, tmp_path):
    own_cluster.start(workers=0)
    with pytest.raises(AuditFailed, match="has had no worker"):
        audit(archive, tmp_path / "results", scheduler=own_cluster.address, settings={"run.worker_wait_s": 0.5})


def test_nor_is_one_whose_worker_is_paused_or_ends_no_task(audit, archive, own_cluster, tmp_path):
    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9

    own_cluster.start(workers=1)
    results, address = tmp_path / "results", own_cluster.address
    with own_cluster.frozen(), pytest.raises(AuditFailed, match="No task has ended"):
        audit(archive, results, scheduler=address, settings={"run.task_wait_s": 0.5})
    with own_cluster.client() as client:
        client.run(pause)
        wait_until(lambda: [w["status"] for w in client.scheduler_info()["workers"].values()] == ["paused"], "a pause")
    with pytest.raises(AuditFailed, match="paused for lack of memory"):
        audit(archive, results, scheduler=address, settings={"run.worker_wait_s": 0.5})


def test_the_client_killed_in_mid_commit(start_audit, audit, stores, undisturbed):
    finish(start_audit(command=(sys.executable, "-c", KILLED_ONCE_EVENTS_ARE_WRITTEN)), expect=-signal.SIGKILL)
    assert statuses(stores[1]) == []
    assert answers(stores[1])
    assert all(event["candidates"] for event in answers(stores[1]))
    audit(*stores)
    assert tables(stores[1]) == tables(undisturbed)


def test_s3_stopped_for_a_while_is_retried(start_audit, stores, cluster, s3_server, prefect_server, undisturbed):
    def logs():
        return [
            log["message"] for run in prefect_server.runs_on(stores[1]) for log in prefect_server.of_run("logs", run)
        ]

    try:
        with cluster.frozen():
            running = start_audit(env={"FO_PIPELINE_RUN__RETRIES": "8", "FO_PIPELINE_RUN__RETRY_DELAY_S": "1"})
            wait_until(lambda: prefect_server.runs_on(stores[1]), "the flow run")
            s3_server.stop()
        wait_until(lambda: any("Retry 1/8" in line for line in logs()), "a retry")
    finally:
        s3_server.start()
    output = finish(running)
    assert tables(stores[1]) == tables(undisturbed)
    everything = repr([output, logs(), prefect_server.runs_on(stores[1]), contents(stores[1])])
    assert s3_server.key not in everything
    assert s3_server.secret not in everything


def test_a_corrupt_chunk_fails_its_block_and_no_other(start_audit, audit, stores, prefect_server, undisturbed):
    files, path = storage.filesystem(stores[0])
    chunks = {key: files.cat_file(key) for key in files.glob(f"{path}/*/c/0/10")}  # the minutes from 150 to 165
    for key, content in chunks.items():
        files.pipe_file(key, content[:100])

    output = finish(start_audit(), expect=1)
    assert "Failed 2026-03-01T00:00:00Z to 2026-03-01T01:00:00Z" in output
    assert "/c/0/10" in output
    assert prefect_server.runs_on(stores[1])[0]["state_type"] == "FAILED"
    assert statuses(stores[1]) == [(0, 120, "audited"), (120, 180, "failed"), (180, 210, "audited")]
    assert [event["ongoing"] for event in answers(stores[1])] == [False, True, False]
    assert not any(record.final for record in ResultsStore(stores[1]).ranges())

    files.pipe(chunks)
    audit(*stores)
    assert tables(stores[1]) == tables(undisturbed)


def test_a_failed_rerun_keeps_the_events_that_were_stored(audit, archive, undisturbed, tmp_path):
    archive, results = shutil.copytree(archive, tmp_path / "archive"), tmp_path / "results"
    audit(archive, results)
    for chunk in archive.glob("*/c/0/13"):
        chunk.write_bytes(b"damaged")
    with pytest.raises(AuditFailed):
        audit(archive, results, 180, 210, redo="all")
    assert statuses(results)[-1] == (180, 210, "failed")
    assert answers(results) == answers(undisturbed)


def test_an_event_that_cannot_be_located_fails_alone(audit, archive, undisturbed, tmp_path, monkeypatch):
    resolve_opening = work.resolve_opening

    def out_of_memory_on_the_second(job, track, modes):
        if track.sightings["frequency_hz"].max() > 1.2:
            raise MemoryError("no room")
        return resolve_opening(job, track, modes)

    with monkeypatch.context() as patched:
        patched.setattr(work, "resolve_opening", out_of_memory_on_the_second)
        with pytest.raises(AuditFailed, match="MemoryError: no room"):
            audit(archive, tmp_path)
    assert answers(tmp_path) == answers(undisturbed)[::2]
    assert [status for *_, status in statuses(tmp_path)] == ["audited", "failed", "failed", "audited"]
    audit(archive, tmp_path)
    assert tables(tmp_path) == tables(undisturbed)


def test_two_audits_of_one_range_at_once(start_audit, stores, cluster, prefect_server, undisturbed):
    with cluster.frozen():
        both = [start_audit("--start", "2026-02-28T22:00") for _ in range(2)]
        wait_until(lambda: len(prefect_server.runs_on(stores[1])) == 2, "both flow runs")
    for running in both:
        finish(running)
    assert tables(stores[1]) == tables(undisturbed)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", uuid.uuid4().hex, disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("filling a disk needs the right to mount a small one")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk(launch, audit, archive, cluster, small_disk, undisturbed):
    results, ballast = small_disk / "results", small_disk / "ballast"
    ResultsStore(results).prepare()
    ballast.write_bytes(bytes(shutil.disk_usage(small_disk).free - 60_000))
    running = launch("audit", "--archive", archive, "--results", results, "--scheduler", cluster.address)
    assert "No space left" in finish(running, expect=1)
    ballast.unlink()
    audit(archive, results)
    assert tables(results) == tables(undisturbed)
