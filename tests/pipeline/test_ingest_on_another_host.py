"""A worker with a disk of its own at `unshared`, which holds an old copy of an archive, and with no way to S3."""

import shutil
import socket
import subprocess

import pytest

import fo_pipeline as fo
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.pipeline.intake.inbox import take_in
from fo_pipeline.pipeline.on_dask.local_cluster import local_cluster
from fo_pipeline.readers import write_csv
from fo_pipeline.settings import RunSettings
from tests.support.cluster import DaskCluster
from tests.support.exports import assert_same, everything, sample

FIRST, LATER = sample().isel(time=slice(30)), sample().isel(time=slice(30, None))


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    write_csv(LATER, folder / "later.csv")
    return folder


@pytest.fixture(scope="module")
def scheduler(place, s3_server):
    with socket.socket() as deaf:  # it keeps a port, and takes no connection
        deaf.bind(("127.0.0.1", 0))
        unreachable = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{deaf.getsockname()[1]}"}
        cluster = DaskCluster(place, s3_server.environment | unreachable)
        try:
            cluster.start(workers=0)
            yield cluster
        finally:
            cluster.stop()


@pytest.fixture(scope="module")
def address(scheduler, place):
    unshare = ("unshare", "--map-root-user", "--mount")
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("this system lets no process have mounts of its own")
    fo.ingest(FIRST, place / "unshared/copied.zarr")
    shutil.copytree(place / "unshared", place / "its own")
    scheduler.add_worker(*unshare, "sh", "-c", 'mount --bind "its own" unshared && exec "$@"', "sh")
    return scheduler.address


def test_with_no_worker_the_archive_is_held_for_no_longer_than_the_setting_says(place, tmp_path):
    fo.ingest(FIRST, tmp_path)
    settings = fo.Settings(run=RunSettings(worker_wait_s=1, task_wait_s=30))
    with local_cluster(0) as empty, pytest.raises(fo.PipelineError, match="no worker for 1 s"):
        fo.ingest(place / "later.csv", tmp_path, scheduler=empty.scheduler_address, settings=settings)
    assert fo.ingest(LATER, tmp_path) == 600


@pytest.mark.parametrize("name", ["new.zarr", "copied.zarr"])
def test_it_writes_no_chunk_to_its_own_disk(address, place, name):
    fo.ingest(FIRST, archive := place / "unshared" / name)
    before = {path: path.read_bytes() for path in (place / "its own").rglob("*") if path.is_file()}
    with pytest.raises(fo.PipelineError, match=r"worker tcp://127.0.0.1:\d+ of host .*Share it with every worker"):
        fo.ingest(place / "later.csv", archive, scheduler=address)
    assert {path: path.read_bytes() for path in (place / "its own").rglob("*") if path.is_file()} == before
    fo.ingest(place / "later.csv", archive)
    assert_same(everything(archive), sample())


def test_a_file_that_it_cannot_see_is_taken_once_it_can(address, place, tmp_path):
    fo.ingest(FIRST, tmp_path)
    (inbox := place / "unshared/inbox").mkdir()
    shutil.copy(place / "later.csv", inbox)
    look = (str(inbox), str(tmp_path), Mapping(), RunSettings(settle_s=0), address)
    assert "on the Dask worker tcp://" in take_in(*look).refused[0]
    shutil.copytree(inbox, place / "its own/inbox")
    assert take_in(*look).added == 600


def test_it_is_named_when_it_cannot_reach_s3(address, place, s3):
    fo.ingest(FIRST, s3)
    with pytest.raises(fo.PipelineError, match=r"worker tcp://127.0.0.1:\d+ of host .*AWS_ENDPOINT_URL"):
        fo.ingest(place / "later.csv", s3, scheduler=address)
