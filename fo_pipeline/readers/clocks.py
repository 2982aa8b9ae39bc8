"""The clock that a stream's rows keep, judged from its first rows."""

from __future__ import annotations

import numpy as np

from fo_pipeline.errors import InputError
from fo_pipeline.readers.grid import NO_TIME, NS, Grid
from fo_pipeline.readers.rates import counted_rate, fitted_grid
from fo_pipeline.readers.spool import Stream

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 3000, 24


def clock_of(where: object, stream: Stream, column: int | None) -> tuple[Grid, int] | None:
    """The grid of all rows or of one column's, and the nanoseconds between bunches if rows come in bunches."""
    stamps, values = _first_rows(stream, column)
    if len(stamps) < 2:
        return None
    steps, differs = np.abs(np.diff(stamps)), (np.abs(np.diff(values, axis=1)) > 0).any(axis=0)
    crowded = steps <= np.mean(np.minimum(steps, np.quantile(steps, 0.999))) / 4
    bunches = counted_rate(stamps) if (crowded & differs).sum() > 0.2 * differs.sum() else None
    if bunches and _is_one_pmu(steps[crowded], values, *bunches):
        return Grid(float(bunches[0])), bunches[1]
    grid = fitted_grid(where, stamps)
    if bunches or (grid and np.mean((np.diff(np.rint(grid.positions(stamps))) == 0) & differs) > 0.3):
        remedy = "Export finer stamps, or if rows are of several PMUs, set `tag_column` in a --mapping file."
        raise InputError(where, "many rows share a stamp and differ in their values", remedy)
    return (grid, 0) if grid else None


def _first_rows(stream: Stream, column: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Stamps and values of the rows in which a column has a value, or of all rows for the fullest columns."""
    columns = fullest(stream) if column is None else [column]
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


def fullest(stream: Stream) -> list[int]:
    return np.argsort(-stream.present, kind="stable")[:_SAMPLE_COLUMNS].tolist()


def _is_one_pmu(steps_within: np.ndarray, values: np.ndarray, rate: int, period_ns: int) -> bool:
    """Rows under one stamp may be successive frames, or one frame of several PMUs."""
    if not steps_within.any() and abs(np.log10(period_ns) - round(np.log10(period_ns))) > 0.01:
        return False  # no rounding gives such stamps
    size = max(2, round(rate * period_ns / NS))
    near, far = (np.nan_to_num(np.abs(values[:, lag:] - values[:, :-lag])) for lag in (1, size))
    near, far = np.median(near, axis=1), np.quantile(far, 0.75, axis=1)
    return not ((near > 3 * far) & (far > 0)).any()  # a column that counts fractions of a second recurs exactly
