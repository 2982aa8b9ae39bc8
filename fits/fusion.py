"""Fit the fusion model on simulated events, and check it on a grid that the fit never saw.

    python -m fits.fusion --fit ieee68.npz miniwecc122.npz --check wecc179.npz [--write]

The other events come from the project's own random grids. It takes about a quarter of an hour on two cores.
"""

from __future__ import annotations

import argparse
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from itertools import cycle
from pathlib import Path

import numpy as np
from scipy.special import expit, logit, softmax
from threadpoolctl import threadpool_limits

from fits.draws.events import draw_event, draw_setting
from fits.draws.situations import Truth
from fits.draws.studies_from_rest import draw_study
from fits.draws.varied_grids import varied_grid
from fits.training import train
from fo_pipeline.location import fusion
from fo_pipeline.location.fusion import SURE, Model, Ranking
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.shortlist import AT_THE_SITE, MOST_ANSWERS, Shortlist, shortlist
from fo_pipeline.perceptron import activations
from fo_pipeline.settings import Settings
from fo_pipeline.simulate import load_grid

MODEL_FILE = Path(fusion.__file__).with_name("model.json")
FIRST_FIT_SEED, FIRST_CHECK_SEED = 1000, 9000

_SETTINGS, _EVENTS_EACH, _STUDIES = 20, 5, 7  # in one batch, which has one grid
_LEAST_CHECKED, _LEAST_SURE, _EARNED = 40, 150, 0.98
_MANY_SITES = 6
_CAUTIONS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2)
_HIGHEST, _UNEARNED = 0.99, 0.85  # no simulation earns more than the first


@dataclass(frozen=True, eq=False)
class Sample:
    answers: Shortlist
    right: np.ndarray  # (source, answer)
    best: np.ndarray  # the same, with the verdict right as well
    is_fair: np.ndarray  # by answer: it does not put a far source next to a site
    has_pmu: bool

    def is_right(self, answer: int) -> bool:
        return bool(self.right[:, answer].any() and self.is_fair[answer])

    def further(self, first: int) -> np.ndarray:
        """Which answers are right only of a source that this one is not right of."""
        found = self.right[:, first]
        return np.asarray(self.best[~found].any(axis=0) & ~self.right[found].any(axis=0) & self.is_fair)


def sample_of(observation: Observation, truth: Truth) -> Sample:
    answers = shortlist(observation, fusion.weigh_evidence(observation, Settings()).scores.values())
    at_site, metered = answers.terminal == AT_THE_SITE, observation.powers.terminals
    sites = [observation.sites[site] for site in answers.site]
    terminals = ["" if number == AT_THE_SITE else metered[number].name for number in answers.terminal]
    right, best = [], []
    for has_pmu, near, leading in zip(truth.has_pmu, truth.sites, truth.terminals, strict=True):
        is_near, leads = np.array([site in near for site in sites]), np.array([name in leading for name in terminals])
        right.append(leads if truth.is_outside and leads.any() else is_near)
        exact = is_near & (at_site if has_pmu else leads)
        best.append(exact if exact.any() else right[-1])
    is_fair = ~at_site | np.isin(sites, list(set().union(*truth.beside)))
    is_fair |= not metered and len(observation.sites) >= _MANY_SITES  # then it claims only to be the nearest
    return Sample(answers, np.array(right), np.array(best), is_fair, all(truth.has_pmu))


def batch_of(grid_file: Path | None, seed: int) -> list[Sample]:
    threadpool_limits(1)
    grid, rng = _load(grid_file) if grid_file else varied_grid(seed), np.random.default_rng(seed)
    settings = (draw_setting(grid, rng) for _ in range(_SETTINGS))
    events = [draw_event(setting, rng) for setting in settings for _ in range(_EVENTS_EACH)]
    events += [event for _ in range(_STUDIES) for event in draw_study(grid, rng)]
    return [sample_of(*event) for event in events if event[0].affected.any()]


_load = cache(load_grid)


def collect(grid_files: Sequence[Path | None], first_seed: int, events: int, workers: int) -> list[list[Sample]]:
    seeds = range(first_seed, first_seed + max(1, events // (_SETTINGS * _EVENTS_EACH)))
    with ProcessPoolExecutor(workers) as pool:
        return list(pool.map(batch_of, (grid for grid, _ in zip(cycle(grid_files), seeds)), seeds))


def fit(batches: Sequence[Sequence[Sample]], epochs: int = 20) -> Model:
    """The judge learns from rankers that never saw the grid, as the one that ships will never have seen a user's."""
    halves = [[one for batch in batches[half::2] for one in batch] for half in range(2)]
    samples = halves[0] + halves[1]
    features = sorted({name for one in samples for name in one.answers.features})
    model = Model(features, sorted({name for one in samples for name in one.answers.of_event}), [], [], [], {}, {})
    rankings = []
    for seen, unseen in (halves[::-1], halves):
        ranker = replace(model, ranker=_fit_ranker(model, seen, epochs))
        rankings += [ranker.rank(one.answers) for one in unseen]
    hit = np.array([one.is_right(ranking.first) for one, ranking in zip(samples, rankings, strict=True)])
    summaries = np.array([ranking.summary() for ranking in rankings])
    judge = train(summaries, (24, 1), lambda odds, batch: expit(odds) - hit[batch, None], epochs=epochs, decay=0.3)
    caution, ceilings = _limits(samples, activations(judge, summaries)[-1][:, 0], hit)
    finder, ranker_layers = _fit_finder(samples, rankings, epochs), _fit_ranker(model, samples, epochs)
    return replace(model, ranker=ranker_layers, finder=finder, judge=judge, caution=caution, ceilings=ceilings)


def _fit_ranker(model: Model, samples: Sequence[Sample], epochs: int) -> list[np.ndarray]:
    """Maximise the probability given to the right answers, and to the best ones."""
    wanted = [np.array([one.right.any(axis=0), one.best.any(axis=0)]) for one in samples]
    return _fit_choice([model.inputs(one.answers) for one in samples], wanted, (48, 16, 1), epochs, or_none=False)


def _fit_finder(samples: Sequence[Sample], rankings: Sequence[Ranking], epochs: int) -> list[np.ndarray]:
    pairs = [(one, ranking) for one, ranking in zip(samples, rankings, strict=True) if one.is_right(ranking.first)]
    wanted = [one.further(ranking.first)[None] for one, ranking in pairs]
    return _fit_choice([ranking.beside_the_first() for _, ranking in pairs], wanted, (24, 1), epochs, or_none=True)


def _fit_choice(
    inputs: Sequence[np.ndarray], wanted: Sequence[np.ndarray], widths: Sequence[int], epochs: int, *, or_none: bool
) -> list[np.ndarray]:
    """A softmax over each sample's answers. Each row of `wanted` is a set that should have all the probability."""
    rows = np.zeros((len(inputs), MOST_ANSWERS, inputs[0].shape[1]), np.float16)
    listed, sets = (
        np.zeros((len(inputs), MOST_ANSWERS + 1), bool),
        np.zeros((len(inputs), len(wanted[0]), MOST_ANSWERS + 1), bool),
    )
    for number, (values, some) in enumerate(zip(inputs, wanted, strict=True)):
        rows[number, : len(values)], listed[number, : len(values)], sets[number, :, : len(values)] = values, True, some
    listed[:, -1], sets[..., -1] = or_none, or_none & ~sets.any(axis=2)

    def slope(logits: np.ndarray, batch: np.ndarray) -> np.ndarray:
        logits = np.c_[logits.reshape(batch.size, -1), np.zeros(batch.size)]
        chance = softmax(np.where(listed[batch], logits, -np.inf), axis=1)[:, None]
        on_wanted = (chance + 1e-20) * sets[batch]
        total = on_wanted.sum(axis=2, keepdims=True)
        return np.asarray(((chance - on_wanted / (total + 1e-30)) * (total > 0)).mean(axis=1)[:, :-1].reshape(-1, 1))

    return train(rows, widths, slope, epochs=epochs, decay=0.1)


def _limits(samples: Sequence[Sample], odds: np.ndarray, hit: np.ndarray) -> tuple[dict[str, float], dict[str, float]]:
    """For each situation: the least caution with which its sure answers have earned it, and its ceiling."""
    situations, caution, ceilings = np.array([one.answers.situation for one in samples]), {}, {}
    for situation in np.unique(situations).tolist():
        if (inside := situations == situation).sum() >= _LEAST_CHECKED and "far from linear" not in situation:
            sure = {step: hit[inside & (odds - step >= logit(SURE))] for step in _CAUTIONS}
            earned = [step for step, hits in sure.items() if hits.size >= _LEAST_SURE and hits.mean() >= _EARNED]
            caution[situation], ceilings[situation] = (earned[0], _HIGHEST) if earned else (_CAUTIONS[2], _UNEARNED)
    return caution, ceilings


def _by_situation(samples: Sequence[Sample]) -> dict[str, list[Sample]]:
    groups = defaultdict(list)
    for sample in samples:
        groups[sample.answers.situation].append(sample)
    return dict(sorted(groups.items()))


def _scored(model: Model, samples: Sequence[Sample]) -> tuple[np.ndarray, np.ndarray]:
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
    yield f"Events with two monitored sources in which both are named: {_share(np.array(both))}"


def report(model: Model, samples: Sequence[Sample]) -> Iterator[str]:
    yield "| Situation | Right, PMU at the source | Right, none there | Mean confidence | Right at 0.9 or more |"
    yield "|---|---|---|---|---|"
    for situation, some in _by_situation(samples).items():
        if len(some) >= _LEAST_CHECKED:
            (confidence, hit), seen = _scored(model, some), np.array([one.has_pmu for one in some])
            cells = _share(hit[seen]), _share(hit[~seen]), f"{confidence.mean():.0%}", _share(hit[confidence >= SURE])
            yield f"| {situation} | {' | '.join(cells)} |"
    confidence, hit = _scored(model, samples)
    yield "\n| Confidence | Mean | Right |\n|---|---|---|"
    for low, high in ((0, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.9), (0.9, 0.97), (0.97, 1.0)):
        if (inside := (confidence > low) & (confidence <= high)).any():
            yield f"| {low} to {high} | {confidence[inside].mean():.0%} | {_share(hit[inside])} |"
    yield from _further_sources(model, samples)


def _share(hits: np.ndarray) -> str:
    return f"{np.mean(hits):.0%} of {len(hits)}" if len(hits) else "none"


def write(model: Model) -> None:
    """A line for each row of weights."""
    networks = {
        name: [layer.astype(float).round(3).tolist() for layer in getattr(model, name)] for name in fusion.NETWORKS
    }
    MODEL_FILE.write_text(json.dumps(vars(model) | networks, separators=(",", ":")).replace("],", "],\n") + "\n")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fit", type=Path, nargs="*", default=[], help="grid files to fit on, beside our own")
    parser.add_argument("--check", type=Path, nargs="*", default=[], help="grid files to check on; else our own")
    parser.add_argument("--events", type=int, default=40_000, help="to fit on; a tenth as many are checked")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--write", action="store_true", help="replace the model that ships")
    options = parser.parse_args(arguments)
    grid_files = [*options.fit, *[None] * (4 - len(options.fit) % 2)]  # an even number, so that a file is in one half
    model = fit(collect(grid_files, FIRST_FIT_SEED, options.events, options.workers))
    if options.write:
        write(model)
    checked = collect(options.check or [None], FIRST_CHECK_SEED, options.events // 10, options.workers)
    print(*report(model, [one for batch in checked for one in batch]), sep="\n")


if __name__ == "__main__":
    main()
