"""From columns to channels: their layout, then their units, then the checks of both against the values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fo_pipeline.channels.derived import with_flags_joined, with_phases_joined
from fo_pipeline.channels.feed import ANGLES, Channel, Feed, Terminal, joined_terminals
from fo_pipeline.channels.keeping.kept import FeedLayout
from fo_pipeline.channels.keeping.telling import keep_layout, with_inherited_sites
from fo_pipeline.channels.layout import readings as why
from fo_pipeline.channels.layout.readings import Reading
from fo_pipeline.channels.layout.ruling import RuledLayout, ruled_layout
from fo_pipeline.channels.mapping import FILE_PLACEHOLDER, MAPPING_REMEDY, ChannelRule, Mapping, unit_of, units_of
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.slots import SAMPLED_WINDOWS, Slot
from fo_pipeline.channels.terminals import with_far_ends
from fo_pipeline.channels.units.checks import check_values, waveforms_to_leave_out
from fo_pipeline.channels.units.draft import DraftChannel
from fo_pipeline.channels.units.settling import settle_units
from fo_pipeline.errors import InputError
from fo_pipeline.recording import PER_UNIT, VARIABLES


@dataclass
class Understanding:
    """Each column is among the signals, or in `left_out`."""

    where: object
    unnamed: str  # what a PMU is called if its columns do not say
    terminals: list[Terminal]
    signals: list[DraftChannel]
    left_out: dict[str, str] = field(default_factory=dict)  # by column, the reason
    wanted: set[str] = field(default_factory=set)  # columns that serve a terminal, or would if they held values
    doubt: tuple[str, str] | None = None  # the cause and the remedy, if it is no one channel's
    unplaced: set[str] = field(default_factory=set)  # the columns whose terminals are in doubt
    reversed: set[str] = field(default_factory=set)  # terminals
    decided: FeedLayout | None = None  # what it added to the mapping's kept layouts

    def feed(self) -> Feed:
        """Raises if anything is in doubt."""
        if doubt := self.doubt or next((signal.doubt for signal in self.signals if signal.doubt), None):
            raise InputError(self.where, *doubt)
        if all(signal.variable == "stat" for signal in self.signals):
            unknown = [key for key, reason in self.left_out.items() if reason not in (why.EMPTY, why.NOT_NEEDED)]
            cause = f"no channel is recognised among {some(unknown)}" if unknown else "it holds no values"
            raise InputError(self.where, cause, MAPPING_REMEDY if unknown else "Export it again.")
        signals, _ = with_phases_joined(self.signals)
        channels = [_channel(signal, name, name in self.reversed) for signal in signals for name in signal.terminals]
        return Feed(self.where, self.terminals, channels)


def understand(
    where: object, slots: Sequence[Slot], unnamed: str, mapping: Mapping, notes: Notes, *, is_store: bool = False
) -> Understanding:
    """In a store, values are costly to fetch, so a unit that it states is not checked against them."""
    unnamed = mapping.terminal or unnamed
    layout = ruled_layout(slots, unnamed, mapping, notes, is_store)
    used = [slot for slot in slots if slot.series and layout.readings[slot.column].terminals]
    served = [terminal for slot in used for terminal in layout.readings[slot.column].terminals]
    if not mapping.terminal and any(terminal.site == unnamed for terminal in served):
        notes.fact("the PMU is named after its file; --terminal gives it another name")
    left_out = {column.key: reading.reason or why.EMPTY for column, reading in layout.readings.items()}
    signals = _signals(used, layout, mapping, left_out, notes, is_store)
    terminals = with_far_ends(joined_terminals(where, [], served))
    measured = {name for signal in signals if signal.variable != "stat" for name in signal.terminals}
    for signal in signals:
        signal.terminals = [name for name in signal.terminals if name in measured]
        for key in (signal.name, *signal.joined):
            left_out.pop(key, None)
    _note_left_out(left_out, layout, mapping, unnamed, notes)
    terminals = with_inherited_sites(
        [one for one in terminals if one.name in measured], layout, mapping, unnamed, notes
    )
    result = Understanding(where, unnamed, [_ruled(one, mapping, unnamed) for one in terminals], signals, left_out)
    result.wanted = {column.key for column, reading in layout.readings.items() if reading.terminals}
    result.reversed = {one.name for one in terminals if mapping.of_terminal(one.name, unnamed).reversed}
    result.unplaced = {column.key for doubt in layout.doubts for column in doubt.columns}
    result.doubt = next(((doubt.cause, doubt.remedy) for doubt in layout.doubts), None)
    if mapping.kept and not result.doubt and not any(signal.doubt for signal in signals):
        result.decided = keep_layout(mapping.kept, layout, slots, signals, unnamed, notes)
    return result


def _signals(
    slots: Sequence[Slot], layout: RuledLayout, mapping: Mapping, left_out: dict[str, str], notes: Notes, is_store: bool
) -> list[DraftChannel]:
    """With their units settled and checked. Those that are dropped get their reasons in `left_out`."""
    inherited, units = mapping.kept.inherited if mapping.kept else {}, layout.kept.units if layout.kept else {}
    signals = []
    for slot in slots:
        reading = layout.readings[slot.column]
        if reading.follows and reading.terminals[0].name in inherited:  # its history is of phase A
            left_out[slot.column.key] = why.SPARE_PHASE
        else:
            signals.append(_signal(slot, layout.rules[slot.column], reading, mapping, is_store))
            signals[-1].kept_unit = "" if signals[-1].unit else units.get(slot.column.key, "")
    for signal in signals:
        if signal.variable in ANGLES and signal.kept_unit:  # as if it were stated: a sample of them is checked
            signal.unit = signal.kept_unit
    signals = with_flags_joined(signals)
    with_current = {name for signal in signals if signal.variable == "ia" for name in signal.terminals}
    spare = [s for s in signals if s.variable in ("p", "q") and s.unit is None and with_current >= set(s.terminals)]
    signed = [] if is_store else waveforms_to_leave_out(signals)
    dropped = dict.fromkeys(spare, why.NO_UNIT) | dict.fromkeys(signed, why.NEGATIVE)
    left_out |= {signal.name: reason for signal, reason in dropped.items()}
    signals = [signal for signal in signals if signal not in dropped]
    _settle(signals, notes, is_store)
    whole, standing_in = with_phases_joined(signals)
    for signal in standing_in:
        notes.warn(f"phase {signal.phase.upper()} stands in where there is no positive sequence")
    check_values(whole, mapping.nominal_hz, notes)
    return signals


def _note_left_out(left_out: dict[str, str], layout: RuledLayout, mapping: Mapping, unnamed: str, notes: Notes) -> None:
    by_reason: dict[str, list[str]] = defaultdict(list)
    for key, reason in left_out.items():
        by_reason[reason].append(key)
    for reason, keys in by_reason.items():
        advice = "; a --mapping file can name them" if reason in (why.UNKNOWN, why.DEAD) else ""
        (notes.fact if reason in why.HARMLESS else notes.warn)(f"left out, as {reason}: {some(keys)}{advice}")
    names = {name for column in layout.readings for name in (column.key, column.name, f"{unnamed}/{column.key}")}
    if idle := sorted(mapping.channels.keys() - names):
        notes.fact(f"the mapping names channels that it does not have: {some(idle)}")


def _channel(signal: DraftChannel, terminal: str, is_reversed: bool) -> Channel:
    unit, scale, offset = str(signal.unit), signal.scale, signal.offset
    if is_reversed and signal.variable in ("p", "q"):
        scale, offset = -scale, -offset
    elif is_reversed and signal.variable == "ia":
        offset += 180 if unit == "degree" else np.pi
    return Channel(signal.series, signal.column, terminal, signal.variable, unit, scale, offset)


def _signal(slot: Slot, rule: ChannelRule, reading: Reading, mapping: Mapping, is_store: bool) -> DraftChannel:
    assert slot.series is not None
    variable, stated = reading.variable, slot.column.unit or reading.unit
    by_variable: dict[str, str] = {str(name): unit for name, unit in mapping.units.items()}
    ruled = rule.unit or by_variable.get(variable)
    signal = DraftChannel(
        name=slot.column.key,
        series=slot.series,
        column=slot.index,
        variable=variable,
        terminals=[terminal.name for terminal in reading.terminals],
        phase=reading.phase,
        unit="1",
        is_ruled=bool(ruled) or (is_store and bool(stated)),
        is_checked=not rule.unit and not (is_store and bool(ruled or stated)),
        usual_unit=slot.column.usual_unit,
        nominal_hz=mapping.nominal_hz or slot.column.nominal_hz,
        scale=rule.scale,
        offset=rule.offset,
        max_windows=SAMPLED_WINDOWS if is_store else None,
    )
    if variable in VARIABLES and variable != "stat":
        signal.unit = unit_of(variable, ruled or stated)
        if signal.unit is None and (ruled or stated):
            cause = f"{signal.name!r} is a {VARIABLES[variable].meaning} in the unknown unit {ruled or stated!r}"
            signal.doubt = cause, f"Give --unit {variable}=UNIT ({' or '.join(units_of(variable))}), or a --mapping."
        elif variable == "freq" and signal.unit == PER_UNIT:
            signal.unit, signal.is_per_unit = "Hz", True
        elif variable == "freq" and not rule.unit and stated == PER_UNIT and abs(signal.level or 0) < 0.1:
            cause = f"{signal.name!r} is given as {signal.unit}, but the export has it per unit"
            signal.doubt = cause, "Leave --unit freq out, or give the channel its `unit` in a --mapping file."
    return signal


def _settle(signals: list[DraftChannel], notes: Notes, is_store: bool) -> None:
    """In a store, the first frequency of an array shows whether all in that unit are deviations."""
    leaders: dict[tuple[object, ...], DraftChannel] = {}
    leader_of = {
        signal: leaders.setdefault((signal.series, signal.written_unit, signal.scale, signal.offset), signal)
        for signal in signals
        if is_store and signal.variable == "freq" and signal.is_ruled
    }
    settle_units([signal for signal in signals if leader_of.get(signal, signal) is signal], notes)
    for signal, leader in leader_of.items():
        signal.scale, signal.offset = leader.scale, leader.offset


def _ruled(terminal: Terminal, mapping: Mapping, unnamed: str) -> Terminal:
    rule = mapping.of_terminal(terminal.name, unnamed)
    toward = terminal.toward if rule.toward is None else rule.toward
    return Terminal(terminal.name, (rule.site or terminal.site).replace(FILE_PLACEHOLDER, unnamed), toward)
