"""What text files, sheets and Parquet files have in common: rows of cells."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Protocol

import pyarrow as pa

HEAD_ROWS = 300


class Table(Protocol):
    @property
    def head(self) -> Sequence[Sequence[str]]:
        """The first rows, as trimmed text."""
        ...

    @property
    def decimal(self) -> str: ...

    def batches(self, first_row: int, names: Sequence[str], texts: Collection[int]) -> Iterator[pa.Table]:
        """The rows from `first_row` on, a column for each name. Those numbered in `texts` are never made floats."""
        ...


def table_of(rows: Sequence[Sequence[str]], width: int) -> pa.Table:
    """Rows of text, cut or padded to `width`."""
    columns = [
        pa.array([row[index] if index < len(row) else "" for row in rows], pa.string()) for index in range(width)
    ]
    return pa.table(columns, [str(index) for index in range(width)])


def filled_width(row: Sequence[str]) -> int:
    """The length of a row without its trailing blanks."""
    return next((index for index in range(len(row), 0, -1) if row[index - 1]), 0)
