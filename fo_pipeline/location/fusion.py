"""Fuse the evidence: one small network ranks the answers, and a second says how often such a ranking is right."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import expit, softmax

from fo_pipeline.location.evidence import baseline, energy_flow, first_swing, sparse_part, voltage_forcing
from fo_pipeline.location.evidence.scores import NotApplicable, SiteScores
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.shortlist import AT_THE_SITE, Shortlist
from fo_pipeline.settings import Settings

METHODS: Mapping[str, Callable[[Observation, Settings], SiteScores]] = {
    "energy_flow": energy_flow.weigh,
    "baseline": baseline.weigh,
    "first_swing": first_swing.weigh,
    "voltage_forcing": voltage_forcing.weigh,
    "rpca": sparse_part.weigh,
}
NAMED = 0.6  # the least confidence in a source that is named
UNCHECKED = 0.5  # the most confidence in a situation that the fit never checked

Layers = Sequence[np.ndarray]  # each is a matrix whose last row is the bias


@dataclass(frozen=True, eq=False)
class AllEvidence:
    scores: dict[str, SiteScores]
    not_applicable: dict[str, str]


def weigh_evidence(observation: Observation, settings: Settings) -> AllEvidence:
    scores, not_applicable = {}, {}
    for name, weigh in METHODS.items():
        if name == "first_swing" and not first_swing.starts_from_rest(observation):
            continue
        try:
            scores[name] = weigh(observation, settings)
        except NotApplicable as reason:
            not_applicable[name] = str(reason)
    return AllEvidence(scores, not_applicable)


@dataclass(frozen=True, eq=False)
class Ranking:
    chance: np.ndarray  # of each answer on the shortlist
    first: int  # the best answer at the most probable site
    second: int  # the best that lies apart from it; the same, if there is no other site
    summary: np.ndarray  # what the judge is given


@dataclass(frozen=True, eq=False)
class Model:
    features: list[str]
    of_event: list[str]
    ranker: Layers
    judge: Layers  # gives the odds that the first answer is right, and that the second is a further source
    ceilings: dict[str, float]  # the most confidence that each situation has earned

    def inputs(self, answers: Shortlist) -> np.ndarray:
        """One row for each answer."""
        rows = np.zeros((answers.site.size, len(self.features) + len(self.of_event)), np.float32)
        for column, name in enumerate(self.features):
            rows[:, column] = answers.features.get(name, 0)
        rows[:, len(self.features) :] = [answers.of_event.get(name, 0) for name in self.of_event]
        return rows

    def rank(self, answers: Shortlist) -> Ranking:
        inputs = self.inputs(answers)
        chance = softmax(activations(self.ranker, inputs)[-1][:, 0].astype(float))
        at_site = np.bincount(answers.site, chance)[answers.site]
        is_beyond = answers.terminal != AT_THE_SITE
        beyond = np.bincount(answers.site, chance * is_beyond)[answers.site]
        of_its_kind = np.where(is_beyond, beyond, at_site - beyond)
        order = np.lexsort([-chance, -of_its_kind, answers.site, -at_site])
        best = order[np.sort(np.unique(answers.site[order], return_index=True)[1])].tolist()
        first, near = best[0], answers.nearness[best[0]]
        second = max(best, key=lambda answer: at_site[answer] * (1 - near[answer]) ** 2)
        shares = np.r_[np.r_[at_site[best[:3]], 0, 0][:3], at_site[second], chance[first], of_its_kind[first]]
        shares = np.r_[
            shares, chance @ is_beyond, chance @ near, chance @ (near > 0.4), chance @ answers.nearness[second]
        ]
        odds = np.log((shares + 1e-4) / (1 - shares + 1e-4)) / 5
        spread = [near[second], near[best[:2]][-1], -chance @ np.log(chance + 1e-300) / 2]
        summary = np.r_[shares, odds, spread, inputs[first], inputs[second, : len(self.features)]]
        return Ranking(chance, first, second, summary.astype(np.float32))

    def confidences(self, answers: Shortlist, ranking: Ranking) -> tuple[float, float]:
        """That the first answer is right; and that the second is right too, of another source."""
        first, second = np.minimum(
            expit(activations(self.judge, ranking.summary)[-1]), self.ceilings.get(answers.situation, UNCHECKED)
        )
        return float(first), float(second) * (ranking.second != ranking.first)


def activations(layers: Layers, inputs: np.ndarray) -> list[np.ndarray]:
    """The inputs, and each layer's outputs. All but the last are rectified."""
    values = [inputs]
    for number, layer in enumerate(layers, 1):
        summed = values[-1] @ layer[:-1] + layer[-1]
        values.append(summed if number == len(layers) else np.maximum(summed, 0))
    return values


@cache
def fitted_model() -> Model:
    """`python -m benchmarks.fit_fusion` writes it."""
    stored = json.loads(files("fo_pipeline.location").joinpath("model.json").read_text())
    networks = {name: [np.array(layer, np.float32) for layer in stored[name]] for name in ("ranker", "judge")}
    return Model(**(stored | networks))
