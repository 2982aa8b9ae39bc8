"""Merge new values into the chunks of one block. Any process may; only the writer says when they are put."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.chunks import MisplacedChunkError, read_chunk
from fo_pipeline.archive.own.counts import Counts, Place, count, count_with_lost
from fo_pipeline.archive.own.labels import Label
from fo_pipeline.archive.own.manifest import BLOCK, Manifest
from fo_pipeline.channels.feed import Feed, Terminal, differing
from fo_pipeline.channels.frame_clock import FrameClock, FrameRange
from fo_pipeline.channels.notes import stamp_text

Rule = Literal["keep", "overwrite", "erase"]  # what becomes of the values that the archive has


@dataclass
class Written:
    """Counts of values."""

    added: int = 0
    conflicting: int = 0
    first_conflict: str = ""
    removed: int = 0

    def include(self, other: Written) -> None:
        self.added += other.added
        self.conflicting += other.conflicting
        self.first_conflict = self.first_conflict or other.first_conflict
        self.removed += other.removed


@dataclass(frozen=True)
class Outline:
    """What an export would add to an archive, without the values."""

    where: str
    terminals: list[Terminal]
    units: dict[str, str]
    spans: list[FrameRange]  # on the archive's clock

    @classmethod
    def of(cls, feed: Feed, clock: FrameClock) -> Outline:
        return cls(str(feed.where), feed.terminals, feed.units, list(feed.windows(clock)))


@dataclass(frozen=True, eq=False)
class Piece:
    span: FrameRange
    terminals: list[str]
    values: dict[str, np.ndarray]  # by variable, over (terminal, frame)

    @classmethod
    def of(cls, feed: Feed, clock: FrameClock, span: FrameRange) -> Piece:
        values = {variable: feed.values(variable, clock, span) for variable in feed.units}
        return cls(span, [terminal.name for terminal in feed.terminals], values)


@dataclass(eq=False)
class MergedBlock:
    changed: np.ndarray  # by frame
    written: list[Written]  # by export
    counts: dict[Place, np.ndarray] = field(default_factory=dict)
    chunks: list[tuple[str, bytes, str | None]] = field(default_factory=list)  # key, content, and version replaced

    def without_chunks(self) -> MergedBlock:
        return replace(self, chunks=[])


def merge_block(
    objects: Objects, layout: Manifest, block: int, rule: Rule, all_cores: bool, *exports: Iterable[Piece]
) -> MergedBlock:
    """As if the exports came one after another."""
    counts, slot = Counts(objects, layout), layout.slot(block) or 0

    def merge_chunk(item: tuple[Place, list[_Patch]]) -> MergedBlock:
        (place, patches), part = item, MergedBlock(np.zeros(BLOCK, bool), [Written() for _ in exports])
        key = layout.key(place.variable, place.group, slot)
        version, stored = objects.version(key), read_chunk(objects, layout, place.variable, place.group, block)
        if stored and (stored.is_of_other_time or stored.other_rows.any()):
            raise MisplacedChunkError.at(f"{objects.url}/{key}")
        chunk = stored.values if stored else np.full((layout.width, BLOCK), np.nan, "<f4")
        known = counts.of_chunk(place)
        has_lost = rule == "erase" and (count(chunk, layout.width) < known).any(axis=1)
        for patch in patches:
            changed = _apply(patch, chunk, rule, part.written[patch.export], layout, place, block)
            part.changed[patch.frames] |= changed
        part.counts[place] = count_with_lost(chunk, known)
        if rule == "erase":  # what is lost must still show, of other terminals and outside the frames removed
            rows, frames = patches[0].rows, patches[0].frames
            stays_lost = has_lost & ((BLOCK - known[:, 1] < frames.start) | (known[:, 2] > frames.stop))
            part.counts[place][rows] = np.where(stays_lost[:, None], known, count(chunk, layout.width))[rows]
        if part.changed.any():
            label = Label.of(layout, place.variable, place.group, block, layout.serial + 1)
            part.chunks.append((key, codec.encode(chunk, label.content()), version))
        return part

    patches = defaultdict(list)
    for variable, group, patch in _patches(layout, block, exports):
        patches[Place(slot, variable, group)].append(patch)
    merged = MergedBlock(np.zeros(BLOCK, bool), [Written() for _ in exports])
    for part in objects.each(merge_chunk, patches.items(), all_cores=all_cores):
        merged.changed |= part.changed
        merged.counts |= part.counts
        merged.chunks += part.chunks
        for total, written in zip(merged.written, part.written, strict=True):
            total.include(written)
    return merged


def put_chunks(objects: Objects, merged: MergedBlock, check_hold: Callable[[], None] = lambda: None) -> None:
    def put(chunk: tuple[str, bytes, str | None]) -> None:
        check_hold()
        objects.put(*chunk)

    objects.each(put, merged.chunks)


@dataclass(frozen=True, eq=False)
class _Patch:
    export: int
    rows: slice | np.ndarray  # of the chunk
    frames: slice
    values: np.ndarray


def _patches(layout: Manifest, block: int, exports: Sequence[Iterable[Piece]]) -> Iterator[tuple[str, int, _Patch]]:
    (left, right), numbers = layout.block_span(block), {one.name: row for row, one in enumerate(layout.terminals)}
    for export, piece in ((export, piece) for export, pieces in enumerate(exports) for piece in pieces):
        first, stop = max(piece.span[0], left), min(piece.span[1], right)
        groups, rows = np.divmod([numbers[name] for name in piece.terminals], layout.width)
        for group in np.unique(groups).tolist() if first < stop else ():
            members, own = (
                _as_slice(np.flatnonzero(groups == group)),
                slice(first - piece.span[0], stop - piece.span[0]),
            )
            for variable, values in piece.values.items():
                frames = slice(first - left, stop - left)
                yield variable, group, _Patch(export, _as_slice(rows[members]), frames, values[members, own])


def _apply(
    patch: _Patch, chunk: np.ndarray, rule: Rule, written: Written, layout: Manifest, place: Place, block: int
) -> np.ndarray:
    """Returns which of the patch's frames changed."""
    held, new = chunk[patch.rows, patch.frames], patch.values
    if rule == "erase":
        taken = ~np.isnan(held)
        written.removed += int(np.count_nonzero(taken))
    else:
        is_free = np.isnan(held)
        taken = is_free & ~np.isnan(new)
        written.added += int(np.count_nonzero(taken))
        if not is_free.all() and (conflicts := differing(place.variable, held, new)).any():
            row, frame = np.argwhere(conflicts)[0].tolist()
            terminal = layout.terminals[place.group * layout.width + np.arange(layout.width)[patch.rows][row]]
            when = stamp_text(layout.clock.time(layout.block_span(block)[0] + patch.frames.start + frame))
            values = f"{held[row, frame]:.7g} in the archive and {new[row, frame]:.7g} here"
            written.include(
                Written(0, int(conflicts.sum()), f"{place.variable} of {terminal.name!r} at {when} is {values}")
            )
            taken |= conflicts & (rule == "overwrite")
    chunk[patch.rows, patch.frames] = new if taken.all() else np.where(taken, new, held)
    return np.asarray(taken.any(axis=0))


def _as_slice(numbers: np.ndarray) -> slice | np.ndarray:
    """Consecutive numbers as a slice, which indexes without a copy."""
    return slice(int(numbers[0]), int(numbers[-1]) + 1) if (np.diff(numbers) == 1).all() else numbers
