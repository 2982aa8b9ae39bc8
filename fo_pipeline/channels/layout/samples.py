"""A few seconds of every column, on common frames, and what kind of thing each of them looks like."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.feed import Series
from fo_pipeline.channels.frame_clock import FrameClock, FrameRange
from fo_pipeline.channels.slots import Slot, probe_of
from fo_pipeline.channels.units.settling import nominal_of
from fo_pipeline.spans import merged

TURNS = {"degree": 360.0, "rad": 2 * math.pi}
_WINDOWS, _FRAMES = 4, 150
_MOST_VALUES = 2**24
_SEARCHES = 6  # for the values of columns that the windows miss
_LEAST_DRIFT = 1 / 360  # of a turn; a magnitude may wander along with less by chance
_MISFIT = 0.35  # of the grid's drift, which leaves room for a bus's own swing


class Samples:
    """Columns are numbered as in `columns`. Nothing is read until a value is asked for.

    `is_brief` looks only where the data begin. That is cheap, and what is added to a store later changes nothing.
    """

    def __init__(self, columns: Sequence[Column], slots: Sequence[Slot], *, is_brief: bool = False) -> None:
        self.columns, self._is_brief = columns, is_brief
        numbers = {column: number for number, column in enumerate(columns)}
        self._slots: dict[FrameClock, list[tuple[int, Slot]]] = defaultdict(list)
        self.clocks: dict[int, FrameClock] = {}
        self._levels: dict[int | None, float] = {}
        for slot in slots:
            if slot.series and (number := numbers.get(slot.column)) is not None:
                clock = self.clocks.setdefault(number, slot.series.clock)
                self._slots[clock] += [(number, slot)] * (clock == slot.series.clock)

    @cached_property
    def _rows(self) -> dict[int, np.ndarray]:
        return {number: row for slots in self._slots.values() for number, row in self._read(slots).items()}

    def values(self, number: int | None) -> np.ndarray | None:
        """Stretches end to end, with a NaN between them."""
        return None if number is None else self._rows.get(number)

    def together(self, one: int, other: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The values of two columns, if they are on the same frames."""
        if one not in self.clocks or self.clocks[one] != self.clocks.get(other):
            return None
        return self._rows[one], self._rows[other]

    def nonzero(self, number: int | None) -> np.ndarray:
        """A column's values without the zeros, which are filler."""
        values = self.values(number)
        return np.empty(0) if values is None else values[np.abs(values) > 0]

    def level(self, number: int | None) -> float:
        if number not in self._levels:
            self._levels[number] = middle(self.nonzero(number))
        return self._levels[number]

    def noise(self, number: int | None) -> float:
        return noise_of(self.nonzero(number))

    def off_nominal(self, number: int) -> np.ndarray | None:
        """In Hz, if the column stays within 1 Hz of 50 or of 60."""
        nominal = nominal_of(level := self.level(number))
        if abs(level - nominal) > 1 or np.mean(np.abs(self.nonzero(number) - nominal) < 1) < 0.9:
            return None
        return np.where(np.abs(self._rows[number] - nominal) < 1, self._rows[number] - nominal, np.nan)

    def _read(self, slots: Sequence[tuple[int, Slot]]) -> dict[int, np.ndarray]:
        places = {number: place for place, number in enumerate(dict.fromkeys(number for number, _ in slots))}
        by_series: dict[Series, list[tuple[int, int]]] = defaultdict(list)
        for number, slot in slots:
            assert slot.series is not None
            by_series[slot.series].append((places[number], slot.index))
        size = max(20, min(_FRAMES, _MOST_VALUES // (len(places) * _WINDOWS)))

        def window(first: int, stop: int) -> np.ndarray:
            block = np.full((len(places), stop - first + 1), np.nan)
            for series, pairs in by_series.items():
                if series.spans[0][0] < stop and first < series.spans[-1][1]:
                    rows, indices = map(list, zip(*pairs, strict=True))
                    new = series.frames(indices, first, stop)
                    block[rows, :-1] = np.where(np.abs(new) < 1e30, new, block[rows, :-1])
            return block

        spans = merged(span for series in by_series for span in series.spans)
        whole = spans[-1][1] - spans[0][0] <= _WINDOWS * size
        first_look = [(spans[0][0], min(spans[-1][1], spans[0][0] + _WINDOWS * size))]
        blocks = [window(*span) for span in (first_look if whole or self._is_brief else _spread(spans, size))]
        tried: set[int] = set()
        for _ in range(0 if whole else 1 if self._is_brief else _SEARCHES):
            seen = np.any([(np.abs(block) > 0).any(axis=1) for block in blocks], axis=0)
            if not (missed := [pair for pair in slots if not seen[places[pair[0]]] and pair[0] not in tried]):
                break
            number, slot = missed[len(missed) // 2]
            tried.add(number)
            if (probe := probe_of(slot)) and (found := next(probe.windows(), None)):
                first = found[0] + int(np.isfinite(found[1]).argmax())
                blocks.append(window(first, min(first + size, spans[-1][1])))
        return dict(zip(places, np.hstack(blocks), strict=True))


def _spread(spans: Sequence[FrameRange], size: int) -> list[FrameRange]:
    """Windows at even steps through the frames that may hold data."""
    ends = np.cumsum([stop - first for first, stop in spans])
    windows = []
    for count in np.linspace(0, max(0, ends[-1] - size), _WINDOWS).astype(int):
        stop = spans[place := int(np.searchsorted(ends, count, "right"))][1]
        first = stop - int(ends[place] - count)
        windows.append((first, min(first + size, stop)))
    return windows


def middle(values: np.ndarray) -> float:
    """The median, or 0 of nothing."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def noise_of(values: np.ndarray) -> float:
    """About the standard deviation of what changes from frame to frame. Third differences leave swings out."""
    return middle(np.abs(np.diff(values, 3))) / 3


def steps_in_turns(angles: np.ndarray, turn: float) -> np.ndarray:
    return (np.diff(angles) / turn + 0.5) % 1 - 0.5


def typical(rows: Iterable[np.ndarray]) -> np.ndarray | None:
    """Frame by frame, the median of the first few rows."""
    if not (rows := list(rows)[:15]):
        return None
    ordered = np.sort(rows, axis=0)
    return np.take_along_axis(ordered, (np.isfinite(ordered).sum(axis=0) // 2)[None], 0)[0]


def unit_of_turning(values: np.ndarray | None, drift: np.ndarray | None) -> str | None:
    """The unit in which values turn as the grid does. `drift` is the grid's turns from frame to frame."""
    if values is None or drift is None or len(values) != len(drift) + 1:
        return None
    reach = np.fmax.reduce(np.abs(values))
    for unit, turn in TURNS.items():
        if reach <= 1.001 * turn:
            steps = steps_in_turns(values, turn)
            known = np.isfinite(steps - drift)
            spread = np.cumsum(drift[known]).std() if known.sum() >= 10 else 0
            if spread > _LEAST_DRIFT and np.cumsum((steps - drift)[known]).std() < _MISFIT * spread:
                return unit
    return None
