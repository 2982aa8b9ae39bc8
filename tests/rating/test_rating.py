import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.settings import SeveritySettings
from tests.support.tones import recording_of, seconds_of, tone


def event_of(size, length_s, *, hz=0.7, terminals=4, rate=30, **limits):
    seconds = seconds_of(length_s + 400, rate)
    recording = recording_of(seconds, tone(seconds, hz, 300, 300 + length_s, size), terminals=terminals)
    (event,) = fo.analyze(recording, settings=fo.Settings(severity=SeveritySettings(**limits)))
    return event


@pytest.mark.parametrize(
    ("size", "length_s", "severity"),
    [
        (0.002, 1000, "minor"),
        (0.004, 60, "minor"),  # moderate in size, but brief and at one site
        (0.004, 200, "moderate"),
        (0.01, 60, "moderate"),
        (0.02, 60, "severe"),
    ],
)
def test_severity_follows_size_reach_and_length(size, length_s, severity):
    assert event_of(size, length_s).severity == severity


@pytest.mark.parametrize(("wide_sites", "severity"), [(2, "severe"), (3, "moderate")])
def test_a_long_and_wide_event_is_severe(wide_sites, severity):
    assert event_of(0.01, 300, wide_sites=wide_sites, long_s=250).severity == severity


def test_an_event_is_rated_by_its_peak():
    seconds = seconds_of(2400)
    size = np.interp(seconds, [1800, 2000], [0.001, 0.02])
    (event,) = fo.analyze(recording_of(seconds, tone(seconds, 0.7, 300, 2300, size)))
    assert (event.severity, event.amplitude) == ("severe", pytest.approx(4, rel=0.05))
    assert max(point.amplitude for point in event.course) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(("hours", "standing"), [(0.05, True), (0.06, False)])
def test_a_line_that_runs_long_enough_is_standing(hours, standing):
    assert event_of(0.002, 200, standing_hours=hours).standing is standing


def test_the_course_of_a_long_event_is_sampled_to_its_end():
    seconds = seconds_of(3 * 3600, 10)
    wave = tone(seconds, 0.8, 600, 10000, np.interp(seconds, [600, 10000], [2e-3, 4e-3]))
    (event,) = fo.analyze(recording_of(seconds, wave, terminals=2))
    expected = [200 * np.interp(point.seconds, [0, 9400], [2e-3, 4e-3]) for point in event.course]
    assert len(event.course) == 96
    assert [point.amplitude for point in event.course] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("hz", "rate", "alias_hz"), [(23, 60, 37), (23, 120, None), (14.7, 30, 15.3), (4, 30, None)])
def test_a_line_near_the_nyquist_limit_may_be_an_alias(hz, rate, alias_hz):
    event = event_of(0.002, 90, hz=hz, rate=rate)
    assert event.frequency_hz == pytest.approx(hz, abs=0.01)
    assert event.alias_of_hz == pytest.approx(alias_hz, abs=0.01)
    assert ("alias" in event.summary) == bool(alias_hz)


def test_the_frequency_channel_gives_an_alias_away():
    seconds = seconds_of(500)
    recording = recording_of(seconds, tone(seconds, 23, 300, 450))
    slip_hz = np.outer(0.4 ** np.arange(4), tone(seconds, 23, 300, 450, 23 * 2e-3))
    noise = 1e-3 * np.random.default_rng(0).standard_normal(slip_hz.shape)
    recording["freq"] = ("terminal", "time"), 60 + slip_hz + noise, {"units": "Hz"}
    (event,) = fo.analyze(recording)
    assert (event.frequency_hz, event.alias_of_hz) == pytest.approx((7, 23), abs=0.01)
