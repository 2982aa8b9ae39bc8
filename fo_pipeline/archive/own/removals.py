"""The log of what `remove` took, so that no inbox puts it back, and the archive does not end in it."""

from __future__ import annotations

import json
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.chunks import Chunks
from fo_pipeline.archive.own.manifest import FOLDER, Manifest
from fo_pipeline.archive.own.merging import Outline
from fo_pipeline.channels.frame_clock import FrameRange

_KEY = f"{FOLDER}/removals"


class Removal(NamedTuple):
    made_s: float  # Unix time
    first: int  # frames
    stop: int
    terminals: list[str]

    def touches(self, outline: Outline) -> bool:
        shares_time = any(first < self.stop and self.first < stop for first, stop in outline.spans)
        return shares_time and any(terminal.name in self.terminals for terminal in outline.terminals)


def logged_removals(objects: Objects) -> list[Removal]:
    """The oldest first. A damaged log is as good as none."""
    with suppress(ValueError, TypeError):
        return [Removal(*fields) for fields in json.loads(objects.get(_KEY) or b"[]")]
    return []


def log_removal(objects: Objects, removal: Removal) -> None:
    objects.put(_KEY, json.dumps([*logged_removals(objects), removal]).encode())


def span_left(objects: Objects, manifest: Manifest) -> FrameRange:
    """The archive's span, less either end from which the values were removed. With no value left, it stays."""
    first, stop = manifest.span
    if not (removals := [one for one in logged_removals(objects) if one.first < stop and first < one.stop]):
        return first, stop
    chunks, blocks = Chunks(objects, manifest), manifest.slotted_within(manifest.span)
    if (earliest := _first_held(chunks, blocks)) and (latest := _first_held(chunks, reversed(blocks))):
        first = max(first, earliest[0]) if any(one.first < earliest[0] for one in removals) else first
        stop = min(stop, latest[1]) if any(one.stop > latest[1] for one in removals) else stop
    return (first, stop) if first < stop else manifest.span


def _first_held(chunks: Chunks, blocks: Iterable[int]) -> FrameRange | None:
    """From the first to the last value of the first of these blocks that has any. What is lost must go on showing."""
    for block in blocks:
        if (survey := chunks.survey([block])).faults:
            return chunks.layout.block_span(block)
        if survey.spans:
            return survey.spans[0][0], survey.spans[-1][1]
    return None
