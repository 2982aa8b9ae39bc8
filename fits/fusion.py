"""Fit the fusion model on events drawn on the project's own grids, and check it on others.

    python -m fits.fusion [--write] [--check GRID.npz ...] [--keep FOLDER]

It takes about eight minutes on two cores, most of them to draw the events.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import expit, logit, softmax
from threadpoolctl import threadpool_limits

from fits.fusion_report import report
from fits.samples import Sample, batches
from fits.training import averaged, train
from fo_pipeline.location import fusion
from fo_pipeline.location.evidence.first_swing import SPANS
from fo_pipeline.location.fusion import SURE, UNEARNED, Model, Ranking
from fo_pipeline.location.shortlist import MOST_ANSWERS
from fo_pipeline.perceptron import activations

MODEL_FILE = Path(fusion.__file__).with_name("model.json")
FIRST_FIT_SEED, FIRST_CHECK_SEED = 1000, 9000
FIT_GRIDS, CHECK_GRIDS = 140, 12  # each has about 120 events

_FOLDS, _JUDGES, _EPOCHS = 4, 3, 22
_LEAST_CHECKED, _LEAST_SURE, _EARNED = 40, 100, 0.97
# In log odds. The least is what makes 98% of the sure answers right in the commonest situation.
_CAUTIONS = tuple(step / 10 for step in range(8, 16))
_STUDY_PASSES = 2  # in each epoch
_UNEARNED_CAUTION = 0.4
_HIGHEST = 0.99  # no simulation earns more


def fit(drawn: Sequence[Sequence[Sample]]) -> Model:
    """The ranker is the mean of several, each of which has left out some grids.

    The judge learns from their answers on those grids, since the ranker that ships will never have seen a user's.
    """
    folds = [[one for batch in drawn[fold::_FOLDS] for one in batch] for fold in range(_FOLDS)]
    samples = [one for fold in folds for one in fold]
    model, members, rankings = unfitted(samples), [], []
    for seed, unseen in enumerate(folds):
        seen = [one for fold in folds if fold is not unseen for one in fold]
        ranker, of_swings = fit_ranker(model, seen, seed), _fit_swing_ranker(model, seen, seed)
        members.append(replace(model, ranker=ranker, swing_ranker=of_swings))
        rankings += map(members[-1].rank, (one.answers for one in unseen))
    hit = np.array([one.is_right(ranking.first) for one, ranking in zip(samples, rankings, strict=True)])
    judge, odds = _fit_judge(np.array([ranking.summary() for ranking in rankings]), hit)
    caution, ceilings = _limits(samples, odds, hit)
    finder = _fit_finder(samples, rankings)
    model = replace(
        model,
        ranker=averaged([one.ranker for one in members]),
        swing_ranker=averaged([one.swing_ranker for one in members]),
    )
    return replace(model, finder=finder, judge=judge, caution=caution, ceilings=ceilings)


def unfitted(samples: Sequence[Sample], without: Collection[str] = ()) -> Model:
    """It has the features of these samples, but for those named."""
    features = {name for one in samples for name in one.answers.features}.difference(without)
    of_event = {name for one in samples for name in one.answers.of_event}.difference(without)
    return Model(sorted(features), sorted(of_event), [], [], [], {}, {})


def fit_ranker(model: Model, samples: Sequence[Sample], seed: int = 0) -> list[np.ndarray]:
    """Maximise the probability given to the right answers, and to the best ones."""
    wanted = [np.array([one.right.any(axis=0), one.best.any(axis=0)]) for one in samples]
    return _fit_choice([model.inputs(one.answers) for one in samples], wanted, (48, 16, 1), seed, or_none=False)


def _fit_swing_ranker(model: Model, samples: Sequence[Sample], seed: int) -> list[np.ndarray]:
    """Studies are too few for the ranker to learn that a clear first swing outweighs what a resonance does later."""
    is_used = np.array([name.split()[0] in SPANS for name in (*model.features, *model.of_event)])
    studies = [one for one in samples if one.answers.opens_clearly]
    wanted = [one.right.any(axis=0)[None] for one in studies]
    inputs = [model.inputs(one.answers)[:, is_used] for one in studies]
    first, *rest = _fit_choice(inputs * _STUDY_PASSES, wanted * _STUDY_PASSES, (16, 8, 1), seed, or_none=False)
    widened = np.zeros((is_used.size + 1, first.shape[1]), np.float32)
    widened[np.r_[is_used, True]] = first
    return [widened, *rest]


def _fit_judge(summaries: np.ndarray, hit: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The mean of several, and each sample's log odds from the one that left it out."""
    judges, odds = [], np.zeros(hit.size)
    for seed, unseen in enumerate(np.array_split(np.arange(hit.size), _JUDGES)):
        judges.append(_fit_odds(np.delete(summaries, unseen, axis=0), np.delete(hit, unseen), seed))
        odds[unseen] = activations(judges[-1], summaries[unseen])[-1][:, 0]
    return averaged(judges), odds


def _fit_odds(inputs: np.ndarray, hit: np.ndarray, seed: int) -> list[np.ndarray]:
    return train(
        inputs, (16, 1), lambda odds, batch: expit(odds) - hit[batch, None], epochs=_EPOCHS, decay=0.3, seed=seed
    )


def _fit_finder(samples: Sequence[Sample], rankings: Sequence[Ranking]) -> list[np.ndarray]:
    pairs = [(one, ranking) for one, ranking in zip(samples, rankings, strict=True) if one.is_right(ranking.first)]
    wanted = [one.further(ranking.first)[None] for one, ranking in pairs]
    return _fit_choice([ranking.beside_the_first() for _, ranking in pairs], wanted, (24, 1), 0, or_none=True)


def _fit_choice(
    inputs: Sequence[np.ndarray], wanted: Sequence[np.ndarray], widths: Sequence[int], seed: int, *, or_none: bool
) -> list[np.ndarray]:
    """A softmax over each sample's answers. Each row of `wanted` is a set that should have all the probability."""
    rows = np.zeros((len(inputs), MOST_ANSWERS, inputs[0].shape[1]), np.float32)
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

    return train(rows, widths, slope, epochs=_EPOCHS, decay=0.25, seed=seed)


def _limits(samples: Sequence[Sample], odds: np.ndarray, hit: np.ndarray) -> tuple[dict[str, float], dict[str, float]]:
    """For each situation: the least caution with which its sure answers have earned it, and its ceiling."""
    situations, caution, ceilings = np.array([one.answers.situation for one in samples]), {}, {}
    for situation in np.unique(situations).tolist():
        if (inside := situations == situation).sum() >= _LEAST_CHECKED and "far from linear" not in situation:
            sure = {step: hit[inside & (odds - step >= logit(SURE))] for step in _CAUTIONS}
            earned = [step for step, hits in sure.items() if hits.size >= _LEAST_SURE and hits.mean() >= _EARNED]
            caution[situation], ceilings[situation] = (earned[0], _HIGHEST) if earned else (_UNEARNED_CAUTION, UNEARNED)
    return caution, ceilings


def write(model: Model) -> None:
    """A line for each row of weights."""
    networks = {
        name: [layer.astype(float).round(4).tolist() for layer in getattr(model, name)] for name in fusion.NETWORKS
    }
    text = json.dumps(vars(model) | networks, separators=(",", ":"))
    MODEL_FILE.write_text(text.replace("],", "],\n") + "\n")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--check", type=Path, nargs="*", default=[], help="grid files to check on; else our own")
    parser.add_argument("--grids", type=int, default=FIT_GRIDS, help="to fit on")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="a folder in which drawn events are kept, and looked for first")
    parser.add_argument("--write", action="store_true", help="replace the model that ships")
    options = parser.parse_args(arguments)
    threadpool_limits(1)  # so that sums, and with them the weights, do not depend on the number of cores
    model = fit(batches([None], FIRST_FIT_SEED, options.grids, options.workers, options.keep))
    if options.write:
        write(model)
    checked = batches(options.check or [None], FIRST_CHECK_SEED, CHECK_GRIDS, options.workers, options.keep)
    print(*report(model, [one for batch in checked for one in batch]), sep="\n")


if __name__ == "__main__":
    main()
