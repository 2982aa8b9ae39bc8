"""The time axis of someone else's store, searched in place: it is never loaded whole."""

from __future__ import annotations

import re
from bisect import bisect_left
from functools import lru_cache
from typing import Protocol

import numpy as np
import pandas as pd
import zarr

from fo_pipeline.archive.codec import CorruptChunkError
from fo_pipeline.channels.frame_clock import DAY_NS, NO_TIME, NS, UNIT_NS, FrameClock, FrameRange, scaled, unix_unit
from fo_pipeline.channels.mapping import Mapping, fixed_offset_ns
from fo_pipeline.channels.rates import clock_through, fitted_clock
from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.storage import reaching

RowSelection = tuple[slice, np.ndarray | None]  # rows of the store, and their frames unless those simply count up
_CF_UNITS = {"nano": 1, "micro": 1_000, "milli": 1_000_000, "sec": NS, "min": 60 * NS, "h": 3600 * NS, "d": DAY_NS}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_EDGE_ROWS = 4096
_SLACK_ROWS = 256  # how far a row may be from its place in order
_PROBES = 8


class TimeAxis(Protocol):
    clock: FrameClock
    span: FrameRange

    def rows(self, first: int, stop: int) -> RowSelection: ...

    def near_rows(self, first: int, stop: int) -> slice:
        """The rows of these frames, found without reading all their stamps."""
        ...


class CountedAxis:
    """For a store that has a start and a rate in place of a time axis."""

    def __init__(self, where: object, start_ns: int, rate: float, length: int) -> None:
        self.clock = clock_through(where, rate, start_ns)
        first = round(float(self.clock.positions(np.array([start_ns]))[0]))
        self.span = (first, first + length)

    def rows(self, first: int, stop: int) -> RowSelection:
        return self.near_rows(first, stop), None

    def near_rows(self, first: int, stop: int) -> slice:
        return slice(first - self.span[0], stop - self.span[0])


class StampedAxis:
    """Stamps in rising order. Rows may be absent or repeated, and a few may be out of place."""

    def __init__(self, where: object, array: zarr.Array, mapping: Mapping) -> None:
        self._where, self._array, self._length = where, array, array.shape[0]
        if self._length < 2:
            raise InputError(where, "it has fewer than two frames", "Fill it first.")
        self._block_rows = array.chunks[0] * max(1, 2**14 // array.chunks[0])
        self._block = lru_cache(max(2, min(16, 2**23 // self._block_rows)))(self._load_block)
        self._remembered_rows = lru_cache(4)(self._rows)  # each variable asks for the same
        self._row_of = lru_cache(64)(self._search)
        self._unit_ns, self._epoch_ns = _encoding(where, array, self._block(0)[:_EDGE_ROWS], mapping)
        if np.mean(np.diff(self._stamps(0, _EDGE_ROWS)) < 0) > 0.2:
            raise self._disorder()
        head = _believable(self._stamps(0, _EDGE_ROWS))
        if (clock := fitted_clock(where, head)) is None:
            raise InputError(where, "its stamps keep no steady rate", "Export the data, and ingest that.")
        self.clock, self._length = clock, self._filled_length(int(head.min()))
        tail = _believable(self._stamps(self._length - _EDGE_ROWS, self._length))
        first, last = self._frames(np.array([head.min(), tail.max(initial=head.max())])).tolist()
        self.span = (first, last + 1)
        self._lead = -first  # rows less frames, where last looked
        self._is_even = self.span[1] - self.span[0] == self._length
        if not self._is_even:
            probes = [self._frame_near(row) for row in np.linspace(0, self._length - 1, _PROBES, dtype=int).tolist()]
            if probes != sorted(probes):
                raise self._disorder()

    def rows(self, first: int, stop: int) -> RowSelection:
        return self._remembered_rows(first, stop)

    def near_rows(self, first: int, stop: int) -> slice:
        return slice(*(frame - self.span[0] if self._is_even else self._row_of(frame) for frame in (first, stop)))

    def _search(self, frame: int) -> int:
        """The first row at or after a frame. It looks near the last answer first, which spares reading chunks."""
        guess, reach = min(max(frame + self._lead, 0), self._length - 1), _SLACK_ROWS
        while True:
            low, high = max(0, guess - reach), min(self._length, guess + reach)
            row = bisect_left(range(self._length), frame, low, high, key=self._frame_near)
            if (row > low or low == 0) and (row < high or high == self._length):
                self._lead = row - frame
                return row
            reach *= 16

    def _rows(self, first: int, stop: int) -> RowSelection:
        low, high = first - self.span[0], stop - self.span[0]
        if self._is_even:
            frames = self._frames(self._stamps(low, high))
            if np.array_equal(frames, np.arange(first, stop)):
                return slice(low, high), None
            self._check(frames, self.span)
        low, high = self._row_of(first), self._row_of(stop)
        self._check(self._frames(self._stamps(low, high)), (first - _SLACK_ROWS, stop + _SLACK_ROWS))
        low, high = max(0, low - _SLACK_ROWS), min(self._length, high + _SLACK_ROWS)
        return slice(low, high), self._frames(self._stamps(low, high))

    def _check(self, frames: np.ndarray, span: FrameRange) -> None:
        if np.count_nonzero((frames < span[0]) | (frames >= span[1])) > max(30, len(frames) // 100):
            raise self._disorder()

    def _disorder(self) -> InputError:
        return InputError(self._where, "its times are out of order or missing", "Sort it by time, or restore it.")

    def _filled_length(self, first_ns: int) -> int:
        """A store that was made ahead of its data ends in rows with no time."""

        def is_blank(row: int) -> bool:
            return not (self._stamps(row, row + _SLACK_ROWS) > first_ns).any()

        return bisect_left(range(self._length), True, key=is_blank) if is_blank(self._length - 1) else self._length

    def _frame_near(self, row: int) -> int:
        """A row's frame, judged with its neighbours so that a stray stamp does not mislead the search."""
        frames = np.sort(self._frames(self._stamps(row - 4, row + 5)))
        return int(frames[len(frames) // 2])

    def _frames(self, stamps: np.ndarray) -> np.ndarray:
        known = stamps != NO_TIME
        return np.where(known, np.rint(self.clock.positions(np.where(known, stamps, 0))).astype(np.int64), NO_TIME)

    def _stamps(self, low: int, high: int) -> np.ndarray:
        low, high, size = max(0, low), min(high, self._length), self._block_rows
        parts = [self._block(n)[max(0, low - n * size) : high - n * size] for n in range(low // size, -(-high // size))]
        stamps = scaled(np.concatenate(parts), self._unit_ns, 0) if parts else np.empty(0, np.int64)
        return np.where(stamps == NO_TIME, NO_TIME, stamps + self._epoch_ns)

    def _load_block(self, number: int) -> np.ndarray:
        counts = decoded(self._where, self._array, slice(number * self._block_rows, (number + 1) * self._block_rows))
        return counts.astype(np.float64 if counts.dtype.kind == "f" else np.int64, copy=False)


def decoded(where: object, array: zarr.Array, selection: object) -> np.ndarray:
    """Part of an array. Each codec fails in its own way, so all but the store's own faults count as corruption."""
    try:
        with reaching(str(where)):
            return np.asarray(array.oindex[selection])  # type: ignore[index]
    except (PipelineError, MemoryError):
        raise
    except Exception as error:
        raise CorruptChunkError(f"{where}: a chunk of {array.path!r} is corrupt ({error}). Restore it.") from error


def zone_offset_ns(where: object, mapping: Mapping) -> int:
    if (offset := fixed_offset_ns(mapping.zone) if mapping.zone else 0) is None:
        raise InputError(where, "a store in local time cannot be read in place", "Export the data, and ingest that.")
    return offset


def _believable(stamps: np.ndarray) -> np.ndarray:
    """The stamps, less those that stand alone or are years from the rest."""
    stamps = np.sort(stamps[stamps != NO_TIME])
    parts = np.split(stamps, np.flatnonzero(np.diff(stamps // NS) > 3600) + 1)
    main = max(parts, key=len)
    kept = [p for p in parts if p is main or (len(p) > 30 and abs(int(p[0]) - int(main[0])) < 1826 * DAY_NS)]
    return np.concatenate(kept)


def _encoding(where: object, array: zarr.Array, counts: np.ndarray, mapping: Mapping) -> tuple[int, int]:
    """Nanoseconds in a unit of the array, and the instant of its zero."""
    shift, units = zone_offset_ns(where, mapping), str(array.attrs.get("units", "")).strip()
    if array.dtype.kind == "M":
        return int(np.timedelta64(1, np.datetime_data(array.dtype)[0]) / np.timedelta64(1, "ns")), -shift  # type: ignore[call-overload]
    if (calendar := str(array.attrs.get("calendar", "standard")).lower()) not in _CALENDARS:
        raise InputError(where, f"its time is in the {calendar} calendar", "Store it in the standard calendar.")
    name, since, origin = units.partition(" since ")
    size = UNIT_NS.get(mapping.time_unit or name) or next((v for k, v in _CF_UNITS.items() if name.startswith(k)), None)
    if size and (origin := origin or mapping.start or ""):
        try:
            zero = pd.Timestamp(re.sub(r" ([+-])(\d):", r" \g<1>0\2:", origin)).as_unit("ns")
        except ValueError:
            raise InputError(where, f"the time unit {units!r} is not understood", "Mend that attribute.") from None
        if since or not unix_unit(float(np.median(counts))):
            return size, zero.value - (0 if zero.tzinfo else shift)
    if unit := unix_unit(float(np.median(counts))):
        return UNIT_NS[unit], 0
    raise InputError(
        where, f"{array.path!r} does not say what it counts", "Set `time_unit` and `start` in a --mapping."
    )
