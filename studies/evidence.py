"""What each kind of evidence is worth, in events drawn on the project's own grids.

    python -m studies.evidence rpca
    python -m studies.evidence without [--keep FOLDER]

`rpca` sets RPCA's own first site beside that of `baseline`. `without` fits a ranker again without each kind in turn.
"""

from __future__ import annotations

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fits import fusion as fit
from fits.draws.events import draw_event, draw_setting
from fits.draws.situations import Metering, Source, draw_metering, draw_sources
from fits.samples import batches, drawn_events, own_grid
from fo_pipeline.location.evidence.scores import NotApplicable
from fo_pipeline.location.fusion import METHODS, weigh_evidence
from fo_pipeline.location.observation import Observation
from fo_pipeline.settings import Settings
from fo_pipeline.simulate import LinearGrid

_FIRST_SEED, _EVENTS_EACH, _LEAST_SITES = 30_000, 5, 6
_AMBIENT = {
    "Ten minutes, clean": (600, False),
    "Ten minutes, dirty": (600, True),
    "One minute, clean": (60, False),
    "One minute, dirty": (60, True),
}


def first_site(method: str, observation: Observation) -> str | None:
    try:
        return observation.sites[np.nanargmax(METHODS[method](observation, Settings()).score)]
    except NotApplicable:
        return None


def _monitored_source(grid: LinearGrid, rng: np.random.Generator) -> tuple[Source, Metering]:
    while True:
        source = draw_sources(grid, rng)[0]
        metering = draw_metering(grid, rng, [source.bus])
        if (
            source.bus in metering.buses
            and metering.buses.size >= _LEAST_SITES
            and {"vm", "va"} <= {*metering.variables}
        ):
            return source, metering


def rpca_beside_baseline(grids: int) -> dict[str, np.ndarray]:
    """By kind of ambient data, a row for each event: whether `rpca` and `baseline` put the source first."""
    hits = defaultdict(list)
    for seed in range(_FIRST_SEED, _FIRST_SEED + grids):
        grid, rng = own_grid(seed), np.random.default_rng(seed)
        for source, metering in (_monitored_source(grid, rng) for _ in range(_EVENTS_EACH)):
            hz = rng.uniform(0.2, 2)
            for words, (before_s, is_dirty) in _AMBIENT.items():
                setting = draw_setting(grid, rng, hz, before_s=before_s, is_dirty=is_dirty)
                observation, _ = draw_event(setting, rng, [source], metering)
                hits[words].append(
                    [first_site(one, observation) == grid.buses[source.bus] for one in ("rpca", "baseline")]
                )
    return {words: np.array(rows) for words, rows in hits.items()}


def features_by_method() -> dict[str, set[str]]:
    names: dict[str, set[str]] = {method: set() for method in METHODS}
    for observation, _ in drawn_events(own_grid(_FIRST_SEED), np.random.default_rng(_FIRST_SEED)):
        for method, scores in weigh_evidence(observation, Settings()).scores.items():
            names[method] |= {*scores.of_sites, *scores.of_terminals, *scores.of_event}
    return names


def without_each(grids: int, workers: int, kept_in: Path | None) -> Iterator[str]:
    """Half of the fit's grids are fitted on, and the others are scored."""
    drawn = batches([None], fit.FIRST_FIT_SEED, grids, workers, kept_in)
    seen, unseen = ([one for batch in drawn[half::2] for one in batch] for half in range(2))
    is_study = np.array(["from rest" in one.answers.situation for one in unseen])
    has_powers = np.array([bool(one.answers.of_event["has powers"]) for one in unseen])
    groups = {"With powers": has_powers & ~is_study, "Without": ~has_powers & ~is_study, "From rest": is_study}
    yield f"| Left out | {' | '.join(f'{name}, of {inside.sum():,}' for name, inside in groups.items())} |"
    yield "|---|---|---|---|"
    names = features_by_method()
    left_out = {"Nothing": set[str]()} | {f"`{method}`": some for method, some in names.items()}
    for words, without in (left_out | {"`baseline` and `rpca`": names["baseline"] | names["rpca"]}).items():
        model = fit.unfitted(seen, without)
        model = replace(model, ranker=fit.fit_ranker(model, seen))
        hit = np.array([one.is_right(model.rank(one.answers).first) for one in unseen])
        yield f"| {words} | {' | '.join(f'{hit[inside].mean():.1%}' for inside in groups.values())} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["rpca", "without"])
    parser.add_argument("--grids", type=int, help="by default 40 for rpca, and those of the fit for without")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--keep", type=Path, help="the folder in which the fit kept its drawn events")
    options = parser.parse_args()
    if options.table == "without":
        for line in without_each(options.grids or fit.FIT_GRIDS, options.workers, options.keep):
            print(line, flush=True)
        return
    print("| Ambient data | Events | `rpca` | `baseline` |\n|---|---|---|---|")
    for words, hits in rpca_beside_baseline(options.grids or 40).items():
        print(f"| {words} | {len(hits)} | {' | '.join(f'{share:.0%}' for share in hits.mean(axis=0))} |")


if __name__ == "__main__":
    main()
