"""A layout as it was kept or is decided, under what the mapping says of its columns.

The mapping is laid over the decision, and takes no part in it unless it ignores a column or gives it another variable.
So a mapping that says what would be decided anyway changes nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.keeping.kept import FeedLayout
from fo_pipeline.channels.layout import readings as why
from fo_pipeline.channels.layout.deciding import decide
from fo_pipeline.channels.layout.readings import Doubt, Layout, Reading
from fo_pipeline.channels.layout.samples import Samples
from fo_pipeline.channels.mapping import FILE_PLACEHOLDER, ChannelRule, Mapping
from fo_pipeline.channels.names import FLAG_BITS
from fo_pipeline.channels.notes import Notes
from fo_pipeline.channels.slots import Slot
from fo_pipeline.channels.terminals.branches import site_of

_NO_RULE = ChannelRule()


@dataclass
class RuledLayout:
    readings: dict[Column, Reading]
    rules: dict[Column, ChannelRule]
    doubts: list[Doubt]
    kept: FeedLayout | None  # as it was before this export
    to_keep: FeedLayout | None  # if this export adds to it


def ruled_layout(slots: Sequence[Slot], unnamed: str, mapping: Mapping, notes: Notes, is_store: bool) -> RuledLayout:
    rules = {slot.column: rule_of(slot.column, mapping, unnamed) for slot in slots}
    slots = [slot for slot in slots if rules[slot.column].variable != "ignore"]
    columns = list(dict.fromkeys(slot.column for slot in slots))
    keys = {column.key: column.description for column in columns if not column.terminals}
    layouts = mapping.kept if len(keys) == sum(not column.terminals for column in columns) > 0 else None
    kept = layouts.find(keys, unnamed) if layouts else None
    known = {c: kept.readings[c.key] for c in columns if c.key in kept.readings and not c.terminals} if kept else {}

    def decided(variables: dict[Column, str], told: Notes) -> tuple[Layout, dict[str, Reading] | None]:
        """And all of the feed's readings, if any are new. What was told when a feed began is not told again."""
        if kept and not variables and not _any_live([column for column in columns if column not in known], slots):
            return Layout({column: known.get(column, Reading(reason=why.DEAD)) for column in columns}), None
        told, is_named = Notes() if kept else told, bool(mapping.terminal)
        layout = decide(slots, unnamed, told, variables=variables, is_one_pmu=is_named, is_store=is_store)
        free = {column: reading for column, reading in layout.readings.items() if not column.terminals}
        readings = {column.key: replace(reading, description=column.description) for column, reading in free.items()}
        if layouts and layouts.inherited:
            readings = {key: layouts.as_inherited(reading) for key, reading in readings.items()}
        if kept:
            given = {column.key for column in variables}
            standing = {key: reading for key, reading in kept.readings.items() if key not in given}
            readings = FeedLayout(standing).extended(readings)
            layout.doubts = [doubt for doubt in layout.doubts if not set(doubt.columns) <= known.keys()]
        layout.readings |= {column: readings[column.key] for column in free if layouts}
        return layout, readings

    layout, readings = decided({}, told := Notes())
    if variables := {c: str(rules[c].variable) for c in columns if _overrules(rules[c], layout.readings[c])}:
        (layout, _), readings = decided(variables, told := Notes()), None
    notes.include(told)
    to_keep = _worth_keeping(readings, kept, unnamed) if readings and layouts and not layout.doubts else None
    doubts = [
        doubt
        for doubt in layout.doubts
        if not all(_is_placed(c, rules, layout, mapping, unnamed) for c in doubt.columns)
    ]
    ignored = {column: Reading(reason=why.BY_MAPPING) for column in rules}
    return RuledLayout(ignored | _overlaid(layout.readings, rules, unnamed), rules, doubts, kept, to_keep)


def rule_of(column: Column, mapping: Mapping, unnamed: str) -> ChannelRule:
    keys = (f"{unnamed}/{column.key}", column.key, column.name) if mapping.channels else ()
    return next((mapping.channels[key] for key in keys if key in mapping.channels), _NO_RULE)


def _any_live(columns: Sequence[Column], slots: Sequence[Slot]) -> bool:
    samples = Samples(columns, slots)
    return any(column.terminals or samples.level(number) for number, column in enumerate(columns))


def _overrules(rule: ChannelRule, reading: Reading) -> bool:
    is_as_decided = rule.variable == reading.variable or (rule.variable == "stat" and reading.variable in FLAG_BITS)
    return bool(rule.variable) and not (is_as_decided and (rule.terminal or reading.terminals))


def _worth_keeping(readings: dict[str, Reading], kept: FeedLayout | None, unnamed: str) -> FeedLayout | None:
    """Dead circuits that could not be placed are decided once they are live."""
    readings = {key: reading for key, reading in readings.items() if reading.reason != why.DEAD}
    if kept and readings == kept.readings:
        return None
    labels = (name for reading in readings.values() for one in reading.terminals for name in (one.name, one.site))
    pmu = unnamed if any(f"{name}:".startswith(f"{unnamed}:") for name in labels) else None
    return replace(kept, readings=readings, pmu=pmu) if kept else FeedLayout(readings, pmu)


def _is_placed(
    column: Column, rules: dict[Column, ChannelRule], layout: Layout, mapping: Mapping, unnamed: str
) -> bool:
    terminals = layout.readings[column].terminals
    has_sites = bool(terminals) and all(mapping.of_terminal(one.name, unnamed).site for one in terminals)
    return bool(rules[column].terminal) or has_sites


def _overlaid(readings: dict[Column, Reading], rules: dict[Column, ChannelRule], unnamed: str) -> dict[Column, Reading]:
    """Phases b and c follow the rule of phase a. A column that the mapping puts to use displaces the one chosen."""
    by_key, result, displaced = {column.key: column for column in readings}, {}, set()
    for column, reading in readings.items():
        if rules[column] is _NO_RULE and reading.follows in by_key:
            rules[column] = rules[by_key[reading.follows]]
        if (given := rules[column].terminal) and reading.variable:
            names = [name.replace(FILE_PLACEHOLDER, unnamed) for name in ([given] if isinstance(given, str) else given)]
            decided = {one.name: one for one in reading.terminals}
            terminals = tuple(decided.get(name) or Terminal(name, site_of(name) or name) for name in names)
            if reading.reason in (why.SPARE_PHASE, why.OTHER_SEQUENCE):
                displaced |= {(name, reading.variable) for name in names}
            reading = replace(reading, terminals=terminals, reason="")
        result[column] = reading
    for column, reading in result.items() if displaced else ():
        if reading.terminals and not rules[column].terminal:
            terminals = tuple(one for one in reading.terminals if (one.name, reading.variable) not in displaced)
            result[column] = replace(reading, terminals=terminals, reason="" if terminals else why.SPARE_PHASE)
    return result
