"""What is an alarm, and what is none."""

import numpy as np
import pytest

import fo_pipeline as fo
from tests.support.tones import mode, recording_of, seconds_of, span_of, tone


def test_a_large_tone_is_one_alarm_that_its_event_explains():
    seconds = seconds_of(300)
    recording = recording_of(seconds, tone(seconds, 0.6, 100, 220, size=0.01)).drop_vars("va")
    (alarm,), (event,) = fo.alarms(recording), fo.analyze(recording)
    assert span_of(alarm) == pytest.approx((100, 220), abs=8)
    assert (alarm.band, alarm.peak_unit, alarm.event_id, alarm.ongoing) == ("0.15-1 Hz", "%", event.event_id, False)
    assert (alarm.frequency_hz, alarm.peak) == pytest.approx((0.6, 1 / np.sqrt(2)), rel=0.02)
    assert [site.site for site in alarm.sites] == ["T0", "T1"]


def test_a_mode_that_rings_on_is_an_alarm_without_an_event():
    seconds = seconds_of(300)
    (alarm,) = fo.alarms(recording_of(seconds, mode(seconds, 0.7, 0.04, 0.006)))
    assert (alarm.event_id, alarm.ongoing) == (None, True)
    assert alarm.frequency_hz == pytest.approx(0.7, rel=0.06)
