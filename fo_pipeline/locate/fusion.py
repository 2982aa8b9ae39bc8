"""Fuse the evidence into a probability for each site: a softmax over a few physical features."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import softmax

from fo_pipeline.locate.evidence import baseline, energy_flow, first_swing, sparse_part, voltage_forcing
from fo_pipeline.locate.evidence.opinion import CannotSpeak, Opinion
from fo_pipeline.locate.observation import Observation
from fo_pipeline.settings import Settings

METHODS: Mapping[str, Callable[[Observation, Settings], Opinion]] = {
    "energy_flow": energy_flow.weigh,
    "baseline": baseline.weigh,
    "first_swing": first_swing.weigh,
    "voltage_forcing": voltage_forcing.weigh,
    "rpca": sparse_part.weigh,
}


@dataclass(frozen=True, eq=False)
class Hearing:
    opinions: dict[str, Opinion]
    silent: dict[str, str]
    situation: str  # which weights apply

    @property
    def features(self) -> dict[str, np.ndarray]:
        """A clear first cycle is weighed alone: from rest, the grid's free response beats with all later ones."""
        weighed = [self.opinions["first_swing"]] if "first_swing" in self.opinions else self.opinions.values()
        return {name: values for opinion in weighed for name, values in opinion.features.items()}


def hear(observation: Observation, settings: Settings) -> Hearing:
    opinions, silent = {}, {}
    for name, weigh in METHODS.items():
        if name == "first_swing" and "baseline" in opinions:
            continue
        try:
            opinions[name] = weigh(observation, settings)
        except CannotSpeak as reason:
            silent[name] = str(reason)
    data = "currents" if "energy_flow" in opinions else "voltages" if "voltage_forcing" in opinions else "angles"
    if "first_swing" in opinions:
        return Hearing(opinions, silent, f"{data}, from rest")
    history = "long" if observation.baseline.shape[1] >= baseline.FULL_SNAPSHOTS else "short"
    return Hearing(opinions, silent, f"{data}, {history if 'baseline' in opinions else 'no'} baseline")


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
    stored = json.loads(files("fo_pipeline.locate").joinpath("weights.json").read_text())
    return {situation: Weights(**weights) for situation, weights in stored.items()}
