"""The folder, on disk or S3, that a report is written to."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from fo_pipeline import storage
from fo_pipeline.errors import InputError
from fo_pipeline.report.labels import EVENT_FOLDER

INDEX = "index.html"
_SIGNATURE = b'<meta name="generator" content="fo-pipeline'
_PAGES_AT_ONCE = 64


class ReportFolder:
    def __init__(self, url: storage.Url) -> None:
        self._url = storage.normalized(url)
        self._store, self._path = storage.filesystem(url)
        self.index_url = storage.join(url, INDEX)
        with storage.reaching(url):
            if self._store.isfile(self._path):
                raise InputError(url, "it is a file, and a report is a folder of pages", "Give a folder.")
            self._held_report = self._store.exists(f"{self._path}/{INDEX}")
            if self._held_report and _SIGNATURE not in self._store.cat_file(f"{self._path}/{INDEX}", start=0, end=400):
                raise InputError(self.index_url, "it is not a report, and would be lost", "Give another folder.")

    def write(self, event_pages: Iterable[tuple[str, bytes]], index: bytes) -> None:
        """The index comes after the pages that it links to, and an earlier report's other pages go last."""
        pages = iter(event_pages)
        names: set[str] = set()
        while batch := dict(islice(pages, _PAGES_AT_ONCE)):
            put_pages(self._url, {f"{EVENT_FOLDER}/{name}": page for name, page in batch.items()})
            names |= batch.keys()
        put_pages(self._url, {INDEX: index})
        if self._held_report:
            self._remove_pages_except(names)

    @classmethod
    def remove(cls, url: str) -> None:
        """Only the report's own pages go, and its folders if that empties them."""
        try:
            folder = cls(url)
        except InputError:
            return
        folder._remove_pages_except(set())
        with storage.reaching(url):
            if folder._held_report:
                folder._store.rm_file(f"{folder._path}/{INDEX}")
        for name in () if storage.is_s3(url) else (EVENT_FOLDER, ""):
            with suppress(OSError):
                Path(folder._path, name).rmdir()

    def _remove_pages_except(self, names: set[str]) -> None:
        """A page whose event has gone would go on showing an answer that no longer stands."""
        with storage.reaching(self._url):
            for path in self._store.find(f"{self._path}/{EVENT_FOLDER}", maxdepth=1):
                stale = path.endswith(".html") and path.rpartition("/")[2] not in names
                if stale and _SIGNATURE in self._store.cat_file(path, start=0, end=400):
                    self._store.rm_file(path)


def put_pages(url: str, pages: dict[str, bytes]) -> None:
    if storage.is_s3(url):
        store, path = storage.filesystem(url)
        with storage.reaching(url):  # without the type, a browser would download the page
            store.pipe({f"{path}/{name}": page for name, page in pages.items()}, ContentType="text/html; charset=utf-8")
    else:
        for name, page in pages.items():
            storage.write_bytes(storage.join(url, name), page)
