"""How a fusion model does on drawn events, as the tables of docs/location.md."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from fits.samples import Sample
from fo_pipeline.location import fusion
from fo_pipeline.location.fusion import SURE, Model

_LEAST_SHOWN = 40


def _by_situation(samples: Sequence[Sample]) -> dict[str, list[Sample]]:
    groups = defaultdict(list)
    for sample in samples:
        groups[sample.answers.situation].append(sample)
    return dict(sorted(groups.items()))


def scored(model: Model, samples: Sequence[Sample]) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's confidence, and whether it was right."""
    pairs = [(one, model.rank(one.answers)) for one in samples]
    return np.array([model.confidence(ranking) for _, ranking in pairs]), np.array(
        [one.is_right(ranking.first) for one, ranking in pairs]
    )


def _further_sources(model: Model, samples: Sequence[Sample]) -> Iterator[str]:
    false, both = [], []
    for one in samples:
        ranking, site = model.rank(one.answers), one.answers.site
        chance = model.further_chance(ranking)
        at_site = site == site[fusion.best_answer(one.answers, chance)]
        is_named = min(chance[at_site].sum(), model.confidence(ranking)) >= fusion.NAMED
        is_real = len(one.right) > 1 and one.right[:, at_site].any()
        false += [is_named] * (len(one.right) == 1)
        both += [is_named and is_real] * (len(one.right) > 1 and one.has_pmu)
    yield f"\nEvents with one source in which a second is named: {sum(false)} of {len(false)}"
    yield f"Events with two monitored sources in which both are named: {share(np.array(both))}"


def report(model: Model, samples: Sequence[Sample]) -> Iterator[str]:
    yield "| Situation | Right, PMU at the source | Right, none there | Mean confidence | Right at 0.9 or more |"
    yield "|---|---|---|---|---|"
    for situation, some in _by_situation(samples).items():
        if len(some) >= _LEAST_SHOWN:
            (confidence, hit), seen = scored(model, some), np.array([one.has_pmu for one in some])
            cells = share(hit[seen]), share(hit[~seen]), f"{confidence.mean():.0%}", share(hit[confidence >= SURE])
            yield f"| {situation} | {' | '.join(cells)} |"
    confidence, hit = scored(model, samples)
    yield "\n| Confidence | Mean | Right |\n|---|---|---|"
    for low, high in ((0, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.9), (0.9, 0.97), (0.97, 1.0)):
        if (inside := (confidence > low) & (confidence <= high)).any():
            yield f"| {low} to {high} | {confidence[inside].mean():.0%} | {share(hit[inside])} |"
    yield from _further_sources(model, samples)


def share(hits: np.ndarray) -> str:
    return f"{np.mean(hits):.0%} of {len(hits)}" if len(hits) else "none"
