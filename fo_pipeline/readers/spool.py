"""Parsed rows, parked in a temporary file.

A whole export is parsed before any of it is used: a fault near its end then stores nothing, rows may come in any
order, and memory stays flat.
"""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fo_pipeline.channels.columns import Column

_ITEM = 8  # bytes in an int64 or a float64
_LARGEST_BUNCH = 20_000
MIN_RECORD_VALUES = 4000  # a long table brings each tag a few rows at a time


class Spool:
    def __init__(self) -> None:
        self._file, self._end = tempfile.TemporaryFile(), 0  # noqa: SIM115
        self._folders = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self._folders.close()

    def folder(self) -> Path:
        """A new one, which lasts as long as the spool, for a format whose library reads only from the disk."""
        return Path(self._folders.enter_context(tempfile.TemporaryDirectory()))

    def append(self, array: np.ndarray) -> int:
        offset, self._end = self._end, self._end + array.nbytes
        self.replace(offset, array)
        return offset

    def replace(self, offset: int, array: np.ndarray) -> None:
        self._file.seek(offset)
        self._file.write(np.ascontiguousarray(array).data)

    def load(self, offset: int, into: np.ndarray) -> np.ndarray:
        self._file.seek(offset)
        self._file.readinto(into.data)
        return into


@dataclass(frozen=True)
class Batch:
    """A batch of rows in the spool: their times, and their values column by column."""

    spool: Spool
    rows: int
    times_at: int
    values_at: int

    def times(self) -> np.ndarray:
        return self.spool.load(self.times_at, np.empty(self.rows, np.int64))

    def set_times(self, times: np.ndarray) -> None:
        self.spool.replace(self.times_at, times)

    def copy_column(self, column: int, first_row: int, into: np.ndarray) -> None:
        self.spool.load(self.values_at + (column * self.rows + first_row) * _ITEM, into)

    def values(self, columns: Sequence[int]) -> np.ndarray:
        values = np.empty((len(columns), self.rows))
        for column, row in zip(columns, values, strict=True):
            self.copy_column(column, 0, row)
        return values


class Stream:
    """Rows that share their stamps, in the order of the file."""

    def __init__(self, spool: Spool, columns: Sequence[Column]) -> None:
        self.spool, self.columns = spool, list(columns)
        self.present = np.zeros(len(columns), np.int64)  # values in each column
        self.garbled: dict[int, tuple[int, str]] = {}  # column: count and example of cells that are no number
        self.records: list[Batch] = []
        self._held: list[tuple[np.ndarray, np.ndarray]] = []
        self._held_values = 0

    def add(self, times: np.ndarray, values: np.ndarray) -> None:
        """Add rows: int64 nanoseconds, and float64 columns by rows."""
        self._held.append((times, values))
        self._held_values += values.size
        if self._held_values >= MIN_RECORD_VALUES:
            times, values = self._take_held()
            cut = _last_bunch(times)
            self._store(times[:cut], values[:, :cut])
            if cut < len(times):
                self._held = [(times[cut:].copy(), values[:, cut:].copy())]

    def finish(self) -> Self:
        if self._held:
            self._store(*self._take_held())
        return self

    def all_times(self) -> Iterator[np.ndarray]:
        return (record.times() for record in self.records)

    def _take_held(self) -> tuple[np.ndarray, np.ndarray]:
        held, self._held, self._held_values = self._held, [], 0
        if len(held) == 1:
            return held[0]
        return np.concatenate([times for times, _ in held]), np.concatenate([values for _, values in held], axis=1)

    def _store(self, times: np.ndarray, values: np.ndarray) -> None:
        if len(times):
            if (finite := np.isfinite(values)).all():
                self.present += len(times)
            else:
                self.present += np.count_nonzero(finite, axis=1)
                values = np.where(finite, values, np.nan)
            self.records.append(Batch(self.spool, len(times), self.spool.append(times), self.spool.append(values)))


def _last_bunch(times: np.ndarray) -> int:
    """If rows may come in bunches, where the last begins: a bunch is counted within one record."""
    steps = np.abs(np.diff(times)).astype(np.float64)
    if not len(steps) or (np.mean(steps <= steps.mean() / 4) <= 0.03 and (steps > 1.8 * np.median(steps)).sum() < 2):
        return len(times)
    start = int(np.flatnonzero(steps > steps.mean()).max(initial=-1)) + 1
    return start if len(times) - start < _LARGEST_BUNCH else len(times)
