"""Which PMU each phasor belongs to, from how the names nest."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from itertools import groupby

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.layout.texts import parted, words_of
from fo_pipeline.channels.notes import Notes, some
from fo_pipeline.channels.terminals.branches import site_of

_ROLES = {"vm": "voltage", "va": "voltage", "freq": "freq", **dict.fromkeys(("im", "ia", "p", "q"), "flow")}
_Roles = dict[str, set[str]]  # by owner
_MOST_WORDS = 12


def role_of(meaning: Meaning) -> str:
    return _ROLES.get(meaning.variable, "stat")


def beginnings(owner: str) -> list[str]:
    """The name less its last word, less its last two, and so on."""
    return [owner[: match.start()] for match in reversed(list(re.finditer(r"[\W_]", owner)))]


def _endings(owner: str) -> list[str]:
    """Also of the name less the phasor's number, which stands last wherever the column's name had it."""
    names = dict.fromkeys((owner, re.sub(r":\d+$", "", owner)))
    return [name[match.end() :] for name in names for match in re.finditer(r"^|[\W_]", name)]


def _runs_of_words(owner: str) -> list[str]:
    return [run for rest in (owner, *_endings(owner)[:_MOST_WORDS]) for run in (rest, *beginnings(rest))]


def _first_letters(owner: str) -> list[str]:
    return [owner[:end] for end in range(len(owner) - 1, 1, -1) if not owner[end - 1 : end + 1].isdigit()]


def _nested(meanings: Sequence[Meaning]) -> dict[str, str]:
    """By owner, the PMU whose name stands in its own. A PMU has one frequency, or else one voltage.

    That name usually comes first. It is looked for elsewhere if that leaves many pieces over, or if only so does each
    PMU have its columns together.
    """
    roles = _roles_of(meanings)
    stated = {meaning.owner: meaning.device for meaning in meanings if meaning.device}
    with_frequency = {owner.casefold(): owner for owner in roles if "freq" in roles[owner] and owner not in stated}
    heads = [{name.casefold(): name for name in stated.values()}, with_frequency]
    heads += [{owner.casefold(): owner for owner in roles if "voltage" in roles[owner]}]

    def placed(parts: Callable[[str], list[str]], skip: int = 0) -> dict[str, str]:
        devices, found = dict(stated), [{name[skip:]: own for name, own in head.items()} for head in heads]
        for owner in roles.keys() - stated.keys():
            runs = [owner.casefold()[skip:], *parts(owner.casefold()[skip:])]
            if device := next((head[run] for head in found for run in runs if run in head), None):
                devices[owner] = owner if roles[owner] >= {"freq", "voltage"} else device
        return devices

    def is_in_runs(devices: dict[str, str]) -> bool:
        runs = [device for device, _ in groupby(devices.get(meaning.owner, meaning.owner) for meaning in meanings)]
        return len(runs) == len(set(runs))

    usual = placed(beginnings)
    left = _loose(roles, usual)
    if not left and is_in_runs(usual):
        return usual
    has_failed = 5 * len(left) > len(roles) or set() < set(with_frequency.values()) <= set(left)
    company = re.sub(r"[^\W_]*$", "", parted([re.sub(r"[\W_]", " ", owner.casefold()) for owner in roles])[0])
    for devices in (placed(parts, len(company)) for parts in (_endings, _runs_of_words, _first_letters)):
        over = len(_loose(roles, devices))
        is_tidier = over <= len(left) and is_in_runs(devices) and not is_in_runs(usual)
        if is_tidier or (has_failed and 2 * over < len(left)):
            return devices
    return usual


def _roles_of(meanings: Sequence[Meaning]) -> _Roles:
    roles: _Roles = defaultdict(set)
    for meaning in meanings:
        roles[meaning.owner].add(role_of(meaning))
    return dict(roles)


def _loose(roles: _Roles, devices: dict[str, str]) -> list[str]:
    """Owners whose PMU has no voltage."""
    whole = {devices.get(owner, owner) for owner in roles if "voltage" in roles[owner]}
    return [owner for owner in roles if devices.get(owner, owner) not in whole]


def _joined(meanings: Sequence[Meaning]) -> tuple[_Roles, dict[str, str], set[str]]:
    """The owners' roles, their PMUs, and the owners whose PMU or site is stated."""
    roles, devices = _roles_of(meanings), _nested(meanings)
    stated = {meaning.owner for meaning in meanings if meaning.device or site_of(meaning.owner)}
    for words_in in (lambda name: list(re.finditer(r"[^\W_]+", name)), words_of):
        devices |= _of_pieces(roles, devices, stated, words_in)
    return roles, devices, stated


def marked_pmus(meanings: Sequence[Meaning]) -> dict[str, str]:
    """By owner, its PMU, where a frequency or the file marks one off."""
    roles, devices, _ = _joined(meanings)
    marked = {devices.get(owner) for owner in roles if "freq" in roles[owner]} | {one.device for one in meanings}
    return {owner: device for owner, device in devices.items() if device in marked}


def devices_of(meanings: Sequence[Meaning], unnamed: str, is_nameless: bool, notes: Notes) -> dict[str, str]:
    """The PMU of each owner. `is_nameless` says that a voltage names no owner, and has been given `unnamed`."""
    roles, devices, stated = _joined(meanings)
    devices = {owner: devices.get(owner, owner) for owner in roles} | _of_the_only_bus(roles, devices, unnamed, notes)
    return devices if stated else _of_the_only_pmu(roles, devices, unnamed if is_nameless else None, notes)


def _of_pieces(
    roles: _Roles, devices: dict[str, str], stated: Collection[str], words_in: Callable[[str], list[re.Match[str]]]
) -> dict[str, str]:
    """A lone current or frequency is part of the buses whose names begin most like its own, if they may be one PMU."""
    if not (loose := [owner for owner in _loose(roles, devices) if owner not in stated and roles[owner] != {"stat"}]):
        return {}
    words = {owner: tuple(word[0].casefold() for word in words_in(owner)) for owner in roles if owner not in stated}
    under: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for owner, own in words.items():
        for count in range(1, min(len(own), _MOST_WORDS) + 1):
            under[own[:count]].append(owner)
    buses = {start: {devices[o] for o in owners if "voltage" in roles[o]} for start, owners in under.items()}
    every = len({devices[owner] for owner in roles if "voltage" in roles[owner]})
    starts = {}
    for owner in loose:
        own = words[owner]
        count = next((count for count in range(len(own), 0, -1) if buses.get(own[:count])), 0)
        while count and "".join(own[count : count + 1]).isdigit():  # `Bus 3` is no part of `Bus 1`
            count -= 1
        if count and own[:count] not in starts:
            name, rest = owner[: (end := words_in(owner)[count - 1].end())], owner[end:]
            is_the_fleet = len(buses[own[:count]]) == every > 1 and not rest.startswith((":", ".", "/", "|"))
            if not is_the_fleet and sum("freq" in roles[other] for other in under[own[:count]]) <= 1:
                starts[own[:count]] = name
    return {owner: starts[start] for start in sorted(starts, key=len, reverse=True) for owner in under[start]}


def _of_the_only_bus(roles: _Roles, devices: dict[str, str], unnamed: str, notes: Notes) -> dict[str, str]:
    """A file with one bus holds one PMU, to which its unnamed columns and its loose currents belong."""
    if len(buses := {devices[owner] for owner in roles if "voltage" in roles[owner]}) > 1:
        return {}
    bus = min(buses, default=unnamed)
    loose = [owner for owner in roles if owner not in devices and not site_of(owner) and owner != unnamed]
    if unnamed in roles:  # the digit of `Voltage0` is no name for a site
        return dict.fromkeys(roles, unnamed) if len(bus) == 1 else dict.fromkeys([unnamed, *loose], bus)
    if currents := [owner for owner in loose if buses and "flow" in roles[owner]]:
        notes.warn(f"{some(currents)} taken to be measured at {bus!r}, the only voltage; a --mapping can say otherwise")
    return dict.fromkeys(currents, bus)


def _of_the_only_pmu(roles: _Roles, devices: dict[str, str], unnamed: str | None, notes: Notes) -> dict[str, str]:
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
