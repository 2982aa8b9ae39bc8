"""Read an archive that `ingest` wrote."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from fo_pipeline.archive.codec import CorruptChunkError, DataGoneError
from fo_pipeline.archive.objects import NO_DATA, Objects
from fo_pipeline.archive.own import changes
from fo_pipeline.archive.own.chunks import Chunks
from fo_pipeline.archive.own.manifest import MANIFEST_KEY, Manifest
from fo_pipeline.archive.receipts import Change, Receipt, slices
from fo_pipeline.channels.feed import labelled
from fo_pipeline.channels.frame_clock import NS, FrameRange, frames_within
from fo_pipeline.spans import merged
from fo_pipeline.storage import StorageError
from fo_pipeline.times import nanoseconds


class OwnArchive:
    """Its span, terminals and revisions are those at the time of opening; open it again to see later ingests."""

    def __init__(self, objects: Objects, content: bytes, accept_loss: bool = False) -> None:
        self._objects, self._content, self._accept_loss = objects, content, accept_loss
        self.manifest = Manifest.parse(content, objects.url)
        self._chunks = Chunks(objects, self.manifest, accept_loss=accept_loss)
        self._days = lru_cache(32)(self._marks_of_day)
        self.url, self.rate = objects.url, self.manifest.clock.rate
        self.start, self.end = map(self.manifest.clock.time, self.manifest.span)
        self.terminals = [terminal.name for terminal in self.manifest.terminals]

    def __reduce__(self) -> tuple[type[OwnArchive], tuple[Objects, bytes, bool]]:
        return OwnArchive, (self._objects, self.manifest.content(), self._accept_loss)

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
            chunks = self._chunks
            try:
                arrays = zip(names, chunks.frames(names, span, rows), strict=True)
                values = {name: (array, units[name]) for name, array in arrays}
            except (CorruptChunkError, DataGoneError):
                if self._current_layout().generation == chunks.layout.generation:
                    raise
            if self._current_layout().generation == chunks.layout.generation:
                return labelled(values, self.manifest.terminals[terminals], clock.times(*span))

    def revision(self, start: np.datetime64, end: np.datetime64) -> str:
        first, stop = nanoseconds(max(start, self.start)), nanoseconds(min(end, self.end))
        if first >= stop:
            return NO_DATA
        return changes.revision(self.manifest, self._days, first, stop)

    def receipt(self, start: np.datetime64, end: np.datetime64) -> str:
        finished = [int(np.count_nonzero(marks % 2 == 0)) for marks in self._marks_by_slice(start, end)]
        return str(Receipt(self.revision(start, end), finished))

    def change_since(self, receipt: str, start: np.datetime64, end: np.datetime64) -> Change:
        """It goes by the marks. Chunks that are gone without them show when they are read."""
        then = Receipt.parse(receipt)
        if then.revision == self.revision(start, end):
            return "none"
        if then.held is None and then.revision != NO_DATA:
            span = frames_within(self.manifest.clock, self.manifest.span, start, end)
            return "lost" if changes.has_unmarked_day(self.manifest, self._days, span) else "changed"
        return "lost" if then.exceeds(map(len, self._marks_by_slice(start, end))) else "changed"

    def written_spans(self) -> list[FrameRange]:
        low, high = self.manifest.span
        return merged((max(low, first), min(high, stop)) for first, stop in written_spans(self._objects, self.manifest))

    def _marks_by_slice(self, start: np.datetime64, end: np.datetime64) -> Iterator[np.ndarray]:
        """Those of removed values count too, though they may lie beyond the archive's edge: they were not lost."""
        low, high = (self.manifest.clock.time_ns(frame) for frame in self.manifest.room)
        for first, stop in slices(start, end):
            days = changes.marked(self._days, max(first, low) // NS, max(min(stop, high + NS), first, low) // NS)
            yield np.concatenate([np.empty(0, "<u4"), *(marks for _, marks in days)])

    def _marks_of_day(self, day: int) -> np.ndarray | None:
        if (marks := changes.read_day(self._objects, day)) is None:
            self._current_layout()
        return marks

    def _current_layout(self) -> Manifest:
        """An absent chunk means no data only while the archive is still there, with its chunks where they were."""
        content = self._objects.get(MANIFEST_KEY)
        if content != self._content:
            layout = None if content is None else Manifest.parse(content, self.url)
            if content is None or layout is None or layout.identity != self.manifest.identity:
                raise StorageError(f"{self.url}: the archive vanished or was replaced while it was being read.")
            self._chunks, self._content = Chunks(self._objects, layout, accept_loss=self._accept_loss), content
        return self._chunks.layout


def written_spans(objects: Objects, manifest: Manifest) -> list[FrameRange]:
    """The frames of the seconds into which anything was written, be it since removed."""
    spans: list[FrameRange] = []
    for first, stop in manifest.runs:
        first_ns, stop_ns = (manifest.clock.time_ns(manifest.block_span(block)[0]) for block in (first, stop))
        for seconds, _ in changes.marked(partial(changes.read_day, objects), first_ns // NS, -(-stop_ns // NS)):
            parts = np.split(seconds, np.flatnonzero(np.diff(seconds) > 1) + 1)
            spans += [(int(part[0]), int(part[-1]) + 1) for part in parts]
    return [(manifest.clock.frame_from(a * NS), manifest.clock.frame_from(b * NS)) for a, b in merged(spans)]
