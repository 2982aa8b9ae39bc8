import numpy as np
import pytest

import fo_pipeline as fo
from fo_pipeline.settings import DetectionSettings
from tests.support.tones import START, mode, recording_of, seconds_of, span_of, tone


def only_event(recording, **options):
    events = fo.analyze(recording, **options)
    assert len(events) == 1, [(event.event_id, event.end) for event in events]
    return events[0]


@pytest.mark.parametrize(
    ("hz", "rate", "length_s"),
    [
        (0.02, 10, 1200),
        (0.045, 30, 500),
        (0.1, 25, 200),
        (0.2, 30, 120),
        (0.9, 60, 60),
        (2.25, 30, 90),
        (4.6, 10, 90),
        (7.3, 50, 90),
        (14.2, 30, 90),
        (14.9, 240, 90),
    ],
)
def test_an_oscillation_is_timed_and_sized_at_any_frequency_and_rate(hz, rate, length_s):
    seconds = seconds_of(3 * length_s + 200, rate)
    event = only_event(recording_of(seconds, tone(seconds, hz, length_s + 107, 2 * length_s + 107)))
    assert event.frequency_hz == pytest.approx(hz, rel=0.01)
    assert span_of(event) == pytest.approx((length_s + 107, 2 * length_s + 107), abs=max(2, 1 / hz))
    assert (event.amplitude, event.amplitude_unit) == (pytest.approx(0.4, rel=0.1), "kV")
    assert event.channels[0].terminal == "T0"
    assert event.onset_seen
    assert not event.ongoing


@pytest.mark.parametrize(("hz", "duration_s", "start_s"), [(0.1, 90, 0), (0.38, 90, 30), (0.7, 60, 0), (1.2, 60, 20)])
def test_a_short_recording_is_enough(hz, duration_s, start_s):
    seconds = seconds_of(duration_s)
    event = only_event(recording_of(seconds, tone(seconds, hz, start_s, 999, size=5e-3)))
    assert event.frequency_hz == pytest.approx(hz, abs=0.005)
    assert span_of(event) == pytest.approx((start_s, duration_s), abs=2)
    assert (event.onset_seen, event.ongoing) == (start_s > 0, True)


def test_an_oscillation_that_never_stops_is_one_event():
    seconds = seconds_of(26 * 3600, 10)
    hz = 0.8 + 0.01 * np.sin(seconds / 3000)
    event = only_event(recording_of(seconds, tone(seconds, hz, 0, np.inf, size=4e-4), terminals=2))
    assert span_of(event) == (0, 26 * 3600)
    assert (event.onset_seen, event.ongoing) == (False, True)


@pytest.mark.parametrize(("first_hz", "last_hz", "length_s"), [(0.6, 0.8, 300), (2.0, 2.6, 900), (0.25, 0.17, 600)])
def test_a_drifting_oscillation_is_one_event(first_hz, last_hz, length_s):
    seconds = seconds_of(length_s + 500)
    hz = np.interp(seconds, [300, 300 + length_s], [first_hz, last_hz])
    event = only_event(recording_of(seconds, tone(seconds, hz, 300, 300 + length_s)))
    assert span_of(event) == pytest.approx((300, 300 + length_s), abs=6)
    assert min(first_hz, last_hz) < event.frequency_hz < max(first_hz, last_hz)


@pytest.mark.parametrize(("on_s", "off_s"), [(15, 15), (40, 40), (60, 180)])
@pytest.mark.parametrize("size", [1e-3, 2e-2])
def test_an_intermittent_oscillation_is_one_event(on_s, off_s, size):
    seconds, end_s = seconds_of(1500), 300 + 4 * on_s + 3 * off_s
    size = size * ((seconds - 300) % (on_s + off_s) < on_s)
    event = only_event(recording_of(seconds, tone(seconds, 0.9, 300, end_s, size)))
    assert span_of(event) == pytest.approx((300, end_s), abs=8)
    assert event.frequency_hz == pytest.approx(0.9, abs=0.005)


def test_a_slow_swell_is_dated_from_its_foot():
    seconds = seconds_of(900)
    event = only_event(recording_of(seconds, tone(seconds, 0.7, 400, 700, np.interp(seconds, [400, 490], [0, 1e-3]))))
    assert span_of(event)[0] == pytest.approx(400, abs=6)


@pytest.mark.parametrize(
    "sizes", [{1: 3e-3, 2: 1e-3, 3: 1e-3}, {1: 3e-4, 2: 5e-3}, {1: 1e-4, 3: 3e-3}, {1: 0, 3: 3e-3, 5: 2e-3}]
)
def test_harmonics_fold_into_the_fundamental_even_when_stronger(sizes):
    seconds = seconds_of(900)
    wave = sum(tone(seconds, 0.41 * order, 500, 740, size) for order, size in sizes.items())
    event = only_event(recording_of(seconds, wave))
    assert event.frequency_hz == pytest.approx(0.41, abs=0.002)
    assert set(event.harmonics) == set(sizes) - {1}


@pytest.mark.parametrize(("second_hz", "second_start_s"), [(0.74, 300), (1.218, 300), (0.921, 300), (0.95, 380)])
def test_two_frequencies_are_two_events(second_hz, second_start_s):
    seconds = seconds_of(800)
    signals = tone(seconds, 0.614, 300, 500), tone(seconds, second_hz, second_start_s, 620, 1e-3)
    first, second = sorted(fo.analyze(recording_of(seconds, *signals)), key=lambda event: event.frequency_hz)
    assert (first.frequency_hz, second.frequency_hz) == pytest.approx((0.614, second_hz), abs=0.002)
    assert (*span_of(first), *span_of(second)) == pytest.approx((300, 500, second_start_s, 620), abs=5)
    assert (first.exhibits.largest_swing_site, second.exhibits.largest_swing_site) == ("T0", "T1")


def test_two_bursts_far_apart_are_two_events():
    seconds = seconds_of(2000)
    events = fo.analyze(recording_of(seconds, tone(seconds, 0.5, 300, 420) + tone(seconds, 0.5, 1000, 1120)))
    assert [span_of(event)[0] for event in events] == pytest.approx([300, 1000], abs=3)


def test_an_oscillation_on_a_sharp_mode_is_found_and_the_mode_is_not():
    seconds = seconds_of(3600)
    event = only_event(recording_of(seconds, mode(seconds, 0.6, 0.015, 5e-4) + tone(seconds, 0.6, 1500, 1800, 6e-3)))
    assert span_of(event) == pytest.approx((1500, 1800), abs=10)  # the mode itself swells from 1490 s


@pytest.mark.parametrize(("hz", "damping"), [(0.25, 0.02), (0.4, 0.015), (1.1, 0.01), (1.8, 0.005)])
def test_lightly_damped_modes_are_no_events(hz, damping):
    seconds = seconds_of(6 * 3600, 10)
    assert fo.analyze(recording_of(seconds, mode(seconds, hz, damping, 2e-3), terminals=2)) == []


@pytest.mark.parametrize(("hz", "damping"), [(0.2, 0.05), (0.4, 0.02), (0.7, 0.01), (1.3, 0.02)])
def test_ringdowns_of_any_size_are_no_events(hz, damping):
    seconds = seconds_of(7200, 15)
    ringing = sum(
        tone(seconds, hz, start_s, np.inf, size * np.exp(-2 * np.pi * hz * damping * np.maximum(seconds - start_s, 0)))
        for start_s, size in zip(range(200, 7000, 430), np.geomspace(2e-4, 5e-2, 16), strict=True)
    )
    assert fo.analyze(recording_of(seconds, ringing, terminals=2)) == []


@pytest.mark.parametrize("filler", [np.nan, 0.0, "frozen"])
@pytest.mark.parametrize(("every_s", "frames"), [(1, 1), (2, 8), (10, 60)])
def test_regular_dropouts_are_no_events(filler, every_s, frames):
    seconds = seconds_of(1200)
    recording = recording_of(seconds)
    for first in range(300 * 30, 900 * 30, every_s * 30):
        for values in (recording["vm"].values, recording["va"].values):
            values[:, first : first + frames] = values[:, first - 1 : first] if filler == "frozen" else filler
    if filler == "frozen" and frames == 1:
        recording = recording.drop_vars("va")  # one repeated frame of a turning angle is a true 1 Hz pulse
    assert fo.analyze(recording) == []


def test_an_event_does_not_start_in_a_hole():
    seconds = seconds_of(1500)
    recording = recording_of(seconds, tone(seconds, 1.3, 500, 1000))
    for name in ("vm", "va"):
        recording[name].values[:, 300 * 30 : 700 * 30] = 0
    event = only_event(recording)
    assert span_of(event) == pytest.approx((700, 1000), abs=2)
    assert not event.onset_seen


def test_a_fault_just_before_the_onset_does_not_date_the_event_early():
    seconds = seconds_of(300)
    fault = -0.2 * ((seconds >= 147) & (seconds < 147.25))
    event = only_event(recording_of(seconds, fault + tone(seconds, 0.37, 150, 999)))
    assert 147.25 < span_of(event)[0] < 152


def test_the_band_and_the_least_swing_are_settings():
    seconds = seconds_of(600)
    recording = recording_of(seconds, tone(seconds, 0.7, 300, 500), tone(seconds, 3.1, 200, 400, 5e-4))
    for limits, expected in (({"max_hz": 2}, 0.7), ({"min_hz": 1}, 3.1), ({"least_swing": 1e-3}, 0.7)):
        event = only_event(recording, settings=fo.Settings(detection=DetectionSettings(**limits)))
        assert event.frequency_hz == pytest.approx(expected, abs=0.01)


def test_a_recording_across_an_hour_gives_the_same_event():
    seconds, start = seconds_of(90), START + np.timedelta64(3555, "s")
    event = only_event(recording_of(seconds, tone(seconds, 0.8, 30, 999), start=start))
    assert span_of(event, start) == pytest.approx((30, 90), abs=2)
