"""What one meter alone sees is inconclusive, and is put at that meter."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr

from fo_pipeline.location.fusion import UNEARNED
from fo_pipeline.location.lone_meter import lone_site, wall_sockets
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.location.verdict import locate_fused
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.settings import Settings
from fo_pipeline.signals.tone import Tone
from fo_pipeline.simulate import Forcing, Scenario, synthetic_grid

GRID = synthetic_grid(seed=41, machines=6)
SCENARIO = Scenario(GRID, 200)
(SITE,) = GRID.vicinity(GRID.generators[2], 1) - {GRID.generators[2]}
HZ = 7.5


@cache
def quiet():
    return SCENARIO.recording()


def with_a_line(variable, size):
    recording = quiet().copy(deep=True)
    rows = np.flatnonzero(recording["site"].values == SITE)[: 1 if variable == "im" else None]
    values = recording[variable].values
    values[rows] += size * values[rows].mean(axis=1, keepdims=True) * np.sin(2 * np.pi * HZ * np.arange(6000) / 30 + 1)
    return recording


def observed(recording, hz=HZ):
    return observe(MemoryMeasurements(recording), replace(Tone.steady(SCENARIO.at(0), hz, 190), onset_seen=False))


@pytest.mark.parametrize("has_sites", [True, False])
@pytest.mark.parametrize(("variable", "size"), [("freq", 3e-5), ("vm", 1e-3), ("im", 1e-2)])
def test_it_is_inconclusive_and_first(variable, size, has_sites):
    recording = with_a_line(variable, size)
    location, _ = locate_fused(
        observed(recording if has_sites else recording.drop_vars(["site", "toward"])), Settings()
    )
    first = location.candidates[0].site
    assert (location.verdict, first.split("-")[0], location.further_sources) == ("inconclusive", SITE, ())
    assert f"only {first} sees it" in location.summary
    assert location.candidates[0].probability <= 0.3


@pytest.mark.parametrize(("snrs", "is_lone"), [([22], True), ([100], False), ([22, 22], False)])
def test_one_faint_witness_may_be_chance(snrs, is_lone):
    observation = observed(with_a_line("freq", 3e-5))
    rows = [observation.row_by_site("vm")[observation.sites.index(site)] for site in GRID.generators[: len(snrs)]]
    phasor = observation.phasor.copy()
    phasor[rows] = np.sqrt(observation.variance[rows] * snrs)
    assert (lone_site(replace(observation, phasor=phasor)) is not None) == is_lone


def test_an_oscillation_of_the_grid_or_of_the_only_site_is_not():
    recording = replace(SCENARIO, disturbances=[Forcing("governor", GRID.generators[2], 1.1, -30, 900)]).recording()
    assert lone_site(observed(recording, 1.1)) is None
    assert lone_site(observed(recording.isel(terminal=recording["site"].values == SITE), 1.1)) is None


def with_two_sockets(recording):
    """Each has a motor at the same frequency, and noise of its own."""
    rng, seconds = np.random.default_rng(0), np.arange(6000) / 30
    sockets = recording.isel(terminal=[0, -1]).copy(deep=True)
    sockets = sockets.assign_coords(terminal=["A", "B"], site=("terminal", ["A", "B"]), toward=("terminal", ["", ""]))
    motors = np.outer([1e-3, 4e-4], np.sin(2 * np.pi * HZ * seconds)) + 1e-4 * rng.standard_normal((2, 6000))
    sockets["vm"].values *= 0.127 / sockets["vm"].values[:, :1] * (1 + motors)
    for name in ("va", "freq", "im", "ia"):
        sockets[name].values[:] = np.nan
    return xr.concat([recording, sockets], "terminal")


def test_wall_sockets_are_no_witnesses_of_each_other():
    location, _ = locate_fused(observed(with_two_sockets(quiet())), Settings())
    assert (location.verdict, location.candidates[0].site) == ("inconclusive", "A")
    assert "building of A" in location.summary


def test_a_fleet_of_nothing_but_wall_sockets_has_only_them_to_go_by():
    observation = observed(with_two_sockets(quiet()).sel(terminal=["A", "B"]))
    assert not wall_sockets(observation).any()
    assert lone_site(observation) is None


def test_a_fast_oscillation_is_never_sure_and_a_tiny_voltage_is_no_reason():
    forcing = Forcing("load", GRID.sources("load")[2], 12.3, -30, 900, swing_mva=0.5)
    recording = replace(SCENARIO, disturbances=[forcing]).recording()
    location, _ = locate_fused(observed(recording, 12.3), Settings())
    assert location.candidates[0].site == forcing.site
    assert location.confidence <= UNEARNED
    assert "voltage oscillates most" not in location.summary
