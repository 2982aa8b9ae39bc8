"""Tell a file's format by its content, and tell the files that are no exports."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Literal

from fo_pipeline.channels.columns import IGNORED, Column
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, PassedOver
from fo_pipeline.readers.formats import arrow, sheets
from fo_pipeline.readers.formats.c37118.capture import holds_only_configuration
from fo_pipeline.readers.formats.c37118.frames import holds_frames
from fo_pipeline.readers.formats.c37118.packets import is_packet_capture
from fo_pipeline.readers.formats.c37118.pdat import is_pdat
from fo_pipeline.readers.formats.comtrade.record import is_cff, is_configuration
from fo_pipeline.readers.formats.delimited import TextTable
from fo_pipeline.readers.formats.matlab.loading import is_matlab
from fo_pipeline.readers.quantities import channels_under, meanings_in, named_quantities
from fo_pipeline.readers.tables.cells import TextRows, filled, first_row_of_values, is_datum
from fo_pipeline.readers.tables.header import find_header
from fo_pipeline.readers.tables.table import Table

FileFormat = Literal["store", "matlab", "spreadsheet", "arrow", "cff", "packets", "pdat", "frames", "text"]
TABLES = ("text", "arrow", "spreadsheet")

# A file with such a suffix was meant as an export, so if it cannot be read, that is a failure.
_EXPORT_SUFFIXES = {
    *(".csv", ".tsv", ".dat", ".cff", ".parquet", ".pq", ".arrow", ".arrows", ".feather"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".pdat", ".c37", ".c37118", ".pcap", ".pcapng", ".mat"),
}
_LONGEST_LIST_BYTES = 2**21  # of PMUs or tags; a larger table is not opened to see if it is one
_TELLING_ROWS = 60
_OTHER_PACKINGS = re.compile(rb"(?s)7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[ \0]")


def format_of(item: InputFile) -> FileFormat:
    """Whatever has no mark of another format is tried as text."""
    if item.store is not None:
        return "store"
    head = item.head(512)
    if is_matlab(item, head):
        return "matlab"
    if _OTHER_PACKINGS.match(head):
        raise InputError(item, "it is packed with tar, 7z, rar or zstd", "Unpack it, or pack it with zip.")
    if head.startswith(sheets.MARKS):
        return "spreadsheet"
    if head.startswith(arrow.MARKS):
        return "arrow"
    if is_packet_capture(head):
        return "packets"
    if is_cff(head):
        return "cff"
    if is_pdat(item, head):
        return "pdat"
    return "frames" if holds_frames(item) else "text"


def tables_in(item: InputFile, kind: FileFormat, mapping: Mapping, notes: Notes) -> Iterator[Table]:
    if kind == "spreadsheet":
        yield from (table for _, table in sheets.sheets(item, mapping))
    elif kind in TABLES:
        yield arrow.ArrowTable(item, mapping) if kind == "arrow" else TextTable(item, mapping, notes)


def passed_over(item: InputFile) -> PassedOver | None:
    """Why a file that was found in a folder is no export, if it is none."""
    is_meant = item.suffix in _EXPORT_SUFFIXES
    if item.is_named or (is_meant and item.size > _LONGEST_LIST_BYTES):
        return None
    try:
        item.head(1)
    except InputError:
        return None  # what cannot be opened may be an export, and is refused as one
    remedy = "If it is an export, name it by itself to see what it needs."
    try:
        if (kind := format_of(item)) == "frames" and holds_only_configuration(item):
            return PassedOver(item, "it holds no data frame", "A configuration in it serves the captures beside it.")
        if kind not in TABLES or (item.suffix == ".cfg" and is_configuration(item)):
            return None
        heads = [table.head for table in tables_in(item, kind, Mapping(), Notes())]
    except InputError as error:
        return None if is_meant else PassedOver(item, error.cause, remedy)
    is_list = bool(heads) and all(map(_is_list, heads))
    if is_meant and not is_list:
        return None
    tables = [columns for head in heads if (columns := _timed_columns(item, head)) is not None]
    if tables and (is_meant or item.suffix == ".txt" or any(_name_a_channel(item, columns) for columns in tables)):
        return None
    if tables:
        return PassedOver(item, "its columns name nothing that a PMU measures", remedy)
    if is_list:
        return PassedOver(item, "it is a list, with no times", remedy)
    if item.suffix == ".txt" and any(map(_is_mostly_numbers, heads)):
        return None
    return PassedOver(item, "it holds no table of times and values", remedy)


def _timed_columns(item: InputFile, head: TextRows) -> list[Column] | None:
    """The columns or tags, if there are times with numbers beside them, which prose and logs have not."""
    try:
        header = find_header(item, head, Mapping())
    except InputError:
        return None
    values = [header.roles["value"]] if "value" in header.roles else list(header.columns)[:50]
    rows = [dict(enumerate(row)) for row in head[header.first_row :][:_TELLING_ROWS]]
    timed = [row for row in rows if is_datum(row.get(header.time or 0, ""))]
    measured = [row for row in timed if any(is_datum(row.get(index, "")) for index in values)]
    return channels_under(header, head) if len(measured) > 1 and 4 * len(timed) > 3 * len(rows) else None


def _name_a_channel(item: InputFile, columns: list[Column]) -> bool:
    return any(one and one is not IGNORED for one in meanings_in(columns)) or bool(named_quantities([item.path]))


def _is_list(head: TextRows) -> bool:
    """Of PMUs or tags: a table in which each row has a name of its own."""
    rows = [row for row in head if filled(row) > 1 and len(row) == max(map(len, head[-3:]))]
    if any(map(is_datum, rows[0] if rows else ())) or len(rows) < 2:
        return False
    rows = [row for row in rows if any(map(is_datum, row))] or rows[1:]
    if len(rows) < 2 and not any(map(is_datum, rows[0])):  # a header of two rows, whose values are missing
        return False
    return any(len(set(cells)) == len(cells) and all(map(_is_name, cells)) for cells in zip(*rows, strict=True))


def _is_name(cell: str) -> bool:
    """A stamp has more digits, however it is spelled."""
    return bool(re.search(r"[^\W\d]", cell)) and len(re.findall(r"\d", cell)) < 8 and not is_datum(cell)


def _is_mostly_numbers(head: TextRows) -> bool:
    rows = [row for row in head[first_row_of_values(head) or 0 :] if filled(row) > 1]
    return 2 * sum(4 * sum(map(is_datum, row[:50])) >= 3 * filled(row[:50]) for row in rows) > len(head)
