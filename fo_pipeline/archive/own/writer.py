"""Add data to an archive, in an order that leaves it readable wherever the writer is killed.

For each piece: the manifest makes room, the piece's seconds are marked as under way, its chunks are replaced and
counted, and the seconds are marked as finished. A chunk that is not there yet reads as missing, and a rerun fills it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fo_pipeline import storage
from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes, mending, view
from fo_pipeline.archive.own.chunks import read_chunk
from fo_pipeline.archive.own.counts import Counts, Place, count_with_lost
from fo_pipeline.archive.own.lock import locked
from fo_pipeline.archive.own.manifest import BLOCK, FOLDER, MANIFEST_KEY, SPARE_KEY, Manifest, stored_manifest
from fo_pipeline.archive.own.reorder import is_worth_reordering, reordered
from fo_pipeline.channels.feed import Feed, differing, joined_terminals
from fo_pipeline.channels.frame_clock import DAY_NS, NS, FrameClock, FrameRange
from fo_pipeline.channels.limits import MAX_YEARS_FROM_ARCHIVE
from fo_pipeline.channels.notes import stamp_text
from fo_pipeline.errors import InputError
from fo_pipeline.recording import VARIABLES

DEFAULT_WAIT_S = 600.0


@dataclass
class Written:
    """Counts of values."""

    added: int = 0
    conflicting: int = 0
    first_conflict: str = ""

    def include(self, other: Written) -> None:
        self.added += other.added
        self.conflicting += other.conflicting
        self.first_conflict = self.first_conflict or other.first_conflict


@dataclass
class _Merged:
    """A chunk with new values merged in; `content` is None if nothing changed."""

    key: str
    place: Place
    counts: np.ndarray
    version: str | None
    content: bytes | None
    changed_frames: np.ndarray
    written: Written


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
        writer.publish()  # the last writer may have been killed before it could
        yield writer
        writer.finish()


class Writer:
    def __init__(self, objects: Objects, check_hold: Callable[[], None]) -> None:
        self._objects, self._check_hold = objects, check_hold
        self._version = objects.version(MANIFEST_KEY)
        content = stored_manifest(objects)
        self.manifest = None if content is None else Manifest.parse(content, objects.url)

    def add(self, feed: Feed, *, clock: FrameClock | None = None, overwrite: bool = False) -> Written:
        """Merge a feed in. Where the archive has another value it is kept, unless `overwrite`.

        `clock` is that of a new archive, if not the feed's own.
        """
        clock = clock or feed.clock_at()
        base = self.manifest or Manifest.new(clock, feed.extent(clock)[0], len(feed.terminals))
        _check_fit(feed, base)
        units = {name: unit for name in VARIABLES if (unit := base.units.get(name) or feed.units.get(name))}
        target = replace(base, terminals=joined_terminals(feed.where, base.terminals, feed.terminals), units=units)
        numbers = {terminal.name: row for row, terminal in enumerate(target.terminals)}
        rows, written = np.array([numbers[terminal.name] for terminal in feed.terminals]), Written()
        if moved := [row for row, terminal in enumerate(base.terminals) if terminal != target.terminals[row]]:
            self._mark_all_data_of(moved, base)
            target = self._commit(target)
        for span in feed.windows(target.clock, target.origin, BLOCK):
            if self.manifest:
                self._check_hold()
                mending.before_writing(self._objects, self.manifest, span)
            target = target.covering(span)
            chunks = self._merge(target, feed, rows, span, overwrite)
            target = self._store(target, span, chunks)
            for chunk in chunks:
                written.include(chunk.written)
        return written

    def publish(self) -> None:
        if self.manifest:
            self._check_hold()
            if self._objects.get(SPARE_KEY) != (content := self.manifest.content()):
                self._objects.put(SPARE_KEY, content)
            view.publish(self._objects, self.manifest)

    def finish(self) -> None:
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
        self._version = self._objects.put(MANIFEST_KEY, manifest.content(), self._version)
        self._objects.put(SPARE_KEY, manifest.content())
        self.manifest = manifest
        if is_first:
            self.publish()
        return manifest

    def _merge(
        self, target: Manifest, feed: Feed, rows: np.ndarray, span: FrameRange, overwrite: bool
    ) -> list[_Merged]:
        merge = partial(_merged, self._objects, target, Counts(self._objects, target))

        def jobs() -> Iterator[Callable[[], _Merged]]:  # lazy, so that one variable is packed while the next is read
            for variable in feed.units:
                values = feed.values(variable, target.clock, span)
                for group in np.unique(rows // target.width).tolist():
                    members = _as_slice(np.flatnonzero(rows // target.width == group))
                    for block in target.blocks(span):
                        edges = target.block_span(block)
                        first, stop = max(span[0], edges[0]), min(span[1], edges[1])
                        new = values[members, first - span[0] : stop - span[0]]
                        yield partial(merge, variable, rows[members], first, new, overwrite)

        return self._objects.each(lambda job: job(), jobs(), all_cores=True)

    def _store(self, target: Manifest, span: FrameRange, chunks: list[_Merged]) -> Manifest:
        seconds = target.clock.times(*span).view(np.int64) // NS
        touched = np.zeros(len(seconds), bool)
        for chunk in chunks:
            touched[chunk.changed_frames - span[0]] = True
        earlier = changes.marked(partial(changes.read_day, self._objects), int(seconds[0]), int(seconds[-1]) + 1)
        due = np.unique(np.concatenate([seconds[touched], *(when[marks % 2 == 1] for when, marks in earlier)]))
        if len(due) or target != self.manifest:
            target = self._commit(target)
            changes.mark(self._objects, due, changes.under_way(target.serial))
            self._objects.each(self._put, chunks)
            Counts(self._objects, target).raise_to({chunk.place: chunk.counts for chunk in chunks})
            changes.mark(self._objects, due, changes.finished(target.serial))
        return target

    def _put(self, chunk: _Merged) -> None:
        if chunk.content is not None:
            self._check_hold()
            self._objects.put(chunk.key, chunk.content, chunk.version)


def _merged(
    objects: Objects,
    layout: Manifest,
    counts: Counts,
    variable: str,
    rows: np.ndarray,
    first: int,
    new: np.ndarray,
    overwrite: bool,
) -> _Merged:
    group, (block, left) = int(rows[0]) // layout.width, divmod(first - layout.origin, BLOCK)
    slot = layout.slot(block) or 0
    key = layout.key(variable, group, slot)
    place = (_as_slice(rows % layout.width), slice(left, left + new.shape[1]))
    version, chunk = objects.version(key), read_chunk(objects, layout, variable, group, block)
    taken, written = ~np.isnan(new), Written()
    if chunk is None:
        chunk = np.full((layout.width, BLOCK), np.nan, "<f4")
        written.added, chunk[place] = int(np.count_nonzero(taken)), new
    else:
        held = chunk[place]
        taken &= np.isnan(held)
        conflicts = differing(variable, held, new)
        written.added, written.conflicting = int(np.count_nonzero(taken)), int(np.count_nonzero(conflicts))
        if written.conflicting:
            row, frame = np.argwhere(conflicts)[0].tolist()
            when = stamp_text(layout.clock.time(first + frame))
            written.first_conflict = (
                f"{variable} of {layout.terminals[rows[row]].name!r} at {when} is "
                f"{held[row, frame]:.7g} in the archive and {new[row, frame]:.7g} here"
            )
        taken |= conflicts & overwrite
        chunk[place] = np.where(taken, new, held)
    changed = np.flatnonzero(taken.any(axis=0)) + first
    content, where = codec.encode(chunk) if len(changed) else None, Place(slot, variable, group)
    return _Merged(key, where, count_with_lost(chunk, counts.of_chunk(where)), version, content, changed, written)


def _as_slice(numbers: np.ndarray) -> slice | np.ndarray:
    """Consecutive numbers as a slice, which indexes without a copy."""
    return slice(int(numbers[0]), int(numbers[-1]) + 1) if (np.diff(numbers) == 1).all() else numbers


def _check_fit(feed: Feed, manifest: Manifest) -> None:
    for name, unit in feed.units.items():
        if manifest.units.get(name, unit) != unit:
            cause = f"its {name} is in {unit}, and the archive's in {manifest.units[name]}"
            raise InputError(feed.where, cause, "Give `scale` and `unit` in a --mapping file, or use another archive.")
    first, stop = feed.extent(manifest.clock)
    frames_apart = max(first - manifest.span[1], manifest.span[0] - stop)
    years = frames_apart / manifest.clock.rate * NS / (365.25 * DAY_NS)
    if years > MAX_YEARS_FROM_ARCHIVE:
        day = np.datetime_as_string(manifest.clock.time(first), "D")
        cause = f"it starts on {day}, {years:.0f} years from the rest of the archive"
        raise InputError(feed.where, cause, "Give --start if it has no date, mend its clock, or use another archive.")
