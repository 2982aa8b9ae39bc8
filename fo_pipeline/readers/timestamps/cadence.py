"""The cadence that a stream's rows keep, judged from its first rows."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME, NS, FrameClock
from fo_pipeline.channels.rates import RateError, counted_rate, fitted_clock
from fo_pipeline.errors import InputError
from fo_pipeline.readers.spool import Stream

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 3000, 24


class Cadence(NamedTuple):
    clock: FrameClock
    bunch_ns: int = 0  # from one bunch of rows to the next, if they come in bunches under one stamp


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
    bunches = counted_rate(stamps) if (crowded & differs).sum() > 0.2 * differs.sum() else None
    if bunches and _is_one_pmu(steps[crowded], values, *bunches):
        return Cadence(FrameClock(float(bunches[0])), bunches[1])
    clock = fitted_clock(where, stamps)
    if bunches or (clock and np.mean((np.diff(np.rint(clock.positions(stamps))) == 0) & differs) > 0.3):
        remedy = "Export finer stamps, or if rows are of several PMUs, set `tag_column` in a --mapping file."
        raise InputError(where, "many rows share a stamp and differ in their values", remedy)
    return Cadence(clock) if clock else None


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
