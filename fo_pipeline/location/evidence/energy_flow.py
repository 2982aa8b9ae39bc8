"""Dissipating energy flow: a source feeds the oscillation, and everything else damps it.

It is nearly always right for governors and loads. An exciter can absorb this energy and still be the source, so
fusion weighs it together with the reactive power in phase with voltage, which has the same unit.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.evidence.scores import NotApplicable, SiteScores, decades, share_of_largest
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings

_NEGLIGIBLE = 0.005


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    powers = observation.powers
    if not powers.terminals:
        raise NotApplicable("no terminal has a usable current or power")
    if not powers.energy.any():
        raise NotApplicable("the oscillations of power and voltage do not stand clear of the noise")
    exported, entering = share_of_largest(powers.net(powers.energy), powers.entering(powers.energy))
    enters = entering > np.maximum(exported, _NEGLIGIBLE)
    balance = np.where(enters, entering, exported)
    total = np.nansum(np.maximum(balance, 0)) or 1.0

    def note(site: int, rank: int) -> str:
        if enters[site]:
            return f"{balance[site] / total:.0%} of the oscillation energy enters here from an unmonitored branch"
        if balance[site] > _NEGLIGIBLE:
            return f"exports {balance[site] / total:.0%} of the oscillation energy"
        return "absorbs oscillation energy" if balance[site] < -_NEGLIGIBLE else "exports no oscillation energy"

    made, let_in = share_of_largest(*powers.supply())
    return SiteScores(
        score=balance / max(np.nanmax(balance), _NEGLIGIBLE),
        note=note,
        features={
            "supply": decades(np.maximum(made, let_in)),
            "own_supply": made,
            "absorbed": np.maximum(-np.nan_to_num(exported), 0),
        },
    )
