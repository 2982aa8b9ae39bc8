"""The files of an archive, by key. Each is replaced whole, and on S3 only if nobody else changed it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from fo_pipeline import storage
from fo_pipeline.errors import PipelineError

NO_DATA = "empty"  # the revision of a range into which nothing was ever written

Item = TypeVar("Item")
Result = TypeVar("Result")
ABSENT = ""  # the version of a file that is not there


class ArchiveBusyError(PipelineError):
    """Another writer has the archive."""


class Objects:
    def __init__(self, url: storage.Url) -> None:
        self.url = storage.normalized(url)
        self.remote = storage.is_s3(self.url)
        self._files, self._root = storage.filesystem(self.url)

    def __reduce__(self) -> tuple[type[Objects], tuple[str]]:
        return Objects, (self.url,)

    def get(self, key: str) -> bytes | None:
        with storage.reaching(self.url), suppress(FileNotFoundError, NotADirectoryError):
            return self._files.cat_file(f"{self._root}/{key}")
        return None

    def exists(self, key: str) -> bool:
        return (self.version(key) if self.remote else self.stamp(key)) != ABSENT

    def version(self, key: str) -> str | None:
        """What to hand to `put` after reading the file. None on disk, where the lock alone keeps writers apart."""
        if not self.remote:
            return None
        bucket, name, _ = self._files.split_path(f"{self._root}/{key}")
        with storage.reaching(self.url), suppress(FileNotFoundError):
            return self._files.call_s3("head_object", Bucket=bucket, Key=name)["ETag"]
        return ABSENT

    def put(self, key: str, content: bytes, version: str | None = None, wait_s: float | None = None) -> str | None:
        """Write a file, provided that it is still at `version`, and return its new version."""
        if version is None:
            storage.write_bytes(f"{self.url}/{key}", content)
        elif not (version := storage.put_if(f"{self.url}/{key}", content, version, wait_s)):
            raise ArchiveBusyError(f"{self.url}: another writer changed it. Run this again.")
        return version

    def names(self, folder: str = "") -> list[str]:
        return storage.names(f"{self.url}/{folder}")

    def files(self, folder: str) -> Iterator[str]:
        """As `names`, for a folder that may hold a million."""
        if self.remote:
            yield from (name for name, _ in storage.etags(f"{self.url}/{folder}"))
            return
        with storage.reaching(self.url), suppress(FileNotFoundError, NotADirectoryError):
            yield from os.listdir(f"{self._root}/{folder}")  # noqa: PTH208

    def has_any(self, folder: str, numbers: range) -> bool:
        """Whether a file has one of these numbers for its name. On S3 it takes a request for each hundred."""
        if not self.remote:
            return any(self.exists(f"{folder}/{number}") for number in numbers)
        beginnings = {str(number)[:-2] for number in numbers}
        names = (name for beginning in beginnings for name, _ in storage.etags(f"{self.url}/{folder}", beginning))
        return any(name.isdecimal() and int(name) in numbers for name in names)

    def stamp(self, key: str) -> str:
        """Something that changes when a file on disk does."""
        with storage.reaching(self.url), suppress(FileNotFoundError, NotADirectoryError):
            status = os.stat(f"{self._root}/{key}")  # noqa: PTH116 (called a million times)
            return f"{status.st_size} {status.st_mtime_ns}"
        return ABSENT

    def remove(self, folder: str) -> None:
        with storage.reaching(self.url), suppress(FileNotFoundError):
            self._files.rm(f"{self._root}/{folder}", recursive=True)

    def each(self, work: Callable[[Item], Result], items: Iterable[Item], *, all_cores: bool = False) -> list[Result]:
        """Do `work` on every item: many at once on S3, and on disk on one core unless told otherwise."""
        threads = storage.REQUESTS_AT_ONCE if self.remote else min(8, os.cpu_count() or 1) if all_cores else 1
        if threads == 1:
            return [work(item) for item in items]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(work, items))
