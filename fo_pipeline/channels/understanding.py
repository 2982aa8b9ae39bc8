"""From columns to channels, by the mapping, by what the layout states, and by names and values, in that order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.feed import Channel, Feed, Terminal, joined_terminals
from fo_pipeline.channels.mapping import FILE_PLACEHOLDER, MAPPING_REMEDY, ChannelRule, Mapping, TerminalRule
from fo_pipeline.channels.meanings import meanings_of
from fo_pipeline.channels.names import FLAG_BITS
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.slots import SAMPLED_WINDOWS, Slot
from fo_pipeline.channels.terminals import with_far_ends
from fo_pipeline.channels.terminals.assigning import assign, repeated_name
from fo_pipeline.channels.units.checks import check_values, without_waveforms
from fo_pipeline.channels.units.draft import DraftChannel
from fo_pipeline.channels.units.settling import settle_units
from fo_pipeline.errors import InputError
from fo_pipeline.recording import VARIABLES, unit_named

_NO_RULE = ChannelRule()


@dataclass
class Understanding:
    where: object
    unnamed: str  # what a PMU is called if its columns do not say
    terminals: list[Terminal]
    signals: list[DraftChannel]
    unknown: list[str] = field(default_factory=list)  # columns whose names say nothing
    wanted: set[str] = field(default_factory=set)  # columns that serve a terminal, or would if they held values
    doubt: tuple[str, str] | None = None  # the cause and the remedy, if it is no one channel's
    reversed: set[str] = field(default_factory=set)  # terminals

    def generalized(self, name: str) -> str:
        """A terminal's or site's name as a mapping for many files would write it."""
        return _generalized(name, self.unnamed)

    def feed(self) -> Feed:
        """Raises if anything is in doubt."""
        if doubt := self.doubt or next((signal.doubt for signal in self.signals if signal.doubt), None):
            raise InputError(self.where, *doubt)
        if all(signal.variable == "stat" for signal in self.signals):
            cause = f"no channel is recognised among {some(self.unknown)}" if self.unknown else "it holds no values"
            raise InputError(self.where, cause, MAPPING_REMEDY if self.unknown else "Export it again.")
        channels = [
            _channel(signal, name, name in self.reversed) for signal in self.signals for name in signal.terminals
        ]
        return Feed(self.where, self.terminals, channels)


def understand(
    where: object, slots: Sequence[Slot], unnamed: str, mapping: Mapping, notes: Notes, *, is_store: bool = False
) -> Understanding:
    """In a store, values are costly to fetch, so a unit that it states is not checked against them."""
    unnamed = mapping.terminal or unnamed
    rules = [
        mapping.channels.get(slot.column.key) or mapping.channels.get(slot.column.name, _NO_RULE) for slot in slots
    ]
    meanings, ignored = meanings_of(slots, rules, notes, is_store)
    wiring, doubt = assign(slots, rules, meanings, mapping.terminal, unnamed, notes)
    used = [number for number in sorted(wiring) if slots[number].series]
    unknown = [slot.column.key for number, slot in enumerate(slots) if number not in meanings and number not in ignored]
    if unknown:
        notes.warn(f"left out, as their names say nothing known: {some(unknown)}; a --mapping file can name them")
    if spare := [slots[number].column.key for number in sorted({*ignored, *meanings} - set(used))]:
        notes.fact(f"not needed, or empty: {some(spare, 8)}")
    if idle := sorted(mapping.channels.keys() - {n for slot in slots for n in (slot.column.key, slot.column.name)}):
        notes.fact(f"the mapping names channels that it does not have: {some(idle)}")
    if not mapping.terminal and any(terminal.site == unnamed for number in used for terminal in wiring[number]):
        notes.fact("the PMU is named after its file; --terminal gives it another name")
    signals = [_signal(slots[n], rules[n], meanings[n], wiring[n], mapping, is_store) for n in used]
    signals = _without_spare_powers(_with_flags_joined(signals), notes)
    signals = signals if is_store else without_waveforms(signals, notes)
    _settle(signals, notes, is_store)
    check_values(signals, mapping.nominal_hz, notes)
    terminals = with_far_ends(joined_terminals(where, [], (terminal for n in used for terminal in wiring[n])))
    measured = {name for signal in signals if signal.variable != "stat" for name in signal.terminals}
    for signal in signals:
        signal.terminals = [name for name in signal.terminals if name in measured]
    terminals = [_ruled(terminal, mapping, unnamed) for terminal in terminals if terminal.name in measured]
    wanted = {slots[number].column.key for number in wiring}
    turned = {terminal.name for terminal in terminals if _rule_for(terminal, mapping, unnamed).reversed}
    doubt = doubt or repeated_name(slots, wiring, used)
    return Understanding(where, unnamed, terminals, signals, unknown, wanted, doubt, turned)


def _channel(signal: DraftChannel, terminal: str, is_reversed: bool) -> Channel:
    unit, scale, offset = str(signal.unit), signal.scale, signal.offset
    if is_reversed and signal.variable in ("p", "q"):
        scale, offset = -scale, -offset
    elif is_reversed and signal.variable == "ia":
        offset += 180 if unit == "degree" else np.pi
    return Channel(signal.series, signal.column, terminal, signal.variable, unit, scale, offset)


def _signal(
    slot: Slot, rule: ChannelRule, meaning: Meaning, terminals: list[Terminal], mapping: Mapping, is_store: bool
) -> DraftChannel:
    assert slot.series is not None
    variable, stated = meaning.variable, slot.column.unit or meaning.unit
    by_variable: dict[str, str] = {str(name): unit for name, unit in mapping.units.items()}
    ruled = rule.unit or by_variable.get(variable)
    signal = DraftChannel(
        name=slot.column.key,
        series=slot.series,
        column=slot.index,
        variable=variable,
        terminals=[terminal.name for terminal in terminals],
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
        signal.unit = unit_named(variable, ruled or stated)
        if signal.unit is None and (ruled or stated):
            cause = f"{signal.name!r} is a {VARIABLES[variable].meaning} in the unknown unit {ruled or stated!r}"
            signal.doubt = (
                cause,
                f"Give --unit {variable}=UNIT ({' or '.join(VARIABLES[variable].units)}), or a --mapping.",
            )
    return signal


class _Flags:
    """PhasorPoint's `locked` and `error` columns as one status word."""

    def __init__(self, flags: Sequence[DraftChannel]) -> None:
        self._flags = flags
        self.clock, self.spans = flags[0].series.clock, flags[0].series.spans

    def frames(self, columns: Sequence[int], first: int, stop: int) -> np.ndarray:
        word = np.zeros(stop - first)
        absent = np.ones(stop - first, bool)
        for flag in self._flags:
            values = flag.series.frames([flag.column], first, stop)[0]
            word += FLAG_BITS[flag.variable] * (values == 0 if flag.variable == "locked" else np.abs(values) > 0)
            absent &= np.isnan(values)
        return np.tile(np.where(absent, np.nan, word), (len(columns), 1))


def _with_flags_joined(signals: list[DraftChannel]) -> list[DraftChannel]:
    flags: dict[tuple[object, ...], list[DraftChannel]] = defaultdict(list)
    for signal in signals:
        if signal.variable in FLAG_BITS:
            flags[signal.series.clock, *signal.terminals].append(signal)
    words = [
        replace(group[0], series=_Flags(group), variable="stat", joined=[s.name for s in group[1:]])
        for group in flags.values()
    ]
    return [signal for signal in signals if signal.variable not in FLAG_BITS] + words


def _without_spare_powers(signals: list[DraftChannel], notes: Notes) -> list[DraftChannel]:
    """A power with no unit is no reason to refuse a terminal that also has its current."""
    with_current = {name for signal in signals if signal.variable == "ia" for name in signal.terminals}
    spare = [s for s in signals if s.variable in ("p", "q") and s.unit is None and with_current >= set(s.terminals)]
    if spare:
        notes.warn(f"left out, as they have no unit and the currents do as well: {some([s.name for s in spare])}")
    return [signal for signal in signals if signal not in spare]


def _settle(signals: list[DraftChannel], notes: Notes, is_store: bool) -> None:
    """In a store, the first frequency of an array shows whether all in that unit are deviations."""
    leaders: dict[tuple[object, ...], DraftChannel] = {}
    leader_of = {
        signal: leaders.setdefault((signal.series, signal.unit, signal.scale, signal.offset), signal)
        for signal in signals
        if is_store and signal.variable == "freq" and signal.is_ruled
    }
    settle_units([signal for signal in signals if leader_of.get(signal, signal) is signal], notes)
    for signal, leader in leader_of.items():
        signal.offset = leader.offset


def _rule_for(terminal: Terminal, mapping: Mapping, unnamed: str) -> TerminalRule:
    general = _generalized(terminal.name, unnamed)
    return mapping.terminals.get(terminal.name) or mapping.terminals.get(general) or TerminalRule()


def _ruled(terminal: Terminal, mapping: Mapping, unnamed: str) -> Terminal:
    rule = _rule_for(terminal, mapping, unnamed)
    toward = terminal.toward if rule.toward is None else rule.toward
    return Terminal(terminal.name, (rule.site or terminal.site).replace(FILE_PLACEHOLDER, unnamed), toward)


def _generalized(name: str, unnamed: str) -> str:
    return FILE_PLACEHOLDER + name.removeprefix(unnamed) if f"{name}:".startswith(f"{unnamed}:") else name
