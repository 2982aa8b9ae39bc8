"""What `verify` finds in one day of an archive, and how it mends that. Looking needs no hold on the archive."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes, strays
from fo_pipeline.archive.own.chunks import Chunks
from fo_pipeline.archive.own.counts import COUNTS
from fo_pipeline.archive.own.manifest import MANIFEST_KEY, Manifest, commit, current_manifest
from fo_pipeline.channels.frame_clock import NS
from fo_pipeline.channels.notes import counted

Finding = tuple[bool, str]  # whether it is mended now, and what was wrong


class DayCheck:
    def __init__(self, objects: Objects, day: int) -> None:
        self._objects, self._day, self._date = objects, day, np.datetime64(day, "D")
        self._state = self._state_now()
        self._manifest = manifest = current_manifest(objects)
        self._chunks, self._days = Chunks(objects, manifest), cache(partial(changes.read_day, objects))
        blocks = manifest.slotted_within(manifest.day_span(day))
        self._survey = survey = self._chunks.survey(blocks)
        marks = np.zeros(changes.DAY_S, "<u4") if (stored := self._days(day)) is None else stored
        held, slotted = self._seconds(survey.spans), self._seconds(list(map(manifest.block_span, blocks)))
        outdated = self._seconds([manifest.block_span(block) for block in blocks if self._is_newer_than_marks(block)])
        self._unmarked = held & (marks == 0)
        self._changed = held & outdated & (marks > 0) & (marks % 2 == 0)
        self._without_room = (marks > 0) & ~slotted
        self._is_cut_short = bool((marks % 2)[slotted].any())
        self._newest = max([manifest.serial, (int(marks.max()) + 1) // 2, *survey.serials.values()])
        edges = [*manifest.span, *(edge for span in survey.spans for edge in span)]
        self._span = min(edges), max(edges)
        known = self._chunks.counts
        self._uncounted = any((found > known.of_chunk(place)).any() for place, found in survey.counts.items())
        is_blind = any(not known.of_slot(place.slot).any() for place, found in survey.counts.items() if found.any())
        self._is_half_moved = is_blind and _has_other_generation(objects, manifest)

    def is_sound(self) -> bool:
        faults = self._survey.faults or self._is_cut_short
        return not (faults or self._is_torn() or self._uncounted or self._unmarked.any())

    def is_current(self) -> bool:
        """Whether no writer has been at work since the day was looked at."""
        return self._state == self._state_now()

    def mend(self) -> Iterator[Finding]:
        """Only the holder of the archive's lock may."""
        objects, url, date, manifest = self._objects, self._objects.url, self._date, self._manifest
        yield from ((False, fault) for fault in sorted(self._survey.faults))
        if self._is_torn():
            # No later commit may have the number of one that the copy caught a part of.
            manifest = replace(manifest, span=self._span, serial=self._newest + 1)
            commit(objects, manifest, objects.version(MANIFEST_KEY))
            self._mark(self._changed, changes.finished(manifest.serial))
            self._mark(self._without_room, 0)
            yield True, f"{url}: files of {date} were copied at different moments of an ingest, and were matched up."
        for place, rows in self._survey.misplaced.items():
            if rows is None:
                strays.set_aside(objects, manifest, place)
            else:
                strays.clear_rows(objects, manifest, place, rows)
        if self._survey.misplaced:
            chunks = counted(len(self._survey.misplaced), "chunk")
            yield (
                True,
                f"{url}: values of other times or terminals were moved from {chunks} of {date} to {strays.ASIDE}.",
            )
        if self._unmarked.any():
            self._mark(self._unmarked, changes.finished(manifest.serial))
            yield True, f"{url}: the marks of {date} were made again from its chunks."
        if self._is_half_moved:
            cause = f"it was copied while it was put in time order, and may lack values of {date}"
            yield False, f"{url}: {cause}. Copy it again, or ingest all its files again."
        elif self._chunks.counts.raise_to(self._survey.counts):
            yield True, f"{url}: the values of {date} were counted, so that a loss will show."
        if self._is_cut_short:
            yield False, f"{url}: an ingest of data of {date} was cut short. Run it again."

    def _is_torn(self) -> bool:
        is_ahead = self._newest > self._manifest.serial or self._span != self._manifest.span
        return bool(is_ahead or self._survey.misplaced or self._changed.any() or self._without_room.any())

    def _is_newer_than_marks(self, block: int) -> bool:
        """Then no audit would know that it changed."""
        first_ns, stop_ns = map(self._manifest.clock.time_ns, self._manifest.block_span(block))
        newest = (marks.max() for _, marks in changes.marked(self._days, first_ns // NS, -(-stop_ns // NS)))
        return changes.under_way(self._survey.serials.get(block, 0)) > int(max(newest, default=0))

    def _seconds(self, spans: list[tuple[int, int]]) -> np.ndarray:
        """For each second of the day, whether it has a frame in the spans."""
        seconds = changes.seconds_of(self._manifest.clock, spans) - self._day * changes.DAY_S
        return np.isin(np.arange(changes.DAY_S), seconds, kind="table")

    def _mark(self, which: np.ndarray, value: int) -> None:
        changes.mark(self._objects, np.flatnonzero(which) + self._day * changes.DAY_S, value)

    def _state_now(self) -> list[bytes | None]:
        """A writer begins with the manifest, and ends with the marks. A block may reach into the next day."""
        keys = MANIFEST_KEY, *(changes.key(self._day + step) for step in (-1, 0, 1))
        return [self._objects.get(key) for key in keys]


def _has_other_generation(objects: Objects, manifest: Manifest) -> bool:
    """Counts are written before the switch to a generation, and deleted after the switch from it."""
    return bool(set(objects.names(COUNTS)) - {str(manifest.generation)})
