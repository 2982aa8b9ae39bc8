"""A faulty exciter swings its own bus's |V| hardest, and pushes Q out in phase with it. Others resist the swing."""

from __future__ import annotations

import numpy as np

from fo_pipeline.locate.evidence.flows import flows_of
from fo_pipeline.locate.evidence.opinion import CannotSpeak, Opinion, share_of_largest
from fo_pipeline.locate.observation import Observation
from fo_pipeline.settings import Settings


def weigh(observation: Observation, settings: Settings) -> Opinion:
    swing = np.abs(observation.by_site("vm", observation.trusted))
    if np.isnan(swing).all():
        raise CannotSpeak("no site has a usable voltage magnitude")
    if not np.nanmax(swing):
        raise CannotSpeak("no voltage magnitude swings clear of its noise")
    flows = flows_of(observation)
    pushed, _ = share_of_largest(flows.net(flows.push), flows.entering(flows.push))
    angle = np.nan_to_num(np.abs(observation.angle_by_site(observation.trusted)))

    def note(site: int, rank: int) -> str:
        size = "the largest voltage swing" if rank == 1 else f"voltage swing rank {rank}"
        return f"{size} ({100 * swing[site]:.2g}%)" + (", with Q pushed out in phase" if pushed[site] > 0.5 else "")

    return Opinion(
        score=share_of_largest(swing)[0],
        note=note,
        features={
            # Beside the angle's swing, so that it counts for little where a governor or a resonance leads.
            "voltage_swing": np.nan_to_num(swing) / (np.nanmax(swing) + angle.max()),
            "angle_swing": share_of_largest(angle)[0],
        },
    )
