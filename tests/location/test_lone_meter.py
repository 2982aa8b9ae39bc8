"""What one meter alone sees is inconclusive, and is put at that meter."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fo_pipeline.location.lone_meter import lone_site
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
