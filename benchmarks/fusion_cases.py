"""Field-like cases with a known source, for fitting and checking the fusion weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fo_pipeline import detect
from fo_pipeline.location.observation import Observation, observe
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.settings import Settings
from fo_pipeline.simulate import Forcing, LinearGrid, Pmus, Scenario, draw_faults
from fo_pipeline.simulate.grid import Kind

_KINDS: tuple[Kind, ...] = ("exciter", "governor", "exciter", "governor", "load")
_ONSET_S = 600
_VIEWS = {"currents": ("vm", "va", "freq", "im", "ia"), "voltages": ("vm", "va", "freq"), "angles": ("freq",)}


@dataclass(frozen=True, eq=False)
class Case:
    observation: Observation
    right: set[str]
    kind: Kind
    source_has_pmu: bool

    def with_baseline(self, snapshots: int) -> Case:
        """The same case, had the recording begun this many snapshots before the onset."""
        baseline = self.observation.baseline
        unseen = np.full(len(baseline), np.inf)
        shortened = replace(
            self.observation, baseline=baseline[:, max(baseline.shape[1] - snapshots, 0) :], first_variance=unseen
        )
        return replace(self, observation=shortened)


def draw_cases(grid: LinearGrid, seed: int) -> Iterator[Case]:
    """One simulated event, as archives with currents, with voltages only, and with frequency only would hold it."""
    rng = np.random.default_rng(seed)
    forcings = _draw_forcings(grid, rng, _KINDS[seed % len(_KINDS)])
    sources = [forcing.site for forcing in forcings]
    source_has_pmu = bool(rng.random() < 0.62)
    sites = _draw_sites(grid, rng, sources, source_has_pmu)
    right = set().union(*(grid.acceptable_answers(source, sites) for source in sources))
    duration_s = _ONSET_S + forcings[0].duration_s + 20
    pmus = Pmus(sites=sites, noise=_log_uniform(rng, 0.3, 2), offset_hz=rng.uniform(-0.03, 0.03))
    faults = draw_faults(sites, duration_s, seed=seed, spare=sorted(right)) if set(sites) - right else []
    recording = Scenario(grid, duration_s, forcings, pmus=pmus, faults=faults, seed=seed).recording()
    if rng.random() < 0.3:
        recording = _with_some_branches(recording, rng)
    found = _detect(recording, forcings[0])
    for variables in _VIEWS.values():
        view = recording[list(variables)]
        if found and (observation := observe(MemoryMeasurements(view), found.tone, found.order)):
            yield Case(observation, right, forcings[0].kind, source_has_pmu)


def draw_cases_from_rest(grid: LinearGrid, seed: int) -> Iterator[Case]:
    """As in a simulation study: a few quiet seconds, then forty of forcing from an onset that the user gives."""
    rng = np.random.default_rng([seed, 1])
    onset_s, source_has_pmu = float(rng.integers(1, 8)), bool(rng.random() < 0.62)
    forcing = replace(_draw_forcings(grid, rng, _KINDS[seed % len(_KINDS)])[0], start_s=onset_s, ramp_s=0)
    sites = _draw_sites(grid, rng, [forcing.site], source_has_pmu)
    pmus = Pmus(sites=sites, noise=float(rng.choice([0, 0.03, 0.3])))
    scenario = Scenario(grid, onset_s + 40, [forcing], pmus=pmus, ambient=float(rng.choice([0, 0, 0.05])), seed=seed)
    recording = scenario.recording()
    found = detect.tone_after(MemoryMeasurements(recording), scenario.at(onset_s), Settings())
    for variables in _VIEWS.values():
        if found and (observation := observe(MemoryMeasurements(recording[list(variables)]), found[0])):
            yield Case(observation, grid.acceptable_answers(forcing.site, sites), forcing.kind, source_has_pmu)


def _draw_forcings(grid: LinearGrid, rng: np.random.Generator, kind: Kind) -> list[Forcing]:
    """Half sit on a poorly damped mode. One in ten has a second source at the same frequency."""
    weak = [hz for hz, damping in grid.oscillatory_modes() if damping < 0.12]
    hz = float(rng.choice(weak) if weak and rng.random() < 0.5 else _log_uniform(rng, 0.12, 2.5))
    duration_s = float(rng.choice([60, 180, 180]))
    forcing = Forcing(
        kind,
        str(rng.choice(grid.sources(kind))),
        hz,
        _ONSET_S,
        duration_s,
        swing_mva=_log_uniform(rng, 8, 80),
        square=bool(rng.random() < 0.2),
        ramp_s=duration_s / 3 * (rng.random() < 1 / 3),
    )
    if rng.random() < 0.1:
        other = str(rng.choice([site for site in grid.generators if site != forcing.site]))
        return [forcing, replace(forcing, kind="governor", site=other, start_s=_ONSET_S + rng.uniform(0, 1 / hz))]
    return [forcing]


def _draw_sites(grid: LinearGrid, rng: np.random.Generator, sources: list[str], with_sources: bool) -> list[str]:
    at_plants, elsewhere = rng.choice([1.0, 1.0, 0.5]), rng.uniform(0.1, 0.45)
    plants = set(grid.generators)
    sites = {site for site in grid.buses if rng.random() < (at_plants if site in plants else elsewhere)}
    sites |= set(rng.choice(grid.buses, 5, replace=False).tolist())
    if not with_sources and rng.random() < 0.35:  # one operator's area, with the source outside it
        distance = grid.hops(sources[0])
        centre = grid.hops(str(rng.choice([bus for bus in grid.buses if distance[bus] >= 3] or grid.buses)))
        area = [bus for bus in grid.buses if centre[bus] < distance[bus]]
        sites = {*rng.choice(area, min(len(area), int(rng.integers(6, 20))), replace=False).tolist(), *area[:2]}
    return sorted(sites | set(sources) if with_sources else sites - set(sources))


def _with_some_branches(recording: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Real PMUs rarely measure every branch of a bus, and often nobody has recorded where a branch leads."""
    keep = rng.random(recording.sizes["terminal"]) < 0.5
    keep[np.unique(recording["site"].values, return_index=True)[1]] = True
    recording = recording.isel(terminal=keep)
    return recording.drop_vars("toward") if rng.random() < 0.3 else recording


def _detect(recording: xr.Dataset, forcing: Forcing) -> detect.Oscillation | None:
    measurements = MemoryMeasurements(recording)
    tracks = detect.link(detect.scan(measurements, measurements.start, measurements.end, Settings()).hits)
    found = (detect.describe(track, measurements.end) for track in tracks)
    return next((one for one in found if one and abs(one.frequency_hz - forcing.frequency_hz) < 0.02), None)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
