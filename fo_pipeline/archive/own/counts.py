"""How many values each terminal has in each chunk, which tells a chunk that is gone from one never written.

A count is three numbers: the values, the frames from the first of them on, and those up to the last. They rise after
their chunk is stored, and fall only before values are removed. They may be too low, and are never too high.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fo_pipeline.archive import codec
from fo_pipeline.archive.objects import Objects
from fo_pipeline.archive.own.manifest import BLOCK, FOLDER, Manifest

COUNTS = f"{FOLDER}/counts"
_SLOTS = 32  # in one file
_VARIABLES = ("vm", "va", "freq", "im", "ia", "p", "q", "stat")  # their order in the files


class Place(NamedTuple):
    """Of a chunk."""

    slot: int
    variable: str
    group: int


class Counts:
    """Those of one layout. Each file is read once, so ask before reading a chunk that a writer may be adding to."""

    def __init__(self, objects: Objects, layout: Manifest) -> None:
        self._objects, self._layout = objects, layout
        self._page = lru_cache(8)(self._read)

    def of_slot(self, slot: int) -> np.ndarray:
        """By terminal and variable. Terminals that came later are left out."""
        return self._page(slot // _SLOTS)[:, :, slot % _SLOTS]

    def of_chunk(self, place: Place) -> np.ndarray:
        width = self._layout.width
        counts = self.of_slot(place.slot)[place.group * width :][:width, _VARIABLES.index(place.variable)]
        return counts if len(counts) else count(None, width)

    def raise_to(self, found: Mapping[Place, np.ndarray]) -> bool:
        """Store the counts that are higher than those known, and say whether any was."""
        return self._update(found, np.maximum)

    def lower_to(self, found: Mapping[Place, np.ndarray]) -> None:
        """Before values are removed on purpose."""
        self._update(found, np.minimum)

    def pages_beyond_layout(self) -> list[int]:
        """The files that count values in slots, rows or variables that the layout does not have."""
        numbers = map(int, filter(str.isdecimal, self._objects.names(f"{COUNTS}/{self._layout.generation}")))
        return [number for number in numbers if (page := self._read(number)).sum() > self._cut(number, page).sum()]

    def cut_to_layout(self, number: int) -> bool:
        """Forget those, and say whether there were any."""
        version, old = self._objects.version(self._key(number)), self._read(number)
        if is_less := bool((page := self._cut(number, old)).sum() < old.sum()):
            self._objects.put(self._key(number), codec.encode(page), version)
        return is_less

    def _cut(self, number: int, page: np.ndarray) -> np.ndarray:
        page, layout = page.copy(), self._layout
        page[len(layout.terminals) :] = 0
        page[:, [name not in layout.units for name in _VARIABLES]] = 0
        page[:, :, max(0, layout.slots - number * _SLOTS) :] = 0
        return page

    def _update(self, found: Mapping[Place, np.ndarray], choose: np.ufunc) -> bool:
        width, changed = self._layout.width, False
        for number, group in groupby(sorted(found), lambda place: place.slot // _SLOTS):
            places, version, old = list(group), self._objects.version(self._key(number)), self._read(number)
            lacking = max(0, width * (1 + max(place.group for place in places)) - len(old))
            page = np.pad(old, ((0, lacking), (0, 0), (0, 0), (0, 0)))
            for place in places:
                known = page[place.group * width :][:width, _VARIABLES.index(place.variable), place.slot % _SLOTS]
                choose(known, found[place], out=known)
            if page.sum() != old.sum():
                self._objects.put(self._key(number), codec.encode(page), version)
                changed = True
        self._page.cache_clear()
        return changed

    def _read(self, number: int) -> np.ndarray:
        page = codec.decode_derived(self._objects.get(self._key(number)), "<u2")
        return (np.empty(0, "<u2") if page is None else page).reshape(-1, len(_VARIABLES), _SLOTS, 3)

    def _key(self, number: int) -> str:
        return f"{COUNTS}/{self._layout.generation}/{number}"


def count(chunk: np.ndarray | None, width: int) -> np.ndarray:
    if chunk is None:
        return np.zeros((width, 3), "<u2")
    if (held := chunk == chunk).all():
        return np.full((width, 3), BLOCK, "<u2")
    counts = np.full((len(chunk), 3), BLOCK, "<u2")
    counts[:, 0] = np.bitwise_count(held.view(np.uint64)).sum(axis=1)
    for column, ordered in ((1, held), (2, held[:, ::-1])):
        late = np.flatnonzero(~ordered[:, 0])
        counts[late, column] = BLOCK - ordered[late].argmax(axis=1)
    return counts * (counts[:, :1] > 0)


def count_with_lost(chunk: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Values outside the frames that were known cannot stand in for any that are lost, and come on top of them."""
    counts, frames = count(chunk, len(chunk)), np.arange(BLOCK)
    if known.any():
        outside = (frames < BLOCK - known[:, 1:2]) | (frames >= known[:, 2:])
        counts[:, 0] = np.maximum(counts[:, 0], known[:, 0] + (outside & (chunk == chunk)).sum(axis=1))
    return counts
