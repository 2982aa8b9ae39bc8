"""What each column would be, going by what the file states and by its name."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from fo_pipeline.channels.columns import IGNORED, Column, Meaning
from fo_pipeline.channels.names import Siblings, meaning_of
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.devices import beginnings
from fo_pipeline.recording import MEASURED

Meanings = dict[int, Meaning]  # by the column's number
MAGNITUDES, ANGLES = ("vm", "im", "magnitude"), ("va", "ia", "angle")


def proposed(columns: Sequence[Column], *, letters_are_phases: bool = True) -> Meanings:
    """A column of which nothing is known has no entry."""
    siblings, described = (
        replace(Siblings.of(names), letters_are_phases=letters_are_phases)
        for names in ([c.name for c in columns if c.meaning is None], [c.description for c in columns if c.description])
    )
    repeats, meanings = Counter((column.scope, column.description) for column in columns), {}
    for number, column in enumerate(columns):
        meaning = column.meaning or meaning_of(column.name, siblings, column.unit)
        if column.description and repeats[column.scope, column.description] == 1:
            meaning = _with_description(meaning, meaning_of(column.description, described, column.unit))
        if meaning:
            meanings[number] = meaning
    understood = {columns[number].scope for number, meaning in meanings.items() if meaning.variable in MEASURED}
    for number, column in enumerate(columns):  # a sheet for each variable, and a column for each PMU
        if column.scope and column.scope not in understood and number not in meanings:
            by_sheet = meaning_of(column.scope, siblings, column.unit)
            if by_sheet and by_sheet is not IGNORED and not by_sheet.owner:
                meanings[number] = replace(by_sheet, owner=column.name)
    return meanings


def _with_description(named: Meaning | None, described: Meaning | None) -> Meaning | None:
    """A description says what a tag leaves out: all of it, or the kind, the phase and the label of a phasor."""
    if named is None or described is None:
        return named or described
    if not any({named.variable, described.variable} <= set(part) for part in (MAGNITUDES, ANGLES)):
        return named
    owner = described.owner if named.device and named.owner.isdigit() and described.owner else named.owner
    variable = named.variable if named.variable in MEASURED else described.variable
    return replace(named, variable=variable, owner=owner, phase=named.phase or described.phase)


def named_pairs(meanings: Meanings) -> dict[int, int]:
    """By magnitude, the angle with the same owner and phase."""
    angles: dict[tuple[object, ...], list[int]] = defaultdict(list)
    for number, meaning in meanings.items():
        if meaning.variable in ANGLES:
            angles[meaning.device, meaning.owner, meaning.phase, ANGLES.index(meaning.variable)].append(number)
    pairs = {}
    for number, meaning in meanings.items():
        if meaning.variable in MAGNITUDES:
            kinds = (2, 0, 1) if meaning.variable == "magnitude" else (MAGNITUDES.index(meaning.variable), 2)
            waiting = (angles.get((meaning.device, meaning.owner, meaning.phase, kind)) for kind in kinds)
            if found := next(filter(None, waiting), None):
                pairs[number] = found.pop(0)
    return pairs


def leftovers(meanings: Meanings) -> list[int]:
    """Columns that only qualify a PMU's own channel, as `Voltage Sag` or `Elm Delta Freq` does.

    Such a name gives a lone magnitude or frequency, and without the extra word it is that of a whole PMU.
    """
    held: dict[str, set[str]] = defaultdict(set)
    for meaning in meanings.values():
        if not meaning.device:
            held[meaning.owner].add(meaning.variable)
    with_voltage = {name for owner in held if "vm" in held[owner] for name in (owner, *filter(None, beginnings(owner)))}

    def is_leftover(meaning: Meaning) -> bool:
        if meaning.device is not None or not meaning.owner or site_of(meaning.owner) or len(held[meaning.owner]) > 1:
            return False
        base = next((name for name in beginnings(meaning.owner) if name in held), "")
        if meaning.variable == "freq":
            return "freq" in held.get(base, ()) and base in with_voltage
        return meaning.variable == "vm" and held.get(base, set()) >= {"vm", "va"} and not (base and meaning.unit)

    return [number for number, meaning in meanings.items() if is_leftover(meaning)]
