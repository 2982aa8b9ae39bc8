"""Gather phasors into terminals: a current with its bus's voltage, frequency and status word."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.feed import Terminal
from fo_pipeline.channels.notes import Notes, some

TerminalsByColumn = dict[int, list[Terminal]]  # by column
Owners = dict[str, list[int]]  # columns, by the phasor or PMU that they belong to
_ROLES = {"vm": "voltage", "va": "voltage", "freq": "freq", **dict.fromkeys(("im", "ia", "p", "q"), "flow")}
_BRANCH = re.compile(r"(Sub:[^:]+):(.+)|(.+?):((?:Ln|Line|Gen|Tr|Xf\w*|Ld|Load):.+)", re.IGNORECASE)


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


def wire(meanings: dict[int, Meaning], unnamed: str, notes: Notes) -> TerminalsByColumn:
    """The terminals that each column serves. `unnamed` names the PMU of columns that do not."""
    meanings = {column: _named(meaning, unnamed) for column, meaning in meanings.items()}
    device_of = _devices(meanings.values(), unnamed, notes)
    devices: dict[str, dict[int, Meaning]] = defaultdict(dict)
    for column, meaning in meanings.items():
        devices[device_of[meaning.owner]][column] = meaning
    wiring: TerminalsByColumn = defaultdict(list)
    for device, members in devices.items():
        for name, columns in _terminals(device, _one_phase(members, notes), notes).items():
            for column in columns:
                wiring[column].append(Terminal(name, site_of(name) or device))
    return wiring


def site_of(terminal: str) -> str | None:
    """The substation in a name such as ISO New England's `Sub:2:Ln:2`."""
    return (match[1] or match[3]) if (match := _BRANCH.fullmatch(terminal)) else None


def with_far_ends(terminals: Iterable[Terminal]) -> list[Terminal]:
    """Two terminals with one line's name are its two ends. Generators in two plants may share a name, too."""
    terminals = list(terminals)
    ends: dict[str, list[Terminal]] = defaultdict(list)
    for terminal in terminals:
        if (match := _BRANCH.fullmatch(terminal.name)) and re.match("(?i)Ln|Line", line := match[2] or match[4]):
            ends[line].append(terminal)
    pairs = [pair for pair in ends.values() if len(pair) == 2 and pair[0].site != pair[1].site]
    far = {near.name: other.site for pair in pairs for near, other in (pair, pair[::-1])}
    return [replace(terminal, toward=terminal.toward or far.get(terminal.name, "")) for terminal in terminals]


def _role(meaning: Meaning) -> str:
    return _ROLES.get(meaning.variable, "stat")


def _named(meaning: Meaning, unnamed: str) -> Meaning:
    if meaning.device is None:
        return replace(meaning, owner=meaning.owner or unnamed)
    device = meaning.device or unnamed
    return replace(meaning, device=device, owner=f"{device}:{meaning.owner}" if meaning.owner else device)


def _devices(meanings: Iterable[Meaning], unnamed: str, notes: Notes) -> dict[str, str]:
    """The PMU of each owner. A PMU has one frequency, and its phasors' names begin with its own."""
    roles: dict[str, set[str]] = defaultdict(set)
    devices: dict[str, str] = {}
    for meaning in meanings:
        roles[meaning.owner].add(_role(meaning))
        if meaning.device:
            devices[meaning.owner] = meaning.device
    for owner in roles.keys() - devices.keys():
        starts = [owner, *(owner[: match.start()] for match in reversed(list(re.finditer(r"[\W_]", owner))))]
        with_frequency = (start for start in starts if "freq" in roles.get(start, ()))
        with_voltage = (start for start in starts if "voltage" in roles.get(start, ()))
        if device := next(with_frequency, None) or next(with_voltage, None):
            devices[owner] = device
    whole = {devices[owner] for owner in roles if "voltage" in roles[owner]}
    loose = [owner for owner in roles if devices.get(owner) not in whole]
    families = {_parent(owner) for owner in loose if roles[owner] != {"stat"}}
    families &= {_parent(device) for device in whole if "freq" not in roles.get(device, ())}
    for owner in roles:
        if _parent(owner) in families - {""}:
            devices[owner] = _parent(owner)
    return {owner: devices.get(owner, owner) for owner in roles} | _of_the_only_bus(roles, devices, unnamed, notes)


def _of_the_only_bus(roles: dict[str, set[str]], devices: dict[str, str], unnamed: str, notes: Notes) -> dict[str, str]:
    """A file with one bus holds one PMU, to which its unnamed columns and its loose currents belong."""
    if len(buses := {devices[owner] for owner in roles if "voltage" in roles[owner]}) > 1:
        return {}
    bus = min(buses, default=unnamed)
    loose = [owner for owner in roles if owner not in devices and not site_of(owner) and owner != unnamed]
    if unnamed in roles:
        return dict.fromkeys([unnamed, *loose], bus)
    if currents := [owner for owner in loose if buses and "flow" in roles[owner]]:
        notes.warn(f"{some(currents)} taken to be measured at {bus!r}, the only voltage; a --mapping can say otherwise")
    return dict.fromkeys(currents, bus)


def _parent(owner: str) -> str:
    return match[1] if (match := re.fullmatch(r"(.+)[:./|]([^:./|]*[^\d:./|][^:./|]*)", owner)) else ""


def _one_phase(members: dict[int, Meaning], notes: Notes) -> dict[int, Meaning]:
    """Keep the positive sequence, or phase A where there is none."""
    phases: dict[str, set[str]] = defaultdict(set)
    for meaning in members.values():
        phases[_role(meaning)].add(meaning.phase)
    chosen = {role: min(found - {"other"}, default="") for role, found in phases.items()}
    for phase in sorted(set(chosen.values()) - {""}):
        notes.warn(f"phase {phase.upper()} stands in where there is no positive sequence")
    return {column: meaning for column, meaning in members.items() if meaning.phase == chosen[_role(meaning)]}


def _terminals(device: str, members: dict[int, Meaning], notes: Notes) -> Owners:
    by_role: dict[str, Owners] = defaultdict(lambda: defaultdict(list))
    for column, meaning in members.items():
        by_role[_role(meaning)][meaning.owner].append(column)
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
