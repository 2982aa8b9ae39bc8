"""The tone that follows an onset which the user gives."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice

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
_CLEAREST, _ENVELOPE_CYCLES = 12, 3  # channels that give the line's envelope, and the cycles in each of its points
_FADED = 0.25  # of the envelope's peak
_PARTS, _HELD = 3, 0.9  # until it has faded, a free decay leaves 0.63 of each third to the next, and forcing about 1


def tone_after(measurements: Measurements, onset: np.datetime64, settings: Settings) -> tuple[Tone, bool] | None:
    """The tone, and whether it is sustained and stands clear of the noise. None if too little data follow."""
    detected = _detected_tone(measurements, onset, settings)
    return (
        (detected, _is_sustained(measurements, detected))
        if detected
        else _strongest_line(measurements, onset, settings)
    )


def _is_sustained(measurements: Measurements, tone: Tone) -> bool:
    """Where there is no noise to hide it, a ringdown lasts long enough for the scan to find it."""
    if tone.steady_span()[1] > _LOOK_S:
        return True
    terminals = islice(read_terminals(measurements, tone.origin, tone.origin + duration(_LOOK_S)), _CLEAREST)
    channels = [(terminal, channel) for terminal in terminals for channel in terminal.channels.values()]
    # The scan has spoken for it, so it must be seen to decay at every step.
    return not channels or not _rings_down(channels, tone, measurements.rate, 2 * _PARTS)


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
    votes, clarity = np.zeros(band.sum()), np.empty((len(live), band.sum()), np.float32)
    for number, (_, channel) in enumerate(live):
        share, height = _spectrum(channel, band)
        votes += share * np.minimum(height, 1e3)
        clarity[number] = height * share
    peak = int(votes.argmax())
    clearest = [live[number] for number in np.argsort(-clarity[:, peak], kind="stable")[:_CLEAREST]]
    tone = follow(*clearest[0], float(hz[band][peak]), measurements.rate)
    is_clear = clarity[:, peak].max() >= _LEAST_PEAK
    return tone, bool(is_clear and not _rings_down(clearest, tone, measurements.rate))


def _rings_down(channels: list[tuple[TerminalTraces, Trace]], tone: Tone, rate: float, count: int = _PARTS) -> bool:
    """A free swing is largest at first and then decays. A forced one grows or holds, until it stops."""
    time = channels[0][0].time
    carrier = Tone.steady(time[0], tone.frequency_hz, len(time) / rate)
    demodulate = Demodulator(carrier, time, rate, min(_ENVELOPE_CYCLES / tone.frequency_hz, len(time) / rate / 2), 6)
    power = np.abs(np.nan_to_num([demodulate(channel, 0.3) for _, channel in channels])) ** 2
    envelope = np.sqrt(np.mean(power / (power.mean(axis=1, keepdims=True) + 1e-300), axis=0))
    lasting = envelope[: np.flatnonzero(envelope >= _FADED * envelope.max())[-1] + 1]
    lasting = lasting[np.argmax(lasting >= 0.5 * lasting.max()) :]  # the onset may have been given early
    parts = np.array([part.mean() for part in np.array_split(lasting, min(count, lasting.size))])
    return bool(np.all(parts[1:] < _HELD * parts[:-1]))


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
