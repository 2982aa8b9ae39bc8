"""A few numbers that come out alike for events from one source, whatever their size and frequency."""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.fusion import AllEvidence, Ranking
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.shortlist import AT_THE_SITE

_SHARES = {"answer": 0.4, "site": 0.3, "voltage": 0.3}
_MOST_PARTS = 24


def signature_of(observation: Observation, weighed: AllEvidence, ranking: Ranking) -> dict[str, float]:
    """A unit vector. Under resonance all sources give the mode's shape, so most of it is where the evidence points."""
    answers, sites = ranking.answers, observation.sites
    places = [
        f"at {sites[site]}" if terminal == AT_THE_SITE else f"beyond {observation.powers.terminals[terminal].name}"
        for site, terminal in zip(answers.site, answers.terminal, strict=True)
    ]
    powers = {
        "answer": (places, ranking.chance),
        "site": (sites, np.bincount(answers.site, ranking.chance, len(sites))),
    }
    if "voltage_forcing" in weighed.scores:  # only its peaks, which tell apart two sources that get one answer
        powers["voltage"] = sites, np.nan_to_num(weighed.scores["voltage_forcing"].score) ** 4
    parts = [
        (_SHARES[kind] * float(power / (values.sum() or 1)), f"{kind} {name}")
        for kind, (names, values) in powers.items()
        for name, power in zip(names, values, strict=True)
    ]
    largest = sorted(parts, reverse=True)[:_MOST_PARTS]
    total = sum(power for power, _ in largest)
    return {name: round((power / total) ** 0.5, 4) for power, name in largest if power > 1e-4}
