"""Fuse the evidence into a probability for each site: a softmax over a few physical features."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import softmax

from fo_pipeline.location.evidence import baseline, energy_flow, first_swing, sparse_part, voltage_forcing
from fo_pipeline.location.evidence.scores import NotApplicable, SiteScores
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings

METHODS: Mapping[str, Callable[[Observation, Settings], SiteScores]] = {
    "energy_flow": energy_flow.weigh,
    "baseline": baseline.weigh,
    "first_swing": first_swing.weigh,
    "voltage_forcing": voltage_forcing.weigh,
    "rpca": sparse_part.weigh,
}


@dataclass(frozen=True, eq=False)
class AllEvidence:
    scores: dict[str, SiteScores]
    not_applicable: dict[str, str]
    situation: str  # which weights apply

    @property
    def features(self) -> dict[str, np.ndarray]:
        """A clear first cycle is weighed alone: from rest, the grid's free response beats with all later ones."""
        weighed = [self.scores["first_swing"]] if "first_swing" in self.scores else self.scores.values()
        return {name: values for one in weighed for name, values in one.features.items()}


def weigh_evidence(observation: Observation, settings: Settings) -> AllEvidence:
    scores, not_applicable = {}, {}
    for name, weigh in METHODS.items():
        if name == "first_swing" and "baseline" in scores:
            continue
        try:
            scores[name] = weigh(observation, settings)
        except NotApplicable as reason:
            not_applicable[name] = str(reason)
    data = "currents" if "energy_flow" in scores else "voltages" if "voltage_forcing" in scores else "angles"
    if "first_swing" in scores:
        return AllEvidence(scores, not_applicable, f"{data}, from rest")
    history = "long" if observation.baseline.shape[1] >= baseline.FULL_SNAPSHOTS else "short"
    return AllEvidence(scores, not_applicable, f"{data}, {history if 'baseline' in scores else 'no'} baseline")


@dataclass(frozen=True)
class Weights:
    features: dict[str, float]
    nearby: float  # the share of the next two sites' probability that counts toward the confidence
    ceiling: float = 0.99  # the weights were fitted on models, and no model earns more

    def probabilities(self, features: Mapping[str, np.ndarray], sites: int) -> np.ndarray:
        terms = (weight * features[name] for name, weight in self.features.items() if name in features)
        return np.asarray(softmax(sum(terms, np.zeros(sites))))

    def confidence(self, probabilities: np.ndarray) -> float:
        best = np.sort(probabilities)[::-1]
        return min(float(best[0] + self.nearby * best[1:3].sum()), self.ceiling)


@cache
def fitted_weights() -> dict[str, Weights]:
    """By situation. `python -m benchmarks.fit_fusion` writes them."""
    stored = json.loads(files("fo_pipeline.location").joinpath("weights.json").read_text())
    return {situation: Weights(**weights) for situation, weights in stored.items()}
