"""Put a small archive back in time order, for the sake of those who open it with plain xarray."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.chunks import Chunks
from fo_pipeline.archive.own.counts import Counts, Place, count
from fo_pipeline.archive.own.labels import Label
from fo_pipeline.archive.own.manifest import Manifest, chunk_width
from fo_pipeline.archive.own.reader import written_spans
from fo_pipeline.spans import merged, subtracted

MAX_REORDERED_BYTES = 2**29
_MAX_REORDERED_BLOCKS = 20_000  # months of mostly empty slots still need their time coordinate


def is_worth_reordering(objects: Objects, manifest: Manifest) -> bool:
    if manifest.in_time_order() or manifest.slots > _MAX_REORDERED_BLOCKS:
        return False
    frames = sum(stop - first for first, stop in written_spans(objects, manifest))
    return frames * len(manifest.terminals) * len(manifest.units) * 4 <= MAX_REORDERED_BYTES


def reordered(objects: Objects, old: Manifest, check_hold: Callable[[], None]) -> Manifest | None:
    """Write the next generation of chunks beside the old one, and return the manifest that switches to it.

    The chunks themselves say what to copy. A damaged archive is left as it is, so that its chunks can be restored.
    """
    chunks = Chunks(objects, old)
    if (survey := chunks.survey(old.slotted_blocks())).faults or survey.misplaced:
        return None
    width = chunk_width(len(old.terminals))
    new = replace(old, generation=old.generation + 1, origin=old.span[0], width=width, runs=[])
    second = math.ceil(old.clock.rate)  # marks go by whole seconds, so they reach past the span's edges
    overhangs = [(old.span[0] - second, old.span[0]), (old.span[1], old.span[1] + second)]
    spans, counts = merged([*survey.spans, *subtracted(written_spans(objects, old), overhangs)]), {}
    held = {block for span in survey.spans for block in new.blocks(span)}
    for span in sorted([(old.span[0], old.span[0] + 1), *spans, (old.span[1] - 1, old.span[1])]):
        new = new.covering(span)
    new = replace(new, span=old.span)  # removed values keep their slots, but are no part of it

    def copy(place: tuple[str, int, int]) -> None:
        variable, group, block = place
        rows = range(group * width, (group + 1) * width)
        (chunk,) = chunks.frames([variable], new.block_span(block), rows)
        # A block whose values were all removed keeps one chunk, or it would pass for lost.
        if not np.isnan(chunk).all() or (block not in held and not group and variable == next(iter(old.units))):
            check_hold()
            slot = new.slot(block) or 0
            objects.put(new.key(variable, group, slot), codec.encode(chunk, Label.of(new, *place).content()))
            counts[Place(slot, variable, group)] = count(chunk, width)

    blocks, groups = {block for span in spans for block in new.blocks(span)}, range(new.groups)
    places = [(variable, group, block) for variable in old.units for group in groups for block in blocks]
    objects.each(copy, places, all_cores=True)
    Counts(objects, new).raise_to(counts)
    return new
