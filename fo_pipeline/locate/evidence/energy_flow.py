"""Dissipating energy flow: a source feeds the oscillation, and everything else damps it.

It is nearly always right for governors and loads. An exciter can absorb this energy and still be the source, so
fusion weighs it together with the reactive push, which has the same unit.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.locate.evidence.flows import flows_of
from fo_pipeline.locate.evidence.opinion import CannotSpeak, Opinion, decades, share_of_largest
from fo_pipeline.locate.observation import Observation
from fo_pipeline.settings import Settings

_NEGLIGIBLE = 0.005


def weigh(observation: Observation, settings: Settings) -> Opinion:
    flows = flows_of(observation)
    if not flows.places:
        raise CannotSpeak("no terminal has a usable current or power")
    if not flows.energy.any():
        raise CannotSpeak("the swings in power and voltage do not stand clear of the noise")
    exported, entering = share_of_largest(flows.net(flows.energy), flows.entering(flows.energy))
    enters = entering > np.maximum(exported, _NEGLIGIBLE)
    balance = np.where(enters, entering, exported)
    total = np.nansum(np.maximum(balance, 0)) or 1.0

    def note(site: int, rank: int) -> str:
        if enters[site]:
            return f"{balance[site] / total:.0%} of the oscillation energy enters here from an unmonitored branch"
        if balance[site] > _NEGLIGIBLE:
            return f"exports {balance[site] / total:.0%} of the oscillation energy"
        return "absorbs oscillation energy" if balance[site] < -_NEGLIGIBLE else "exports no oscillation energy"

    made, let_in = share_of_largest(*flows.supply())
    return Opinion(
        score=balance / max(np.nanmax(balance), _NEGLIGIBLE),
        note=note,
        features={
            "supply": decades(np.maximum(made, let_in)),
            "own_supply": made,
            "absorbed": np.maximum(-np.nan_to_num(exported), 0),
        },
    )
