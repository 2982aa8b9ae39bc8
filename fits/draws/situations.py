"""What is drawn at random for the fit: the sources, the PMUs and their wiring; and which answers are then right."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import compress
from typing import TypeVar

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from fo_pipeline.simulate import LinearGrid

Choice = TypeVar("Choice")

VOLTAGES = ("vm", "va", "freq")
_VARIABLES = {
    (*VOLTAGES, "p", "q"): 0.56,
    VOLTAGES: 0.22,
    ("vm",): 0.08,
    ("vm", "freq"): 0.02,
    ("va",): 0.015,
    ("freq",): 0.025,
    ("vm", "freq", "im"): 0.03,
    ("vm", "freq", "p", "q"): 0.02,
    ("vm", "p", "q"): 0.015,
    ("freq", "p"): 0.015,
}
_COVERAGE = {"plants": 0.4, "anywhere": 0.15, "transmission": 0.15, "footprint": 0.19, "few": 0.08, "all": 0.03}
_MOST_SITES = 70
_NEXT_TO = 4  # branches


@dataclass(frozen=True)
class Source:
    kind: str  # of input
    column: int
    bus: int


@dataclass(frozen=True, eq=False)
class Metering:
    """Who measures what. `site` to `turn` have one entry for each current."""

    buses: np.ndarray
    variables: tuple[str, ...]
    ties: np.ndarray  # the branches out of the footprint, if the source lies outside one
    site: np.ndarray
    branch: np.ndarray
    end: np.ndarray
    toward: list[str]
    turn: np.ndarray  # by a fault in its wiring

    def name(self, number: int) -> str:
        return f"{self.branch[number]}/{self.end[number]}"

    def without_branch(self, branch: int) -> Metering:
        kept = self.branch != branch
        arrays = {name: getattr(self, name)[kept] for name in ("site", "branch", "end", "turn")}
        return replace(self, toward=np.array(self.toward, object)[kept].tolist(), **arrays)


@dataclass(frozen=True)
class Truth:
    """One entry for each source."""

    has_pmu: list[bool]
    sites: list[set[str]]  # itself; or with no PMU there, those up to a branch further off than its nearest PMU
    terminals: list[set[str]]  # that lead towards it, through buses with no PMU
    beside: list[set[str]]  # the sites of which "at or next to" is fair
    is_outside: bool  # of a footprint, so that only a tie is right if one is measured


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_of(rng: np.random.Generator, shares: dict[Choice, float]) -> Choice:
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def draw_sources(grid: LinearGrid, rng: np.random.Generator) -> list[Source]:
    """One event in five has two: far more than in the field, so that there is enough to learn from."""
    sources = {}
    for _ in range(1 + (rng.random() < 0.2)):
        kind = one_of(rng, {"exciter": 0.36, "governor": 0.38, "load": 0.2, "load_q": 0.06})
        buses = grid.source_buses[kind.removesuffix("_q")]
        column = int(rng.integers(len(buses)))
        sources[buses[column]] = Source(kind, column, int(buses[column]))
    return list(sources.values())


def draw_metering(grid: LinearGrid, rng: np.random.Generator, sources: list[int]) -> Metering:
    (buses, ties), variables = _draw_buses(grid, rng, sources), one_of(rng, _VARIABLES)
    site, branch, end = np.argwhere(grid.branches == buses[:, None, None]).T
    metering = one_of(rng, {"all": 0.58, "one each": 0.16, "some": 0.16, "some sites": 0.1})
    order = rng.permutation(site.size)
    kept = np.isin(np.arange(site.size), order[np.unique(site[order], return_index=True)[1]])
    kept |= rng.random(site.size) < {"one each": 0, "some": 0.5}.get(metering, 1)
    kept &= (metering != "some sites") | (rng.random(buses.size) < 0.6)[site]
    kept &= bool(set(variables) - set(VOLTAGES))
    site, branch, end = site[kept], branch[kept], end[kept]

    far, knowing = grid.branches[branch, 1 - end], one_of(rng, {"all": 0.62, "none": 0.26, "some": 0.06, "wrong": 0.06})
    mistaken = (rng.random(far.size) < rng.random()) & (knowing in ("some", "wrong"))
    for number in np.flatnonzero(mistaken):
        far[number] = rng.choice(np.flatnonzero(np.isin(hops(grid)[buses[site[number]]], (1, 2, 3))))
    unknown = (knowing == "none") | (mistaken & (knowing == "some"))
    toward = ["" if hidden else grid.buses[bus] for bus, hidden in zip(far, unknown, strict=True)]
    miswired = rng.random(far.size) < rng.uniform(0, 0.28) * (rng.random() < 0.22)
    turn = miswired * rng.choice([np.pi, 2 * np.pi / 3, -2 * np.pi / 3], far.size, p=[0.76, 0.12, 0.12])
    return Metering(buses, variables, ties, site, branch, end, toward, turn)


def _draw_buses(grid: LinearGrid, rng: np.random.Generator, sources: list[int]) -> tuple[np.ndarray, np.ndarray]:
    count, distance, coverage = len(grid.buses), hops(grid)[sources].min(axis=0), one_of(rng, _COVERAGE)
    is_plant, ties = np.isin(np.arange(count), grid.source_buses["governor"]), np.empty(0, int)
    chosen = rng.random(count) < rng.uniform(0.1, 0.6 if coverage == "anywhere" else 0.35)
    has_pmu = rng.random(len(sources)) < 0.72
    if coverage == "footprint" and distance.max() >= 4:
        nearest = np.argsort(hops(grid)[rng.choice(np.flatnonzero(distance >= 4))], kind="stable")
        inside = np.isin(
            np.arange(count), nearest[distance[nearest] >= rng.choice([2, 3, 3])][: int(count * rng.uniform(0.2, 0.45))]
        )
        ties, has_pmu = np.flatnonzero(inside[grid.branches].sum(axis=1) == 1), has_pmu & False
        chosen = inside & (chosen | is_plant | np.isin(np.arange(count), grid.branches[ties]))
    elif coverage == "few":
        near = np.argsort(hops(grid)[sources[0]] + rng.uniform(0, rng.uniform(1, 12), count))
        chosen, has_pmu = (
            np.isin(np.arange(count), near[near != sources[0]][: rng.integers(1, 6)]),
            has_pmu & (rng.random() < 0.4),
        )
    elif coverage == "transmission":
        chosen, has_pmu = (chosen | (rng.random(count) < 5 / count)) & ~is_plant, has_pmu & False
    elif coverage != "anywhere":
        chosen |= is_plant | (coverage == "all")
    chosen[rng.permutation(np.flatnonzero(chosen))[_MOST_SITES if not ties.size else count :]] = False
    chosen[sources] = has_pmu
    return (np.flatnonzero(chosen), ties) if chosen.any() else _draw_buses(grid, rng, sources)


def truth_of(grid: LinearGrid, sources: list[Source], metering: Metering, far_ends: dict[str, int]) -> Truth:
    """`far_ends` has the bus to which each terminal really leads."""
    names, is_open = [grid.buses[bus] for bus in metering.buses], ~np.isin(np.arange(len(grid.buses)), metering.buses)
    terminals = []
    for source in sources:
        reached, size = (np.arange(is_open.size) == source.bus) & is_open, 0
        while reached.sum() > size:
            size, reached = reached.sum(), is_open & (reached | (hops(grid)[reached] == 1).any(axis=0))
        terminals.append({name for name, bus in far_ends.items() if reached[bus]})
    distances = hops(grid)[[source.bus for source in sources]][:, metering.buses]
    right = distances <= np.where(nearest := distances.min(axis=1, keepdims=True), nearest + 1, 0)
    sites, beside = ([set(compress(names, row)) for row in rows] for rows in (right, distances <= _NEXT_TO))
    return Truth((nearest[:, 0] == 0).tolist(), sites, terminals, beside, bool(metering.ties.size))


@lru_cache(maxsize=4)
def hops(grid: LinearGrid) -> np.ndarray:
    joined = coo_array((np.ones(len(grid.branches)), grid.branches.T), shape=(len(grid.buses),) * 2).tocsr()
    return np.asarray(shortest_path(joined, directed=False, unweighted=True))
