"""RPCA beside ambient data: its own ranking, its picture, and its solvers on phasors."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fits.draws.responses import burst, complex_noise
from fo_pipeline.location.evidence import sparse_part
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.location.rpca import split
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.report.charts.signals import rpca_parts
from fo_pipeline.settings import Settings
from fo_pipeline.signals.tone import Tone
from fo_pipeline.simulate import Forcing, Pmus, Scenario, synthetic_grid

GRID = synthetic_grid(seed=41)
RESONANT_HZ = min(GRID.oscillatory_modes(0.2, 1.0), key=lambda mode: mode[1])[0]
SOURCE = GRID.generators[2]


@cache
def observed(kind="governor", site=SOURCE):
    pmus = Pmus(sites=(*GRID.generators, *GRID.sources("load")[::2]), currents=False)
    scenario = Scenario(GRID, 400, [Forcing(kind, site, RESONANT_HZ, 280, 999)], pmus=pmus)
    tone = Tone.steady(scenario.at(280), RESONANT_HZ, 115)
    return observe(MemoryMeasurements(scenario.recording()), tone)


def first_site(observation, solver="fast"):
    return observation.sites[np.nanargmax(sparse_part.weigh(observation, Settings(solver=solver)).score)]


@pytest.mark.parametrize("solver", ["fast", "exact_alm"])
@pytest.mark.parametrize(("kind", "site"), [("governor", SOURCE), ("exciter", GRID.generators[6])])
def test_a_resonant_source_is_first_from_voltages_alone(kind, site, solver):
    assert first_site(observed(kind, site), solver) == site


def test_bursts_in_every_meters_ambient_data_do_not_hide_it():
    observation, rng = observed(), np.random.default_rng(0)
    size = np.abs(observation.ambient).mean(axis=1, keepdims=True)
    bursts = np.vstack([burst(observation.ambient_offset_hz, rng) for _ in size])
    assert first_site(replace(observation, ambient=observation.ambient + 0.3 * size * bursts)) == SOURCE


def test_the_picture_leads_with_the_source_in_the_events_columns():
    low_rank, sparse = sparse_part.weigh(observed(), Settings()).panels
    is_event = sparse.first_s + sparse.step_s * np.arange(sparse.values.shape[1]) > 0
    strength = sparse.values[:, is_event].mean(axis=1)
    of_source = np.array([row.startswith(SOURCE) for row in sparse.rows])
    assert of_source[0]
    assert strength[0] > 2 * strength[~of_source].max()
    assert is_event.sum() == 4
    for chart in rpca_parts(low_rank, sparse):
        assert "ambient data" in chart
        assert chart.index(sparse.rows[0]) < chart.index(sparse.rows[5])


@pytest.mark.parametrize("solver", ["fast", "exact_alm"])
@pytest.mark.parametrize("shape", [(30, 50), (50, 30)])
def test_a_complex_matrix_is_split_into_the_parts_that_made_it(shape, solver):
    rng = np.random.default_rng(0)
    low_rank = complex_noise(rng, (shape[0], 2)) @ complex_noise(rng, (2, shape[1]))
    sparse = 5 * complex_noise(rng, shape) * (rng.random(shape) < 0.03)
    assert split(low_rank + sparse, None, solver).sparse == pytest.approx(sparse, abs=0.02)
