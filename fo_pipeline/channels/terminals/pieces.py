"""Guards against half-understood names: a leftover word is no site, and one PMU is not several."""

from __future__ import annotations

from collections import defaultdict

from fo_pipeline.channels.columns import Meaning
from fo_pipeline.channels.terminals.branches import site_of
from fo_pipeline.channels.terminals.devices import beginnings
from fo_pipeline.channels.terminals.wiring import TerminalsByColumn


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


def in_pieces(meanings: dict[int, Meaning], wiring: TerminalsByColumn) -> list[str]:
    """The sites, if names alone gave them and they look like the parts of one PMU."""
    held: dict[str, set[str]] = defaultdict(set)
    for column, meaning in meanings.items():
        if meaning.device or site_of(wiring[column][0].name):
            return []
        held[wiring[column][0].site].add(meaning.variable)

    def sites_with(*variables: str) -> set[str]:
        return {site for site in held if held[site].intersection(variables)}

    nothing_twice = sum(map(len, held.values())) == len(set().union(*held.values()))
    halves = [(sites_with(f"{kind}m"), sites_with(f"{kind}a")) for kind in "vi"]
    no_whole_phasor = any(magnitudes and angles and not magnitudes & angles for magnitudes, angles in halves)
    buses, flows = sites_with("vm", "va"), sites_with("im", "ia", "p", "q")
    one_frequency = len(sites_with("freq")) == 1 and bool(buses)
    # Several buses beside one frequency may be a study's, but a status word or a current with no voltage is a PMU's.
    nameless = {meaning.variable for meaning in meanings.values() if not meaning.owner}
    one_device = one_frequency and (bool(flows - buses) or nameless >= {"freq", "stat"})
    return list(held) if len(held) > 1 and (nothing_twice or no_whole_phasor or one_device) else []
