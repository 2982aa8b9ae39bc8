"""Dissipating energy flow: a source feeds the oscillation, and everything else damps it.

It is nearly always right for governors and loads. An exciter can absorb this energy and still be the source, so it is
weighed together with the reactive power in phase with voltage, which has the same unit.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.evidence.scores import (
    Argument,
    NotApplicable,
    SiteScores,
    decades,
    ratio_in_decades,
    relative,
    share_of_largest,
)
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.terminal_powers import TerminalPowers
from fo_pipeline.settings import Settings

_NEGLIGIBLE = 0.005
_NOTABLE = 0.1  # of all the energy


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    powers = observation.powers
    if not powers.terminals:
        raise NotApplicable("no terminal has a usable current or power")
    if not powers.energy.any():
        raise NotApplicable("the oscillations of power and voltage do not stand clear of the noise")
    exported, entering, inflow = share_of_largest(
        powers.net(powers.energy), powers.entering(powers.energy), powers.inflow(powers.energy)
    )
    enters = entering > np.fmax(exported, _NEGLIGIBLE)
    balance = np.where(enters, entering, exported)
    total = np.nansum(np.maximum(balance, 0)) or 1.0

    def note(site: int, rank: int) -> str:
        if enters[site]:
            return f"{balance[site] / total:.0%} of the oscillation energy enters here from an unmonitored branch"
        if balance[site] > _NEGLIGIBLE:
            return f"exports {balance[site] / total:.0%} of the oscillation energy"
        return "absorbs oscillation energy" if balance[site] < -_NEGLIGIBLE else "exports no oscillation energy"

    def argue(site: int, terminal: int | None) -> list[Argument]:
        own, first = (exported[site] if terminal is None else inflow[terminal]) / total, int(np.nanargmax(balance))
        arguments = []
        if own >= _NOTABLE:
            words = (
                "it exports {} of the oscillation energy"
                if terminal is None
                else "{} of the oscillation energy enters there"
            )
            arguments.append(Argument(True, words.format(f"{min(own, 1):.0%}")))
        elif own <= -_NOTABLE:
            arguments.append(
                Argument(
                    False, "it absorbs oscillation energy" if terminal is None else "oscillation energy leaves there"
                )
            )
        if balance[first] / total > max(1.5 * own, _NOTABLE) and not (
            first == site and enters[site] == (terminal is not None)
        ):
            way = "enters from an unmonitored branch at" if enters[first] else "comes from"
            arguments.append(
                Argument(False, f"{balance[first] / total:.0%} of the energy {way} {observation.sites[first]}")
            )
        return arguments

    return SiteScores(balance / max(np.nanmax(balance), _NEGLIGIBLE), note, argue, *_features(powers))


def _features(powers: TerminalPowers) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], dict[str, float]]:
    count = np.bincount(powers.site, minlength=powers.sites)
    flows = {"energy": powers.energy, "q in phase": powers.q_in_phase, "p in phase": (powers.p * powers.va.conj()).real}
    of_sites, of_terminals = dict[str, np.ndarray](), dict[str, np.ndarray]()
    for name, flow in flows.items():
        net, entering, inflow = share_of_largest(
            np.nan_to_num(powers.net(flow)), powers.entering(flow), powers.inflow(flow)
        )
        of_sites |= {f"net {name}": decades(net), f"net {name} share": net, f"{name} entering": decades(entering)}
        of_terminals |= {f"{name} in": relative(-flow), f"{name} in, net": decades(inflow), f"{name} in share": inflow}
    made, let_in = share_of_largest(*powers.supply())
    energy, q_in_phase = share_of_largest(
        *(np.nan_to_num(powers.net(flows[name])) for name in ("energy", "q in phase"))
    )
    through = np.bincount(powers.site, np.abs(powers.p) + np.abs(powers.q), powers.sites)
    net_p, net_q = (
        np.abs(np.bincount(powers.site, x.real, powers.sites) + 1j * np.bincount(powers.site, x.imag, powers.sites))
        for x in (powers.p, powers.q)
    )
    of_sites |= {
        "supply made": decades(made),
        "supply made share": made / (made.sum() + 1e-300),
        "supply let in": decades(let_in),
        "absorbed": np.maximum(-energy - np.maximum(q_in_phase, 0), 0),  # beyond what driving the voltage explains
        "net p": relative(net_p**2),
        "net q": relative(net_q**2),
        "net over through": (net_p + net_q) / (through + 1e-300),
        "is metered": np.minimum(count, 1.0),
        "terminals": np.log1p(count) / 2,
        "share at the edge": np.bincount(powers.site, powers.at_edge, powers.sites) / np.maximum(count, 1),
    }
    supplied = np.maximum(powers.inflow(powers.energy), 0) + np.maximum(powers.inflow(powers.q_in_phase), 0)
    is_known = np.array([bool(terminal.toward) for terminal in powers.terminals], float)
    of_terminals |= {
        "supply in": relative(supplied),
        "branch p": relative(np.abs(powers.p) ** 2),
        "branch q": relative(np.abs(powers.q) ** 2),
        "far end is named": is_known,
        "others reach the far end": np.log(np.bincount(powers.far_end)[powers.far_end]) / 2,
    }
    of_event = {
        "share metered": float(np.mean(count > 0)),
        "terminals a site": float(np.log(count.sum() / np.count_nonzero(count))),
        "share of far ends named": float(is_known.mean()),
        "q over energy": float(ratio_in_decades(np.abs(powers.q_in_phase).max(), np.abs(powers.energy).max(), 2)),
        "made over let in": float(ratio_in_decades(made.max(), let_in.max(), 2)),
    }
    return of_sites, of_terminals, of_event
