"""The tone that follows an onset which the user gives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.ndimage

from fo_pipeline.detect.linking import link
from fo_pipeline.detect.oscillation import describe
from fo_pipeline.detect.sightings import steady_weights
from fo_pipeline.measurements import Measurements
from fo_pipeline.scanning import scan
from fo_pipeline.settings import Settings
from fo_pipeline.signals.filters import hann
from fo_pipeline.signals.tone import Demodulator, Tone
from fo_pipeline.signals.traces import TerminalTraces, Trace, read_terminals
from fo_pipeline.times import duration, seconds_between

_LOOK_S = 120.0  # after the onset
_AGREED_S = (-10.0, 30.0)  # the detected onset less the user's; a resonance takes three time constants to build
_LEAST_CYCLES = 3  # so that the peak lies clear of the drift's main lobe
_PADDING, _FLOOR_BINS = 8, 17  # the peak is read to an eighth of a bin, and its flanks over four main lobes
_LEAST_PEAK = 60.0  # over the flanks, in the best channel; noise reaches it in about one bin of a million
_DYNAMIC_RANGE = 1e-4  # a line this far below the channel's strongest is not what the user means


def tone_after(measurements: Measurements, onset: np.datetime64, settings: Settings) -> tuple[Tone, bool] | None:
    """The tone, and whether it stands clear of the noise. None if too little data follow."""
    detected = _detected_tone(measurements, onset, settings)
    return (detected, True) if detected else _strongest_line(measurements, onset, settings)


def _detected_tone(measurements: Measurements, onset: np.datetime64, settings: Settings) -> Tone | None:
    tracks = link(scan(measurements, onset - duration(600), onset + duration(1200), settings).sightings)
    near = [track for track in tracks if track.start < onset + duration(_LOOK_S) and track.end > onset]
    found = [describe(track, measurements.end) for track in near]
    nearest = min(found, key=lambda one: abs(one.start - onset), default=None)
    if nearest is None:
        return None
    # Where the two agree, the user's onset is the more exact. A resonance builds slowly, so it can be detected late.
    agrees = _AGREED_S[0] <= seconds_between(onset, nearest.tone.origin) <= _AGREED_S[1]
    return replace(nearest.tone.counted_from(onset), onset_seen=True) if agrees else nearest.tone


def _strongest_line(measurements: Measurements, onset: np.datetime64, settings: Settings) -> tuple[Tone, bool] | None:
    """For an oscillation too short or too weak for the scan."""
    terminals = list(read_terminals(measurements, onset, onset + duration(_LOOK_S)))
    distinct = {id(channel): (terminal, channel) for terminal in terminals for channel in terminal.channels.values()}
    frames = len(terminals[0].time) if terminals else 0
    live = [pair for pair in distinct.values() if np.diff(pair[1].gaps).sum() < 0.3 * frames]
    hz = scipy.fft.rfftfreq(max(frames, 1) * _PADDING, 1 / measurements.rate)
    low = max(settings.detection.min_hz, _LEAST_CYCLES * measurements.rate / max(frames, 1))
    band = (hz >= low) & (hz <= settings.detection.max_hz)
    if not live or not band.any():
        return None
    votes, best = np.zeros(band.sum()), np.zeros(band.sum())
    clearest = np.zeros(band.sum(), int)
    for number, (_, channel) in enumerate(live):
        share, height = _spectrum(channel, band)
        votes += share * np.minimum(height, 1e3)
        clearest[height * share > best] = number
        best = np.maximum(best, height * share)
    peak = int(votes.argmax())
    terminal, channel = live[clearest[peak]]
    return follow(terminal, channel, float(hz[band][peak]), measurements.rate), bool(best[peak] >= _LEAST_PEAK)


def _spectrum(channel: Trace, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's size beside the channel's largest, and its height over the bins around it."""
    steps = channel.steps - channel.steps.mean()
    power = np.abs(scipy.fft.rfft(steps * hann(steps.size), steps.size * _PADDING)).astype(float) ** 2
    floor = scipy.ndimage.median_filter(power[::_PADDING], _FLOOR_BINS, mode="mirror").repeat(_PADDING)[: power.size]
    power, floor = power[band], floor[band] + _DYNAMIC_RANGE * power[band].max() + 1e-40
    return (power / (power.max() + 1e-40)) ** 0.25, power / floor


def follow(terminal: TerminalTraces, channel: Trace, hz: float, rate: float, window_s: float = 16.0) -> Tone:
    """The tone near `hz` in one channel, from its first frame to its last."""
    length_s = len(terminal.time) / rate
    carrier = Tone.steady(terminal.time[0], hz, length_s)
    demodulate = Demodulator(carrier, terminal.time, rate, min(window_s, length_s / 4), overlap=8)
    seconds, phasors = demodulate.seconds, np.nan_to_num(demodulate(channel, 0.3))
    if np.count_nonzero(phasors) < 2:
        return carrier
    steadiness = steady_weights(seconds, np.abs(phasors), 0.0, length_s, hz)
    phase = carrier.phase_at(seconds) + np.unwrap(np.angle(phasors))
    course_hz, weights = np.diff(phase) / np.diff(seconds) / (2 * np.pi), steadiness[1:] * steadiness[:-1] + 1e-12
    hz = float(np.average(course_hz, weights=weights))
    spread_hz = 1.6 * float(np.sqrt(np.average((course_hz - hz) ** 2, weights=weights)))
    return Tone(carrier.origin, seconds, phase, steadiness, hz, spread_hz=spread_hz)
