"""Take wrongly ingested values out of an archive. Their seconds are marked as changed, so that audits come due."""

from __future__ import annotations

import time
from collections.abc import Sequence

import numpy as np

from fo_pipeline import storage
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import Manifest, stored_manifest
from fo_pipeline.archive.own.merging import Piece, merge_block
from fo_pipeline.archive.own.removals import Removal, log_removal
from fo_pipeline.archive.own.writer import DEFAULT_WAIT_S, writing
from fo_pipeline.channels.frame_clock import frames_within
from fo_pipeline.channels.notes import some
from fo_pipeline.errors import InputError
from fo_pipeline.spans import Span


def remove(
    url: storage.Url,
    span: Span,
    terminals: Sequence[str] = (),
    *,
    dry_run: bool = False,
    wait_s: float = DEFAULT_WAIT_S,
) -> int:
    """Returns how many values go. With no `terminals`, they are those of all."""
    objects = Objects(url)
    if (content := stored_manifest(objects)) is None:
        raise InputError(objects.url, "no archive that ingest made is there", "Check --archive.")
    if dry_run:
        manifest = Manifest.parse(content, objects.url)
        blanks = _blanks(objects, manifest, span, terminals)
        return sum(
            merge_block(objects, manifest, block, "erase", True, [blank]).written[0].removed for block, blank in blanks
        )
    with writing(url, wait_s=wait_s) as writer:
        assert writer.manifest is not None
        if blanks := _blanks(objects, writer.manifest, span, terminals):
            first, last = blanks[0][1], blanks[-1][1]
            log_removal(objects, Removal(time.time(), first.span[0], last.span[1], first.terminals))
        return sum(writer.write([([blank.span], [blank])], "erase")[0].removed for _, blank in blanks)


def _blanks(objects: Objects, manifest: Manifest, span: Span, terminals: Sequence[str]) -> list[tuple[int, Piece]]:
    """For each block that has room for values in the span."""
    known = [terminal.name for terminal in manifest.terminals]
    if unknown := sorted(set(terminals) - set(known)):
        raise InputError(
            objects.url, f"it has no terminal {some(unknown)}", "`fo-pipeline inspect` lists its terminals."
        )
    names, (first, stop) = (
        sorted(set(terminals), key=known.index) or known,
        frames_within(manifest.clock, manifest.span, *span.bounds),
    )
    blanks = []
    for block in manifest.slotted_within((first, stop)) if first < stop else ():
        left, right = manifest.block_span(block)
        frames = max(first, left), min(stop, right)
        nothing = np.broadcast_to(np.float32(np.nan), (len(names), frames[1] - frames[0]))
        blanks.append((block, Piece(frames, names, dict.fromkeys(manifest.units, nothing))))
    return blanks
