"""The settings keep their effect on the judges, and real fleets' lines are kept apart."""

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.detect.judges import fitted_judges
from fo_pipeline.settings import DetectionSettings
from tests.support.tones import mode, recording_of, seconds_of, tone


def found(recordings, **limits):
    settings = fo.Settings(detection=DetectionSettings(**limits))
    return sum(bool(fo.analyze(recording, settings=settings)) for recording in recordings)


def test_a_laxer_budget_finds_more_of_what_is_doubtful():
    seconds = seconds_of(300, 10)
    sizes = enumerate(np.linspace(1e-3, 3e-3, 12))
    signals = [mode(seconds, 0.5, 0.03, 1e-3, seed) + tone(seconds, 0.5, 100, 200, size) for seed, size in sizes]
    recordings = [recording_of(seconds, signal, terminals=1) for signal in signals]
    strict, usual, lax = (found(recordings, false_events_per_day=rate) for rate in (1e-6, 0.01, 10))
    assert strict <= usual < lax


def test_a_mode_is_an_event_only_if_the_settings_say_that_no_mode_is_so_sharp():
    seconds = seconds_of(900, 10)
    recordings = [recording_of(seconds, mode(seconds, 1.2, 0.006, 2e-3, seed), terminals=1) for seed in range(6)]
    assert found(recordings) == 0
    assert found(recordings, least_damping=0.1) >= 5


def test_a_day_asks_for_more_than_a_short_recording():
    assert fitted_judges().least_odds(0.01, is_short=False) > fitted_judges().least_odds(0.01, is_short=True) > 0


def test_lines_of_different_meters_get_no_common_fundamental():
    seconds = seconds_of(300)
    recording = recording_of(seconds)
    for row, hz in enumerate((5, 7.5, 10)):
        recording["vm"].values[row] *= 1 + tone(seconds, hz, 0, 300, 5e-4)
    events = sorted(fo.analyze(recording), key=lambda event: event.frequency_hz)
    assert [event.frequency_hz for event in events] == pytest.approx([5, 7.5, 10], abs=0.01)
    assert [(one.verdict, one.candidates[0].site) for one in events] == [("inconclusive", f"T{n}") for n in range(3)]


def test_a_flare_does_not_hide_the_rest_of_a_standing_line():
    seconds = seconds_of(1700, 10)
    signal = tone(seconds, 0.4, 0, np.inf, np.where(seconds > 1400, 0.1, 1e-3))
    (event,) = fo.analyze(recording_of(seconds, signal, terminals=2))
    assert (event.onset_seen, (event.end - event.start).total_seconds()) == (False, 1700)


def test_a_far_stronger_fast_line_is_not_the_noise_of_a_slow_one():
    seconds = seconds_of(300, 50)
    signal = tone(seconds, 0.35, 130, 250, 1e-3) + tone(seconds, 18.1, 0, 300, 2e-2)
    events = fo.analyze(recording_of(seconds, signal, terminals=1))
    assert np.sort([event.frequency_hz for event in events]) == pytest.approx([0.35, 18.1], abs=0.01)
