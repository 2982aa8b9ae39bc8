"""What each column is: by the mapping, the layout or its name, and by its values where a name could mislead."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from fo_pipeline.channels.columns import IGNORED, Meaning
from fo_pipeline.channels.mapping import ChannelRule
from fo_pipeline.channels.names import FLAG_BITS, Siblings, meaning_of
from fo_pipeline.channels.notes import Notes
from fo_pipeline.channels.slots import Slot, by_scope, first_values, probe_of
from fo_pipeline.channels.terminals.phases import Angles, are_not_phases, with_phases
from fo_pipeline.channels.terminals.pieces import without_leftovers
from fo_pipeline.channels.terminals.wiring import with_kinds

_HIGHEST_AMPERES = 50_000


def meanings_of(
    slots: Sequence[Slot], rules: Sequence[ChannelRule], notes: Notes, is_store: bool
) -> tuple[dict[int, Meaning], set[int]]:
    """By column, what it is; and the columns that are known to be of no use."""
    siblings = Siblings.of([slot.column.name for slot in slots if slot.column.meaning is None])
    angles: Angles = (lambda numbers: None) if is_store else partial(first_values, slots)
    meanings, ignored = _by_name(slots, rules, siblings, notes)
    free = [n for n, slot in enumerate(slots) if not (slot.column.terminals or rules[n].terminal or rules[n].variable)]
    if any(are_not_phases(members, angles) for members in by_scope(slots, meanings, free).values()):
        meanings, ignored = _by_name(slots, rules, replace(siblings, letters_are_phases=False), notes)
    for members in by_scope(slots, meanings, free).values():
        kept = without_leftovers(with_phases(members, angles))
        for number in members.keys() - kept.keys():
            del meanings[number]
        meanings |= kept
    return meanings, ignored


def _by_name(
    slots: Sequence[Slot], rules: Sequence[ChannelRule], siblings: Siblings, notes: Notes
) -> tuple[dict[int, Meaning], set[int]]:
    meanings, ignored = {}, set()
    for number, (slot, rule) in enumerate(zip(slots, rules, strict=True)):
        meaning = slot.column.meaning or meaning_of(slot.column.name, siblings, slot.column.unit)
        if rule.variable == "ignore" or (meaning is IGNORED and not rule.variable):
            ignored.add(number)
        elif rule.variable and (meaning is None or meaning is IGNORED):
            meanings[number] = Meaning(rule.variable)
        elif meaning and rule.variable:
            is_flag = rule.variable == "stat" and meaning.variable in FLAG_BITS
            meanings[number] = meaning if is_flag else replace(meaning, variable=rule.variable, phase="")
        elif meaning and meaning.variable == "magnitude" and _level(slot) > _HIGHEST_AMPERES:
            notes.fact("a magnitude of no stated kind is read as a voltage if it is too high for a current")
            meanings[number] = replace(meaning, variable="vm")
        elif meaning:
            meanings[number] = meaning
    return with_kinds(meanings), ignored


def _level(slot: Slot) -> float:
    return (probe.level or 0) if (probe := probe_of(slot)) else 0
