"""Kills and second writers, on disk and on S3."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import fo_pipeline as fo
from fo_pipeline import storage
from fo_pipeline.archive import open_archive, write_recording
from fo_pipeline.archive.objects import ArchiveBusyError, Objects
from fo_pipeline.archive.own import lock
from fo_pipeline.archive.own.writer import writing
from fo_pipeline.channels.memory import feed_of
from fo_pipeline.storage import StorageError
from tests.support.exports import assert_same, everything, sample
from tests.support.gateway import gateway
from tests.support.processes import wait_until

WHOLE = sample(frames=9300)[["vm"]]
HELD = WHOLE.isel(time=slice(9100, None), terminal=[0])


class Killed(BaseException):
    pass


def write_until_killed(url, recording, steps):
    """Write, but let only so many files be written or removed. Returns whether that cut it short."""
    count = itertools.count()

    def mortal(method):
        def step(*arguments):
            if next(count) >= steps:
                raise Killed
            return method(*arguments)

        return step

    with pytest.MonkeyPatch.context() as patch:
        for name in ("put", "remove"):
            patch.setattr(Objects, name, mortal(getattr(Objects, name)))
        try:
            write_recording(url, recording)
        except Killed:
            return True
    return False


def assert_nothing_wrong_or_lost(read):
    true = WHOLE.vm.reindex_like(read.vm).astype(np.float32)
    assert ((read.vm == true) | read.vm.isnull()).all()
    assert_same(read.sel(terminal=["ELM"], time=HELD.time), HELD)


def test_a_kill_at_any_step_leaves_a_readable_archive_that_a_rerun_completes(tmp_path):
    """The ingest brings earlier data and a new terminal, so it goes through the rewrite in time order too."""
    for steps in itertools.count():
        write_recording(url := tmp_path / str(steps), HELD)
        if not write_until_killed(url, WHOLE, steps):
            break
        part, archive = everything(url), open_archive(url)
        revision = archive.revision(archive.start, archive.end)
        assert_nothing_wrong_or_lost(part)
        assert_nothing_wrong_or_lost(xr.open_zarr(url, chunks=None))
        write_recording(url, WHOLE)
        assert_same(everything(url), WHOLE)
        assert_same(xr.open_zarr(url, chunks=None), WHOLE)
        assert len(list((url / "vm").iterdir())) == 2  # the metadata, and one generation of chunks
        if not part.equals(everything(url).sel(time=part.time)):
            assert open_archive(url).revision(archive.start, archive.end) != revision
    assert steps > 20


def test_a_kill_while_creating_leaves_nothing_in_the_way(tmp_path):
    for steps in range(6):
        url = tmp_path / str(steps)
        assert write_until_killed(url, HELD, steps)
        write_recording(url, HELD)
        assert_same(xr.open_zarr(url, chunks=None), HELD)


def test_writers_at_once_take_turns_and_lose_nothing(url):
    recording = sample(["A", "B", "C", "D"])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda row: write_recording(url, recording.isel(terminal=[row])), range(4)))
    assert_same(everything(url), recording)


def test_a_second_writer_is_refused_when_its_wait_is_over(url, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_S", 2.0)
    with writing(url) as writer:
        wait_s = 3.0 if url.startswith("s3") else 0  # longer than the lease, which the first writer must renew
        with pytest.raises(ArchiveBusyError, match="another writer"), writing(url, wait_s=wait_s):
            pass
        writer.add(feed_of(HELD))
    assert_same(everything(url), HELD)


def test_a_writer_that_stalls_loses_its_lease_and_can_overwrite_nothing(s3, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_S", 2.0)
    write_recording(s3, HELD)
    stalled, keep = threading.Event(), lock._Lease._keep
    monkeypatch.setattr(lock._Lease, "_keep", lambda lease: keep(lease) if stalled.is_set() else None)
    monkeypatch.setattr(lock._Lease, "check", lambda lease: None)  # as if it stalled just after checking
    with pytest.raises(ArchiveBusyError, match="another writer changed it"), writing(s3) as sleeper:  # noqa: PT012
        stalled.set()
        write_recording(s3, WHOLE)
        sleeper.add(feed_of(sample(["ASH"])[["vm"]]))
    assert_same(everything(s3), WHOLE)


def test_a_lost_reply_to_any_put_ends_no_ingest(s3, s3_server, monkeypatch):
    monkeypatch.setattr(storage, "PUT_WAIT_S", 2.0)
    ends = (".probe", "/lock", "_fo_pipeline/zarr.json", "/spare", "/2026-03-17", "/counts/0/0", "/vm/c/0/0")
    mishaps = {end: ["lost", None, "lost"] for end in ends} | {"/vm/0/0": ["withheld"], "/site/c/0": ["ignored"]}
    monkeypatch.setattr(storage, "_SLOWEST_BYTES_PER_S", 2**30)
    with gateway(s3_server, mishaps=mishaps) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        write_recording(s3, HELD)
        write_recording(s3, WHOLE)
        assert_same(everything(s3), WHOLE)
        assert Objects(s3).get("_fo_pipeline/lock") == b"free"


def test_a_lease_outlasts_a_renewal_that_arrived_and_was_never_answered(s3, s3_server, monkeypatch):
    monkeypatch.setattr(lock, "_ANSWER_WAIT_S", 1.0)
    with gateway(s3_server, mishaps={"/lock": [None, "withheld", "withheld", "withheld"]}) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        objects, seen = Objects(s3), set()
        with lock.locked(objects, 0):
            wait_until(
                lambda: seen.add(objects.get("_fo_pipeline/lock")) or len(seen) > 2, "a later renewal", timeout=30
            )


@pytest.mark.parametrize("key", ["vm/c/0/0", "spare"], ids=["conditional", "plain"])
def test_a_server_that_says_nothing_to_a_put_is_given_up_on(s3, s3_server, monkeypatch, key):
    with gateway(s3_server, mishaps={key: ["ignored"] * 3}) as endpoint:
        monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
        objects = Objects(s3)
        version = objects.version(key)
        monkeypatch.setattr(storage, "PUT_WAIT_S", 0.3)
        with pytest.raises(StorageError, match=f"{key}: the server did not answer"):
            objects.put(key, b"content", None if key == "spare" else version)


def test_a_bucket_that_is_not_there(s3):
    with pytest.raises(fo.InputError, match="no archive is there"):
        open_archive("s3://no-such-bucket/a")


def test_credentials_that_are_refused_are_a_fault_and_not_an_empty_archive(s3, monkeypatch):
    write_recording(s3, HELD)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "mistyped")
    with pytest.raises(StorageError, match="AWS credentials"):
        open_archive(s3)
