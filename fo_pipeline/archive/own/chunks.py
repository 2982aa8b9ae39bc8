"""Read the chunks of one layout, and notice those that are gone."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own import changes
from fo_pipeline.archive.own.counts import Counts, Place, count
from fo_pipeline.archive.own.labels import Label
from fo_pipeline.archive.own.manifest import BLOCK, Manifest
from fo_pipeline.channels.frame_clock import NS, FrameRange, true_runs
from fo_pipeline.channels.notes import stamp_text


class MisplacedChunkError(codec.CorruptChunkError):
    """Values lie where the manifest has, or would put, those of another time or terminal."""

    @classmethod
    def at(cls, where: str) -> MisplacedChunkError:
        cause = "it does not match the archive's manifest, as in a copy that was taken while an ingest ran"
        return cls(f"{where}: {cause}. Run `fo-pipeline verify`.")


class StoredChunk(NamedTuple):
    values: np.ndarray
    serial: int  # of the commit that changed it last, if it says
    is_of_other_time: bool
    other_rows: np.ndarray  # which hold values of a channel that the layout does not have there


@dataclass
class Survey:
    """What some blocks really hold."""

    spans: list[FrameRange] = field(default_factory=list)  # in which any channel has a value
    counts: dict[Place, np.ndarray] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    serials: dict[int, int] = field(default_factory=dict)  # by block: the newest commit that its chunks know of
    misplaced: dict[Place, np.ndarray | None] = field(default_factory=dict)  # which rows, if not the whole chunk


class Chunks:
    def __init__(self, objects: Objects, layout: Manifest, *, accept_loss: bool = False) -> None:
        self._objects, self.layout, self._accept_loss = objects, layout, accept_loss
        self.counts = Counts(objects, layout)
        self._days = lru_cache(2)(partial(changes.read_day, objects))
        self._has_vanished = lru_cache(64)(self._vanished)

    def frames(self, variables: Sequence[str], span: FrameRange, rows: range) -> list[np.ndarray]:
        """Each variable, for the terminals numbered in `rows`. On S3 all their chunks are fetched side by side."""
        if not rows or span[0] >= span[1]:
            return [np.empty((len(rows), span[1] - span[0]), np.float32) for _ in variables]
        low, high, width = min(rows), max(rows) + 1, self.layout.width
        results = {variable: np.empty((high - low, span[1] - span[0]), np.float32) for variable in variables}

        def copy_chunk(place: tuple[str, int, int]) -> None:
            variable, group, block = place
            top, left = group * width, self.layout.block_span(block)[0]
            row, row_stop = max(low, top), min(high, top + width)
            first, stop = max(span[0], left), min(span[1], left + BLOCK)
            stored, loss = self._checked(variable, group, block)
            # Rows beyond the layout's are no fault here: an ingest may have added terminals since it was read.
            if stored and (stored.is_of_other_time or stored.other_rows[: len(self.layout.terminals) - top].any()):
                raise MisplacedChunkError.at(self._where(variable, group, block))
            if loss and not self._accept_loss:
                raise codec.DataGoneError(loss)
            part = stored.values[row - top : row_stop - top, first - left : stop - left] if stored else np.nan
            results[variable][row - low : row_stop - low, first - span[0] : stop - span[0]] = part

        for block in self.layout.blocks(span):  # else every thread would fetch the same counts
            self.counts.of_slot(self.layout.slot(block) or 0)
        groups = range(low // width, (high - 1) // width + 1)
        self._objects.each(copy_chunk, product(variables, groups, self.layout.blocks(span)))
        return [result[:: rows.step] for result in results.values()]

    def survey(self, blocks: Iterable[int]) -> Survey:
        """Read all chunks of blocks that have slots."""
        result = Survey()

        def look(block: int) -> None:
            held, faults = np.zeros(BLOCK, bool), []
            for place in self._places(block):
                try:
                    stored, loss = self._checked(place.variable, place.group, block)
                except codec.CorruptChunkError as error:
                    stored, loss = None, str(error)
                faults += [loss] if loss else []
                if stored and (stored.is_of_other_time or stored.other_rows.any()):
                    result.misplaced[place] = None if stored.is_of_other_time else stored.other_rows
                if stored:
                    held |= ~np.isnan(stored.values).all(axis=0)
                    result.counts[place] = count(stored.values, self.layout.width)
                    result.serials[block] = max(stored.serial, result.serials.get(block, 0))
            result.spans.extend(true_runs(held, self.layout.block_span(block)[0]))
            result.faults.extend(dict.fromkeys(faults))

        self._objects.each(look, blocks, all_cores=True)
        return result

    def _checked(self, variable: str, group: int, block: int) -> tuple[StoredChunk | None, str | None]:
        """A chunk, and what to say if it once held more."""
        if (slot := self.layout.slot(block)) is None:
            return None, None
        expected = self.counts.of_chunk(Place(slot, variable, group))
        chunk = read_chunk(self._objects, self.layout, variable, group, block)
        is_short = count(chunk.values if chunk else None, self.layout.width) < expected
        if is_short[: len(self.layout.terminals) - group * self.layout.width].any():
            where = self._where(variable, group, block)
        elif chunk is None and not self.counts.of_slot(slot).any() and self._has_vanished(block):
            where = self._objects.url
        else:
            return chunk, None
        first, stop = (stamp_text(self.layout.clock.time(frame)) for frame in self.layout.block_span(block))
        return chunk, f"{where}: values from {first} to {stop} are gone. Restore them, or ingest their files again."

    def _vanished(self, block: int) -> bool:
        """For a block with no counts: whether it is marked as written, and has no chunk at all."""
        first_ns, stop_ns = map(self.layout.clock.time_ns, self.layout.block_span(block))
        written = changes.marked(self._days, -(-first_ns // NS), stop_ns // NS)
        keys = (self.layout.key(place.variable, place.group, place.slot) for place in self._places(block))
        return any((marks % 2 == 0).any() for _, marks in written) and not any(map(self._objects.exists, keys))

    def _places(self, block: int) -> list[Place]:
        slot = self.layout.slot(block) or 0
        return [Place(slot, variable, group) for variable in self.layout.units for group in range(self.layout.groups)]

    def _where(self, variable: str, group: int, block: int) -> str:
        return f"{self._objects.url}/{self.layout.key(variable, group, self.layout.slot(block) or 0)}"


def read_chunk(objects: Objects, layout: Manifest, variable: str, group: int, block: int) -> StoredChunk | None:
    """Values that do not belong there are left out."""
    if (slot := layout.slot(block)) is None:
        return None
    key = layout.key(variable, group, slot)
    if (content := objects.get(key)) is None:
        return None
    values = codec.decode(content, np.empty((layout.width, BLOCK), "<f4"), f"{objects.url}/{key}")
    wanted = Label.of(layout, variable, group, block)
    label = Label.parse(text) if (text := codec.label_of(content)) else None
    if label and label.first != wanted.first:
        return StoredChunk(np.full_like(values, np.nan), 0, True, np.zeros(layout.width, bool))
    other = label.rows != wanted.rows if label else wanted.rows == 0
    other[other] = ~np.isnan(values[other]).all(axis=1)
    values[other] = np.nan
    return StoredChunk(values, label.serial if label else 0, False, other)
