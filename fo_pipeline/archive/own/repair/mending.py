"""Make again what follows from the chunks and the manifest. Only the holder of the archive's lock may write."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fo_pipeline.archive.codec import CorruptChunkError
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes, strays, view
from fo_pipeline.archive.own.chunks import Chunks
from fo_pipeline.archive.own.counts import Counts
from fo_pipeline.archive.own.lock import Hold
from fo_pipeline.archive.own.manifest import MANIFEST_KEY, SPARE_KEY, Manifest, current_manifest, spare_serial
from fo_pipeline.archive.own.repair.day_check import DayCheck, Finding
from fo_pipeline.channels.frame_clock import FrameRange
from fo_pipeline.channels.notes import counted, some


def restore_manifest(objects: Objects) -> bool:
    """Put the spare in the place of a manifest that is lost, damaged or older, and say whether it had to."""
    spare = objects.get(SPARE_KEY) or b""
    with suppress(CorruptChunkError):
        if is_older := current_manifest(objects).serial < spare_serial(objects):
            objects.put(MANIFEST_KEY, spare)
        return is_older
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
            survey = chunks.survey(manifest.slotted_within(manifest.day_span(day)))
            seconds = changes.seconds_of(manifest.clock, survey.spans)
            changes.mark(objects, seconds[seconds // changes.DAY_S == day], changes.finished(manifest.serial))
    uncounted = [n for n in manifest.slotted_within(span) if not chunks.counts.of_slot(manifest.slot(n) or 0).any()]
    chunks.counts.raise_to(chunks.survey(uncounted).counts)


def verify(objects: Objects, manifest: Manifest, span: FrameRange, hold: Hold) -> Iterator[Finding]:
    """Read every chunk in `span`, and yield what was wrong.

    That can take days, so it lets go of the archive, and takes it only to mend and once it is through. What looks
    wrong meanwhile may be a writer's work under way, and counts only if it is still so under the lock.
    """
    hold.release()
    if span[1] == manifest.span[1]:
        yield from _clear_free_room(objects, hold)
    for day in _days(objects, manifest, span):
        if not (check := DayCheck(objects, day)).is_sound():
            with _holding(hold):
                check = check if check.is_current() else DayCheck(objects, day)
                hold()
                findings = list(check.mend())
            yield from findings
    stale = view.stale_times(objects, seen := current_manifest(objects))
    hold.take(math.inf)
    now = current_manifest(objects)
    written = view.publish(objects, now, stale if now.generation == seen.generation else ())
    if written:
        yield True, f"{objects.url}: the files for xarray were made again: {some(sorted(written))}."


@contextmanager
def _holding(hold: Hold) -> Iterator[None]:
    hold.take(math.inf)  # an ingest ends, or dies and loses its hold
    try:
        yield
    finally:
        hold.release()


def _days(objects: Objects, manifest: Manifest, span: FrameRange) -> list[int]:
    """Those with slots or marks. A span that reaches an edge of the archive takes in whatever lies beyond it."""
    wanted = manifest.days(span)
    first = -math.inf if span[0] == manifest.span[0] else wanted.start
    stop = math.inf if span[1] == manifest.span[1] else wanted.stop
    runs = ((manifest.block_span(low)[0], manifest.block_span(high)[0]) for low, high in manifest.runs)
    days = {*changes.stored_days(objects), *(day for run in runs for day in manifest.days(run))}
    return sorted(day for day in days if first <= day < stop)


def _clear_free_room(objects: Objects, hold: Hold) -> Iterator[Finding]:
    """Of chunks and counts for which the manifest has no place."""
    seen = current_manifest(objects)
    places = strays.without_place(seen, strays.stored_places(objects, seen))
    pages = Counts(objects, seen).pages_beyond_layout()
    if not places and not pages:
        return
    with _holding(hold):
        if (now := current_manifest(objects)).generation != seen.generation:
            return  # it was written anew
        places = strays.without_place(now, places)
        for place in places:
            hold()
            strays.set_aside(objects, now, place)
        was_cut = [Counts(objects, now).cut_to_layout(number) for number in pages]
    if places or any(was_cut):
        moved = f"{counted(len(places), 'chunk')} went to {strays.ASIDE}" if places else "its counts were dropped"
        cause = f"it held parts of an ingest that its manifest does not have, and {moved}"
        yield True, f"{objects.url}: {cause}. Ingest again what came after it was copied."
