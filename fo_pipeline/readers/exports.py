"""Find the exports among the files, and read each."""

from __future__ import annotations

import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from fo_pipeline.channels.feed import Feed
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes, counted, some
from fo_pipeline.channels.understanding import Slot, Understanding, understand
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, PassedOver, stored_files, unpacked
from fo_pipeline.readers.formats import sheets
from fo_pipeline.readers.formats.c37118.capture import capture_streams
from fo_pipeline.readers.formats.c37118.frames import holds_frames
from fo_pipeline.readers.formats.c37118.pdat import pdat_streams
from fo_pipeline.readers.formats.comtrade.record import comtrade_streams
from fo_pipeline.readers.formats.contest import FILES, contest_streams
from fo_pipeline.readers.formats.matlab.columns import with_array_rules
from fo_pipeline.readers.formats.matlab.recording import matlab_streams
from fo_pipeline.readers.formats.zipped_store import zipped_store
from fo_pipeline.readers.grouping import Export, exports_among, grouped
from fo_pipeline.readers.paths import pmu_name
from fo_pipeline.readers.quantities import completed, is_one_quantity, named_quantities, quantity_header
from fo_pipeline.readers.recognising import FileFormat, format_of, tables_in
from fo_pipeline.readers.spool import Spool, Stream
from fo_pipeline.readers.tables.cells import likely_names
from fo_pipeline.readers.tables.header import find_header
from fo_pipeline.readers.tables.rows import ReadContext, RowReader
from fo_pipeline.readers.timestamps.framing import SpooledSeries, framed

__all__ = [
    "Export",
    "Parsed",
    "Paths",
    "column_names",
    "exports_among",
    "find_exports",
    "grouped",
    "parse",
    "parse_all",
]
log = logging.getLogger(__name__)

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_DEFAULT_SHEET = re.compile(r"(?i)(sheet|tabelle|feuil|hoja|foglio|blad|planilha|data|export)\s*\d*")
_MATLAB = "MATLAB"
_LISTED = 20  # files to a line


@dataclass
class Parsed:
    layout: str
    understanding: Understanding
    notes: Notes
    series: list[SpooledSeries]
    own_feed: Feed | None = None  # a store's, whose rate may change on the way

    @cached_property
    def feed(self) -> Feed:
        return self.own_feed or self.understanding.feed()

    def clashes(self) -> int:
        """Values, among those read from the feed so far, that the export gives twice and differently."""
        return sum(series.clashes for series in self.series)


def find_exports(paths: Paths) -> list[Export | InputError]:
    """Every export under the paths, with a fault in place of each that cannot even be listed.

    The files that are passed over are logged.
    """
    exports, notes = _found(paths)
    for level, texts in ((logging.WARNING, notes.warnings), (logging.INFO, notes.facts)):
        for text in texts:
            log.log(level, "%s", text)
    return exports


def parse_all(paths: Paths, mapping: Mapping, spool: Spool) -> list[Parsed]:
    """The files that are passed over are in the notes of the first."""
    exports, notes = _found(paths)
    if fault := next((export for export in exports if isinstance(export, InputError)), None):
        raise fault
    parsed = [parse(export, mapping, spool) for export in exports if isinstance(export, Export)]
    for first in parsed[:1]:
        first.notes.include(notes)
    return parsed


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
    names = []
    for item in export.items.values() if len(export.items) == 1 else ():
        with suppress(InputError, ValueError):
            for table in tables_in(item, format_of(item), mapping, Notes()):
                names += likely_names(table.head)[1]
    return names


def _found(paths: Paths) -> tuple[list[Export | InputError], Notes]:
    items: list[InputFile | InputError] = []
    named = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    for path in named:
        found = [
            one for file in stored_files(path) for one in ([file] if isinstance(file, InputError) else unpacked(file))
        ]
        items += found or [InputError(path, "it holds no exports", "Check the path.")]
    exports, passed, notes = [], defaultdict(list), Notes()
    for one in exports_among(items):
        if isinstance(one, PassedOver):
            passed[one.cause].append(one.where if len(one.where) <= 80 else f"...{one.where[-77:]}")
        else:
            exports.append(one)
    for cause, files in passed.items():
        notes.warn(f"passed over {some(files, _LISTED)}: {cause}")
        for first in range(_LISTED, len(files), _LISTED):
            notes.facts.append(f"passed over {some(files[first : first + _LISTED], _LISTED)}: {cause}")
    if passed and not exports:
        cause = "; ".join(["it holds no exports", *notes.warnings])
        return [InputError(", ".join(map(str, named)), cause, "Check the path, or name a file by itself.")], Notes()
    return exports, notes


def _parsed(export: Export, mapping: Mapping, spool: Spool) -> Parsed:
    context = ReadContext(export.path, export.path.name, mapping, Notes(), spool, export.namesakes)
    if (item := next(iter(export.items.values()))).store is not None:
        understanding, feed = zipped_store(context, item)
        return Parsed("Zarr store in a zip file", understanding, context.notes, [], feed)
    layout, streams, station = _streams(context, export)
    if layout == _MATLAB:
        mapping = with_array_rules(mapping, [column for stream in streams for column in stream.columns])
    series = framed(export.path, streams, context.notes)
    slots = []
    for stream in streams:
        holder = {index: one for one in series.get(stream, ()) for index in one.columns}
        slots += [Slot(column, holder.get(index), index) for index, column in enumerate(stream.columns)]
    understanding = understand(export.path, slots, station or pmu_name(export.path), mapping, context.notes)
    _report_garbled(context, streams, understanding)
    if (variables := {signal.variable for signal in understanding.signals}) and not variables & {"vm", "va"}:
        context.notes.warn("it has no voltage, without which the flow of energy cannot point to a source")
    every = [one for group in series.values() for one in group]
    for one in every:
        one.clashes = 0  # looking for units has met some already
    return Parsed(layout, understanding, context.notes, every)


def _streams(context: ReadContext, export: Export) -> tuple[str, list[Stream], str]:
    """The layout's name, its rows, and the PMU's name if the export gives one."""
    items = export.items
    if export.is_by_quantity:
        return _quantity_streams(context, list(items.values()))
    if ".cfg" in items and not holds_frames(items[".cfg"]):
        return "COMTRADE", *comtrade_streams(context, items[".cfg"], items.get(".dat"))
    if items.keys() <= set(FILES.values()):
        return "contest text", contest_streams(context, items), ""
    item = items.get(".cfg") or next(iter(items.values()))
    match kind := format_of(item):
        case "cff":
            return "COMTRADE", *comtrade_streams(context, item, None, is_combined=True)
        case "spreadsheet":
            return "spreadsheet", _sheet_streams(context, item), ""
        case "matlab":
            return _MATLAB, matlab_streams(context, item), ""
        case "pdat":
            return "PDAT", pdat_streams(context, item), ""
        case "packets":
            return "IEEE C37.118 packets", capture_streams(context, [item]), ""
        case "frames":  # some recorders keep the configuration frame in a .cfg beside the .dat
            return "IEEE C37.118 frames", capture_streams(context, [items[part] for part in sorted(items)]), ""
    return *_table_streams(context, item, kind, is_by_quantity=False), ""


def _table_streams(
    context: ReadContext, item: InputFile, kind: FileFormat, *, is_by_quantity: bool
) -> tuple[str, list[Stream]]:
    (table,) = tables_in(item, kind, context.mapping, context.notes)
    header = (quantity_header if is_by_quantity else find_header)(context.where, table.head, context.mapping)
    reader = RowReader(context, table, header)
    shape = "four-row" if header.is_four_row else "long" if reader.is_long else "wide"
    return f"{shape} {'Parquet or Arrow' if kind == 'arrow' else kind}", reader.streams()


def _quantity_streams(context: ReadContext, items: list[InputFile]) -> tuple[str, list[Stream], str]:
    quantities, streams = named_quantities(item.path for item in items), []
    for item in items:
        own = replace(context, where=item, name=item.path.name)
        layout, found = _table_streams(own, item, format_of(item), is_by_quantity=True)
        if not is_one_quantity([column for stream in found for column in stream.columns], quantities.get(item.path)):
            quantities.pop(item.path, None)
        for stream in found if item.path in quantities else ():
            stream.columns = completed(stream.columns, quantities[item.path], quantities.values(), context.mapping)
        streams += found
    if len(items) > 1:
        context.notes.fact(f"{len(items):,} files that each hold one quantity are joined")
    said = min(quantities.values(), key=lambda one: len(one.owner), default=None)
    return layout, streams, pmu_name(said.folder / "file", said.owner) if said else ""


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
