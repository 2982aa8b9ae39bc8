"""The first cycles: the source moves at once, while a resonance takes many cycles to build.

It applies only to a start from rest, with no baseline, since a fault at the onset would be taken for the source.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fo_pipeline.location.evidence.scores import (
    NotApplicable,
    SiteScores,
    decades,
    leads_or_not,
    ratio_in_decades,
    relative,
    share_of_largest,
)
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings

_SPANS = ("first", "early", "later")
_SHARPENING = 6
_CLEAR_SNR = 50.0
_DECISIVE_SNR = 1000.0  # of the first cycle: from rest, the free response of the grid beats with all later ones
_TRANSIENT = 5.0  # times the sharpest change in |V| later on


def starts_from_rest(observation: Observation) -> bool:
    return bool(np.isfinite(observation.first_variances).any() and observation.ambient_is_beside.all())


def weigh(observation: Observation, settings: Settings) -> SiteScores:
    snr = np.max(np.abs(observation.first_phasors) ** 2 / observation.first_variances, axis=0)
    if snr.max() < _CLEAR_SNR:
        raise NotApplicable("the first cycles do not stand clear of what went before")
    if _has_transient(observation):
        raise NotApplicable("a fault at the onset hides the first cycle")
    of_sites, of_terminals, of_event, swings = dict[str, np.ndarray](), {}, {}, []
    for span, name in enumerate(_SPANS):
        first = replace(
            observation, phasor=observation.first_phasors[:, span], own_variance=observation.first_variances[:, span]
        )
        magnitude = np.nan_to_num(np.abs(first.by_site("vm", first.trusted))) ** 2
        angle = np.nan_to_num(np.abs(first.angle_by_site(first.trusted))) ** 2
        swings.append(relative(magnitude) + relative(magnitude + angle))
        for kind, power in (("magnitude", magnitude), ("angle", angle)):
            (share,) = share_of_largest(power)  # a plant and its switchyard differ by only a few percent
            of_sites |= {f"{name} {kind}": decades(share), f"{name} {kind} lead": share**_SHARPENING}
        of_sites[f"{name} swing share"] = share_of_largest(magnitude + angle)[0]
        of_event[f"{name} clarity"] = float(ratio_in_decades(1 + snr[span], 1, 6))
        of_event[f"{name} magnitude over angle"] = float(ratio_in_decades(magnitude.max(), angle.max()))
        if not span and (powers := first.powers).terminals:
            # At first the machines stand still, so only the source sends P and Q out in phase with its own voltage.
            in_phase = powers.q_in_phase + (powers.p * powers.va.conj()).real
            of_sites["first power in phase"], of_terminals["first power in"] = (
                relative(powers.net(in_phase)),
                relative(powers.inflow(in_phase)),
            )
    (score,) = share_of_largest(swings[int(np.argmax(snr >= _CLEAR_SNR))])
    return SiteScores(
        score,
        lambda site, rank: "moves first" if rank == 1 else f"first swing rank {rank}",
        lambda site, _: leads_or_not(score**8, site, observation.sites, "it moves most at first", "{} moves first"),
        of_sites,
        of_terminals,
        of_event,
        is_decisive=bool(snr[0] >= _DECISIVE_SNR),
    )


def _has_transient(observation: Observation) -> bool:
    steps = np.abs(observation.excerpt[observation.kind == "vm"])
    cycles = observation.excerpt_s * observation.frequency_hz
    return bool(steps[:, np.abs(cycles) <= 1].max(initial=0) > _TRANSIENT * steps[:, cycles > 2].max(initial=0))
