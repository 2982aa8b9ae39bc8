"""Sites that may each be only a part of one PMU, which neither their names nor their values could join."""

from __future__ import annotations

import re
from collections import defaultdict

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.layout.phasors import ColumnPhasor
from fo_pipeline.channels.layout.texts import parted
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.buses import agree_as_one_bus
from fo_pipeline.channels.terminals.devices import beginnings
from fo_pipeline.channels.terminals.wiring import TerminalsByColumn
from fo_pipeline.recording import MEASURED


def in_pieces(meanings: dict[int, Meaning], wiring: TerminalsByColumn) -> list[str]:
    """Of the sites that names gave."""
    held: dict[str, set[str]] = defaultdict(set)
    guessed: dict[str, None] = {}
    for column, terminals in wiring.items():
        held[terminals[0].site].add(meanings[column].variable)
        if meanings[column].device is None and not site_of(terminals[0].name):
            guessed[terminals[0].site] = None

    def having(*variables: str) -> set[str]:
        return {site for site in held if held[site].intersection(variables)}

    buses, frequencies = having("vm", "va"), having("freq")
    pieces = having("im", "ia") - buses - frequencies if buses else set()
    for size, angle in (("vm", "va"), ("im", "ia")):
        if (angles := having(angle) - having(size)) and having(size) - having(angle):
            pieces |= angles
    if len(lone := frequencies - buses) > 1 and 2 * len(buses - frequencies) >= len(lone):
        pieces |= lone
    nameless = {meanings[column].variable for column in wiring if not meanings[column].owner}
    are_marks = len(buses) <= 6 and all(len(bus) == 1 for bus in buses)
    may_be_phases = len(buses) == 3 and not having("va") and len({bus[:-1] for bus in buses}) == 1
    if len(buses) > 1 and len(frequencies) == 1 and (are_marks or may_be_phases or nameless >= {"freq", "stat"}):
        pieces |= buses | frequencies
    if may_be_phases and not frequencies and all(bus.isalpha() for bus in buses) and are_marks:
        pieces |= buses
    return [site for site in guessed if site in pieces]


def is_numbered(meanings: dict[int, Meaning]) -> bool:
    """Whether there is one frequency, and names give no owner but the phasors' numbers."""
    measured = [meaning for meaning in meanings.values() if meaning.variable in MEASURED]
    frequencies = [meaning.owner for meaning in measured if meaning.variable == "freq"]
    return frequencies == [""] and all(one.device is None and (one.owner or "0").isdigit() for one in measured)


def is_one_nameless_pmu(meanings: dict[int, Meaning], has_phases: bool) -> bool:
    """Whether voltages that are only numbered or called `Bus`, beside one frequency, are a PMU's and not a study's.

    A study has no phases, and no current without a voltage of its name. One bus alone may be in every PMU's file.
    """
    owners = {name: {one.owner for one in meanings.values() if one.variable == name} for name in MEASURED}
    are_buses = all(re.fullmatch(r"(?i)bus(bar)?[\W_]?\d*", owner) for owner in owners["vm"])
    is_only_bus = len(owners["vm"]) == 1 and sum(map(str.isdigit, min(owners["vm"]))) < 2
    is_no_study = has_phases or bool(owners["im"] - owners["vm"])
    if is_numbered(meanings):
        return is_no_study
    is_free = owners["freq"] == {""} and all(one.device is None for one in meanings.values())
    return is_free and are_buses and (is_only_bus or (is_no_study and bool(owners["va"])))


def only_pmu(meanings: dict[int, Meaning], phasors: dict[int, ColumnPhasor], unnamed: str) -> str | None:
    """The name of the PMU that all pieces belong to, if they have one frequency and all of their voltages are one."""
    voltages = list(dict.fromkeys(one for one in phasors.values() if one.kind == "v"))
    if sum(meaning.variable == "freq" for meaning in meanings.values()) != 1 or len(voltages) < 2:
        return None
    if not all(agree_as_one_bus(voltages[0], other) for other in voltages[1:]):
        return None
    return next(iter(beginnings(parted([meanings[number].owner for number in phasors])[0])), "") or unnamed
