"""Fit the fusion weights on simulated events, and check them on a grid that the fit never saw.

    python -m benchmarks.fit_fusion --fit ieee68.npz miniwecc122.npz --check wecc179.npz [--write]

Half of the events come from the project's own random grids. Without --write it compares the fit with the weights
that ship. It takes about ten minutes on two cores.
"""

from __future__ import annotations

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from threadpoolctl import threadpool_limits

from benchmarks.fusion_cases import draw_cases, draw_cases_from_rest
from fo_pipeline.location import fusion
from fo_pipeline.location.verdict import conclude
from fo_pipeline.settings import Settings
from fo_pipeline.simulate import load_grid, synthetic_grid

WEIGHTS_FILE = Path(fusion.__file__).with_name("weights.json")
FIRST_FIT_SEED, FIRST_CHECK_SEED = 1000, 9000
RIDGE = 0.06
MOST_NEARBY = 0.3  # more fits the middling answers, but overstates those that engineers act on
_SHORT_BASELINES = (12, 18, 25, 50)  # snapshots: 20 to 70 s


@dataclass(frozen=True, eq=False)
class Sample:
    situation: str
    features: dict[str, np.ndarray]
    right: np.ndarray  # by site
    source_has_pmu: bool
    hint_is_right: bool | None
    said_beyond: bool


def samples_of(grid_file: Path | None, seed: int) -> list[Sample]:
    """One event, in each situation. Hints and verdicts come from the weights that ship."""
    threadpool_limits(1)
    grid = _load(grid_file) if grid_file else synthetic_grid(seed, machines=None)
    lengths = (_SHORT_BASELINES[seed // 7 % 4], 0)
    cases = [case for whole in draw_cases(grid, seed) for case in (whole, *map(whole.with_baseline, lengths))]
    samples = []
    for case in cases + (list(draw_cases_from_rest(grid, seed)) if seed % 2 else []):
        weighed = fusion.weigh_evidence(case.observation, Settings())
        right = np.isin(case.observation.sites, sorted(case.right))
        location = conclude(case.observation, weighed, {}, None)
        hint = (location.control_hint == "voltage") == (case.kind == "exciter") if location.control_hint else None
        beyond = location.verdict == "beyond"
        if right.any() and weighed.features:
            samples.append(Sample(weighed.situation, weighed.features, right, case.source_has_pmu, hint, beyond))
    return samples


_load = cache(load_grid)


def collect(grid_files: Sequence[Path | None], first_seed: int, count: int) -> dict[str, list[Sample]]:
    # Consecutive seeds take the kinds of source in turn, so each grid gets a run of them.
    grids = [grid_files[number // 5 % len(grid_files)] for number in range(count)]
    by_situation = defaultdict(list)
    with ProcessPoolExecutor(2) as pool:
        for samples in pool.map(samples_of, grids, range(first_seed, first_seed + count)):
            for sample in samples:
                by_situation[sample.situation].append(sample)
    return dict(sorted(by_situation.items()))


def fit(samples: Sequence[Sample]) -> fusion.Weights:
    """Maximise the probability given to the right sites, then fit the confidence to how often the first is right."""
    names = sorted({name for sample in samples for name in sample.features})
    blocks = [[sample.features.get(name, np.zeros(sample.right.size)) for name in names] for sample in samples]
    features, right = np.hstack(blocks).T, np.concatenate([sample.right for sample in samples])
    owner = np.repeat(np.arange(len(samples)), [sample.right.size for sample in samples])

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = np.exp(features @ weights)
        total, on_right = np.bincount(owner, odds), np.bincount(owner, odds * right)
        slope = features.T @ (odds / total[owner] - odds * right / on_right[owner])
        return np.log(total / on_right).sum() + RIDGE * weights @ weights, slope + 2 * RIDGE * weights

    fitted = dict(zip(names, minimize(loss, np.ones(len(names)), jac=True).x.round(2).tolist(), strict=True))

    def squared_error(nearby: float) -> float:
        confidence, hit = _answers(fusion.Weights(fitted, nearby), samples)
        return float(np.mean((confidence - hit) ** 2))

    weights = fusion.Weights(fitted, round(float(minimize_scalar(squared_error, bounds=(0, MOST_NEARBY)).x), 2))
    confidence, hit = _answers(weights, samples)
    trusted = hit[confidence >= 0.9]
    # Engineers act on 0.9, so a situation may claim it only if it has earned it.
    return weights if trusted.size >= 50 and trusted.mean() >= 0.95 else replace(weights, ceiling=0.85)


def _answers(weights: fusion.Weights, samples: Sequence[Sample]) -> tuple[np.ndarray, np.ndarray]:
    chances = [weights.probabilities(sample.features, sample.right.size) for sample in samples]
    hits = [sample.right[chance.argmax()] for sample, chance in zip(samples, chances, strict=True)]
    return np.array([weights.confidence(chance) for chance in chances]), np.array(hits)


def report(weights: dict[str, fusion.Weights], checked: dict[str, list[Sample]]) -> Iterator[str]:
    yield "| Situation | Right, PMU at the source | Right, none there | Mean confidence | Right at 0.9 or more |"
    yield "|---|---|---|---|---|"
    answers = {situation: _answers(weights[situation], samples) for situation, samples in checked.items()}
    for situation, (confidence, hit) in answers.items():
        seen = np.array([sample.source_has_pmu for sample in checked[situation]])
        cells = (_share(hit[seen]), _share(hit[~seen]), f"{confidence.mean():.0%}", _share(hit[confidence >= 0.9]))
        yield f"| {situation} | {' | '.join(cells)} |"
    confidence, hit = map(np.concatenate, zip(*answers.values(), strict=True))
    yield "\n| Confidence | Mean | Right |\n|---|---|---|"
    for low, high in ((0, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.9), (0.9, 0.97), (0.97, 1.0)):
        if (inside := (confidence > low) & (confidence <= high)).any():
            yield f"| {low} to {high} | {confidence[inside].mean():.0%} | {_share(hit[inside])} |"
    every = [sample for samples in checked.values() for sample in samples]
    yield f"\nControl hints right: {_share([one.hint_is_right for one in every if one.hint_is_right is not None])}"
    unseen = [not one.source_has_pmu for one in every if one.said_beyond]
    yield f"Verdicts `beyond` with no PMU at the source: {_share(unseen)}"


def _share(hits: Sequence[bool] | np.ndarray) -> str:
    return f"{np.mean(hits):.0%} of {len(hits)}" if len(hits) else "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fit", type=Path, nargs="*", default=[], help="grid files to fit on, beside our own")
    parser.add_argument("--check", type=Path, nargs="*", default=[], help="grid files to check on; else our own")
    parser.add_argument("--events", type=int, default=600, help="to fit on; a quarter as many are checked")
    parser.add_argument("--write", action="store_true", help="replace the weights that ship")
    options = parser.parse_args()
    grid_files = [*options.fit, *[None] * max(1, len(options.fit))]
    weights = {name: fit(samples) for name, samples in collect(grid_files, FIRST_FIT_SEED, options.events).items()}
    if options.write:
        WEIGHTS_FILE.write_text(json.dumps({name: asdict(one) for name, one in weights.items()}, indent=2) + "\n")
        fusion.fitted_weights.cache_clear()
    else:
        shipped = fusion.fitted_weights()
        changes = [
            abs(w - shipped[name].features.get(f, 0)) for name in weights for f, w in weights[name].features.items()
        ]
        print(f"Largest difference from the weights that ship: {max(changes):.2f}\n")
    print(*report(weights, collect(options.check or [None], FIRST_CHECK_SEED, options.events // 4)), sep="\n")


if __name__ == "__main__":
    main()
