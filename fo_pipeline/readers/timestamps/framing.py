"""Put spooled rows on frames, whether their stamps are rounded, repeated, bunched or out of order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME, FrameClock, FrameRange
from fo_pipeline.channels.notes import Notes, counted, stamp_text
from fo_pipeline.channels.rates import RateError, phase_of
from fo_pipeline.errors import InputError
from fo_pipeline.readers.spool import Batch, Stream
from fo_pipeline.readers.timestamps.cadence import columns_by_cadence, sharing_stamps
from fo_pipeline.readers.timestamps.counting import counted_frames
from fo_pipeline.readers.timestamps.leaps import set_leap_seconds_aside
from fo_pipeline.readers.timestamps.strays import set_strays_aside
from fo_pipeline.spans import merged

_SPAN_BRIDGE = 9000
_STRETCH_ROWS, _STRETCHES = 200, 5  # so many stretches off the clock are a change of rate, not a passing fault
_WORTH_A_WARNING = ("set aside", "placed by counting", "at a lower rate")


@dataclass(frozen=True)
class _Placed:
    record: Batch
    span: FrameRange
    frames_at: int | None  # where the rows' frames are in the spool; None if they simply count up through the span


class SpooledSeries:
    """The columns of a stream that share a rate."""

    def __init__(self, clock: FrameClock, columns: list[int]) -> None:
        self.clock, self.columns = clock, columns
        self.spans: list[FrameRange] = []
        self.clashes = 0  # values met so far that an earlier row gave differently
        self._placed: list[_Placed] = []

    def place(self, record: Batch, frames: np.ndarray) -> None:
        plain = bool((np.diff(frames) == 1).all() and frames[0] != NO_TIME)
        if len(used := frames if plain else np.sort(frames[frames != NO_TIME])):
            span = (int(used[0]), int(used[-1]) + 1)
            self._placed.append(_Placed(record, span, None if plain else record.spool.append(frames)))
            parts = np.split(used, np.flatnonzero(np.diff(used) > _SPAN_BRIDGE) + 1)
            self.spans = merged([*self.spans, *((int(part[0]), int(part[-1]) + 1) for part in parts)], _SPAN_BRIDGE)

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        result, filled_to = np.full((len(columns), stop - first), np.nan), first
        for placed in self._placed:
            low, high = max(first, placed.span[0]), min(stop, placed.span[1])
            if low >= high:
                continue
            if placed.frames_at is None and low >= filled_to:
                for column, row in zip(columns, result, strict=True):
                    placed.record.copy_column(column, low - placed.span[0], row[low - first : high - first])
            else:
                self._scatter(placed, columns, first, result)
            filled_to = max(filled_to, high)
        return result

    def _scatter(self, placed: _Placed, columns: Sequence[int], first: int, result: np.ndarray) -> None:
        record, at = placed.record, placed.frames_at
        frames = np.arange(*placed.span) if at is None else record.spool.load(at, np.empty(record.rows, np.int64))
        rows = np.flatnonzero((frames >= first) & (frames < first + result.shape[1]))[::-1]  # so that the first wins
        places = frames[rows] - first
        for target, values in zip(result, record.values(columns)[:, rows], strict=True):
            present = ~np.isnan(values)
            free = present & np.isnan(target[places])
            target[places[free]] = values[free]
            self.clashes += int(np.count_nonzero(present & (target[places] != values)))


def framed(where: object, streams: Sequence[Stream], notes: Notes) -> dict[Stream, list[SpooledSeries]]:
    set_strays_aside(streams, notes)
    set_leap_seconds_aside(streams, notes)
    faults: Counter[str] = Counter()
    result, refusals = {}, []
    for stream in streams:
        try:
            result[stream] = list(_series_of(where, stream, faults)) if stream.columns else []
        except RateError as error:  # a historian's export may hold slow tags beside the phasors
            refusals.append(error)
            faults["set aside for a rate outside the limits"] += int(stream.present.max())
    if refusals and not any(result.values()):
        raise refusals[0]
    for fault, count in faults.items():
        if count:
            (notes.warn if fault.startswith(_WORTH_A_WARNING) else notes.fact)(f"{counted(count, 'row')} {fault}")
    if not any(result.values()):
        cause = "it has too few rows with values, or their stamps keep no steady rate"
        raise InputError(where, cause, "Export it at the PMU's own rate, with times to the millisecond.")
    return result


def _series_of(where: object, stream: Stream, faults: Counter[str]) -> Iterator[SpooledSeries]:
    cadences = columns_by_cadence(where, stream)
    for cadence, members in cadences.items():
        if cadence is None:
            faults["set aside for having no steady rate"] += int(stream.present[members].max())
            continue
        series, phase = SpooledSeries(cadence.clock, members), 0.0
        for record in stream.records:
            times, frames = record.times(), np.full(record.rows, NO_TIME)
            used = times != NO_TIME
            if len(cadences) > 1:
                used &= ~np.isnan(record.values(members)).all(axis=0)
            if cadence.bunches and used.any():
                before, is_last = series.spans[-1][1] if series.spans else None, record is stream.records[-1]
                frames[used] = counted_frames(times[used], cadence.clock, cadence.bunches, before, is_last, faults)
            elif used.any():
                frames[used], phase = _snapped_frames(record, members, used, cadence.clock, phase, faults)
                _check_rate(where, times[used], frames[used], cadence.clock, faults)
                _check_shared_frames(where, record, members, used, frames[used])
            series.place(record, frames)
        if series.spans:
            yield series


def _snapped_frames(
    record: Batch, columns: list[int], used: np.ndarray, clock: FrameClock, phase: float, faults: Counter[str]
) -> tuple[np.ndarray, float]:
    """Each row's nearest frame, and the phase of the stamps, which follows a clock that drifts."""
    positions = clock.positions(record.times()[used])
    if len(positions) > 100:
        phase += phase_of(positions[:: 7 if len(positions) > 2000 else 1] - phase)
        phase -= round(phase) if abs(phase) > 0.75 else 0
    frames = np.rint(positions - phase).astype(np.int64)
    if len(frames) > 1 and (np.diff(frames) <= 0).any():
        faults["in a bunch spread over the frames left empty"] += _spread(frames, record.values(columns[:200])[:, used])
        faults["out of order put in order"] += int(min((np.diff(frames) < 0).sum(), (np.diff(frames) > 0).sum()))
        faults["with a repeated stamp merged"] += len(frames) - len(np.unique(frames))
    return frames, phase


def _check_rate(where: object, times: np.ndarray, frames: np.ndarray, clock: FrameClock, faults: Counter[str]) -> None:
    """The rate was fitted to the first rows. Snapping later ones of another rate would alias them."""
    if (np.diff(frames) == 1).all():
        return
    stretches = np.sort(times)[: len(times) - len(times) % _STRETCH_ROWS].reshape(-1, _STRETCH_ROWS)
    positions = clock.positions(stretches)
    off_clock = np.abs(np.exp(2j * np.pi * (positions % 1)).mean(axis=1)) < 0.2
    if off_clock.sum() >= _STRETCHES:
        when = stamp_text(stretches[off_clock][0, 0].view("datetime64[ns]"))
        raise InputError(where, f"it stops being {clock.rate:g} frames a second near {when}", "Split the file there.")
    steps = np.rint(np.diff(positions))
    if (slow := (steps.min(axis=1) > 1) & (steps.max(axis=1) == steps.min(axis=1))).sum() >= _STRETCHES:
        faults["at a lower rate than the first leave the frames between them empty"] += int(slow.sum()) * _STRETCH_ROWS


def _check_shared_frames(
    where: object, record: Batch, columns: list[int], used: np.ndarray, frames: np.ndarray
) -> None:
    """Times of a few significant digits grow coarser than the frames after the first rows, which gave the rate."""
    if (shared := np.diff(frames) == 0).sum() > _STRETCH_ROWS:
        differs = (np.abs(np.diff(record.values(columns[:200])[:, used], axis=1)) > 0).any(axis=0)
        if (shared & differs).sum() > max(_STRETCH_ROWS, len(frames) // 20):
            raise sharing_stamps(where)


def _spread(frames: np.ndarray, values: np.ndarray) -> int:
    """Late rows that were stamped on arrival share a frame. Lay them out if they fill the hole beside them exactly."""
    steps, moved = np.diff(frames), 0
    copies = (steps == 0) & ~(np.abs(np.diff(values, axis=1)) > 0).any(axis=0)
    uneven = np.flatnonzero(steps != 1)
    for run in np.split(uneven, np.flatnonzero(np.diff(uneven) > 2) + 1):
        part = slice(run[0], run[-1] + 1)
        if steps[part].sum() == len(steps[part]) and steps[part].min() == 0 and not copies[part].any():
            even = frames[run[0]] + np.arange(len(steps[part]))
            moved, frames[part] = moved + int((frames[part] != even).sum()), even
    return moved
