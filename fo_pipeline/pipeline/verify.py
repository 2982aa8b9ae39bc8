"""Check an archive and a results store, and make again what follows from the rest."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fo_pipeline.archive import Archive, CorruptChunkError, open_archive
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.lock import locked
from fo_pipeline.archive.own.manifest import FOLDER
from fo_pipeline.archive.own.repair import mending as archive_mending
from fo_pipeline.archive.own.writer import DEFAULT_WAIT_S, Writer
from fo_pipeline.channels.frame_clock import frames_within
from fo_pipeline.errors import InputError
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.results.periods import bounds
from fo_pipeline.results.storing import mending as results_mending
from fo_pipeline.spans import Span
from fo_pipeline.storage import check_conditional_puts
from fo_pipeline.times import TimeLike, instant

Finding = tuple[bool, str]  # whether it is mended now, and what was wrong
_TERMINALS_AT_ONCE = 50


def verify(
    archive: str | None,
    results: str | None,
    *,
    mapping: Path | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
) -> Iterator[Finding]:
    """`start` and `end` limit what is read of the archive."""
    bounds(start, end)
    if results:
        yield from results_mending.verify(results)
    if not archive:
        return
    objects = Objects(archive)
    if set(objects.names(FOLDER)) - {"lock"}:
        yield from _own(objects, start, end)
    else:
        yield from _read_through(open_archive(archive, mapping), start, end)
    if results:
        for span in Plan(Request(archive=archive, results=results, mapping=mapping, start=start, end=end)).gone:
            yield False, f"{objects.url}: data behind the results of {span} are gone. Those results are kept."


def _own(objects: Objects, start: TimeLike | None, end: TimeLike | None) -> Iterator[Finding]:
    check_conditional_puts(objects.url)
    with locked(objects, DEFAULT_WAIT_S) as check_hold:
        if archive_mending.restore_manifest(objects):
            yield True, f"{objects.url}: the manifest was restored from its spare."
        writer = Writer(objects, check_hold)
        manifest = writer.manifest
        assert manifest is not None
        wanted = _within(Span(*map(manifest.clock.time, manifest.span)), start, end)
        span = frames_within(manifest.clock, manifest.span, *wanted.bounds)
        yield from archive_mending.verify(objects, manifest, span, check_hold)
        writer.publish()


def _read_through(archive: Archive, start: TimeLike | None, end: TimeLike | None) -> Iterator[Finding]:
    """Someone else's store is never written to, so nothing is mended."""
    told = set()
    for hour in _within(Span(archive.start, archive.end), start, end).cut(np.timedelta64(1, "h")):
        for first in range(0, len(archive.terminals), _TERMINALS_AT_ONCE):
            try:
                archive.read(*hour.bounds, terminals=slice(first, first + _TERMINALS_AT_ONCE))
            except (CorruptChunkError, InputError) as error:
                if (text := f"{hour}: {error}") not in told:
                    told.add(text)
                    yield False, text


def _within(held: Span, start: TimeLike | None, end: TimeLike | None) -> Span:
    wanted = held & Span(held.start if start is None else instant(start), held.end if end is None else instant(end))
    if not wanted:
        raise InputError("the range", "it lies beyond the archive's edge", f"The archive holds {held}.")
    return wanted
