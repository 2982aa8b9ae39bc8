"""The first cycle: the source moves at once, while a resonance takes many cycles to build.

It applies only where there is no baseline, since a fault at the onset would be taken for the source.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fo_pipeline.location.evidence.scores import NotApplicable, SiteScores, decades, share_of_largest
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings

_CLEAR_SNR = 1000.0
_TRANSIENT = 5.0  # times the sharpest change in |V| later on


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    first = replace(observation, phasor=observation.first_phasor, own_variance=observation.first_variance)
    if not np.any(np.abs(first.phasor) ** 2 > _CLEAR_SNR * first.own_variance):
        raise NotApplicable("the first cycle does not stand clear of what went before")
    magnitude = np.nan_to_num(np.abs(first.by_site("vm", first.trusted)))
    angle = np.nan_to_num(np.abs(first.angle_by_site(first.trusted)))
    if _has_transient(observation):
        raise NotApplicable("a fault at the onset hides the first cycle")
    swing = share_of_largest(np.hypot(magnitude, angle))[0]
    features = {"first_magnitude": decades(share_of_largest(magnitude)[0] ** 2), "first_swing": decades(swing**2)}
    powers = first.powers
    if powers.terminals:
        # At first the machines stand still, so only the source sends P and Q out in phase with its own voltage.
        q_in_phase = powers.q_in_phase + (powers.p * powers.va.conj()).real
        features["first_push"] = decades(
            share_of_largest(np.fmax(powers.net(q_in_phase), powers.entering(q_in_phase)))[0]
        )
    return SiteScores(
        score=share_of_largest(features["first_swing"] + features["first_magnitude"])[0],
        note=lambda site, rank: "moves first" if rank == 1 else f"first swing rank {rank}",
        features=features,
    )


def _has_transient(observation: Observation) -> bool:
    steps = np.abs(observation.excerpt[observation.kind == "vm"])
    cycles = observation.excerpt_s * observation.frequency_hz
    return bool(steps[:, np.abs(cycles) <= 1].max(initial=0) > _TRANSIENT * steps[:, cycles > 2].max(initial=0))
