"""Recognise each export among the files, and read it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path, PurePath

from fo_pipeline.channels.feed import Feed
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes, counted
from fo_pipeline.channels.understanding import Slot, Understanding, understand
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, beside, find_items
from fo_pipeline.readers.formats import arrow, sheets
from fo_pipeline.readers.formats.c37118.capture import capture_streams, holds_frames
from fo_pipeline.readers.formats.c37118.pdat import is_pdat, pdat_streams
from fo_pipeline.readers.formats.comtrade.record import comtrade_streams
from fo_pipeline.readers.formats.contest import contest_streams, contest_variable
from fo_pipeline.readers.formats.delimited import TextTable
from fo_pipeline.readers.spool import Spool, Stream
from fo_pipeline.readers.tables.cells import likely_names
from fo_pipeline.readers.tables.header import find_header
from fo_pipeline.readers.tables.rows import ReadContext, RowReader
from fo_pipeline.readers.tables.table import Table
from fo_pipeline.readers.timestamps.dates import without_stamps
from fo_pipeline.readers.timestamps.framing import SpooledSeries, framed

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_DEFAULT_SHEET = re.compile(r"(?i)(sheet|tabelle|feuil|hoja|foglio|blad|planilha|data|export)\s*\d*")


@dataclass(frozen=True)
class Export:
    """The files that are read together: one table or workbook, a COMTRADE pair, or a contest folder."""

    path: PurePath
    items: dict[str, InputFile]  # by their part in the export


@dataclass
class Parsed:
    layout: str
    understanding: Understanding
    notes: Notes
    series: list[SpooledSeries]

    @cached_property
    def feed(self) -> Feed:
        return self.understanding.feed()

    def clashes(self) -> int:
        """Values, among those read from the feed so far, that the export gives twice and differently."""
        return sum(series.clashes for series in self.series)


def find_exports(paths: Paths) -> list[Export | InputError]:
    """Every export under the paths, with a fault in place of each that cannot even be listed."""
    items: list[InputFile | InputError] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        items += list(find_items(path)) or [InputError(path, "it holds no exports", "Check the path.")]
    return exports_among(items)


def exports_among(items: Iterable[InputFile | InputError]) -> list[Export | InputError]:
    return grouped(_with_partners(list(items)))


def grouped(items: Iterable[InputFile | InputError]) -> list[Export | InputError]:
    """By their names alone."""
    found: dict[object, Export | InputError] = {}
    for item in items:
        if isinstance(item, InputError):
            found[str(item)] = item
            continue
        place, part = _place(item)
        export = found.setdefault(place, Export(place, {}))
        assert isinstance(export, Export)
        export.items[part] = item
    return list(found.values())


def parse_all(paths: Paths, mapping: Mapping, spool: Spool) -> list[Parsed]:
    exports = find_exports(paths)
    if fault := next((export for export in exports if isinstance(export, InputError)), None):
        raise fault
    return [parse(export, mapping, spool) for export in exports if isinstance(export, Export)]


def parse(export: Export, mapping: Mapping, spool: Spool) -> Parsed:
    try:
        return _parsed(export, mapping, spool)
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError) as error:  # damage that no check foresaw must not stop an ingest
        cause = f"cannot be read ({type(error).__name__}: {error})"
        raise InputError(export.path, cause, "Check that it is whole, or export it again as CSV.") from error


def column_names(export: Export, mapping: Mapping) -> list[str]:
    """The likely names in a table that cannot be parsed, from which to begin a mapping."""
    if (item := export.items.get("table")) is None:
        return []
    with suppress(InputError, ValueError):
        if (mark := item.head(6)).startswith(sheets.MARKS):
            return [name for _, sheet in sheets.sheets(item, mapping) for name in likely_names(sheet.head)[1]]
        table = arrow.ArrowTable(item, mapping) if mark.startswith(arrow.MARKS) else TextTable(item, mapping, Notes())
        return likely_names(table.head)[1]
    return []


def _parsed(export: Export, mapping: Mapping, spool: Spool) -> Parsed:
    context = ReadContext(export.path, export.path.name, mapping, Notes(), spool)
    layout, streams, station = _streams(context, export.items)
    series = framed(export.path, streams, context.notes)
    slots = []
    for stream in streams:
        holder = {index: one for one in series.get(stream, ()) for index in one.columns}
        slots += [Slot(column, holder.get(index), index) for index, column in enumerate(stream.columns)]
    understanding = understand(export.path, slots, station or _pmu_name(export.path), mapping, context.notes)
    _report_garbled(context, streams, understanding)
    every = [one for group in series.values() for one in group]
    for one in every:
        one.clashes = 0  # looking for units has met some already
    return Parsed(layout, understanding, context.notes, every)


def _with_partners(items: list[InputFile | InputError]) -> Iterator[InputFile | InputError]:
    """Half of a COMTRADE pair brings the other half."""
    named = {item.plain_path for item in items if isinstance(item, InputFile)}
    for item in items:
        yield item
        if isinstance(item, InputFile) and (other := {".cfg": ".dat", ".dat": ".cfg"}.get(item.suffix)):
            spellings = product(*zip(other[1:], other[1:].upper(), strict=True))
            partners = [item.plain_path.with_suffix("." + "".join(letters)) for letters in spellings]
            if not named & set(partners):
                yield from beside(item, (partner.name + packing for partner in partners for packing in ("", ".gz")))


def _place(item: InputFile) -> tuple[PurePath, str]:
    if variable := contest_variable(item):
        return item.path.parent / item.plain_path.stem[: -len("BusVolMag")], variable
    if item.suffix in (".cfg", ".dat"):
        return item.plain_path.with_suffix(""), item.suffix
    return item.path, ".cfg" if item.suffix == ".cff" else "table"


def _streams(context: ReadContext, items: dict[str, InputFile]) -> tuple[str, list[Stream], str]:
    """The layout's name, its rows, and the PMU's name if the export gives one."""
    if ".cfg" in items and not holds_frames(items[".cfg"]):
        return "COMTRADE", *comtrade_streams(context, items[".cfg"], items.get(".dat"))
    item = items.get(".cfg") or next(iter(items.values()))
    if contest_variable(item):
        return "contest text", contest_streams(context, items), ""
    mark = item.head(6)
    if mark.startswith(sheets.MARKS):
        return "spreadsheet", _sheet_streams(context, item), ""
    if mark.startswith(arrow.MARKS):
        shape, streams = _table_streams(context, arrow.ArrowTable(item, context.mapping))
        return f"{shape} Parquet or Arrow", streams, ""
    if is_pdat(item):
        return "PDAT", pdat_streams(context, item), ""
    if holds_frames(item):  # some recorders keep the configuration frame in a .cfg beside the .dat
        return "IEEE C37.118 frames", capture_streams(context, [items[part] for part in sorted(items)]), ""
    shape, streams = _table_streams(context, TextTable(item, context.mapping, context.notes))
    return f"{shape} text", streams, ""


def _table_streams(context: ReadContext, table: Table) -> tuple[str, list[Stream]]:
    header = find_header(context.where, table.head, context.mapping)
    reader = RowReader(context, table, header)
    return "four-row" if header.is_four_row else "long" if reader.is_long else "wide", reader.streams()


def _sheet_streams(context: ReadContext, item: InputFile) -> list[Stream]:
    by_sheet, faults = {}, {}
    for name, table in sheets.sheets(item, context.mapping):
        where = f"{item}, sheet {name!r}"
        try:
            header = find_header(where, table.head, context.mapping)
        except InputError as error:
            faults[name] = error
        else:
            by_sheet[name] = RowReader(replace(context, where=where), table, header).streams()
    if not by_sheet:
        raise next(iter(faults.values()), InputError(item, "it is empty", "Export it again."))
    for name in faults:
        context.notes.warn(f"sheet {name!r} is left out: it has no header with a time column")
    for name, streams in by_sheet.items():
        for stream in streams if len(by_sheet) > 1 or not _DEFAULT_SHEET.fullmatch(name) else ():
            stream.columns = [replace(column, scope=column.scope or name) for column in stream.columns]
    return [stream for streams in by_sheet.values() for stream in streams]


def _pmu_name(path: PurePath) -> str:
    """The file's name less its dates and extensions, or else that of the nearest folder that is not a date."""
    stem = re.sub(r"(?i)(\.[a-z]{2,7})?(\.(gz|bz2|xz))?$", "", path.name)
    names = [
        without_stamps(name)
        for name in (stem, *reversed((path.absolute() if isinstance(path, Path) else path).parent.parts[1:]))
    ]
    return next((name for index, name in enumerate(names) if name and not (index and name.isdigit())), "PMU")


def _report_garbled(context: ReadContext, streams: list[Stream], understanding: Understanding) -> None:
    """Text in place of a value is a missing value. A column of numbers in an unknown spelling is a fault."""
    for stream in streams:
        for index, (count, example) in stream.garbled.items():
            if (name := stream.columns[index].key) not in understanding.wanted:
                continue
            if count > sum(int(other.present[index]) for other in streams if other.garbled is stream.garbled):
                remedy = 'Export plain numbers, or set `decimal`, or `variable = "ignore"`, in a --mapping file.'
                understanding.doubt = f"{example!r} under {name!r} is not a number", remedy
                return
            context.notes.warn(f"{counted(count, 'cell')} with no number read as missing, such as {example!r}")
