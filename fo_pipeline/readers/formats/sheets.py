"""Spreadsheets (xlsx, xls, xlsb and ods), a table for each sheet."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta
from itertools import islice

import pyarrow as pa
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from fo_pipeline.channels.limits import MAX_SPREADSHEET_BYTES
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, check_unpacked
from fo_pipeline.readers.numbers import decimal_mark
from fo_pipeline.readers.tables.table import HEAD_ROWS, table_of

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BATCH_CELLS = 500_000
_MAX_CELLS = 200_000_000


class SheetTable:
    def __init__(self, sheet: CalamineSheet, mapping: Mapping) -> None:
        self._sheet = sheet
        typed = (cell for row in islice(sheet.iter_rows(), HEAD_ROWS) for cell in row if isinstance(cell, str))
        self.decimal = mapping.decimal or decimal_mark(typed)
        self.head = list(islice(self._rows(), HEAD_ROWS))

    def batches(self, first_row: int, names: Sequence[str], texts: Collection[int]) -> Iterator[pa.Table]:
        rows = islice(self._rows(), first_row, None)
        while batch := list(islice(rows, 1 + _BATCH_CELLS // len(names))):
            yield table_of(batch, len(names))

    def _rows(self) -> Iterator[list[str]]:
        return (cells for row in self._sheet.iter_rows() if any(cells := [self._text(cell) for cell in row]))

    def _text(self, cell: object) -> str:
        if isinstance(cell, float):
            return str(int(cell)) if cell.is_integer() else repr(cell).replace(".", self.decimal)
        if isinstance(cell, timedelta):
            return self._text(cell.total_seconds())
        return " ".join(str(cell).split())


def sheets(item: InputFile, mapping: Mapping) -> Iterator[tuple[str, SheetTable]]:
    """Each sheet that holds anything, with its name."""
    content = item.head(MAX_SPREADSHEET_BYTES + 1)
    check_unpacked(item, len(content), item.size, MAX_SPREADSHEET_BYTES)
    try:
        if content.startswith(MARKS[0]):
            _check_size(item, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in book.sheet_names:
            if (sheet := book.get_sheet_by_name(name)).height:
                yield name, SheetTable(sheet, mapping)
    except CalamineError as error:
        remedy = "Save it again without a password, or as CSV. If it is a zip file, end its name in .zip."
        raise InputError(item, f"cannot be read as a spreadsheet ({error})", remedy) from None


def _check_size(item: InputFile, content: bytes) -> None:
    """A sheet is held as a full rectangle, so one cell in a far corner would ask for all memory."""
    with item.reading(), zipfile.ZipFile(io.BytesIO(content)) as book:
        check_unpacked(item, sum(entry.file_size for entry in book.infolist()), item.size, MAX_SPREADSHEET_BYTES)
        for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, book.namelist()):
            with book.open(name) as sheet:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1])) if corner else 0
            if corner and columns * int(corner[2]) > _MAX_CELLS:
                cause = f"a sheet spans more than the limit of {_MAX_CELLS:,} cells"
                raise InputError(item, cause, "Delete its stray cells, or save it as CSV.")
