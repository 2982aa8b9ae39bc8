"""Gather phasors into terminals: a current with its bus's voltage, frequency and status word."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.devices import devices_of, role_of

TerminalsByColumn = dict[int, list[Terminal]]  # by column
Owners = dict[str, list[int]]  # columns, by the phasor or PMU that they belong to


def with_kinds(meanings: dict[int, Meaning]) -> dict[int, Meaning]:
    """An angle of no stated kind goes with its owner's magnitude. What stays unclear is dropped."""
    kinds: dict[tuple[str | None, str], set[str]] = defaultdict(set)
    for meaning in meanings.values():
        if meaning.variable in ("vm", "im"):
            kinds[meaning.device, meaning.owner].add(meaning.variable[0])
    settled = {}
    for column, meaning in meanings.items():
        if meaning.variable == "angle" and len(kind := kinds[meaning.device, meaning.owner]) == 1:
            settled[column] = replace(meaning, variable=f"{min(kind)}a")
        elif meaning.variable not in ("angle", "magnitude", "rectangular"):
            settled[column] = meaning
    return settled


def wire(meanings: dict[int, Meaning], unnamed: str, notes: Notes, *, as_one_pmu: bool = False) -> TerminalsByColumn:
    """The terminals that each column serves. `unnamed` names the PMU of columns that do not."""
    if as_one_pmu:
        meanings = {column: replace(meaning, device=unnamed) for column, meaning in meanings.items()}
    is_nameless = any(not one.owner and role_of(one) == "voltage" for one in meanings.values())
    meanings = {column: _named(meaning, unnamed) for column, meaning in meanings.items()}
    device_of = devices_of(list(meanings.values()), unnamed, is_nameless, notes)
    devices: dict[str, dict[int, Meaning]] = defaultdict(dict)
    for column, meaning in meanings.items():
        devices[device_of[meaning.owner]][column] = meaning
    wiring: TerminalsByColumn = defaultdict(list)
    for device, members in devices.items():
        for name, columns in _terminals(device, _one_phase(members, notes), notes).items():
            for column in columns:
                wiring[column].append(Terminal(name, site_of(name) or device))
    return wiring


def _named(meaning: Meaning, unnamed: str) -> Meaning:
    if meaning.device is None:
        return replace(meaning, owner=meaning.owner or unnamed)
    device = meaning.device or unnamed
    return replace(meaning, device=device, owner=f"{device}:{meaning.owner}" if meaning.owner else device)


def _one_phase(members: dict[int, Meaning], notes: Notes) -> dict[int, Meaning]:
    """Keep the positive sequence, or phase A where there is none."""
    phases: dict[str, set[str]] = defaultdict(set)
    for meaning in members.values():
        phases[role_of(meaning)].add(meaning.phase)
    chosen = {role: min(found - {"other"}, default="") for role, found in phases.items()}
    for phase in sorted(set(chosen.values()) - {""}):
        notes.warn(f"phase {phase.upper()} stands in where there is no positive sequence")
    return {column: meaning for column, meaning in members.items() if meaning.phase == chosen[role_of(meaning)]}


def _terminals(device: str, members: dict[int, Meaning], notes: Notes) -> Owners:
    by_role: dict[str, Owners] = defaultdict(lambda: defaultdict(list))
    for column, meaning in members.items():
        by_role[role_of(meaning)][meaning.owner].append(column)
    voltages, flows, frequencies = by_role["voltage"], by_role["flow"], by_role["freq"]
    first_voltage = next(iter(voltages), "")
    buses = {owner: owner if owner in voltages else first_voltage for owner in flows}
    if len(voltages) > 1 and (unpaired := [owner for owner in flows if owner not in voltages]):
        notes.warn(
            f"{some(unpaired)} take the first of several voltages, {first_voltage!r}; a --mapping can say otherwise"
        )
    terminals = {owner: columns + voltages.get(buses[owner], []) for owner, columns in flows.items()}
    terminals |= {owner: list(columns) for owner, columns in voltages.items() if owner not in buses.values()}
    terminals = terminals or {owner: [] for owner in frequencies}
    for owner, columns in terminals.items():
        for shared in (frequencies, by_role["stat"]):
            columns += shared.get(owner) or shared.get(device) or next(iter(shared.values()), [])
    return terminals
