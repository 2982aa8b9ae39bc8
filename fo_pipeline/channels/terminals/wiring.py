"""Gather phasors into terminals: a current with its bus's voltage, frequency and status word."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.layout.phasors import ColumnPhasor
from fo_pipeline.channels.layout.texts import folded_words
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.buses import agree_as_one_bus
from fo_pipeline.channels.terminals.devices import devices_of, role_of

TerminalsByColumn = dict[int, list[Terminal]]
Owners = dict[str, list[int]]  # columns, by the phasor or PMU that they belong to


def wire(
    meanings: dict[int, Meaning],
    phasors: dict[int, ColumnPhasor],
    unnamed: str,
    notes: Notes,
    *,
    as_one_pmu: bool = False,
) -> TerminalsByColumn:
    """The terminals that each column serves. `unnamed` names the PMU of columns that do not."""
    if as_one_pmu:
        meanings = {column: replace(meaning, device=unnamed) for column, meaning in meanings.items()}
    is_nameless = any(not one.owner and role_of(one) == "voltage" for one in meanings.values())
    meanings = {column: named(meaning, unnamed) for column, meaning in sorted(meanings.items())}
    device_of = devices_of(list(meanings.values()), unnamed, is_nameless, notes)
    devices: dict[str, dict[int, Meaning]] = defaultdict(dict)
    for column, meaning in meanings.items():
        devices[device_of[meaning.owner]][column] = meaning
    wiring: TerminalsByColumn = defaultdict(list)
    for device, members in devices.items():
        for name, columns in _terminals(device, members, phasors, notes).items():
            # Beside a voltage that names no PMU, `Line 1` may be in every PMU's file.
            is_ambiguous = is_nameless and device == unnamed and device.casefold() not in name.casefold()
            terminal = Terminal(f"{device}:{name}" if is_ambiguous else name, site_of(name) or device)
            for column in columns:
                wiring[column].append(terminal)
    return dict(wiring)


def named(meaning: Meaning, unnamed: str) -> Meaning:
    """With an owner that no other PMU's phasor has."""
    if meaning.device is None:
        return replace(meaning, owner=meaning.owner or unnamed)
    device = meaning.device or unnamed
    return replace(meaning, device=device, owner=f"{device}:{meaning.owner}" if meaning.owner else device)


def _terminals(device: str, members: dict[int, Meaning], phasors: dict[int, ColumnPhasor], notes: Notes) -> Owners:
    by_role: dict[str, Owners] = defaultdict(lambda: defaultdict(list))
    for column, meaning in members.items():
        by_role[role_of(meaning)][meaning.owner].append(column)
    voltages, flows, frequencies = by_role["voltage"], by_role["flow"], by_role["freq"]
    buses = {owner: owner if owner in voltages else next(iter(voltages), "") for owner in flows}
    if len(voltages) > 1 and (unpaired := [owner for owner in flows if owner not in voltages]):
        order = list(dict.fromkeys(one.owner for one in members.values() if role_of(one) in ("voltage", "flow")))
        numbers = {one.owner: phasors[column].number for column, one in members.items() if column in phasors}
        if len({numbers.get(owner) for owner in order} - {None}) == len(order):
            order.sort(key=lambda owner: numbers[owner] or 0)
        buses |= _buses_of(unpaired, {owner: phasors[columns[0]] for owner, columns in voltages.items()}, order, notes)
    terminals = {owner: columns + voltages.get(buses[owner], []) for owner, columns in flows.items()}
    terminals |= {owner: list(columns) for owner, columns in voltages.items() if owner not in buses.values()}
    terminals = terminals or {owner: [] for owner in frequencies}
    for owner, columns in terminals.items():
        for shared in (frequencies, by_role["stat"]):
            columns += shared.get(owner) or shared.get(device) or next(iter(shared.values()), [])
    return terminals


def _buses_of(flows: list[str], voltages: dict[str, ColumnPhasor], order: list[str], notes: Notes) -> dict[str, str]:
    """Of several voltages, a current takes the one that shares a word with it, or else the live one before it."""
    words = {
        owner: {word for word in (*folded_words(owner), *re.split(r"[\W_]+", owner)) if word[1:]} for owner in order
    }
    common = set.intersection(*(words[owner] for owner in voltages))
    order = order[::-1] if order[0] not in voltages else order
    highest = max(voltages.values(), key=lambda voltage: voltage.level)
    live = [owner for owner, voltage in voltages.items() if not voltage.is_faint_beside(highest)] or list(voltages)
    is_mixed = any(owner in voltages for owner in order[len(voltages) :])  # each voltage is followed by its currents
    buses, guessed = {}, []
    for flow in flows:
        shared = {owner: len(words[flow] & words[owner] - common) for owner in voltages}
        likely = [owner for owner in voltages if shared[owner] == max(shared.values())]
        before = [owner for owner in order[: order.index(flow)] if owner in likely]
        choices = [owner for owner in likely if owner in live] or likely
        buses[flow] = before[-1] if is_mixed and before else choices[0]
        if not all(agree_as_one_bus(voltages[choices[0]], voltages[owner]) for owner in choices[1:]):
            guessed.append(flow)
    if guessed:
        taken = some(list(dict.fromkeys(buses[flow] for flow in guessed)))
        notes.warn(f"{some(guessed)} take {taken} of several voltages, by their order; a --mapping can say otherwise")
    return buses
