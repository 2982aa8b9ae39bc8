"""The paper's cases, simulated on the grid files, and the ways in which its study spoils or thins their data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from fo_pipeline.location.paper.resonance import ModalSplit, is_counter_intuitive, split_response
from fo_pipeline.simulate import Forcing, LinearGrid, Pmus, Scenario
from fo_pipeline.simulate.grid import Kind

REST_S, FORCED_S = 1, 40
AMPLITUDE_PU = 0.002  # the models are linear, so it only has to keep the phasors' own curvature small


@dataclass(frozen=True)
class Case:
    name: str
    grid: LinearGrid
    forcing: Forcing
    rate: int
    sites: Sequence[str]  # with a PMU

    @property
    def source(self) -> str:
        return self.forcing.site

    def scenario(self, *, currents: bool) -> Scenario:
        pmus = Pmus(sites=self.sites, currents=currents, rate=self.rate, noise=0, offset_hz=0, levels_kv=[345])
        return Scenario(self.grid, REST_S + FORCED_S, [self.forcing], pmus=pmus, ambient=0)

    def split(self) -> ModalSplit:
        """Of every bus's |V|, under the forcing's fundamental."""
        modes, seconds = self.grid.modes, np.arange(FORCED_S * self.rate + 1) / self.rate
        residues = modes.shapes[0] * self.grid.excitation(self.forcing.kind, self.source)
        return split_response(modes.poles, residues, self.forcing.frequency_hz, seconds)

    def is_counter_intuitive(self, hops: int = 0) -> bool:
        parts = self.split()
        whole = parts.resonance + parts.resonance_free
        return is_counter_intuitive(whole, self.grid.buses, self.grid.vicinity(self.source, hops))


def ieee68_cases(grid: LinearGrid) -> Iterator[Case]:
    """Each generator's exciter, at the frequency of each mode from 0.1 to 2 Hz. Every bus has a PMU."""
    for site, (hz, _) in product(grid.generators, grid.oscillatory_modes(0.1, 2)):
        yield Case(f"bus {site} at {hz:.3f} Hz", grid, _forcing("exciter", site, hz), 60, grid.buses)


def wecc179_cases(grid: LinearGrid) -> list[Case]:
    """After the single-source cases of the UTK test case library. Every generator bus has a PMU."""
    forcings = {
        "F-1": _forcing("exciter", "4", 0.86),
        "FM-1": _forcing("governor", "4", 0.86),
        "F-2": _forcing("exciter", "79", 0.86),
        "F-3": _forcing("exciter", "77", 0.37),
        "FM-3": _forcing("governor", "77", 0.37),
        "F-4-1": _forcing("exciter", "79", 0.81),
        "F-4-2": _forcing("exciter", "79", 0.85),
        "F-4-3": _forcing("exciter", "79", 0.89),
        "F-5-1": _forcing("exciter", "79", 0.42),
        "F-5-2": _forcing("exciter", "79", 0.46),
        "F-5-3": _forcing("exciter", "79", 0.50),
        "F-6-1": _forcing("exciter", "79", 0.1, square=True),
        "F-6-2": _forcing("exciter", "79", 0.2, square=True),
        "F-6-3": _forcing("exciter", "79", 0.4, square=True),
        "FM-6-2": _forcing("governor", "79", 0.2, square=True),
    }
    return [Case(name, grid, forcing, 30, grid.generators) for name, forcing in forcings.items()]


def with_wrong_topology(recording: xr.Dataset, grid: LinearGrid, share: float, rng: np.random.Generator) -> xr.Dataset:
    """That share of the terminals is said to lead to another bus, up to three branches away."""
    toward = recording["toward"].values.copy()
    for row in rng.permutation(len(toward))[: round(share * len(toward))]:
        site = recording["site"].values[row]
        toward[row] = str(rng.choice(sorted(grid.vicinity(site, 3) - {site, toward[row]})))
    return recording.assign_coords(toward=("terminal", toward))


def spread_sites(grid: LinearGrid, given: Sequence[str], count: int) -> list[str]:
    """Add buses without a generator to the given ones, each as far as can be from those already chosen."""
    sites, others = list(given), [bus for bus in grid.buses if bus not in grid.generators]
    while len(sites) < count:
        distances = [grid.hops(site) for site in sites]
        sites.append(max(others, key=lambda bus: min(hops[bus] for hops in distances)))
    return sites


def seen_from_outside(case: Case) -> Case:
    """Halve the grid. The PMUs are the other half's generators and, first, one bus just inside the source's half."""
    grid = case.grid
    joined = np.zeros((len(grid.buses),) * 2)
    joined[tuple(grid.branches.T)] = joined[tuple(grid.branches.T[::-1])] = 1
    half = np.linalg.eigh(np.diag(joined.sum(axis=1)) - joined)[1][:, 1] > 0  # the signs of the Fiedler vector
    foreign = half == half[grid.index(case.source)]
    border = grid.buses[np.flatnonzero(foreign & joined[:, ~foreign].any(axis=1))[0]]
    return replace(case, sites=[border, *(site for site in grid.generators if not foreign[grid.index(site)])])


def field_scenario(grid: LinearGrid, seed: int) -> Scenario:
    """Unlike the paper's cases: any kind of source at any frequency, among load noise and PMU noise."""
    rng = np.random.default_rng(seed)
    kinds: list[Kind] = ["exciter", "governor", "load"]
    kind = kinds[seed % len(kinds)]
    site = str(rng.choice(grid.sources(kind)))
    ramp_s = rng.choice([0, 0, 60])
    forcing = Forcing(kind, site, rng.uniform(0.15, 2), 15, 60, swing_mva=rng.uniform(10, 50), ramp_s=ramp_s)
    sites = [site, *grid.generators, *(bus for bus in grid.buses if rng.random() < 0.2)]
    return Scenario(grid, 30, [forcing], pmus=Pmus(sites=sites, currents=False), seed=seed)


def _forcing(kind: Kind, site: str, hz: float, *, square: bool = False) -> Forcing:
    return Forcing(kind, site, hz, REST_S, 2 * FORCED_S, amplitude_pu=AMPLITUDE_PU, square=square)
