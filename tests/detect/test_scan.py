import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from fo_pipeline import Settings, detect, scanning
from fo_pipeline.measurements import MemoryMeasurements
from fo_pipeline.signals.filters import PASSBAND, decimated
from fo_pipeline.times import duration
from tests.support.tones import START, recording_of, seconds_of, tone


@pytest.fixture(scope="module")
def measurements():
    seconds = seconds_of(7500, 10)
    recording = recording_of(seconds, tone(seconds, 0.6, 3400, 3900), tone(seconds, 1.7, 100, 7000), terminals=3)
    for name in ("vm", "va"):
        recording[name].values[1, 1000:1600] = np.nan
    return MemoryMeasurements(recording)


@pytest.fixture(scope="module")
def whole(measurements):
    return scanning.scan(measurements, measurements.start, measurements.end, Settings())


@given(cut_s=st.floats(1, 7499))
def test_scans_of_two_parts_add_up_to_the_whole(measurements, whole, cut_s):
    cut = START + duration(cut_s)
    parts = [
        scanning.scan(measurements, *span, Settings()) for span in ((cut, measurements.end), (measurements.start, cut))
    ]
    assert np.array_equal(np.sort(np.concatenate([part.sightings for part in parts])), np.sort(whole.sightings))
    assert parts[1].modes + parts[0].modes == whole.modes
    assert sum(part.frames for part in parts) == whole.frames == 75000
    assert sum(part.usable_frames["T1"] for part in parts) == whole.usable_frames["T1"]


def test_availability_counts_the_frames_that_screening_left(whole):
    assert whole.usable_frames == {"T0": 75000, "T1": 74400, "T2": 75000}


def test_tracks_do_not_depend_on_the_order_of_sightings(whole):
    def outline(sightings):
        return [
            (track.start, track.end, detect.describe(track, track.end).frequency_hz) for track in detect.link(sightings)
        ]

    assert outline(np.random.default_rng(0).permutation(whole.sightings)) == outline(whole.sightings)
    assert [hz for _, _, hz in outline(whole.sightings)] == pytest.approx([1.7, 0.6], abs=0.002)


def test_a_range_outside_the_source_is_empty(measurements):
    scan = scanning.scan(measurements, measurements.end, measurements.end + duration(7200), Settings())
    assert (len(scan.sightings), scan.frames, set(scan.usable_frames.values())) == (0, 0, {0})
    assert detect.link(scan.sightings) == []


@given(factor=st.integers(2, 6), share=st.floats(0.01, PASSBAND))
def test_decimation_keeps_the_band_and_rejects_its_aliases(factor, share):
    frames = np.arange(600 * factor)
    wanted, alias = (np.sin(2 * np.pi * cycles / factor * frames).astype(np.float32) for cycles in (share, 1 - share))
    assert decimated(wanted + alias, factor)[20:-20] == pytest.approx(wanted[::factor][20:-20], abs=3e-4)


def test_decimation_agrees_with_scipy():
    values = scipy.signal.sosfilt(
        scipy.signal.butter(12, 0.08, output="sos"), np.random.default_rng(0).normal(size=4000)
    )
    expected = scipy.signal.resample_poly(values, 1, 4, window=("kaiser", 10))
    assert decimated(values.astype(np.float32), 4)[30:-30] == pytest.approx(expected[30:-30], abs=1e-3)
