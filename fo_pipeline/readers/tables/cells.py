"""What the first rows of a table look like: names, values, or times."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from fo_pipeline.channels.frame_clock import NS, UNIT_NS, unix_unit
from fo_pipeline.channels.names import is_unit
from fo_pipeline.readers.numbers import decimal_mark, number
from fo_pipeline.readers.tables.table import filled_width
from fo_pipeline.readers.timestamps.dates import needs_order, read_date

TextRows = Sequence[Sequence[str]]


def filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def is_datum(cell: str) -> bool:
    """Whether a cell is a number, a time or a date."""
    if not re.search(r"\d", cell) or len(cell) > 60:
        return False
    is_time = bool(re.search(r"(^|[ T_'\"])\d\d?:\d\d(?!\d)|^\d{8}[T_ -]\d{6}|^[\d./-]{8,10}[T_ ]\d\d[-.]\d\d", cell))
    is_date = bool(re.fullmatch(r"[\d./ -]+", cell) and needs_order(cell)) or read_date(cell, None) is not None
    return is_time or is_date or any(not math.isnan(number(cell, mark)) for mark in ".,")


def first_row_of_values(head: TextRows) -> int | None:
    """The first row that is about as wide as the table, and at least half numbers."""
    width = max(map(filled, head[-5:]), default=0)
    rows = (
        n
        for n, row in enumerate(head)
        if 2 * filled(row) > width and 2 * sum(map(is_datum, row[:50])) >= filled(row[:50])
    )
    return next(rows, None)


def likely_names(head: TextRows) -> tuple[int | None, list[str]]:
    """The last full row above the values, and its names. A table with none has `column 1`, `column 2` and so on."""
    first = first_row_of_values(head)
    width = max(map(filled_width, head[first or 0 :]), default=0)
    rows = [row for row in range(first or 0) if 2 * filled(head[row]) > width and not is_unit_row(head[row])]
    if not rows:
        return None, [f"column {place + 1}" for place in range(width)]
    return rows[-1], list(head[rows[-1]][: filled_width(head[rows[-1]])])


def is_unit_row(row: Sequence[str]) -> bool:
    cells = [cell.strip("()[]") for cell in row]
    return 2 * sum(cell == "-" or is_unit(cell) for cell in cells) >= max(1, filled(cells[1:]))


def rising(rows: TextRows, column: int) -> np.ndarray | None:
    """A column's numbers, if they never fall."""
    cells = [row[column] for row in rows[:40] if column < len(row) and row[column]]
    decimal = decimal_mark(cells)
    values = np.array([value for cell in cells if math.isfinite(value := number(cell, decimal))])
    return values if 2 * len(values) > len(cells) and (np.diff(values) >= 0).all() else None


def holds_times(name: str, rows: TextRows, column: int) -> bool:
    """Whatever it is called: stamps, Unix times, or seconds under no name or under that unit."""
    if (cell := "".join(rows[0][column : column + 1])) and ":" in cell and is_datum(cell):
        return True
    if (values := rising(rows, column)) is None:
        return False
    if unit := unix_unit(values[0]):
        return bool(column == 0 or values[-1] > values[0]) and np.ptp(values) * UNIT_NS[unit] <= len(values) * NS
    is_index = column == 0 and re.fullmatch(r"(Unnamed: 0)?", name) and (values % 1).any()
    return bool(values[-1] > values[0] and (is_index or re.search(r"(?:[(\[]| in )(?:s|sec|seconds)[)\]]?$", name)))
