"""Read an archive that `ingest` wrote."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import NO_DATA, Objects
from fo_pipeline.archive.own import changes
from fo_pipeline.archive.own.manifest import BLOCK, MANIFEST_KEY, Manifest
from fo_pipeline.channels.feed import labelled
from fo_pipeline.channels.frame_clock import NS, FrameRange, frames_within
from fo_pipeline.spans import merged
from fo_pipeline.storage import StorageError
from fo_pipeline.times import nanoseconds


class OwnArchive:
    """Its span, terminals and revisions are those at the time of opening; open it again to see later ingests."""

    def __init__(self, objects: Objects, content: bytes) -> None:
        self._objects, self._content = objects, content
        self.manifest = self._layout = Manifest.parse(content, objects.url)
        self._days = lru_cache(32)(self._marks_of_day)
        self.url, self.rate = objects.url, self.manifest.clock.rate
        self.start, self.end = map(self.manifest.clock.time, self.manifest.span)
        self.terminals = [terminal.name for terminal in self.manifest.terminals]

    def __reduce__(self) -> tuple[type[OwnArchive], tuple[Objects, bytes]]:
        return OwnArchive, (self._objects, self.manifest.content())

    def read(
        self,
        start: np.datetime64,
        end: np.datetime64,
        *,
        variables: Sequence[str] | None = None,
        terminals: slice = slice(None),
    ) -> xr.Dataset:
        clock, units = self.manifest.clock, self.manifest.units
        span, rows = frames_within(clock, self.manifest.span, start, end), range(len(self.terminals))[terminals]
        names = [name for name in units if variables is None or name in variables]
        while True:
            layout = self._layout
            values = {name: (read_frames(self._objects, layout, name, span, rows), units[name]) for name in names}
            if self._current_layout().generation == layout.generation:
                return labelled(values, self.manifest.terminals[terminals], clock.times(*span))

    def revision(self, start: np.datetime64, end: np.datetime64) -> str:
        first, stop = nanoseconds(max(start, self.start)), nanoseconds(min(end, self.end))
        if first >= stop:
            return NO_DATA
        return changes.revision(self.manifest, self._days, first, stop)

    def written_spans(self) -> list[FrameRange]:
        return written_spans(self._objects, self.manifest)

    def _marks_of_day(self, day: int) -> np.ndarray:
        marks = changes.read_day(self._objects, day)
        if not marks.any():
            self._current_layout()
        return marks

    def _current_layout(self) -> Manifest:
        """An absent chunk means no data only while the archive is still there, with its chunks where they were."""
        content = self._objects.get(MANIFEST_KEY)
        if content != self._content:
            layout = None if content is None else Manifest.parse(content, self.url)
            if content is None or layout is None or layout.identity != self.manifest.identity:
                raise StorageError(f"{self.url}: the archive vanished or was replaced while it was being read.")
            self._layout, self._content = layout, content
        return self._layout


def read_frames(objects: Objects, layout: Manifest, variable: str, span: FrameRange, rows: range) -> np.ndarray:
    """One variable, for the terminals numbered in `rows`."""
    if not rows or span[0] >= span[1]:
        return np.empty((len(rows), span[1] - span[0]), np.float32)
    low, high, width = min(rows), max(rows) + 1, layout.width
    result = np.empty((high - low, span[1] - span[0]), np.float32)

    def copy_chunk(place: tuple[int, int]) -> None:
        group, block = place
        top, left = group * width, layout.block_span(block)[0]
        row, row_stop = max(low, top), min(high, top + width)
        first, stop = max(span[0], left), min(span[1], left + BLOCK)
        chunk = read_chunk(objects, layout, variable, group, block)
        part = np.nan if chunk is None else chunk[row - top : row_stop - top, first - left : stop - left]
        result[row - low : row_stop - low, first - span[0] : stop - span[0]] = part

    groups = range(low // width, (high - 1) // width + 1)
    objects.each(copy_chunk, [(group, block) for group in groups for block in layout.blocks(span)])
    return result[:: rows.step]


def read_chunk(objects: Objects, layout: Manifest, variable: str, group: int, block: int) -> np.ndarray | None:
    if (slot := layout.slot(block)) is None:
        return None
    key = layout.key(variable, group, slot)
    if (content := objects.get(key)) is None:
        return None
    return codec.decode(content, np.empty((layout.width, BLOCK), "<f4"), f"{objects.url}/{key}")


def written_spans(objects: Objects, manifest: Manifest) -> list[FrameRange]:
    """The frames of the seconds into which anything was written."""
    spans: list[FrameRange] = []
    for first, stop in manifest.runs:
        first_ns, stop_ns = (manifest.clock.time_ns(manifest.block_span(block)[0]) for block in (first, stop))
        for seconds, _ in changes.marked(partial(changes.read_day, objects), first_ns // NS, -(-stop_ns // NS)):
            parts = np.split(seconds, np.flatnonzero(np.diff(seconds) > 1) + 1)
            spans += [(int(part[0]), int(part[-1]) + 1) for part in parts]
    clock, (low, high) = manifest.clock, manifest.span
    return [(max(low, clock.frame_from(a * NS)), min(high, clock.frame_from(b * NS))) for a, b in merged(spans)]
