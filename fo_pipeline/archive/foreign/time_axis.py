"""The time axis of someone else's store: which rows hold which frames."""

from __future__ import annotations

from bisect import bisect_left
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import Protocol

import numpy as np

from fo_pipeline.archive.foreign.stamps import EDGE_ROWS, SLACK_ROWS, StoredStamps, believable
from fo_pipeline.channels.frame_clock import NO_TIME, NS, FrameClock, FrameRange
from fo_pipeline.channels.notes import stamp_text
from fo_pipeline.channels.rates import RateError, clock_through, fitted_clock
from fo_pipeline.errors import InputError

RowSelection = tuple[slice, np.ndarray | None]  # rows of the store, and their frames unless those simply count up
_PROBES, _PROBES_IF_SHORT = 8, 64
_SHORT_ROWS = 2**22  # an axis of up to this many is checked whole as it is opened
_RATE_ROWS = 512  # that show a rate
_MOST_RATES = 32
_MEDIAN_ROWS = 64  # stray stamps do not move the median of so many
_LOOK_AROUND_S = 3700  # beyond the hour by which a clock on local time falls back


class TimeAxis(Protocol):
    clock: FrameClock
    span: FrameRange

    def rows(self, first: int, stop: int) -> RowSelection: ...

    def near_rows(self, first: int, stop: int) -> slice:
        """The rows of these frames, found without reading all their stamps."""
        ...

    def span_before(self, row: int) -> FrameRange:
        """The frames of an array that has only so many rows."""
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

    def span_before(self, row: int) -> FrameRange:
        return self.span[0], min(self.span[0] + row, self.span[1])


class StampedAxis:
    """Stamps in rising order at one rate. Rows may be absent or repeated, and a few may be out of place.

    Its own methods count rows from the first of `rows`.
    """

    def __init__(self, stamps: StoredStamps, rows: range) -> None:
        self._all, self._where, self._offset, self._length = stamps, stamps.where, rows.start, len(rows)
        self._remembered_rows = lru_cache(4)(self._rows)  # each variable asks for the same
        self._row_of = lru_cache(64)(self._search)
        if np.mean(np.diff(self._stamps(0, EDGE_ROWS)) < 0) > 0.2:
            raise _disorder(self._where)
        head = believable(self._stamps(0, EDGE_ROWS))
        if (clock := fitted_clock(self._where, head)) is None:
            raise InputError(self._where, "its stamps keep no steady rate", "Export the data, and ingest that.")
        self.clock = clock
        first = int(self._frames(head[:1])[0])
        self.span = (first, max(first + 1, self._frame_after(self._length)))
        self._lead = -first  # rows less frames, where last looked
        self._is_even = self.span[1] - self.span[0] == self._length
        if not self._is_even:
            self._check_rising(0, self._length if self._length <= _SHORT_ROWS else EDGE_ROWS)
            self._check_rising(self._length - EDGE_ROWS, self._length)
            probes = [self._frame_near(row) for row in np.linspace(0, self._length - 1, _PROBES, dtype=int).tolist()]
            if probes != sorted(probes):
                raise _disorder(self._where)

    def rows(self, first: int, stop: int) -> RowSelection:
        rows, frames = self._remembered_rows(first, stop)
        return slice(rows.start + self._offset, rows.stop + self._offset), frames

    def near_rows(self, first: int, stop: int) -> slice:
        rows = (frame - self.span[0] if self._is_even else self._row_of(frame) for frame in (first, stop))
        return slice(*(row + self._offset for row in rows))

    def span_before(self, row: int) -> FrameRange:
        if row >= self._offset + self._length:
            return self.span
        return self.span[0], max(self.span[0], min(self.span[1], self._frame_after(row - self._offset)))

    def _frame_after(self, stop: int) -> int:
        last = self._frames(believable(self._stamps(stop - EDGE_ROWS, stop))[-1:])
        return int(last.max(initial=NO_TIME)) + 1

    def _search(self, frame: int) -> int:
        """The first row at or after a frame. It looks near the last answer first, which spares reading chunks."""
        guess, reach = min(max(frame + self._lead, 0), self._length - 1), SLACK_ROWS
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
        around = round(_LOOK_AROUND_S * self.clock.rate)
        self._check_rising(min(low, high) - around, max(low, high) + around, (first, stop))
        self._check(self._frames(self._stamps(low, high)), (first - SLACK_ROWS, stop + SLACK_ROWS))
        low, high = max(0, low - SLACK_ROWS), min(self._length, high + SLACK_ROWS)
        return slice(low, high), self._frames(self._stamps(low, high))

    def _check(self, frames: np.ndarray, span: FrameRange) -> None:
        if np.count_nonzero((frames < span[0]) | (frames >= span[1])) > max(30, len(frames) // 100):
            raise _disorder(self._where)

    def _check_rising(self, low: int, high: int, within: FrameRange | None = None) -> None:
        """Where time runs back, a search may find either of two rows. Refuse that, if it touches `within`."""
        stamps = self._stamps(low, high)
        groups = np.sort(stamps[len(stamps) % _MEDIAN_ROWS :].reshape(-1, _MEDIAN_ROWS))
        has_times = groups[:, _MEDIAN_ROWS // 2] < groups[:, -_MEDIAN_ROWS // 4]
        frames = self._frames(groups[has_times, _MEDIAN_ROWS // 2])
        reached, (first, stop) = np.maximum.accumulate(frames), within or (NO_TIME, -(NO_TIME + 1))
        back = (frames < reached - _MEDIAN_ROWS) & (frames - SLACK_ROWS < stop) & (reached + SLACK_ROWS > first)
        if back.any():
            cause = f"its time runs back at about {stamp_text(self.clock.time(int(reached[back][0])))}"
            raise InputError(self._where, cause, "Mend its times and sort it, or export the data and ingest that.")

    def _frame_near(self, row: int) -> int:
        """A row's frame, judged with its neighbours so that a stray stamp does not mislead the search."""
        frames = np.sort(self._frames(self._stamps(row - 4, row + 5)))
        return int(frames[len(frames) // 2])

    def _frames(self, stamps: np.ndarray) -> np.ndarray:
        known = stamps != NO_TIME
        return np.where(known, np.rint(self.clock.positions(np.where(known, stamps, 0))).astype(np.int64), NO_TIME)

    def _stamps(self, low: int, high: int) -> np.ndarray:
        return self._all.read(self._offset + max(0, low), self._offset + max(0, min(high, self._length)))


def stamped_axes(stamps: StoredStamps) -> list[StampedAxis]:
    """One for each stretch at one rate, in order."""
    edges = [stamps.rows.start, *_changes_of_rate(stamps), stamps.rows.stop]
    axes = [StampedAxis(stamps, range(*pair)) for pair in pairwise(edges)]
    for before, after in pairwise(axes):
        if after.clock.time_ns(after.span[0]) < before.clock.time_ns(before.span[1]) - NS:
            raise _disorder(stamps.where)
    return axes


def _changes_of_rate(stamps: StoredStamps) -> list[int]:
    """The rows at which another rate begins. One that ends again between two probes is refused when it is read."""
    known, last, changes = stamps.rows.start, stamps.rows.stop - _RATE_ROWS, list[int]()
    if last <= known or not (rate := _rate_at(stamps, known)):
        return []

    def differs(row: int) -> bool:
        return abs((_rate_at(stamps, row) or rate) / rate - 1) > 0.02

    elapsed_s = (float(stamps.read(last, last + 1)[0]) - float(stamps.read(known, known + 1)[0])) / NS
    is_even = abs(elapsed_s * rate - (last - known)) < 1
    count = 2 if is_even else _PROBES_IF_SHORT if len(stamps.rows) <= _SHORT_ROWS else _PROBES
    for probe in np.linspace(known, last, count, dtype=int).tolist():
        while known < probe and differs(probe):
            near = known + bisect_left(range(known, probe), True, key=differs)
            known = min(near + _RATE_ROWS, last)
            rates = rate, _rate_at(stamps, known) or _rate_at(stamps, probe)
            steps_s = np.diff(stamps.read(near, near + _RATE_ROWS + 1).astype(float)) / NS
            old, new = (np.minimum(np.abs(steps_s * each - 1), 1) for each in rates)
            changes.append(near + int(np.argmin(np.cumsum([0, *(old - new)]))))
            rate = rates[1]
            if len(changes) >= _MOST_RATES:
                raise InputError(stamps.where, "its stamps keep no steady rate", "Export the data, and ingest that.")
        known = max(known, probe)
    return sorted({row for row in changes if stamps.rows.start + 1 < row < stamps.rows.stop - 1})


def _rate_at(stamps: StoredStamps, row: int) -> float:
    """0 where none shows."""
    with suppress(RateError):
        if clock := fitted_clock(stamps.where, believable(stamps.read(row, row + _RATE_ROWS))):
            return clock.rate
    return 0


def _disorder(where: object) -> InputError:
    return InputError(where, "its times are out of order or missing", "Sort it by time, or restore it.")
