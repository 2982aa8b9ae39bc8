"""Dissipating energy flow: a source feeds the oscillation, and everything else damps it.

Nearly always right for governors and loads. An exciter can absorb this energy and still be the source.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.locate.evidence.flows import Flows, flows_of
from fo_pipeline.locate.evidence.opinion import CannotSpeak, Opinion, share_of_largest
from fo_pipeline.locate.observation import Observation
from fo_pipeline.settings import Settings


def energy_out(flows: Flows) -> np.ndarray:
    """Im(P conj(angle) + Q conj(|V|)) at each terminal, with |V| in per unit: positive out of the bus."""
    return (flows.p * flows.va.conj() + flows.q * flows.vm.conj()).imag


def weigh(observation: Observation, settings: Settings) -> Opinion:
    flows = flows_of(observation)
    if not flows.places:
        raise CannotSpeak("no terminal has a usable current or power")
    energy = energy_out(flows)
    if not energy.any():
        raise CannotSpeak("the swings in power and voltage do not stand clear of the noise")
    exported, entering = share_of_largest(flows.net(energy), flows.entering(energy))
    supply = np.fmax(exported, entering)
    total = np.maximum(supply, 0).sum() or 1.0

    def note(site: int, rank: int) -> str:
        if entering[site] > max(exported[site], 0.02):
            return f"{entering[site] / total:.0%} of the oscillation energy enters here from an unmonitored branch"
        if exported[site] > 0.005:
            return f"exports {exported[site] / total:.0%} of the oscillation energy"
        return "absorbs oscillation energy" if exported[site] < -0.005 else "exports no oscillation energy"

    # In a lossless steady state the energy is all of the complex flow that does not merely circulate.
    out, inward = np.nan_to_num(exported), entering
    return Opinion(
        score=np.where(
            np.isnan(exported), np.nan, np.where(entering > 0.02, supply, exported) / max(supply.max(), 1e-9)
        ),
        note=note,
        features={
            "energy_exported": np.maximum(out, 0),
            "energy_absorbed": np.maximum(-out, 0),
            "energy_entering": inward,
            "x_energy_exported_sqrt": np.sqrt(np.maximum(out, 0)),
            "x_energy_entering_sqrt": np.sqrt(inward),
            "x_energy_entering_unexplained": inward * (1 - max(out.max(), 0)),
        },
    )
