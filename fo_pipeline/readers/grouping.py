"""Gather files into exports: first by their names, which opens nothing, and then by a look inside."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import PurePath

from fo_pipeline.channels.columns import IGNORED, Column
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.notes import Notes
from fo_pipeline.errors import InputError
from fo_pipeline.readers.files import InputFile, beside
from fo_pipeline.readers.formats.c37118.capture import first_stations
from fo_pipeline.readers.formats.contest import contest_variable
from fo_pipeline.readers.paths import label_of
from fo_pipeline.readers.quantities import (
    NamedQuantity,
    channels_under,
    is_one_quantity,
    meanings_in,
    named_quantities,
    quantity_header,
)
from fo_pipeline.readers.recognising import TABLES, format_of, passed_over, tables_in
from fo_pipeline.readers.stations import Station, clashing
from fo_pipeline.readers.timestamps.dates import stamp_in_name, without_stamps

ALONE = "table"  # the part of a file that is a whole export


@dataclass(frozen=True)
class Export:
    """The files that are read together: one file, a COMTRADE pair, a contest folder, or a file for each quantity."""

    path: PurePath
    items: dict[str, InputFile]  # by their part in the export
    is_by_quantity: bool = False
    namesakes: frozenset[Station] = frozenset()


def grouped(items: Iterable[InputFile | InputError]) -> list[Export | InputError]:
    """By their names alone, so an inbox can tell what is new. A file that comes late changes only its own group."""
    items = list(items)
    quantities = named_quantities(item.path for item in items if isinstance(item, InputFile) and not _part(item))
    families = {path: said.family(path) for path, said in quantities.items()}
    # Where a file names no PMU, the folder is one PMU's, and the other names are its lines'.
    of_one_pmu = {key[:2] for path, key in families.items() if not key[2] and quantities[path].meaning is not IGNORED}
    found: dict[object, Export | InputError] = {}
    for item in items:
        if isinstance(item, InputError):
            found[str(item)] = item
            continue
        place, part = _part(item) or (item.path, ALONE)
        key: object = place
        if family := families.get(item.path):
            key, part = family[:2] if family[:2] in of_one_pmu else family, str(item)
        export = found.setdefault(key, Export(place, {}, bool(family)))
        assert isinstance(export, Export)
        if export.items.setdefault(part, item).path != item.path:  # as `a.dat.gz` is to `a.dat`
            found[str(item)] = Export(item.path, {**export.items, part: item})
    return list(found.values())


def exports_among(items: Iterable[InputFile | InputError]) -> list[Export | InputError]:
    """A file that is no export is `PassedOver`."""
    found: list[Export | InputError] = []
    exports = grouped(_with_partners(list(items)))
    looker = _Looker(may_join=len(exports) > 1)
    for export in exports:
        is_open = isinstance(export, Export) and (export.is_by_quantity or export.items.keys() in ({ALONE}, {".cfg"}))
        found += looker.sorted_out(export) if is_open and isinstance(export, Export) else [export]
    return _with_namesakes(_with_tags_joined(found, looker.tags))


class _Looker:
    """Looks into files. Once a table has proved whole, those whose paths differ only in their dates stay closed."""

    def __init__(self, *, may_join: bool) -> None:
        self._may_join, self._whole = may_join, set[tuple[str, str, str]]()
        self.tags: dict[PurePath, str] = {}  # of files whose names say nothing, and that hold one tag

    def sorted_out(self, export: Export) -> list[Export | InputError]:
        found: list[Export | InputError] = []
        joined, quantities = {}, named_quantities(item.path for item in export.items.values() if export.is_by_quantity)
        for part, item in export.items.items():
            alone = Export(item.path, {ALONE: item}) if export.is_by_quantity else export
            pattern = without_stamps(item.path.parent.name), re.sub(r"\d{4,}", "", label_of(item.path)), item.suffix
            if pattern in self._whole:
                found.append(alone)
            elif passed := passed_over(item):
                found.append(passed)
            elif not (export.is_by_quantity or self._may_join):
                found.append(alone)
            elif (columns := _one_quantity(item, quantities.get(item.path))) is None:
                # It may need the mapping, or be damaged and must not take the others with it.
                found.append(replace(alone, is_by_quantity=export.is_by_quantity))
            elif not columns:
                found.append(alone)
                self._whole |= {pattern} if item.suffix in (".csv", ".parquet") else set()
            elif export.is_by_quantity:
                joined[part] = item
            else:
                found.append(alone)
                self.tags[item.path] = _tag(columns)
        return found + ([Export(next(iter(joined.values())).path, joined, is_by_quantity=True)] if joined else [])


def _part(item: InputFile) -> tuple[PurePath, str] | None:
    """The export that it is a part of by its name, and which part."""
    if item.suffix in (".txt", ".csv", "") and (variable := contest_variable(item)):
        return item.path.parent / item.plain_path.stem[: -len("BusVolMag")], variable
    return (item.plain_path.with_suffix(""), item.suffix) if item.suffix in (".cfg", ".dat") else None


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


def _one_quantity(item: InputFile, said: NamedQuantity | None) -> list[Column] | None:
    """Its columns if it is a table of one quantity, none if it holds more, and None if that cannot be told."""
    with suppress(InputError, ValueError, LookupError):
        if (kind := format_of(item)) not in TABLES or (kind == "spreadsheet" and not said):  # it is slow to open
            return []
        table, *others = tables_in(item, kind, Mapping(), Notes())
        if others:
            return []
        columns = channels_under(quantity_header(item, table.head, Mapping()), table.head)
        return columns if is_one_quantity(columns, said) else []
    return None


def _tag(columns: list[Column]) -> str:
    """The name of a column that says by itself what it is, and whose."""
    pairs = zip(columns, meanings_in(columns), strict=True)
    return next((column.name for column, meaning in pairs if meaning and (meaning.owner or meaning.device)), "")


def _with_tags_joined(exports: list[Export | InputError], tags: dict[PurePath, str]) -> list[Export | InputError]:
    """Files of one folder and date whose headers each name another tag are one table in pieces."""
    found = dict(enumerate(exports))
    groups: dict[object, dict[int, InputFile]] = defaultdict(dict)
    for place, export in found.items():
        if isinstance(export, Export) and tags.get(export.path):
            groups[export.path.parent, stamp_in_name(export.path.name)][place] = export.items[ALONE]
    for group in groups.values():
        if len({tags[item.path] for item in group.values()}) > 1:
            found |= dict.fromkeys(group, Export(group[min(group)].path, {str(i): i for i in group.values()}, True))
    return list({id(export): export for export in found.values()}.values())


def _with_namesakes(exports: list[Export | InputError]) -> list[Export | InputError]:
    """Captures of different PMUs with one station name must not be spliced. One file of each series is opened."""
    firsts: dict[object, InputFile] = {}
    for export in exports:
        item = export.items.get(".cfg") or next(iter(export.items.values())) if isinstance(export, Export) else None
        if item and item.suffix not in (".csv", ".parquet"):
            firsts.setdefault((without_stamps(item.path.parent.name), label_of(item.path)), item)
    if len(firsts) < 2 or not (found := clashing(s for key, item in firsts.items() for s in first_stations(item, key))):
        return exports
    return [replace(export, namesakes=found) if isinstance(export, Export) else export for export in exports]
