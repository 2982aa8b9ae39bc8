"""The two decisions of detection that are fitted. `python -m fits.detector` writes them."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

from fo_pipeline.perceptron import Layers, activations


@dataclass(frozen=True, eq=False)
class Judge:
    ranges: Mapping[str, Sequence[float]]  # of each feature in the fit; beyond it, a value counts as the edge
    layers: Layers

    def inputs(self, features: Mapping[str, float]) -> np.ndarray:
        """A feature that is not given is 0."""
        low, high = np.array(list(self.ranges.values())).T
        values = np.clip([features.get(name, 0.0) for name in self.ranges], low, high)
        return np.asarray((2 * values - low - high) * 2 / (high - low))

    def __call__(self, features: Mapping[str, float]) -> float:
        """The logarithm of the odds."""
        return float(activations(self.layers, self.inputs(features))[-1][0])


@dataclass(frozen=True, eq=False)
class Judges:
    driven: Judge  # that a spectral line is driven or self-excited
    by_product: Judge  # that a lesser line is a by-product of a greater
    odds_for_one_a_day: float  # the logarithm of those that ambient noise reaches so often
    odds_for_one_a_recording: float
    tail: float  # they rise by this for each e-fold fall of the rate

    def least_odds(self, false_events: float, *, is_short: bool) -> float:
        """A short recording was cut out for a reason, so it has a whole day's budget to itself."""
        for_one = self.odds_for_one_a_recording if is_short else self.odds_for_one_a_day
        return for_one - self.tail * math.log(false_events)


@cache
def fitted_judges() -> Judges:
    stored = json.loads(files("fo_pipeline.detect").joinpath("judges.json").read_text())
    for name in ("driven", "by_product"):
        stored[name] = Judge(stored[name]["ranges"], [np.array(layer) for layer in stored[name]["layers"]])
    return Judges(**stored)
