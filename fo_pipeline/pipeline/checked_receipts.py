"""What earlier plans found of each receipt, so that a night checks only those whose days were written to since.

To check one takes reading its days' marks, but one listing tells which marks changed. The file that holds the findings
says what the archive was like then, so it may be of any age, or lost. Someone else's store has no marks.
"""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fo_pipeline import storage
from fo_pipeline.archive import Archive
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes
from fo_pipeline.archive.own.manifest import Manifest
from fo_pipeline.archive.own.reader import OwnArchive
from fo_pipeline.archive.receipts import Change
from fo_pipeline.channels.frame_clock import DAY_NS, NS
from fo_pipeline.results.storing.seal import checksum
from fo_pipeline.spans import Span, merged, subtracted
from fo_pipeline.times import nanoseconds

FILE = "_checked_receipts"
UNKNOWN = ""
_REVISION_ENDS = 18  # a receipt opens with a digest of all that it stands for
_DAY = re.compile(r"\d{4}-\d\d-\d\d")


class CheckedReceipts:
    """Make it before anything is read of the archive's marks."""

    def __init__(self, archive: Archive, results: str) -> None:
        self._archive, self._url = archive, storage.join(results, FILE)
        self._then: dict[str, Any] = {"archive": None, "extent": [], "held": [], "stamps": {}, "found": {}}
        self._now, self._found, self._touched = self._then, dict[str, Change](), np.empty((0, 2), np.int64)
        if isinstance(archive, OwnArchive):
            self._now = {**_shape(archive.manifest), "stamps": _stamps(archive.url)}
            digest, _, content = (storage.read_bytes(self._url) or b"").partition(b"\n")
            then = json.loads(content) if digest == checksum(content).encode() else self._then
            if then["archive"] == self._now["archive"]:
                self._then = then
            self._touched = np.array(self._changed_time(), np.int64).reshape(-1, 2)

    def known(self, rows: pa.Table) -> np.ndarray:
        """For each row's `revision` from `read_start` to `read_end`: "none", "lost", or `UNKNOWN`."""
        starts, ends = (rows[name].to_numpy().astype("M8[ns]").view(np.int64) for name in ("read_start", "read_end"))
        next_touch = np.append(self._touched[:, 0], np.iinfo(np.int64).max)
        is_untouched = next_touch[np.searchsorted(self._touched[:, 1], starts - NS)] > ends + NS
        keys = _keys(starts, ends, rows["revision"].combine_chunks())
        earlier = self._then["found"]
        pairs = zip(keys, is_untouched.tolist(), strict=True)
        found: list[Any] = [earlier.get(key, UNKNOWN) if is_same else UNKNOWN for key, is_same in pairs]
        self._found |= {key: change for key, change in zip(keys, found, strict=True) if change}
        return np.array(found, "U4")

    def check(self, receipt: str, read: Span) -> Change:
        start, end = (np.array([nanoseconds(edge)]) for edge in read.bounds)
        (key,) = _keys(start, end, pa.array([receipt]))
        if key not in self._found:
            self._found[key] = self._archive.change_since(receipt, *read.bounds)
        return self._found[key]

    def save(self) -> None:
        if not isinstance(archive := self._archive, OwnArchive):
            return
        stamps, objects = dict(self._now["stamps"]), Objects(archive.url)
        for day in stamps.keys() & self._changed_days():
            marks = changes.read_day(objects, _day_number(day))
            if marks is not None and marks.max() > changes.finished(archive.manifest.serial):
                stamps[day] = "under way"  # an ingest that this view of the archive does not include
        state = self._now | {"stamps": stamps, "found": {k: one for k, one in self._found.items() if one != "changed"}}
        if state != self._then:
            content = json.dumps(state, separators=(",", ":")).encode()
            with suppress(storage.StorageError):  # it only saves time
                storage.write_bytes(self._url, f"{checksum(content)}\n".encode() + content)

    def _changed_days(self) -> set[str]:
        return {day for day, _ in self._now["stamps"].items() ^ self._then["stamps"].items()}

    def _changed_time(self) -> list[tuple[int, int]]:
        """A receipt also rests on where the archive ends, and on where it has room for chunks."""
        spans = [(number * DAY_NS, (number + 1) * DAY_NS) for number in map(_day_number, self._changed_days())]
        for name in ("extent", "held"):
            now, then = ([tuple(span) for span in state[name]] for state in (self._now, self._then))
            spans += [*subtracted(now, then), *subtracted(then, now)]
        return merged(spans)


def _keys(starts_ns: np.ndarray, ends_ns: np.ndarray, receipts: pa.Array) -> list[str]:
    edges = (pa.array(edge).cast(pa.string()) for edge in (starts_ns, ends_ns))
    return pc.binary_join_element_wise(*edges, pc.utf8_slice_codeunits(receipts, 0, _REVISION_ENDS), " ").to_pylist()


def _day_number(name: str) -> int:
    return int(np.datetime64(name, "D").astype(int))


def _shape(manifest: Manifest) -> dict[str, Any]:
    held = [[manifest.clock.time_ns(manifest.block_span(block)[0]) for block in run] for run in manifest.runs]
    return {"archive": manifest.identity, "extent": [list(map(manifest.clock.time_ns, manifest.span))], "held": held}


def _stamps(archive: str) -> dict[str, str]:
    """For each day, something that changes when its marks do."""
    folder = storage.join(archive, changes.key(0).rpartition("/")[0])
    if storage.is_s3(folder):
        return {name: etag for name, etag in storage.etags(folder) if _DAY.fullmatch(name)}
    stamps = {}
    with storage.reaching(folder):
        for entry in os.scandir(folder) if Path(folder).is_dir() else ():
            with suppress(FileNotFoundError):
                if _DAY.fullmatch(entry.name) and (status := entry.stat()):
                    stamps[entry.name] = f"{status.st_ino} {status.st_size} {status.st_mtime_ns}"
    return stamps
