import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fo_pipeline.quality.bridge import bridged_steps
from fo_pipeline.quality.screen import REASONS, left_out, screen_channel, screen_terminals
from tests.support.tones import recording_of, seconds_of

SECONDS = seconds_of(120)


def noise(size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(SECONDS.size)


def voltage():
    return (200 + noise(0.02)).astype(np.float32)


def angle(turns_a_second=0.03):
    return ((360 * turns_a_second * SECONDS + noise(0.005) + 180) % 360 - 180).astype(np.float32)


def dropped(raw, name="vm", unit="kV"):
    screened = screen_channel(raw, name, unit, 30)
    reasons = {reason: count for reason, count in zip(REASONS, screened.dropped, strict=True) if count}
    return np.flatnonzero(np.isnan(screened.values)).tolist(), reasons


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (np.nan, "missing"),
        (0, "zero"),
        (-9999, "implausible"),
        (np.inf, "implausible"),
        (3e38, "implausible"),
        (203, "spike"),
    ],
)
def test_a_bad_sample_is_dropped_and_the_raw_value_kept(value, reason):
    raw = voltage()
    raw[700] = value
    before = raw.copy()
    assert dropped(raw) == ([700], {reason: 1})
    assert np.array_equal(raw, before, equal_nan=True)


def test_a_frozen_stretch_is_dropped():
    raw = voltage()
    raw[500:560] = raw[500]
    assert dropped(raw) == (list(range(501, 560)), {"frozen": 59})


def test_a_coarsely_rounded_channel_is_neither_frozen_nor_spiky():
    raw = np.round(60 + 0.004 * np.sin(SECONDS / 5) + noise(1e-4), 3).astype(np.float32)
    assert dropped(raw, "freq", "Hz") == ([], {})


@pytest.mark.parametrize("band", [0.02, 0.04, 0.06])
def test_the_steps_of_a_dead_band_are_no_spikes_and_a_spike_among_them_is(band):
    raw = voltage() + (0.05 * np.sin(5 * SECONDS)).astype(np.float32)
    for frame in range(1, raw.size):
        raw[frame] = raw[frame] if abs(raw[frame] - raw[frame - 1]) >= band else raw[frame - 1]
    raw[700] = 203
    assert dropped(raw) == ([700], {"spike": 1})


@pytest.mark.parametrize("stray", [1.0, -87.0, 120.0])
def test_a_stray_value_in_an_angle_wrap_is_dropped_and_the_wrap_is_not(stray):
    raw = angle()
    wrap = int(np.flatnonzero(np.abs(np.diff(raw)) > 180)[1])
    raw[wrap] = stray
    assert dropped(raw, "va", "degree") == ([wrap], {"spike": 1})


@given(hz=st.floats(0.05, 14.9), size=st.floats(0.01, 10), square=st.booleans())
def test_oscillations_and_steps_pass_untouched(hz, size, square):
    wave = np.sin(2 * np.pi * (min(hz, 2) if square else hz) * SECONDS + 0.1)
    raw = voltage() + size * (np.sign(wave) if square else wave) * (SECONDS > 40) + 5 * (SECONDS > 80)
    assert len(dropped(raw.astype(np.float32))[0]) <= 0.004 * raw.size


def test_the_status_word_rejects_faults_but_not_a_trigger():
    recording = recording_of(SECONDS, terminals=2)
    status = np.zeros(recording["vm"].shape, np.float32)
    status[0, 100:105] = [0x8000, 0x4000, 0x2000, 0x1000, 0x0800]
    status[1, 7] = np.nan
    recording["stat"] = (("terminal", "time"), status)
    first, second = screen_terminals(recording, 30)
    assert np.flatnonzero(np.isnan(first["va"].values)).tolist() == [100, 101, 102, 103]
    assert {(loss.variable, loss.reason) for loss in left_out("T0", first)} == {
        ("vm", "status word"),
        ("va", "status word"),
    }
    assert left_out("T1", second) == []


@given(first=st.integers(40, 2000), frames=st.integers(1, 1200))
def test_an_angle_is_bridged_with_the_turns_that_it_made(first, frames):
    raw = angle(0.05)
    raw[first : first + frames] = np.nan
    steps, gaps = bridged_steps(raw, 360.0, 1.0, False)
    assert gaps.tolist() == [[first, first + frames]]
    assert steps[1:].sum() == pytest.approx(360 * 0.05 * SECONDS[-1], abs=0.1)
