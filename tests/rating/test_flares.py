"""Size and severity come from all of an event's time. Sizes here are of frequency, and the angle shows them."""

from datetime import timedelta

import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.times import aware
from tests.support.tones import START, recording_of, seconds_of, tone

HZ, RATE, ONSET_S = 0.7, 3, 1200


def radians(millihertz):
    return millihertz / 1000 / HZ


def millihertz(degrees):
    return 1000 * HZ * np.radians(degrees)


def small_line(seconds):
    return tone(seconds, HZ, ONSET_S, np.inf, radians(3))


def event_in(seconds, *signals):
    (event,) = fo.analyze(recording_of(seconds, *signals, terminals=2).drop_vars("vm"))
    return event


@pytest.mark.parametrize(("hours", "flare_s"), [(2, 4000), (12, 30_370), (30, 95_300)])
def test_a_flare_of_five_minutes_is_severe_however_long_the_event(hours, flare_s):
    seconds = seconds_of(3600 * hours, RATE)
    event = event_in(seconds, small_line(seconds) * np.where(abs(seconds - flare_s - 150) < 150, 50, 1))
    assert (event.severity, millihertz(event.amplitude)) == ("severe", pytest.approx(150, rel=0.05))
    assert abs(event.severe_from - aware(START) - timedelta(seconds=flare_s)) < timedelta(seconds=30)
    times, sizes = np.array([(point.seconds, millihertz(point.amplitude)) for point in event.course]).T
    assert np.diff(times) == pytest.approx(step_s := times[1] - times[0])
    assert 48 <= len(times) <= 96
    assert sizes.max() == pytest.approx(150, rel=0.05)
    assert sizes[abs(ONSET_S + times - flare_s - 150) > 200 + step_s] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("at_s", [ONSET_S + 100, 2400, 3590], ids=["early", "later", "at the end of the data"])
@pytest.mark.parametrize("kind", ["spike", "fault", "ringdown"])
def test_a_transient_does_not_make_a_small_oscillation_severe(kind, at_s):
    seconds = seconds_of(3600, RATE)
    since = np.maximum(seconds - at_s, 0)
    transient = {
        "spike": 1.0 * (np.abs(seconds - at_s) < 0.1),
        "fault": 0.5 * (since > 0),
        "ringdown": radians(400) * np.exp(-0.03 * 2 * np.pi * HZ * since) * np.sin(2 * np.pi * HZ * since),
    }[kind]
    event = event_in(seconds, small_line(seconds) + transient)
    assert (event.severity, event.severe_from) == ("minor", None)
    assert millihertz(event.amplitude) < 10


def test_the_size_holds_when_another_channel_becomes_the_clearest():
    seconds = seconds_of(3 * 3600, RATE)
    recording = recording_of(seconds, small_line(seconds), terminals=3).drop_vars("vm")
    noise = np.random.default_rng(1).normal(0, 0.3, (2, seconds.size))
    recording["va"].values[:2] += noise * (seconds > 3000)
    (event,) = fo.analyze(recording)
    assert event.severity == "minor"
    assert [millihertz(point.amplitude) for point in event.course] == pytest.approx([3] * 96, rel=0.3)


def test_a_line_that_moves_to_a_site_that_hardly_saw_it_has_not_grown():
    seconds = seconds_of(3 * 3600, RATE)
    line, moved = 3 * small_line(seconds), np.clip((seconds - 5000) / 1000, 0, 1)
    recording = recording_of(seconds, terminals=2).drop_vars("vm")
    recording["va"].values += np.degrees(line * [1 - 0.95 * moved, 0.05 + 0.95 * moved])
    (event,) = fo.analyze(recording)
    assert (event.severity, millihertz(event.amplitude)) == ("minor", pytest.approx(9, rel=0.15))
