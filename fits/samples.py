"""Drawn events as the fusion sees them: their answers, the evidence for each, and which of them are right."""

from __future__ import annotations

import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import cycle
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from fits.draws.events import draw_event, draw_setting
from fits.draws.fleet import in_a_fleet
from fits.draws.interconnections import interconnection
from fits.draws.situations import Truth
from fits.draws.studies_from_rest import draw_study
from fits.draws.varied_grids import varied_grid
from fo_pipeline.location.fusion import weigh_evidence
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.shortlist import AT_THE_SITE, Shortlist, shortlist
from fo_pipeline.settings import Settings
from fo_pipeline.simulate import LinearGrid, load_grid

_SETTINGS, _EVENTS_EACH, _STUDIES = 25, 4, 4  # in one batch, which has one grid
_IN_A_FLEET = 0.15
_MANY_SITES = 6


@dataclass(frozen=True, eq=False)
class Sample:
    answers: Shortlist
    right: np.ndarray  # (source, answer)
    best: np.ndarray  # the same, with the verdict right as well
    is_fair: np.ndarray  # by answer: it does not put a far source next to a site
    truth: Truth
    frequency_hz: float
    leads: dict[str, bool]  # by kind of evidence: whether its own first site is right

    @property
    def has_pmu(self) -> bool:
        return all(self.truth.has_pmu)

    def is_right(self, answer: int) -> bool:
        return bool(self.right[:, answer].any() and self.is_fair[answer])

    def further(self, first: int) -> np.ndarray:
        """Which answers are right only of a source that this one is not right of."""
        found = self.right[:, first]
        return np.asarray(self.best[~found].any(axis=0) & ~self.right[found].any(axis=0) & self.is_fair)


def sample_of(observation: Observation, truth: Truth) -> Sample:
    evidence = weigh_evidence(observation, Settings()).scores
    answers = shortlist(observation, evidence.values())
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
    firsts = {name: observation.sites[np.argsort(-one.score, kind="stable")[0]] for name, one in evidence.items()}
    is_first_right = {name: any(site in near for near in truth.sites) for name, site in firsts.items()}
    return Sample(answers, np.array(right), np.array(best), is_fair, truth, observation.frequency_hz, is_first_right)


def own_grid(seed: int) -> LinearGrid:
    return interconnection(seed) if seed % 5 else varied_grid(seed)


def drawn_events(grid: LinearGrid, rng: np.random.Generator) -> Iterator[tuple[Observation, Truth]]:
    """A hundred of all kinds in the field, and some studies from rest."""
    for setting in (draw_setting(grid, rng) for _ in range(_SETTINGS)):
        for event in (draw_event(setting, rng) for _ in range(_EVENTS_EACH)):
            yield in_a_fleet(*event, rng) if rng.random() < _IN_A_FLEET else event
    for _ in range(_STUDIES):
        yield from draw_study(grid, rng)


def batch_of(grid_file: Path | None, seed: int, kept_in: Path | None = None) -> list[Sample]:
    """`kept_in` is a folder that saves drawing a batch twice. Empty it when the draws or the evidence change."""
    file = kept_in and kept_in / f"{grid_file.stem if grid_file else 'own'}-{seed}.pickle"
    if file and file.exists():
        return list(pickle.loads(file.read_bytes()))
    threadpool_limits(1)
    events = drawn_events(_load(grid_file) if grid_file else own_grid(seed), np.random.default_rng(seed))
    samples = [sample_of(*event) for event in events if event[0].affected.any()]
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".part").write_bytes(pickle.dumps(samples))
        file.with_suffix(".part").replace(file)
    return samples


_load = cache(load_grid)


def batches(
    grid_files: Sequence[Path | None], first_seed: int, count: int, workers: int, kept_in: Path | None = None
) -> list[list[Sample]]:
    """On these grids in turn. None stands for a new one of our own each time."""
    seeds, draw = range(first_seed, first_seed + count), partial(batch_of, kept_in=kept_in)
    grids = (grid for grid, _ in zip(cycle(grid_files), seeds))
    if workers == 1:
        return list(map(draw, grids, seeds))
    with ProcessPoolExecutor(workers) as pool:
        return list(pool.map(draw, grids, seeds))
