"""A workspace's tables and matrices, laid out as any other table is."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from fo_pipeline.readers.formats.arrow import SHOWN_ROWS, shown
from fo_pipeline.readers.tables.table import HEAD_ROWS

_BATCH_CELLS = 1_000_000


class ArrayTable:
    """Rows of text, over columns in memory."""

    decimal = "."

    def __init__(self, top: Sequence[Sequence[str]], columns: Sequence[np.ndarray], *, is_zoned: bool = False) -> None:
        self._columns, self._top_rows = [_arrow(column, is_zoned) for column in columns], len(top)
        count = SHOWN_ROWS if top else HEAD_ROWS  # with no top, the header is among the rows
        self.head = [*top, *map(list, zip(*(shown(column[:count]) for column in self._columns), strict=True))]

    def batches(self, first_row: int, names: Sequence[str], texts: Collection[int]) -> Iterator[pa.Table]:
        step = 1 + _BATCH_CELLS // len(names)
        for first in range(max(0, first_row - self._top_rows), len(self._columns[0]), step):
            columns = [column[first : first + step] for column in self._columns[: len(names)]]
            yield pa.table(columns, list(map(str, range(len(columns)))))


def table_of_frame(frame: pd.DataFrame, *, is_zoned: bool) -> ArrayTable:
    """A `table`, or a `timetable`, whose times are its index."""
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
    units = units if len(units) == len(frame.columns) else [""] * len(frame.columns)
    names, columns = (["Time"], [frame.index.to_numpy()]) if frame.index.dtype.kind in "Mm" else ([], [])
    for (name, series), unit in zip(frame.items(), units, strict=True):
        if np.iscomplexobj(values := series.to_numpy()):
            names += [f"{name} magnitude" + f" [{unit}]" * bool(unit), f"{name} angle [rad]"]
            columns += [np.abs(values), np.angle(values)]
        else:
            names.append(f"{name} [{unit}]" if unit else str(name))
            columns.append(values)
    return ArrayTable([names], columns, is_zoned=is_zoned)


def _arrow(column: np.ndarray, is_zoned: bool) -> pa.Array:
    if column.dtype.kind == "M":
        return pa.array(column.astype("M8[ns]")).cast(pa.timestamp("ns", "UTC" if is_zoned else None))
    if column.dtype.kind == "m":
        return pa.array(column / np.timedelta64(1, "s"))
    if column.dtype.kind in "fiub":
        return pa.array(column.astype(column.dtype.newbyteorder("=") if column.dtype.kind != "b" else np.uint8))
    cells = (cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell for cell in column)
    return pa.array([str(cell) if isinstance(cell, str | int | float) else "" for cell in cells], pa.string())
