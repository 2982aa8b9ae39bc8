"""Add data to an archive, in an order that leaves it readable wherever the writer is killed.

For each batch: the manifest makes room, the batch's seconds are marked as under way, its chunks are replaced and
counted, and the seconds are marked as finished. A chunk that is not there yet reads as missing, and a rerun fills it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fo_pipeline import storage
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes, strays, view
from fo_pipeline.archive.own.counts import Counts
from fo_pipeline.archive.own.lock import locked
from fo_pipeline.archive.own.manifest import (
    BLOCK,
    FOLDER,
    MANIFEST_KEY,
    SPARE_KEY,
    Manifest,
    commit,
    current_manifest,
    stored_manifest,
)
from fo_pipeline.archive.own.merging import MergedBlock, Outline, Piece, Rule, Written, merge_block, put_chunks
from fo_pipeline.archive.own.removals import span_left
from fo_pipeline.archive.own.reorder import is_worth_reordering, reordered
from fo_pipeline.archive.own.repair import mending
from fo_pipeline.archive.own.workers import ThisProcess, Workers, merge_on_worker, put_on_worker
from fo_pipeline.channels.feed import Feed, joined_terminals
from fo_pipeline.channels.frame_clock import DAY_NS, NS, FrameClock, FrameRange, true_runs
from fo_pipeline.channels.limits import MAX_YEARS_FROM_ARCHIVE
from fo_pipeline.errors import InputError
from fo_pipeline.recording import VARIABLES
from fo_pipeline.spans import merged

DEFAULT_WAIT_S = 600.0


@contextmanager
def writing(url: storage.Url, *, wait_s: float = DEFAULT_WAIT_S) -> Iterator[Writer]:
    objects = Objects(url)
    names = [name for name in objects.names() if not name.startswith(".")]
    if names and FOLDER not in names:
        cause = "it exists, and is not an archive that ingest made"
        raise InputError(objects.url, cause, "Give --archive a new folder. Other Zarr stores are only read.")
    storage.check_conditional_puts(objects.url)
    with locked(objects, wait_s) as check_hold:
        writer = Writer(objects, check_hold)
        if writer.manifest:
            strays.check_manifest_is_newest(objects, writer.manifest)
        writer.publish()  # the last writer may have been killed before it could
        yield writer
        writer.finish()


class Writer:
    def __init__(self, objects: Objects, check_hold: Callable[[], None]) -> None:
        self._objects, self._check_hold = objects, check_hold
        self._version = objects.version(MANIFEST_KEY)
        content = stored_manifest(objects)
        self.manifest = None if content is None else Manifest.parse(content, objects.url)
        self._admitted: Manifest | None = None  # with the terminals and variables that are still to be committed

    def add(self, feed: Feed, *, clock: FrameClock | None = None, overwrite: bool = False) -> Written:
        """Merge a feed in. Where the archive has another value it is kept, unless `overwrite`.

        `clock` is that of a new archive, if not the feed's own.
        """
        clock = self.manifest.clock if self.manifest else clock or feed.clock_at()
        layout, written = self.admit(Outline.of(feed, clock), clock), Written()
        for span in feed.windows(clock, layout.origin, BLOCK):
            written.include(
                self.write([([span], [Piece.of(feed, clock, span)])], "overwrite" if overwrite else "keep")[0]
            )
        return written

    def admit(self, outline: Outline, clock: FrameClock) -> Manifest:
        """Make ready for an export's terminals and variables, or raise if it does not fit."""
        base = self._admitted or self.manifest or Manifest.new(clock, outline.spans[0][0], len(outline.terminals))
        _check_fit(outline, base)
        units = {name: unit for name in VARIABLES if (unit := base.units.get(name) or outline.units.get(name))}
        target = replace(
            base, terminals=joined_terminals(outline.where, base.terminals, outline.terminals), units=units
        )
        known = self.manifest.terminals if self.manifest else []
        if self.manifest and (moved := [row for row, one in enumerate(known) if one != target.terminals[row]]):
            self._mark_all_data_of(moved, self.manifest)
            target = self._commit(target)
        self._admitted = target
        return target

    def write(
        self, exports: Sequence[tuple[Sequence[FrameRange], Any]], rule: Rule, workers: Workers | None = None
    ) -> list[Written]:
        """Store admitted exports in one commit. Each is its spans, and its pieces or the task that gives them."""
        target, is_here, workers = self._admitted or self.manifest, workers is None, workers or ThisProcess()
        assert target is not None
        by_block: dict[int, list[int]] = defaultdict(list)
        for number, (spans, _) in enumerate(exports):
            for span in spans:
                target = target.covering(span)
            for block in {block for span in spans for block in target.blocks(span)}:
                by_block[block].append(number)
        reached = merged(span for spans, _ in exports for span in spans)
        if self.manifest:
            strays.check_room_is_free(self._objects, self.manifest, target)
            for span in reached:
                self._check_hold()
                mending.before_writing(self._objects, self.manifest, span)
        merge = merge_block if is_here else merge_on_worker
        tasks = [
            workers.submit(merge, self._objects, target, block, rule, is_here, *(exports[n][1] for n in numbers))
            for block, numbers in sorted(by_block.items())
        ]
        summaries = [workers.submit(MergedBlock.without_chunks, task) for task in tasks]
        blocks: dict[int, MergedBlock] = dict(zip(sorted(by_block), map(workers.result, summaries), strict=True))

        def put() -> None:
            self._check_hold()
            if is_here:
                for one in tasks:
                    put_chunks(self._objects, one, self._check_hold)
            else:  # there, the chunks' versions keep a lapsed writer out
                for task in [workers.submit(put_on_worker, self._objects, self.manifest, task) for task in tasks]:
                    workers.result(task)

        self._store(target, reached, blocks, put, is_erasing=rule == "erase")
        totals = [Written() for _ in exports]
        for block, summary in blocks.items():
            for number, written in zip(by_block[block], summary.written, strict=True):
                totals[number].include(written)
        return totals

    def publish(self) -> None:
        if self.manifest:
            self._check_hold()
            manifest = current_manifest(self._objects)  # `verify` lets other writers in while it reads
            if self._objects.get(SPARE_KEY) != (content := manifest.content()):
                self._objects.put(SPARE_KEY, content)
            view.publish(self._objects, manifest)

    def finish(self) -> None:
        if self.manifest and (span := span_left(self._objects, self.manifest)) != self.manifest.span:
            self._commit(replace(self.manifest, span=span))
        self.publish()
        if self.manifest and is_worth_reordering(self._objects, self.manifest):
            self._sweep(self.manifest)
            if in_order := reordered(self._objects, self.manifest, self._check_hold):
                self._commit(in_order)
                self.publish()
        if self.manifest and self.manifest.generation:
            self._sweep(self.manifest)

    def _mark_all_data_of(self, rows: list[int], manifest: Manifest) -> None:
        """Answers name sites, so a terminal that learns its site or far end changes all that it measured."""
        counts, days = Counts(self._objects, manifest), partial(changes.read_day, self._objects)

        def may_hold_them(block: int) -> bool:
            known = counts.of_slot(manifest.slot(block) or 0)
            return not known.any() or any(known[row].any() for row in rows if row < len(known))

        for day in manifest.days(manifest.span):
            blocks = filter(may_hold_them, manifest.slotted_within(manifest.day_span(day)))
            theirs = changes.seconds_of(manifest.clock, map(manifest.block_span, blocks))
            for seconds, _ in changes.marked(days, day * changes.DAY_S, (day + 1) * changes.DAY_S):
                self._check_hold()
                changes.mark(self._objects, np.intersect1d(seconds, theirs), changes.finished(manifest.serial + 1))

    def _sweep(self, manifest: Manifest) -> None:
        self._check_hold()
        view.remove_other_generation(self._objects, manifest)

    def _commit(self, manifest: Manifest) -> Manifest:
        self._check_hold()
        manifest, is_first = replace(manifest, serial=manifest.serial + 1), self.manifest is None
        self._version = commit(self._objects, manifest, self._version)
        self.manifest, self._admitted = manifest, None
        if is_first:
            self.publish()
        return manifest

    def _store(
        self,
        target: Manifest,
        reached: list[FrameRange],
        blocks: dict[int, MergedBlock],
        put: Callable[[], None],
        *,
        is_erasing: bool,
    ) -> None:
        changed = (run for block, one in blocks.items() for run in true_runs(one.changed, target.block_span(block)[0]))
        due, days = [changes.seconds_of(target.clock, changed)], partial(changes.read_day, self._objects)
        for first, stop in reached:  # with what a writer that was killed left under way
            earlier = changes.marked(days, target.clock.time_ns(first) // NS, target.clock.time_ns(stop - 1) // NS + 1)
            due += [when[marks % 2 == 1] for when, marks in earlier]
        if (seconds := np.unique(np.concatenate(due))).size or target != self.manifest:
            target = self._commit(target)
            counts, found = (
                Counts(self._objects, target),
                {k: v for one in blocks.values() for k, v in one.counts.items()},
            )
            changes.mark(self._objects, seconds, changes.under_way(target.serial))
            if is_erasing:  # a count must never be too high
                counts.lower_to(found)
            put()
            counts.raise_to(found)
            changes.mark(self._objects, seconds, changes.finished(target.serial))
        self._admitted = None


def _check_fit(outline: Outline, manifest: Manifest) -> None:
    for name, unit in outline.units.items():
        if manifest.units.get(name, unit) != unit:
            cause = f"its {name} is in {unit}, and the archive's in {manifest.units[name]}"
            raise InputError(
                outline.where, cause, "Give `scale` and `unit` in a --mapping file, or use another archive."
            )
    first, stop = outline.spans[0][0], outline.spans[-1][1]
    frames_apart = max(first - manifest.span[1], manifest.span[0] - stop)
    years = frames_apart / manifest.clock.rate * NS / (365.25 * DAY_NS)
    if years > MAX_YEARS_FROM_ARCHIVE:
        day = np.datetime_as_string(manifest.clock.time(first), "D")
        cause = f"it starts on {day}, {years:.0f} years from the rest of the archive"
        raise InputError(
            outline.where, cause, "Give --start if it has no date, mend its clock, or use another archive."
        )
