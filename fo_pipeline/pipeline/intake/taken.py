"""The archive's list of the files that it has taken from one inbox. A file stays on it when it leaves the inbox."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes
from fo_pipeline.archive.own.counts import Counts
from fo_pipeline.archive.own.manifest import Manifest, stored_manifest
from fo_pipeline.archive.own.removals import Removal, logged_removals
from fo_pipeline.channels.frame_clock import NS, FrameRange
from fo_pipeline.spans import merged

# The stored list is 64-bit numbers: this mark, the numbers of `save`, and the digests. Release 0.2.0 has digests only.
_MARK = int.from_bytes(b"fo-inbox")
_HEAD = 7


class Taken:
    """A file's digest covers its name, size and time.

    A backup can hold a newer list than archive. So the list also says how many values the archive held where its
    latest files went, and those files are forgotten if it holds fewer.
    """

    def __init__(self, objects: Objects, key: str) -> None:
        self._objects, self._key, self.removals = objects, key, logged_removals(objects)
        self._latest, self._spans = list[int](), list[FrameRange]()
        self.digests, self._doubted = set[int](), len(self.removals)
        if (stored := codec.decode_derived(objects.get(key), "<i8")) is not None and stored[0] == _MARK:
            self._load(stored.tolist())
        elif stored is not None:
            self.digests, self._doubted = set(stored.tolist()), 0

    @property
    def removals_at_risk(self) -> list[Removal]:
        """Those made before the list was last found incomplete. The files whose values they took may not be on it."""
        return self.removals[: self._doubted]

    def add(self, digests: Iterable[int], spans: Iterable[FrameRange] = ()) -> None:
        self._latest += digests
        self._spans += spans

    def save(self, *, is_complete: bool) -> None:
        """It is not complete while an ingest runs, which may be killed before its files are listed."""
        if stored_manifest(self._objects):
            spans = merged(self._spans)
            numbers = is_complete, self._doubted, len(self.removals), self._values_within(spans)
            head = [_MARK, *numbers, len(spans), len(self._latest), *(edge for span in spans for edge in span)]
            self._objects.put(self._key, codec.encode(np.array([*head, *self._latest, *self.digests], "<i8")))

    def _load(self, words: list[int]) -> None:
        _, is_complete, doubted, removals, values, spans, latest = words[:_HEAD]
        edges, digests = words[_HEAD : _HEAD + 2 * spans], words[_HEAD + 2 * spans :]
        was_lowered = removals < len(self.removals)
        is_held = was_lowered or self._values_within(list(zip(edges[::2], edges[1::2], strict=True))) >= values
        self.digests = set(digests if is_held else digests[latest:])
        if is_complete and is_held:
            self._doubted = doubted

    def _values_within(self, spans: list[FrameRange]) -> int:
        """As counted, in the blocks that the spans touch; or none, if an ingest into the spans was cut short."""
        if (content := stored_manifest(self._objects)) is None:
            return 0
        manifest = Manifest.parse(content, self._objects.url)
        days, time_ns = lru_cache(2)(partial(changes.read_day, self._objects)), manifest.clock.time_ns
        written = (changes.marked(days, time_ns(first) // NS, time_ns(stop - 1) // NS + 1) for first, stop in spans)
        if any((marks % 2).any() for span in written for _, marks in span):
            return 0
        counts, blocks = Counts(self._objects, manifest), {n for span in spans for n in manifest.slotted_within(span)}
        return sum(int(counts.of_slot(manifest.slot(block) or 0)[..., 0].sum()) for block in sorted(blocks))
