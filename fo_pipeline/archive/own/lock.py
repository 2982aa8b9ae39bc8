"""One writer at a time: the system's file lock on disk, and a lease kept by conditional puts on S3."""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from fo_pipeline.archive.objects import ABSENT, ArchiveBusyError, Objects
from fo_pipeline.archive.own.manifest import FOLDER
from fo_pipeline.storage import StorageError, make_folder, reaching

log = logging.getLogger(__name__)
LEASE_S = 20.0  # a lease that nobody renewed for this long belongs to a dead writer
_ANSWER_WAIT_S = LEASE_S / 4  # so that a renewal whose reply is lost can be sent again in time
_KEY = f"{FOLDER}/lock"
_FREE = b"free"


@contextmanager
def locked(objects: Objects, wait_s: float) -> Iterator[Hold]:
    hold = Hold(objects)
    hold.take(wait_s)
    try:
        yield hold
    finally:
        hold.release()


class Hold:
    """On an archive. Call it before a write: it raises if the hold was lost."""

    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._lock: _Lease | _FileLock | None = None

    def __call__(self) -> None:
        assert self._lock is not None
        self._lock.check()

    def take(self, wait_s: float) -> None:
        url, lock = self._objects.url, _Lease(self._objects) if self._objects.remote else _FileLock(self._objects)
        if not lock.take():
            log.warning("%s: waiting for another writer", url)
            deadline = time.monotonic() + wait_s
            while not lock.take():
                if time.monotonic() >= deadline:
                    raise ArchiveBusyError(f"{url}: another writer has it. Run this again, or raise --wait.")
                time.sleep(0.2)
        self._lock = lock

    def release(self) -> None:
        if self._lock:
            lock, self._lock = self._lock, None
            lock.release()


class _FileLock:
    def __init__(self, objects: Objects) -> None:
        self._path = Path(objects.url, _KEY)
        self._lock = filelock.FileLock(self._path)

    def take(self) -> bool:
        with reaching(self._path):
            make_folder(self._path.parent)
            with suppress(filelock.Timeout):
                return bool(self._lock.acquire(blocking=False))
        return False

    def check(self) -> None:
        """The system holds the lock for as long as the process lives."""

    def release(self) -> None:
        self._lock.release()


class _Lease:
    """Needs no agreement between clocks: a waiter takes over once it has itself seen no renewal for `LEASE_S`."""

    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._version: str | None = None
        self._since = time.monotonic()  # when that version was first seen, or written
        self._token = uuid.uuid4().hex  # kept until a put of it is answered, since one that is not may have arrived
        self._first_sent: float | None = None
        self._done = threading.Event()
        self._renewer = threading.Thread(target=self._keep, daemon=True)

    def take(self) -> bool:
        if (version := self._objects.version(_KEY)) != self._version:
            self._version, self._since, self._first_sent = version, time.monotonic(), None
        if version == ABSENT or time.monotonic() - self._since > LEASE_S or self._objects.get(_KEY) == _FREE:
            with suppress(ArchiveBusyError):
                self._renew()
                self._renewer.start()
                return True
        return False

    def check(self) -> None:
        deadline = time.monotonic() + LEASE_S / 4  # a parser may merely have kept the renewer from running
        while time.monotonic() - self._since > 0.75 * LEASE_S:
            time.sleep(0.05)
            if time.monotonic() > deadline:
                raise ArchiveBusyError(f"{self._objects.url}: the hold on the archive lapsed. Run this again.")

    def release(self) -> None:
        self._done.set()
        self._renewer.join()
        with suppress(ArchiveBusyError, StorageError):  # it then expires by itself
            self._objects.put(_KEY, _FREE, self._version, _ANSWER_WAIT_S)

    def _renew(self) -> None:
        self._first_sent = self._first_sent or time.monotonic()
        self._version = self._objects.put(_KEY, self._token.encode(), self._version, _ANSWER_WAIT_S)
        self._since, self._token, self._first_sent = self._first_sent, uuid.uuid4().hex, None

    def _keep(self) -> None:
        while not self._done.wait(LEASE_S / 8):
            with suppress(ArchiveBusyError, StorageError):  # `check` reports it, if it lasts
                self._renew()
