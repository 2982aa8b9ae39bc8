"""Files that each hold one quantity, such as `ELM_freq.csv`. Their names supply what their headers leave out."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import PurePath
from urllib.parse import unquote

from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.names import Siblings, is_unit, meaning_of, unit_in
from fo_pipeline.readers.paths import batch_of, label_of
from fo_pipeline.readers.tables.cells import TextRows, likely_names
from fo_pipeline.readers.tables.header import Header, find_header

_GENERIC = re.compile(r"(?i)values?|val|readings?|data|y|measurement|column \d+|")
_QUALITY = re.compile(r"(?i)quality|status|good|is ?good|questionable")
_SIGNAL_KEY = re.compile(r"(?i)(signal|tag|channel|quantity|variable|measurement|stream)[-_ ]?(name|type)?=")
_PARTS = ({"vm", "va"}, {"im", "ia"}, {"freq"}, {"p", "q"})


@dataclass(frozen=True)
class NamedQuantity:
    """What a path says that its file holds."""

    label: str  # as a column would be called
    meaning: Meaning
    folder: PurePath  # in which, or under which, the PMU's other quantities are

    @property
    def owner(self) -> str:
        if self.meaning is IGNORED:  # such as the rate of change of frequency
            return re.sub(r"[\W_]*[^\W_]+$", "", self.label)
        return self.meaning.device or self.meaning.owner

    def family(self, path: PurePath) -> tuple[PurePath, tuple[str, ...], str]:
        """The same for the files of one PMU and time. Its lines' names may go on after its own."""
        return self.folder, batch_of(path), re.split(r"[\W_]", self.owner.casefold())[0]


def named_quantities(paths: Iterable[PurePath]) -> dict[PurePath, NamedQuantity]:
    """Of those paths that name a quantity: in the file's name, in its folder's, or in a partition's."""
    labels = {path: label_of(path) for path in paths}
    siblings = Siblings.of({*labels.values(), *(path.parent.name for path in labels)})

    @cache
    def meaning(label: str) -> Meaning | None:
        return meaning_of(label, siblings) if label else None

    @cache
    def in_folder(folder: PurePath) -> tuple[str, PurePath]:
        for depth, name in enumerate(reversed(folder.parts)):
            if key := _SIGNAL_KEY.match(name):
                return unquote(name[key.end() :]), folder.parents[depth].joinpath(
                    *folder.parts[len(folder.parts) - depth :]
                )
        said = meaning(folder.name) if len(folder.name) > 1 else None
        is_quantity = said and said is not IGNORED and not (said.owner or said.device or said.phase)
        return (folder.name, folder.parent) if is_quantity else ("", folder)

    found = {}
    for path, label in labels.items():
        folder = path.parent
        if not meaning(label):
            quantity, folder = in_folder(folder)
            label = f"{label} {quantity}".strip() if quantity else ""
        if said := meaning(label):
            found[path] = NamedQuantity(label, said, folder)
    return found


def quantity_header(where: object, head: TextRows, mapping: Mapping) -> Header:
    """Such a file may be two columns with no names, and may have a column that says which values are bad."""
    row, names = likely_names(head)
    if row is None and len(names) == 2 and mapping.time_column is None:
        mapping = mapping.model_copy(update={"time_column": names[0]})
    header = find_header(where, head, mapping)
    values = [index for index, column in header.columns.items() if _is_generic(column.name)]
    verdicts = [index for index, column in header.columns.items() if _QUALITY.fullmatch(column.name)]
    if len(values) == len(verdicts) == 1 and "value" not in header.roles:
        first = head[header.first_row]
        if not "".join(first[verdicts[0] : verdicts[0] + 1])[:1].isdigit():  # a number is a status word
            header.roles["quality"] = verdicts[0]
            del header.columns[verdicts[0]]
    return header


def channels_under(header: Header, head: TextRows) -> list[Column]:
    """A wide table's columns, or the tags in a long one's first rows."""
    if "value" not in header.roles or (tag := header.roles.get("tag")) is None:
        return list(header.columns.values())
    return [Column(name=name) for name in dict.fromkeys(row[tag] for row in head[header.first_row :] if tag < len(row))]


def meanings_in(columns: Sequence[Column]) -> list[Meaning | None]:
    """By their names alone: a unit does not tell a voltage's angle from a current's."""
    siblings = Siblings.of([column.name for column in columns])
    return [column.meaning or meaning_of(unit_in(column.name)[0], siblings) for column in columns]


def is_one_quantity(columns: Sequence[Column], said: NamedQuantity | None) -> bool:
    """And the one that the file's name gives, if any. A phasor's two halves count as one."""
    variables = {meaning.variable for meaning in (*meanings_in(columns), said and said.meaning) if meaning}
    return sum(bool(variables & part) for part in _PARTS) <= 1


def completed(
    columns: Sequence[Column], said: NamedQuantity, family: Collection[NamedQuantity], mapping: Mapping
) -> list[Column]:
    """The columns, named so that each says what it is and whose. One that the mapping names stays as it is."""
    meanings = meanings_in(columns)
    useful = [meaning for meaning in meanings if meaning is not IGNORED and (not meaning or meaning.variable != "stat")]
    generic = sum(_is_generic(column.name) for column in columns)
    has_one_owner = len({(one.meaning.device, one.meaning.owner) for one in family if one.meaning is not IGNORED}) < 2

    def name_of(name: str, own: Meaning | None) -> str:
        if own is None:
            if (_is_generic(name) and generic == 1 and not any(useful)) or (len(useful) == 1 and said.owner):
                return said.label
            # Beside other quantities' files, a column that is only a name is a PMU's. Alone, it may be anything.
            return f"{name} {said.label}" if len(family) > 1 and not any(useful) and not generic else name
        if own is IGNORED or own.owner or own.device or said.meaning is IGNORED:
            return name
        if own.variable in ("magnitude", "angle"):
            is_said = len(useful) == 1 and said.meaning.variable in (own.variable, *(k + own.variable[0] for k in "vi"))
            return said.label if is_said else f"{said.label} {name}"
        if has_one_owner and not said.meaning.phase:
            return name
        return said.label if [own] == useful and own.variable == said.meaning.variable else f"{said.owner} {name}"

    result = []
    for column, own in zip(columns, meanings, strict=True):
        bare, unit = unit_in(column.name)
        name = name_of(bare, own).strip()
        is_kept = name == bare or column.meaning or {column.name, column.key} & mapping.channels.keys()
        unit = column.unit or unit or (bare if is_unit(bare) and own is None else "")
        result.append(column if is_kept else replace(column, name=name, unit=unit))
    return result


def _is_generic(name: str) -> bool:
    bare = unit_in(name)[0]
    return bool(_GENERIC.fullmatch(bare)) or is_unit(bare)
