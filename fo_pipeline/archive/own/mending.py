"""Make again what follows from the chunks and the manifest. Only the holder of the archive's lock may."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from fo_pipeline.archive.codec import CorruptChunkError
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes, view
from fo_pipeline.archive.own.chunks import Chunks, Survey
from fo_pipeline.archive.own.manifest import MANIFEST_KEY, SPARE_KEY, Manifest, stored_manifest
from fo_pipeline.channels.frame_clock import FrameRange
from fo_pipeline.channels.notes import some


def restore_manifest(objects: Objects) -> bool:
    """Put the spare in the place of a manifest that is lost or damaged, and say whether it had to."""
    with suppress(CorruptChunkError):
        Manifest.parse(stored_manifest(objects) or b"", objects.url)
        return False
    spare = objects.get(SPARE_KEY) or b""
    with suppress(CorruptChunkError):
        # The first release keeps no spare, and may have written since.
        if Manifest.parse(spare, objects.url).serial >= view.published_commit(objects):
            objects.put(MANIFEST_KEY, spare)
            return True
    cause = "the manifest is lost or damaged, and has no spare that is up to date"
    raise CorruptChunkError(f"{objects.url}/{MANIFEST_KEY}: {cause}. Restore it, or ingest into a new archive.")


def before_writing(objects: Objects, manifest: Manifest, span: FrameRange) -> None:
    """Marks or counts that are added to a lost file would make the rest of what it covered look empty."""
    chunks = Chunks(objects, manifest)
    for day in manifest.days(span):
        if changes.read_day(objects, day) is None:
            mark_what_is_held(objects, manifest, day, chunks.survey(manifest.slotted_within(manifest.day_span(day))))
    uncounted = [n for n in manifest.slotted_within(span) if not chunks.counts.of_slot(manifest.slot(n) or 0).any()]
    chunks.counts.raise_to(chunks.survey(uncounted).counts)


def mark_what_is_held(objects: Objects, manifest: Manifest, day: int, survey: Survey) -> bool:
    """Mark the seconds of a day that hold values and are not marked, and say whether there were any."""
    seconds, marks = changes.seconds_of(manifest.clock, survey.spans), changes.read_day(objects, day)
    seconds = seconds[seconds // changes.DAY_S == day]
    unmarked = seconds if marks is None else seconds[marks[seconds % changes.DAY_S] == 0]
    changes.mark(objects, unmarked, changes.finished(manifest.serial))
    return bool(len(unmarked))


def verify(
    objects: Objects, manifest: Manifest, span: FrameRange, check_hold: Callable[[], None]
) -> Iterator[tuple[bool, str]]:
    """Read every chunk in `span`. Yields what was wrong, each after whether it is mended now."""
    chunks = Chunks(objects, manifest)
    for day in manifest.days(span):
        survey, date = chunks.survey(manifest.slotted_within(manifest.day_span(day))), np.datetime64(day, "D")
        yield from ((False, fault) for fault in sorted(survey.faults))
        check_hold()
        if mark_what_is_held(objects, manifest, day, survey):
            yield True, f"{objects.url}: the marks of {date} were made again from its chunks."
        if chunks.counts.raise_to(survey.counts):
            yield True, f"{objects.url}: the values of {date} were counted, so that a loss will show."
        if (marks := changes.read_day(objects, day)) is not None and (marks % 2).any():
            yield False, f"{objects.url}: an ingest of data of {date} was cut short. Run it again."
    if written := view.publish(objects, manifest, thoroughly=True):
        yield True, f"{objects.url}: the files for xarray were made again: {some(sorted(written))}."
