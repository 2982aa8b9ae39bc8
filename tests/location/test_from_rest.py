"""Studies from a simulator: free of noise, short, and at rest until the forcing begins."""

import numpy as np
import pytest

import fo_pipeline as fo
from fits.draws.studies_from_rest import SwitchedLoad
from fo_pipeline.location.observing.rest import end_of_rest
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.quality.screen import REASONS, screen_channel
from fo_pipeline.signals.tone import Tone
from fo_pipeline.simulate import Forcing, LoadStep, Pmus, Scenario, synthetic_grid
from fo_pipeline.times import seconds_between

GRID = synthetic_grid(seed=41, machines=6)
PLANT, LOAD = GRID.generators[3], GRID.sources("load")[3]
SECONDS = np.arange(300) / 30


def study(length_s, disturbance, **pmus):
    return Scenario(GRID, length_s, [disturbance], pmus=Pmus(noise=0, **pmus), ambient=0)


def frozen_frames(values):
    return screen_channel(values, "vm", "pu", 30).dropped[REASONS.index("frozen")]


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("hz", [0.2, 1.1, 3.0])
def test_a_flat_lead_in_is_frozen_only_if_noise_follows_it(hz, precision):
    wave = 1.02 + 0.01 * np.sin(2 * np.pi * hz * np.maximum(SECONDS - 2, 0))
    noise = 1e-4 * np.random.default_rng(0).standard_normal(wave.size) * (SECONDS > 2)
    assert frozen_frames(wave.astype(precision)) == 0
    assert frozen_frames((wave + noise).astype(precision)) == 60


def test_a_pmu_that_freezes_later_in_a_study_is_screened():
    wave = 1.02 + 0.01 * np.sin(2 * np.pi * np.maximum(SECONDS - 1, 0))
    wave[200:250] = wave[200]
    assert frozen_frames(wave) == 49


@pytest.mark.parametrize(("start_s", "given_s", "found_s"), [(2, 3.5, 2), (0, 0, 0), (-40, 0, None), (2, 9, None)])
def test_the_end_of_the_rest_is_the_onset(start_s, given_s, found_s):
    scenario = study(20, Forcing("governor", PLANT, 0.7, start_s, 99), currents=False)
    onset = end_of_rest(MemoryMeasurements(scenario.recording()), Tone.steady(scenario.at(given_s), 0.7, 10))
    found = None if onset is None else seconds_between(scenario.at(0), onset)
    assert found == pytest.approx(found_s, abs=0.15)


def test_a_switched_load_is_named_though_its_lines_are_metered_only_at_their_far_ends():
    scenario = study(8, SwitchedLoad("load", LOAD, 1.2, 1, 99, amplitude_pu=0.5))
    recording = scenario.recording().astype(np.float32)
    for name in ("im", "ia"):
        recording[name].values[recording["site"].values == LOAD] = np.nan
    location = fo.locate(recording, onset=scenario.at(1))
    assert (location.candidates[0].site, location.verdict) == (LOAD, "located")


def test_a_study_that_is_forced_from_its_first_frame_is_located_by_its_first_swing():
    scenario = study(31, Forcing("governor", PLANT, 0.4, 0, 99), sites=GRID.generators, currents=False)
    (event,) = fo.analyze(scenario.recording()[["vm", "freq"]])
    assert event.candidates[0].site == PLANT
    assert [one.rank for one in event.candidates[0].evidence if one.method == "first_swing"] == [1]


@pytest.mark.parametrize("length_s", [12, 25, 60])
@pytest.mark.parametrize("fade_s", [0.1, 30])
def test_a_ringdown_is_inconclusive(length_s, fade_s):
    scenario = study(length_s, LoadStep(LOAD, 1, 300, fade_s), currents=False)
    location = fo.locate(scenario.recording(), onset=scenario.at(1))
    assert location.verdict == "inconclusive"
    assert "no sustained oscillation" in location.summary


def test_forcing_that_stops_is_no_ringdown():
    scenario = study(20, Forcing("exciter", PLANT, 1.6, 1, 9), currents=False)
    location = fo.locate(scenario.recording(), onset=scenario.at(1))
    assert (location.candidates[0].site, location.verdict) == (PLANT, "located")
