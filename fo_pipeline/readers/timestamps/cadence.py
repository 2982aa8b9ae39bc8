"""The cadence that a stream's rows keep, judged from its first rows."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME, NS, FrameClock
from fo_pipeline.channels.rates import STANDARD_RATES, RateError, counted_rate, fitted_clock
from fo_pipeline.errors import InputError
from fo_pipeline.readers.spool import Stream
from fo_pipeline.readers.timestamps.counting import Bunches, bunches_in, is_coarse

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 3000, 24
_COUNTING = '`time_column = ""`, `rate` and `start` if no row is absent'


class Cadence(NamedTuple):
    clock: FrameClock
    bunches: Bunches | None = None  # if rows come in bunches, and must be counted


def columns_by_cadence(where: object, stream: Stream) -> dict[Cadence | None, list[int]]:
    """A table may hold PMUs of several rates, the slower ones with blanks between their values."""
    is_sparse = stream.present < 0.9 * sum(record.rows for record in stream.records)
    best = _fullest(stream)[0]
    usual = _cadence(where, stream, best if is_sparse[best] else None)
    cadences: dict[Cadence | None, list[int]] = defaultdict(list)
    for column in np.flatnonzero(stream.present).tolist():
        own = None
        with suppress(RateError):
            own = _cadence(where, stream, column) if is_sparse[column] and stream.present[column] >= 20 else None
        cadences[own if own and (not usual or own.clock.rate != usual.clock.rate) else usual].append(column)
    return cadences


def _cadence(where: object, stream: Stream, column: int | None) -> Cadence | None:
    """Of the rows in which a column has a value, or of all rows."""
    stamps, values = _first_rows(stream, column)
    if len(stamps) < 2:
        return None
    steps, differs = np.abs(np.diff(stamps)), (np.abs(np.diff(values, axis=1)) > 0).any(axis=0)
    crowded = steps <= np.mean(np.minimum(steps, np.quantile(steps, 0.999))) / 4
    counted = counted_rate(stamps) if crowded.any() or steps.max() > 1.8 * np.median(steps) else None
    is_crowded = (crowded & differs).sum() > 0.2 * differs.sum()
    if counted and (is_crowded or ((crowded & differs).sum() > 0.03 * differs.sum() and is_coarse(stamps, counted[1]))):
        if not _is_one_pmu(steps[crowded], values, *counted):
            raise sharing_stamps(where)
        return _counted(stamps, *counted)
    clock = fitted_clock(where, stamps)
    if counted and _are_hurried(steps, values, counted[0], clock):
        return _counted(stamps, *counted)
    if clock and np.mean((np.diff(np.rint(clock.positions(stamps))) == 0) & differs) > 0.3:
        raise sharing_stamps(where)
    if clock and clock.rate not in STANDARD_RATES and (rate := _rate_of_rows(stamps)) and clock.rate > 1.01 * rate:
        cause = f"it has {rate} rows a second, but times that step by {1000 / clock.rate:.4g} ms: they are too coarse"
        raise InputError(where, cause, f"Export finer stamps. Or, in a --mapping file, set {_COUNTING}.")
    return Cadence(clock) if clock else None


def _rate_of_rows(stamps: np.ndarray) -> int | None:
    """The standard rate that the number of rows gives over their span, if any does."""
    measured = (len(np.unique(stamps)) - 1) * NS / np.ptp(stamps)
    return next((rate for rate in STANDARD_RATES if abs(measured / rate - 1) < 0.005 + 1 / len(stamps)), None)


def sharing_stamps(where: object) -> InputError:
    remedy = f"Export finer stamps. Or, in a --mapping file, set `tag_column` for rows of several PMUs, or {_COUNTING}."
    return InputError(where, "many rows share a stamp and differ in their values", remedy)


def _counted(stamps: np.ndarray, rate: int, period_ns: int) -> Cadence:
    return Cadence(clock := FrameClock(float(rate)), bunches_in(stamps, clock, period_ns))


def _are_hurried(steps: np.ndarray, values: np.ndarray, rate: int, clock: FrameClock | None) -> bool:
    """Evenly spaced pauses lie between bunches that were stamped in a hurry, or are a faster PMU's dropouts."""
    pauses = steps > 1.8 * np.median(steps)
    sizes = np.diff(np.flatnonzero(pauses))
    if not len(sizes) or np.mean(sizes == np.median(sizes)) < 0.7 or (clock and rate > 0.97 * clock.rate):
        return False
    leaps = []  # of the columns that move steadily, such as angles: their change over a pause, in usual steps
    for changes in np.diff(values, axis=1):
        within, across = (changes[rows & np.isfinite(changes)] for rows in (~pauses, pauses))
        if len(within) and len(across) and (within % 1).any():  # whole numbers may only count the rows
            usual = np.median(within)
            leaps += [np.median(across) / usual] if abs(usual) > 4 * np.median(np.abs(within - usual)) else []
    return bool(np.median(leaps) < 1.5) if leaps else not clock or clock.rate not in STANDARD_RATES


def _first_rows(stream: Stream, column: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Stamps and values of the rows in which a column has a value, or of all rows for the fullest columns."""
    columns = _fullest(stream) if column is None else [column]
    stamps, values = np.empty(0, np.int64), np.empty((len(columns), 0))
    for record in stream.records:
        times, more = record.times(), record.values(columns)
        rows = np.flatnonzero((times != NO_TIME) & (column is None or ~np.isnan(more[0])))
        if len(rows) > _SAMPLE_ROWS and np.mean(np.diff(times[rows]) < 0) < 0.01:  # shuffled rows are all needed
            rows = rows[:_SAMPLE_ROWS]
        stamps, values = np.concatenate([stamps, times[rows]]), np.concatenate([values, more[:, rows]], axis=1)
        if len(stamps) >= _SAMPLE_ROWS:
            break
    return stamps, values


def _fullest(stream: Stream) -> list[int]:
    return np.argsort(-stream.present, kind="stable")[:_SAMPLE_COLUMNS].tolist()


def _is_one_pmu(steps_within: np.ndarray, values: np.ndarray, rate: int, period_ns: int) -> bool:
    """Rows under one stamp may be successive frames, or one frame of several PMUs."""
    if not steps_within.any() and abs(np.log10(period_ns) - round(np.log10(period_ns))) > 0.01:
        return False  # no rounding gives such stamps
    size = max(2, round(rate * period_ns / NS))
    near, far = (np.nan_to_num(np.abs(values[:, lag:] - values[:, :-lag])) for lag in (1, size))
    near, far = np.median(near, axis=1), np.quantile(far, 0.75, axis=1)
    return not ((near > 3 * far) & (far > 0)).any()  # a column that counts fractions of a second recurs exactly
