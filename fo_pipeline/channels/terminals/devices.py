"""Which PMU each phasor belongs to, from how the names nest."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.terminals.branches import site_of

_ROLES = {"vm": "voltage", "va": "voltage", "freq": "freq", **dict.fromkeys(("im", "ia", "p", "q"), "flow")}


def role_of(meaning: Meaning) -> str:
    return _ROLES.get(meaning.variable, "stat")


def devices_of(meanings: Sequence[Meaning], unnamed: str, is_nameless: bool, notes: Notes) -> dict[str, str]:
    """The PMU of each owner. A PMU has one frequency, and its phasors' names begin with its own.

    `is_nameless` says that a voltage names no owner, and has been given `unnamed`.
    """
    roles: dict[str, set[str]] = defaultdict(set)
    devices: dict[str, str] = {}
    for meaning in meanings:
        roles[meaning.owner].add(role_of(meaning))
        if meaning.device:
            devices[meaning.owner] = meaning.device
    for owner in roles.keys() - devices.keys():
        starts = [owner, *beginnings(owner)]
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
    devices = {owner: devices.get(owner, owner) for owner in roles} | _of_the_only_bus(roles, devices, unnamed, notes)
    is_stated = any(meaning.device or site_of(meaning.owner) for meaning in meanings)
    return devices if is_stated else _of_the_only_pmu(roles, devices, unnamed if is_nameless else None, notes)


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


def _of_the_only_pmu(
    roles: dict[str, set[str]], devices: dict[str, str], unnamed: str | None, notes: Notes
) -> dict[str, str]:
    """One frequency goes with the only bus. Beside a voltage that names no PMU, a name only tells phasors apart."""
    buses = {devices[owner] for owner in roles if "voltage" in roles[owner]}
    frequencies = [owner for owner in roles if "freq" in roles[owner]]
    if unnamed and len(frequencies) <= 1:
        bus, strays = unnamed, [owner for owner in roles if devices[owner] != unnamed]
    elif len(buses) == len(frequencies) == 1:
        bus, strays = min(buses), [owner for owner in frequencies if devices[owner] not in buses]
    else:
        return devices
    if strays:
        notes.warn(f"{some(strays)} taken to be measured at {bus!r}, the only PMU; a --mapping can say otherwise")
    return devices | dict.fromkeys(strays, bus)


def beginnings(owner: str) -> list[str]:
    """The name less its last word, less its last two, and so on."""
    return [owner[: match.start()] for match in reversed(list(re.finditer(r"[\W_]", owner)))]


def _parent(owner: str) -> str:
    return match[1] if (match := re.fullmatch(r"(.+)[:./|]([^:./|]*[^\d:./|][^:./|]*)", owner)) else ""
