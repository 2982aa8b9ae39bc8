"""At a faulty exciter |V| oscillates most, and reactive power flows out in phase with it. Healthy ones oppose it."""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.evidence.scores import NotApplicable, SiteScores, share_of_largest
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    amplitude = np.abs(observation.by_site("vm", observation.trusted))
    if np.isnan(amplitude).all():
        raise NotApplicable("no site has a usable voltage magnitude")
    if not np.nanmax(amplitude):
        raise NotApplicable("no voltage magnitude oscillates clear of its noise")
    powers = observation.powers
    sent_out, _ = share_of_largest(powers.net(powers.q_in_phase), powers.entering(powers.q_in_phase))
    angle = np.nan_to_num(np.abs(observation.angle_by_site(observation.trusted)))

    def note(site: int, rank: int) -> str:
        size = "the largest voltage amplitude" if rank == 1 else f"voltage amplitude rank {rank}"
        return f"{size} ({100 * amplitude[site]:.2g}%)" + (
            ", with reactive power sent out in phase with it" if sent_out[site] > 0.5 else ""
        )

    return SiteScores(
        score=share_of_largest(amplitude)[0],
        note=note,
        features={
            # Beside the angle's amplitude, so that it counts for little where a governor or a resonance leads.
            "voltage_swing": np.nan_to_num(amplitude) / (np.nanmax(amplitude) + angle.max()),
            "angle_swing": share_of_largest(angle)[0],
        },
    )
