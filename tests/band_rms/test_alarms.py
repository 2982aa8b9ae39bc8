"""What is an alarm, and what is none."""

import numpy as np
import pytest
import scipy.signal

import fo_pipeline as fo
from fo_pipeline.analysis import events_and_alarms
from fo_pipeline.recording import frame_times, make_recording
from fo_pipeline.simulate import Forcing, LoadStep, NoiseBurst, Pmus, Scenario, synthetic_grid
from fo_pipeline.times import duration
from tests.support.tones import START, mode, recording_of, seconds_of, span_of, tone

SECONDS = seconds_of(300, rate=10)


def voltages(seconds, *signals, **options):
    return recording_of(seconds, *signals, **options).drop_vars("va")


def one_meter(rate, **channels):
    """Each channel is (level, swing, unit), and gets a little noise."""
    rng = np.random.default_rng(0)
    values = {
        name: ((level + swing + 1e-6 * level * rng.standard_normal(round(300 * rate)))[None], unit)
        for name, (level, swing, unit) in channels.items()
    }
    return make_recording(values, time=frame_times(START, rate, 0, round(300 * rate)), terminal=["Meter"])


def test_a_large_tone_is_one_alarm_that_its_event_explains():
    recording = voltages(SECONDS, tone(SECONDS, 0.6, 100, 220, size=0.01))
    (alarm,), (event,) = fo.alarms(recording), fo.analyze(recording)
    assert span_of(alarm) == pytest.approx((100, 220), abs=8)
    assert (alarm.band, alarm.peak_unit, alarm.event_id, alarm.ongoing) == ("0.15-1 Hz", "%", event.event_id, False)
    assert (alarm.frequency_hz, alarm.peak) == pytest.approx((0.6, 1 / np.sqrt(2)), rel=0.02)
    assert ([site.site for site in alarm.sites], alarm.site_count) == (["T0", "T1"], 2)
    assert events_and_alarms(recording, fo.Settings()) == ([event], [alarm])


def test_a_mode_that_rings_on_is_an_alarm_that_a_smaller_event_does_not_explain():
    recording = voltages(SECONDS, mode(SECONDS, 0.7, 0.04, 0.006), tone(SECONDS, 2.4, 60, 300, size=0.004))
    (event,), (alarm,) = events_and_alarms(recording, fo.Settings())
    assert (event.frequency_hz, alarm.frequency_hz) == pytest.approx((2.4, 0.7), rel=0.06)
    assert (alarm.event_id, alarm.ongoing) == (None, True)


@pytest.mark.parametrize(
    ("rate", "hz", "band"),
    [
        (0.5, 0.05, "0.01-0.15 Hz"),
        (0.5, 0.2, "0.15-1 Hz"),
        (2, 0.149, "0.01-0.15 Hz"),
        (10, 1.01, "1-5 Hz"),
        (10, 4.5, "1-5 Hz"),
        (30, 5.05, "above 5 Hz"),
        (240, 95, "above 5 Hz"),
    ],
)
def test_rms_is_right_at_every_rate_and_on_the_border_of_two_bands(rate, hz, band):
    swing = 0.02 * np.sqrt(2) * np.sin(2 * np.pi * hz * seconds_of(300, rate))
    (alarm,) = fo.alarms(one_meter(rate, freq=(50, swing, "Hz")))
    assert (alarm.band, alarm.peak_unit) == (band, "mHz")
    assert (alarm.peak, alarm.times_limit, alarm.frequency_hz) == pytest.approx((20, 2, hz), rel=0.08)


SWING = np.sqrt(2) * np.sin(2 * np.pi * 0.5 * SECONDS)  # of RMS 1


@pytest.mark.parametrize(
    ("channels", "variable", "peak", "unit"),
    [
        ({"freq": (60_000, 30 * SWING, "mHz")}, "freq", 30, "mHz"),
        ({"va": (1, 0.06 * SWING + 0.1 * SECONDS, "rad")}, "va", 30, "mHz"),
        ({"va": (1, 0.1 * SWING, "rad"), "freq": (60, 0.03 * SWING, "Hz")}, "freq", 30, "mHz"),
        ({"p": (4e5, 4e4 * SWING, "kW")}, "p", 40, "MW"),
        ({"q": (1, 0.4 * SWING, "pu")}, "q", 40, "Mvar"),
        ({"im": (500, 50 * SWING, "A"), "vm": (200, 0, "kV")}, "im", 30, "MVA"),
        ({"im": (0.5, 0.05 * SWING, "kA")}, "im", 50, "A"),
    ],
)
def test_each_kind_of_channel_is_judged_in_a_physical_unit(channels, variable, peak, unit):
    (alarm,) = fo.alarms(one_meter(10, **channels))
    assert (alarm.sites[0].variable, alarm.peak, alarm.peak_unit) == (variable, pytest.approx(peak, rel=0.03), unit)


def test_the_limits_are_settings():
    recording = voltages(SECONDS, tone(SECONDS, 0.6, 100, 128, size=0.002))
    assert fo.alarms(recording, settings=fo.Settings(alarms={"voltage_percent": 0.1})) == []
    assert fo.alarms(recording, settings=fo.Settings(alarms={"lasting_s": 20})) == []
    assert len(fo.alarms(recording, settings=fo.Settings(alarms={"voltage_percent": 0.1, "lasting_s": 20}))) == 1


@pytest.mark.parametrize(("hz", "searched"), [(0.07, {"min_hz": 3}), (0.5, {"min_hz": 3}), (3, {"max_hz": 0.1})])
def test_the_range_searched_for_events_silences_no_alarm(hz, searched):
    recording = voltages(SECONDS, tone(SECONDS, hz, 0, 300, size=0.005))
    (narrow,), (usual,) = fo.alarms(recording, settings=fo.Settings(detection=searched)), fo.alarms(recording)
    assert (narrow.start, narrow.end, narrow.peak, narrow.event_id) == (usual.start, usual.end, usual.peak, None)


def test_a_swing_that_fills_the_shortest_recording_is_an_alarm():
    seconds = seconds_of(30)
    (alarm,) = fo.alarms(voltages(seconds, tone(seconds, 0.5, 0, 30, size=0.005)))
    assert span_of(alarm) == pytest.approx((0, 30), abs=0.1)


def test_a_switching_load_across_the_hour_is_one_alarm_in_every_band_and_through_a_gap():
    square = 0.03 * np.sign(np.sin(2 * np.pi * 0.4 * SECONDS + 0.1)) * (SECONDS > 20) * (SECONDS < 280)
    recording = voltages(SECONDS, square, start=(start := START + duration(3500)))
    recording["vm"].values[:, 1700:2000] = np.nan
    (alarm,) = fo.alarms(recording)
    assert span_of(alarm, start) == pytest.approx((20, 280), abs=10)


AFTER = np.maximum(SECONDS - 100, 0)
NOISE = np.random.default_rng(1).standard_normal(SECONDS.size)
PASSING_OR_BAD = {
    "a small swing": tone(SECONDS, 0.6, 0, 300, size=0.0025),
    "a step": 0.1 * (AFTER > 0),
    "a fault and a reclosure": -0.3 * ((AFTER % 20 > 0) & (AFTER % 20 < 0.6) & (AFTER < 40)),
    "a ringdown": 0.1 * np.exp(-0.05 * 2 * np.pi * 0.25 * AFTER) * np.sin(2 * np.pi * 0.25 * AFTER),
    "white noise": 0.03 * NOISE,
    "filtered noise": 0.03 * scipy.signal.lfilter(*scipy.signal.butter(4, 0.4), NOISE),
    "a random walk": 0.002 * np.cumsum(NOISE),
    "jumps": 0.05 * (np.cumsum(NOISE > 2) % 2),
}


@pytest.mark.parametrize("signal", PASSING_OR_BAD.values(), ids=PASSING_OR_BAD)
def test_what_is_small_or_passes_or_is_a_bad_meter_is_no_alarm(signal):
    assert fo.alarms(voltages(SECONDS, signal, terminals=1)) == []


def test_on_a_grid_one_disturbance_is_one_alarm_and_a_load_step_is_none():
    grid = synthetic_grid(seed=1)
    plant, load = grid.generators[0], grid.sources("load")[0]

    def alarms(disturbance):
        return fo.alarms(Scenario(grid, 240, [disturbance], pmus=Pmus(rate=10, max_terminals=24)).recording())

    (forced,) = alarms(Forcing("governor", plant, 0.45, 60, 120, swing_mva=150, square=True))
    assert forced.event_id
    assert forced.site_count > 1
    assert [alarm.event_id for alarm in alarms(NoiseBurst(load, 60, 120, size_mw=150))] == [None]
    assert alarms(LoadStep(load, 60, size_mw=400)) == []
