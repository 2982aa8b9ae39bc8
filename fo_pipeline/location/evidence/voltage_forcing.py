"""At a faulty exciter |V| oscillates most, and reactive power flows out in phase with it. Healthy ones oppose it."""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.evidence.scores import (
    Argument,
    NotApplicable,
    SiteScores,
    ratio_in_decades,
    relative,
    share_of_largest,
)
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    amplitude = np.abs(observation.by_site("vm", observation.trusted))
    if np.isnan(amplitude).all():
        raise NotApplicable("no site has a usable voltage magnitude")
    if not np.nanmax(amplitude):
        raise NotApplicable("no voltage magnitude oscillates clear of its noise")
    powers, (score,) = observation.powers, share_of_largest(amplitude)
    sent_out, let_in = share_of_largest(powers.net(powers.q_in_phase), powers.inflow(powers.q_in_phase))

    def note(site: int, rank: int) -> str:
        size = "the largest voltage amplitude" if rank == 1 else f"voltage amplitude rank {rank}"
        driven = ", with reactive power sent out in phase with it" if sent_out[site] > 0.5 else ""
        return f"{size} ({100 * amplitude[site]:.2g}%){driven}"

    def argue(site: int, terminal: int | None) -> list[Argument]:
        """A small amplitude is nothing against a site: governors and loads move the voltage little."""
        reasons = [f"its voltage oscillates most ({100 * amplitude[site]:.2g}%)"] if score[site] == 1 else []
        if terminal is None and sent_out[site] > 0.5:
            reasons.append("it sends out reactive power in phase with its voltage")
        elif terminal is not None and let_in[terminal] > 0.5:
            reasons.append("reactive power enters there in phase with the voltage")
        return [Argument(True, reason) for reason in reasons]

    known = np.nan_to_num(score)
    return SiteScores(
        score,
        note,
        argue,
        of_sites={"magnitude": relative(known**2), "magnitude share": known**2},
        of_event={"magnitude contrast": float(ratio_in_decades(1.0, np.nanmedian(score), 2))},
    )
