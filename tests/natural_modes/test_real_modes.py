"""The mode meter on what real meters see: faint and well-damped modes, lines, pulses, and lost frames."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fo_pipeline.recording import frame_times, make_recording
from studies.modes import true_mode
from studies.modes_cases import ringdown_case
from tests.natural_modes.test_mode_meter import START, modes_of, recording_of

RATE = 10
SECONDS = np.arange(600 * RATE) / RATE


def noise(seed):
    """A meter's white noise, on the slow wander of the grid."""
    white, wander = np.random.default_rng(seed).standard_normal((2, SECONDS.size))
    return white + lfilter([0.2], [1, -0.98], wander)


def rung(hz, damping, seed):
    pole = np.exp(2 * np.pi * hz * (-damping + 1j * np.sqrt(1 - damping**2)) / RATE)
    wave = lfilter([1], [1, -pole], np.random.default_rng([seed, 1]).standard_normal(SECONDS.size)).real
    return wave / wave.std()


def one_meter(values):
    return modes_of(recording_of(1e-4 * values[None], variable="freq"))


def wandering_cycles(hz, share, seed):
    knots = np.random.default_rng([seed, 2]).standard_normal(121)
    return np.cumsum(hz * (1 + share * np.interp(SECONDS, 5 * np.arange(knots.size), knots))) / RATE


@pytest.mark.parametrize(("hz", "damping"), [(0.15, 0.08), (0.25, 0.15), (0.6, 0.12)])
def test_one_meter_gives_a_well_damped_mode_with_a_wide_error(hz, damping):
    found = [one_meter(noise(seed) + 1.5 * rung(hz, damping, seed)) for seed in range(10)]
    modes = [mode for modes in found for mode in modes]
    assert sum(len(modes) == 1 for modes in found) >= 9
    assert [mode.frequency_hz for mode in modes] == pytest.approx([hz] * len(modes), rel=0.1)
    assert sum(abs(mode.damping_ratio - damping) > 2 * mode.damping_error for mode in modes) <= 1
    assert np.median([mode.damping_error for mode in modes]) > 0.015


def test_a_mode_in_which_all_sites_swing_together_is_seen_in_their_angles():
    rng = np.random.default_rng(0)
    angles = 1e-4 * (np.cumsum(noise(0) + 1.5 * rung(0.2, 0.1, 0)) + 0.1 * rng.standard_normal((8, SECONDS.size)))
    (mode,) = modes_of(recording_of(angles))
    assert mode.frequency_hz == pytest.approx(0.2, rel=0.05)


def test_the_gaps_in_an_angle_that_turns_do_not_hide_a_mode():
    angle = np.cumsum(0.02 + 1e-4 * (noise(0) + 1.5 * rung(0.3, 0.08, 0)))
    angle[SECONDS % 60 > 58] = np.nan
    (mode,) = modes_of(recording_of(angle[None]))
    assert mode.damping_ratio == pytest.approx(0.08, abs=2 * mode.damping_error)


@pytest.mark.parametrize(
    "wave",
    [
        lambda seed: 2 * np.sin(2 * np.pi * wandering_cycles(1.1, 0.04, seed)),
        lambda seed: 2 * np.sin(2 * np.pi * 0.6 * SECONDS) * (SECONDS % 70 < 35),
        lambda seed: 8.0 * (wandering_cycles(0.35, 0.03, seed) % 1 < 0.1),
        lambda seed: 50 * np.exp(-np.abs(SECONDS - 300) / 10) * (SECONDS > 300),
        lambda seed: 0,
    ],
    ids=["wandering line", "line that comes and goes", "pulse train", "dip", "no peak"],
)
def test_what_is_no_mode_is_not_reported_though_nobody_lists_it(wave):
    assert [mode for seed in range(6) for mode in one_meter(noise(seed) + wave(seed))] == []


def test_a_resonance_in_one_voltage_alone_is_no_mode_of_the_grid():
    values = {
        "freq": (50 + 1e-4 * noise(0)[None], "Hz"),
        "vm": (1 + 1e-4 * (noise(1) + rung(1.4, 0.03, 0))[None], "pu"),
    }
    assert modes_of(make_recording(values, time=frame_times(START, RATE, 0, SECONDS.size), terminal=["S0"])) == ()


def test_a_fleet_that_loses_frames_gives_the_ringdown_after_a_trip():
    case = ringdown_case(np.random.default_rng(0), sites=None)
    modes = modes_of(case.recording)
    assert {mode.estimated_from for mode in modes} == {"ringdown"}
    truths = [true_mode(mode, case.modes) for mode in modes]
    assert None not in truths
    assert case.wanted[0] in truths
