"""What real grids have, on the simulator: each cause is one event, and what has no cause is none."""

import numpy as np
import pytest
from scipy.signal import lfilter

import fo_pipeline as fo
from fo_pipeline.simulate import Forcing, LoadStep, NoiseBurst, Pmus, Scenario, synthetic_grid
from tests.support.tones import recording_of, seconds_of, span_of

GRID = synthetic_grid(seed=41, machines=6)
PLANTS, LOADS = GRID.generators, GRID.sources("load")
PMUS = Pmus(sites=(*PLANTS, *LOADS[::4]))
MODE_HZ, MODE_DAMPING = min(GRID.oscillatory_modes(0.2, 1.0), key=lambda mode: mode[1])
FURNACE = [NoiseBurst(LOADS[1], 60, 100), NoiseBurst(LOADS[1], 250, 120)]


def recording(*disturbances, grid=GRID, duration_s=720):
    return Scenario(grid, duration_s, disturbances, pmus=PMUS).recording()


@pytest.mark.parametrize(
    ("forcing", "late_s"),
    [
        (Forcing("exciter", PLANTS[1], 0.9, 400, 300, wander=0.06), 10),
        (Forcing("governor", PLANTS[2], 1.4, 400, 300, growth_s=12), 60),
        (Forcing("governor", PLANTS[3], 0.09, 300, 400, pulses=True, drift_hz=0.01), 15),
        (Forcing("load", LOADS[0], 0.8, 400, 300, square=True, wander=0.05, wander_s=6), 10),
    ],
    ids=["wandering", "growing", "pulse train", "jittering load"],
)
def test_an_oscillation_of_any_shape_is_one_event_at_its_frequency(forcing, late_s):
    (event,) = fo.analyze(recording(forcing))
    assert event.frequency_hz == pytest.approx(forcing.frequency_hz + forcing.drift_hz / 2, rel=0.05)
    assert span_of(event) == pytest.approx((forcing.start_s, forcing.end_s), abs=late_s)
    assert event.candidates[0].site == forcing.site


def test_a_furnace_is_no_event_and_hides_none():
    assert fo.analyze(recording(*FURNACE)) == []
    (event,) = fo.analyze(recording(*FURNACE, Forcing("governor", PLANTS[0], 0.77, 500, 180)))
    assert (event.frequency_hz, event.candidates[0].site) == (pytest.approx(0.77, abs=0.005), PLANTS[0])


@pytest.mark.parametrize("disturbances", [(), (LoadStep(LOADS[2], 1200),)], ids=["rung by noise", "ringdown"])
def test_a_weakly_damped_mode_is_a_mode_and_no_event(disturbances):
    data = recording(*disturbances, grid=GRID.with_damping(MODE_HZ, 0.008), duration_s=1700)
    assert fo.analyze(data) == []
    weakest = min(fo.modes(data), key=lambda mode: mode.damping_ratio)
    assert weakest.frequency_hz == pytest.approx(MODE_HZ, rel=0.01)
    assert weakest.damping_ratio == pytest.approx(0.008, abs=0.005)


def test_an_event_on_a_mode_says_so_and_does_not_pass_for_it():
    on_mode, beside = Forcing("governor", PLANTS[2], MODE_HZ, 1200, 200), Forcing("exciter", PLANTS[4], 3.1, 900, 99)
    data = recording(on_mode, beside, duration_s=1500)
    off, on = fo.analyze(data)
    assert (off.resonant_mode_hz, off.resonant_mode_damping) == (None, None)
    assert on.resonant_mode_hz == pytest.approx(MODE_HZ, rel=0.02)
    assert on.resonant_mode_damping == pytest.approx(MODE_DAMPING, abs=0.015)
    assert "natural mode" in on.summary
    assert min(mode.damping_ratio for mode in fo.modes(data)) > 0.012


@pytest.mark.parametrize("second_hz", [0.66, 1.23])
def test_a_stronger_second_source_is_no_sideband_or_harmonic(second_hz):
    first = Forcing("governor", PLANTS[0], 0.6, 300, 380, swing_mva=15, square=True)
    second = Forcing("governor", PLANTS[4], second_hz, 400, 200, swing_mva=35)
    events = fo.analyze(recording(first, second))
    assert [event.frequency_hz for event in events] == pytest.approx([0.6, second_hz], abs=0.005)
    assert [event.candidates[0].site for event in events] == [first.site, second.site]


def test_the_course_follows_size_and_frequency():
    (event,) = fo.analyze(recording(Forcing("governor", PLANTS[2], 2.4, 300, 400, ramp_s=200, drift_hz=0.1)))
    seconds, hz, size = np.array([list(vars(point).values()) for point in event.course]).T
    elapsed = seconds + span_of(event)[0] - 300
    clear = (elapsed > 50) & (elapsed < 400)
    assert hz[clear] == pytest.approx(2.4 + 0.1 * elapsed[clear] / 400, abs=0.02)
    assert np.interp(100, elapsed, size) / np.interp(200, elapsed, size) == pytest.approx(0.5, abs=0.08)
    assert np.interp(200, elapsed, size) == pytest.approx(30, rel=0.15)


def test_modes_that_a_burst_of_noise_rings_are_no_events():
    for start_s in range(60, 66):  # each is another draw of the noise
        assert fo.analyze(recording(NoiseBurst(LOADS[start_s % 3], start_s, 90, size_mw=40), duration_s=400)) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_switching_load_is_found_within_ten_cycles_in_the_noise_that_it_makes(seed):
    seconds, rng = seconds_of(335), np.random.default_rng(seed)
    is_on = np.searchsorted(250 + np.cumsum(rng.normal(1, 0.1, 30)) / 0.24, seconds) % 2
    load = is_on + 0.15 * (seconds > 250) * lfilter([0.4], [1, -0.9], rng.standard_normal(seconds.size))
    (event,) = fo.analyze(recording_of(seconds, 4e-3 * lfilter([0.5], [1, -0.5], load)))
    assert event.frequency_hz == pytest.approx(0.12, rel=0.05)
