"""What the columns of a workspace's arrays are, by their names and by the lists of labels beside them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.mapping import Mapping
from fo_pipeline.channels.names import Siblings, is_unit, meaning_of
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.readers.formats.matlab.workspace import MatArray, Workspace
from fo_pipeline.readers.tables.four_rows import four_row_columns, is_type_row

_CONTAINER = re.compile(r"(?i)(signals?|values?|data|vars|y)(\(\d+\))?")
_NUMBERING = re.compile(r"(?i)(bus(es)?|pmus?|lines?|branch(es)?)_?(ids?|idx|nos?|num(ber)?s?|list)?|ids?")
_OF_BRANCHES, _NAMES = re.compile(r"(?i)line|branch|feeder"), re.compile(r"(?i)name|label|head|tag|chan|terminal")
_FLOWS = ("im", "ia", "p", "q")


def labels_for(array: MatArray, width: int, workspace: Workspace, *, is_flow: bool = False) -> dict[str, list[str]]:
    """The `names`, `types` and `units` of an array's columns, from the nearest lists of that length."""
    lists = [(one, list(one.value.flat)) for one in workspace.texts if max(one.value.shape) == one.value.size == width]
    lists += [
        (one, [f"{_NUMBERING.sub(_first_word, one.name)} {number:.0f}" for number in one.value.flat])
        for one in workspace.numbers
        if one.value.size == width and one.value.dtype.kind in "fiu" and _NUMBERING.fullmatch(one.name)
    ]

    def rank(found: tuple[MatArray, list[str]]) -> tuple[object, ...]:
        name = found[0].name
        is_own = name.lower().startswith(f"{array.name.lower()}_")
        return array.nearness(found[0]), is_own, bool(_OF_BRANCHES.search(name)) == is_flow, bool(_NAMES.search(name))

    labels: dict[str, list[str]] = {}
    for one, texts in sorted(lists, key=rank, reverse=True):
        is_units = "unit" in one.name.lower() or all(map(is_unit, texts))
        role = "units" if is_units else "types" if "type" in one.name.lower() and is_type_row(texts) else "names"
        if array.is_beside(one) and (role != "names" or len(set(texts)) == width or _NAMES.search(one.name)):
            labels.setdefault(role, texts)
    return labels


def _first_word(match: re.Match[str]) -> str:
    return re.sub(r"(?i)(?<=bus)es|(?<=branch)es|(?<=pmu)s|(?<=line)s", "", match[1] or "PMU")


class ArrayColumns:
    """Names the columns of the arrays that run over time. Each has time along its rows."""

    def __init__(self, arrays: Sequence[MatArray], workspace: Workspace, mapping: Mapping, notes: Notes) -> None:
        self._workspace, self._mapping, self._notes = workspace, mapping, notes
        self._places = _places(arrays)
        siblings = Siblings.of([name for _, name in self._places.values()])
        self._meanings = {array: self._meaning(name, siblings) for array, (_, name) in self._places.items()}
        known = [(array, meaning) for array, meaning in self._meanings.items() if meaning and meaning is not IGNORED]
        self._widths = {array.value.shape[1] for array, _ in known}
        self._bus_widths = {array.value.shape[1] for array, meaning in known if meaning.variable not in _FLOWS}
        self._set_versions_aside([(array, meaning) for array, meaning in known if array.value.shape[1] > 1])

    def of(self, array: MatArray, time_place: int | None) -> Iterator[tuple[Column, np.ndarray]]:
        """A complex column gives its magnitude and its angle."""
        for place, (column, values) in enumerate(zip(self._columns(array), array.value.T, strict=True)):
            if place == time_place:
                continue
            if not np.iscomplexobj(values):
                yield column, values
                continue
            said = column.meaning or (self._meanings[array] if array.value.shape[1] == 1 else None)
            kind = said.variable[0] if said and said.variable in ("vm", "va", "im", "ia") else ""
            for word, unit, part in (("magnitude", column.unit, np.abs(values)), ("angle", "rad", np.angle(values))):
                meaning = replace(said, variable=kind + word[0], unit="") if said and kind else None
                yield replace(column, name=f"{column.name} {word}", meaning=meaning, unit=unit), part

    def _meaning(self, name: str, siblings: Siblings) -> Meaning | None:
        said, rule = meaning_of(name, siblings), self._mapping.channels.get(name)
        if rule and rule.variable:
            return IGNORED if rule.variable == "ignore" else Meaning(rule.variable)
        return said

    def _set_versions_aside(self, matrices: list[tuple[MatArray, Meaning]]) -> None:
        """Such as `Vm_filtered` beside `Vm`. What the mapping names is kept, or else the shortest name."""
        seen, spare = Counter[object](), []
        for array, meaning in sorted(matrices, key=lambda pair: self._precedence(self._places[pair[0]][1])):
            seen[key := (self._places[array][0], meaning.variable, meaning.phase, array.value.shape)] += 1
            if seen[key] > 1:
                self._meanings[array] = IGNORED
                spare.append(array.dotted)
        if spare:
            self._notes.warn(f"left out, as another array holds the same quantity: {some(spare)}")

    def _precedence(self, name: str) -> tuple[bool, int]:
        return name not in self._mapping.channels, len(name)

    def _columns(self, array: MatArray) -> list[Column]:
        (scope, name), meaning, width = self._places[array], self._meanings[array], array.value.shape[1]
        if width == 1:
            return [Column(name=name, scope=scope, unit=self._unit(array))]
        is_flow = meaning is not None and meaning.variable in _FLOWS
        labels = labels_for(array, width, self._workspace, is_flow=is_flow)
        names, units = labels.get("names"), labels.get("units")
        if meaning is None and names and width not in self._widths:  # a column for each tag
            if "types" in labels:
                typed = four_row_columns(names, labels["types"], units or [], [])
                return [replace(column, scope=scope) for column in typed.values()]
            return [
                Column(name=tag, scope=scope, unit=units[n] if units else "", repeat=names[: n + 1].count(tag))
                for n, tag in enumerate(names)
            ]
        # A column for each PMU, or within one PMU for each phasor.
        numbers = [str(number + 1) for number in range(width)]
        is_apart = is_flow and (width not in self._bus_widths or bool(_OF_BRANCHES.search(name)))
        owners = names or [n if scope else f"{'Branch' if is_apart else 'PMU'} {n}" for n in numbers]
        if is_flow and not (names or scope or is_apart):
            self._notes.warn("its columns have no labels, so those with one number are taken to be one terminal's")
        return [
            Column(
                name=f"{name}({label})",
                scope=scope,
                unit=units[place] if units and len(self._meanings) == 1 else self._unit(array),
                meaning=meaning if meaning in (None, IGNORED) else _owned(meaning, owner, scope),
                repeat=(names or numbers)[: place + 1].count(label),
            )
            for place, (label, owner) in enumerate(zip(names or numbers, owners, strict=True))
        ]

    def _unit(self, array: MatArray) -> str:
        """From `Vm_unit`, `units.Vm`, or `Vm.unit` beside `Vm.data`."""
        name, holder = array.name.lower(), ".".join(array.path[:-1]).lower()
        places = [
            f"{holder}.{name}_unit",
            f"{holder}.unit.{name}",
            *[f"{holder}.unit"] * bool(_CONTAINER.fullmatch(name)),
        ]
        spelled = {place.lstrip(".") for place in places}
        texts = (one for one in self._workspace.texts if one.value.size == 1)
        return next((one.value.item() for one in texts if one.dotted.lower().replace("units", "unit") in spelled), "")


def _owned(meaning: Meaning | None, owner: str, scope: str) -> Meaning | None:
    return meaning and replace(meaning, owner=owner, device="" if scope else None)


def _places(arrays: Sequence[MatArray]) -> dict[MatArray, tuple[str, str]]:
    """The PMU and the name of each. A struct that holds them all, and a field called `data`, say nothing."""
    alone = Siblings.of([])
    paths = {array: array.path[array.own_from :] for array in arrays}
    loose = [array for array in arrays if not array.pmu]
    while loose and len({paths[array][0] for array in loose}) == 1 and all(len(paths[array]) > 1 for array in loose):
        if meaning_of(paths[loose[0]][0], alone):
            break
        paths |= {array: paths[array][1:] for array in loose}
    places = {}
    for array, path in paths.items():
        scope, words = array.pmu, [word for word in path if not _CONTAINER.fullmatch(word)]
        if not words and meaning_of(scope, alone):  # as Simulink labels a signal
            scope, words = "", [scope]
        elif not scope and len(path) > 1 and not meaning_of(path[0], alone) and words[:1] == [path[0]]:
            scope, words = words[0], words[1:]
        places[array] = scope, ".".join(words) or path[-1]
    return places


def with_array_rules(mapping: Mapping, columns: Sequence[Column]) -> Mapping:
    """A mapping's entry for an array holds for each of its columns that has none."""
    rules, spent = {}, set()
    for column in columns:
        array = re.sub(r"\(.*\)( magnitude)?$| magnitude$", "", column.name)
        if array != column.name and (rule := mapping.channels.get(array)):
            rules[column.name] = rule.model_copy(update={"variable": None}) if column.meaning else rule
            spent.add(array)
    kept = {name: rule for name, rule in mapping.channels.items() if name not in spent}
    return mapping.model_copy(update={"channels": rules | kept})
