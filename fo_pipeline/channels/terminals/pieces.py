"""Guards against half-understood names: a leftover word is no site, and one PMU is not several."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.devices import beginnings
from fo_pipeline.channels.terminals.phases import Angles, is_balanced
from fo_pipeline.channels.terminals.wiring import TerminalsByColumn

_Held = dict[str, set[str]]  # variables, by site


def without_leftovers(meanings: dict[int, Meaning]) -> dict[int, Meaning]:
    """Drop what only qualifies a PMU's own channel, as `Voltage Sag` or `Elm Delta Freq` does.

    Such a name gives a lone magnitude or frequency, and without the extra word it is that of a whole PMU.
    """
    held: dict[str, set[str]] = defaultdict(set)
    for meaning in meanings.values():
        if not meaning.device:
            held[meaning.owner].add(meaning.variable)
    with_voltage = {name for owner in held if "vm" in held[owner] for name in (owner, *filter(None, beginnings(owner)))}

    def is_leftover(meaning: Meaning) -> bool:
        if meaning.device is not None or not meaning.owner or site_of(meaning.owner) or len(held[meaning.owner]) > 1:
            return False
        base = next((name for name in beginnings(meaning.owner) if name in held), "")
        if meaning.variable == "freq":
            return "freq" in held.get(base, ()) and base in with_voltage
        return meaning.variable == "vm" and held.get(base, set()) >= {"vm", "va"} and not (base and meaning.unit)

    return {column: meaning for column, meaning in meanings.items() if not is_leftover(meaning)}


def in_pieces(meanings: dict[int, Meaning], wiring: TerminalsByColumn, angles: Angles) -> list[str]:
    """The sites, if names gave them and they look like the parts of one PMU."""
    held: _Held = defaultdict(set)
    for column, meaning in meanings.items():
        held[wiring[column][0].site].add(meaning.variable)
    by_names = [not (meaning.device or site_of(wiring[column][0].name)) for column, meaning in meanings.items()]
    if len(held) < 2 or not any(by_names):
        return []
    nameless = {meaning.variable for meaning in meanings.values() if not meaning.owner}
    voltage_angles = [column for column, meaning in meanings.items() if meaning.variable == "va"]
    signs = (
        lambda: _complete_each_other(held),
        lambda: _has_no_whole_phasor(held),
        lambda: _has_one_device(held, nameless),
        lambda: _may_be_phases(held, angles(voltage_angles) if len(voltage_angles) == 3 else None),
    )
    return list(held) if _has_frequency_apart(held) or (all(by_names) and any(sign() for sign in signs)) else []


def _sites_with(held: _Held, *variables: str) -> set[str]:
    return {site for site in held if held[site].intersection(variables)}


def _has_frequency_apart(held: _Held) -> bool:
    """`Elm` has only the frequency, and `Elm Bus` only the voltage."""
    buses, frequencies = _sites_with(held, "vm", "va"), _sites_with(held, "freq")
    bare = {site.casefold() for site in frequencies - buses}
    return any(bare.intersection([bus, *beginnings(bus)]) for bus in map(str.casefold, buses - frequencies))


def _complete_each_other(held: _Held) -> bool:
    """No variable is held twice among all the sites, or among those whose names differ in the last word only."""
    families: dict[str | None, list[set[str]]] = defaultdict(list)
    for site, variables in held.items():
        for family in (None, site, *filter(None, beginnings(site)[:1])):
            families[family].append(variables)
    return any(len(sets) > 1 and sum(map(len, sets)) == len(set().union(*sets)) for sets in families.values())


def _has_no_whole_phasor(held: _Held) -> bool:
    halves = [(_sites_with(held, f"{kind}m"), _sites_with(held, f"{kind}a")) for kind in "vi"]
    return any(magnitudes and angles and not magnitudes & angles for magnitudes, angles in halves)


def _has_one_device(held: _Held, nameless: set[str]) -> bool:
    """Several buses beside one frequency may be a study's, unless something else is as only a PMU has it.

    That is one status word, a current with no voltage, or a few phasors that are merely numbered or lettered.
    """
    buses, flows = _sites_with(held, "vm", "va"), _sites_with(held, "im", "ia", "p", "q")
    if len(_sites_with(held, "freq")) != 1 or not buses:
        return False
    return (
        bool(flows - buses) or nameless >= {"freq", "stat"} or (len(buses) <= 6 and all(len(bus) == 1 for bus in buses))
    )


def _may_be_phases(held: _Held, angles: np.ndarray | None) -> bool:
    """Three voltages that are a third of a turn apart, or that have no angles and are named as phases are."""
    buses = sorted(_sites_with(held, "vm", "va"))
    if len(buses) != 3 or len(_sites_with(held, "freq")) > 1:
        return False
    if _sites_with(held, "va"):
        return is_balanced(angles, 5)
    has_one_stem = len({bus[:-1] for bus in buses}) == 1
    return has_one_stem and ((len(buses[0]) == 1 and buses[0].isalpha()) or bool(_sites_with(held, "freq")))
