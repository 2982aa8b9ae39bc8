"""Fuse the evidence. Three small networks rank the answers, look for a further source, and judge the first."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

import numpy as np
from scipy.special import expit, softmax

from fo_pipeline.location.evidence import baseline, energy_flow, first_swing, sparse_part, voltage_forcing
from fo_pipeline.location.evidence.scores import NotApplicable, SiteScores
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.shortlist import AT_THE_SITE, Shortlist
from fo_pipeline.perceptron import Layers, activations
from fo_pipeline.settings import Settings

METHODS: Mapping[str, Callable[[Observation, Settings], SiteScores]] = {
    "energy_flow": energy_flow.weigh,
    "baseline": baseline.weigh,
    "first_swing": first_swing.weigh,
    "voltage_forcing": voltage_forcing.weigh,
    "rpca": sparse_part.weigh,
}
NAMED = 0.6  # the least confidence in a source that is named
SURE = 0.9  # engineers act on this confidence
UNCHECKED = 0.5  # the most confidence in a situation that the fit never checked

NETWORKS = ("ranker", "finder", "judge")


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
    answers: Shortlist
    inputs: np.ndarray  # one row for each answer
    chance: np.ndarray

    @cached_property
    def first(self) -> int:
        return best_answer(self.answers, self.chance)

    def beside_the_first(self) -> np.ndarray:
        """The inputs, with how each answer stands to the first."""
        same_site = self.answers.site == self.answers.site[self.first]
        standing = [self.answers.nearness[self.first], same_site, np.log(self.chance + 1e-5) / 6]
        return np.c_[self.inputs, np.transpose(standing), np.full(self.chance.size, self.chance[self.first])]

    def summary(self) -> np.ndarray:
        """How clear the first answer's lead is, and what it and its chief rival rest on."""
        chance, site, near = self.chance, self.answers.site, self.answers.nearness[self.first]
        by_site, is_beyond = np.bincount(site, chance, 3), self.answers.terminal != AT_THE_SITE
        rival, is_alike = (
            np.argmax(by_site[site] * (1 - near) ** 2),
            (site == site[self.first]) & (is_beyond == is_beyond[self.first]),
        )
        shares = np.r_[
            np.sort(by_site)[:-4:-1],
            by_site[site[rival]],
            chance[self.first],
            chance @ np.c_[is_alike, is_beyond, near, near > 0.4],
        ]
        odds, entropy = np.log((shares + 1e-4) / (1 - shares + 1e-4)) / 5, -chance @ np.log(chance + 1e-300) / 2
        return np.r_[shares, odds, entropy, near[rival], self.inputs[self.first], self.inputs[rival]].astype(np.float32)


@dataclass(frozen=True, eq=False)
class Model:
    features: list[str]
    of_event: list[str]
    ranker: Layers
    finder: Layers  # of a further source
    judge: Layers
    caution: dict[str, float]  # by situation: how far the judge's log odds must be lowered for 0.9 to be safe
    ceilings: dict[str, float]

    def inputs(self, answers: Shortlist) -> np.ndarray:
        rows = np.zeros((answers.site.size, len(self.features) + len(self.of_event)), np.float32)
        for column, name in enumerate(self.features):
            rows[:, column] = answers.features.get(name, 0)
        rows[:, len(self.features) :] = [answers.of_event.get(name, 0) for name in self.of_event]
        return rows

    def rank(self, answers: Shortlist) -> Ranking:
        inputs = self.inputs(answers)
        return Ranking(answers, inputs, softmax(activations(self.ranker, inputs)[-1][:, 0].astype(float)))

    def confidence(self, ranking: Ranking) -> float:
        """That the first answer is right."""
        situation = ranking.answers.situation
        odds = activations(self.judge, ranking.summary())[-1][0] - self.caution.get(situation, 0)
        confidence = min(float(expit(odds)), self.ceilings.get(situation, UNCHECKED))
        # In |V| alone a governor looks like an exciter elsewhere, so middling odds rest on the fit's mix of the two.
        return (
            confidence if confidence >= SURE or not ranking.answers.has_only_magnitudes else min(confidence, UNCHECKED)
        )

    def further_chance(self, ranking: Ranking) -> np.ndarray:
        """Of each answer, that it is right of a further source. What is left of 1 is the chance of none."""
        logits, site = activations(self.finder, ranking.beside_the_first())[-1][:, 0], ranking.answers.site
        return softmax(np.r_[np.where(site == site[ranking.first], -np.inf, logits), 0])[:-1]


def best_answer(answers: Shortlist, chance: np.ndarray) -> int:
    """The most probable site; there, the site itself or what lies beyond it; and then the most probable terminal."""
    is_beyond = answers.terminal != AT_THE_SITE
    at_site, beyond = (np.bincount(answers.site, weights)[answers.site] for weights in (chance, chance * is_beyond))
    return int(np.lexsort([-chance, -np.where(is_beyond, beyond, at_site - beyond), answers.site, -at_site])[0])


@cache
def fitted_model() -> Model:
    """`python -m fits.fusion` writes it."""
    stored = json.loads(files("fo_pipeline.location").joinpath("model.json").read_text())
    networks = {name: [np.array(layer, np.float32) for layer in stored[name]] for name in NETWORKS}
    return Model(**(stored | networks))
