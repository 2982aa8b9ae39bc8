"""Turn a track into an oscillation: confirm it, time it, and find its fundamental."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.detect.findings import Track
from fo_pipeline.detect.harmonics import harmonic_orders
from fo_pipeline.detect.linking import mean_frequency
from fo_pipeline.detect.probe import Probe, probe_line
from fo_pipeline.detect.timing import Timing, time_line
from fo_pipeline.events import Panel
from fo_pipeline.measurements import Measurements
from fo_pipeline.signals.tone import Tone
from fo_pipeline.times import SECOND, duration, nanoseconds, seconds_between

_LOOK = duration(1200)  # of a long track, this much is read at each end
_LEAST_MARGIN_S, _MARGIN_CYCLES = 180.0, 12.0
_LINES_TRIED = 3
_ABRUPT_S = 8.0  # from 70% of its size to 35%
_CLEAR_SNR = 300.0  # in a window of 30 s
_STEADY_S, _STEADY_CYCLES = 300.0, 30.0


@dataclass(frozen=True, eq=False)
class Oscillation:
    start: np.datetime64
    end: np.datetime64
    onset_seen: bool
    ongoing: bool
    tone: Tone  # the line that is followed
    order: int  # which harmonic that is
    harmonics: tuple[int, ...]
    spectrogram: Panel | None

    @property
    def frequency_hz(self) -> float:
        return self.tone.frequency_hz / self.order


@dataclass(frozen=True, eq=False)
class _TimedLine:
    """The clearest sustained line in one stretch of a track."""

    probe: Probe
    timing: Timing
    line: np.ndarray
    others: list[np.ndarray]

    def at(self, seconds: float) -> np.datetime64:
        return self.probe.time[0] + duration(seconds)


def refine(measurements: Measurements, track: Track) -> Oscillation | None:
    """None if the track is only a ringdown or a burst."""
    is_long = track.end - track.start > _LOOK
    head = _time_stretch(measurements, track, track.start, min(track.end, track.start + _LOOK))
    tail = _time_stretch(measurements, track, track.end - _LOOK, track.end) if is_long else head
    timed = head or (_time_strongest(measurements, track) if is_long else None) or tail
    if timed is None:
        return None
    onset_seen = not head.timing.runs_from_first_data if head else False
    ongoing = bool(tail and tail.timing.runs_to_last_data and tail.probe.time[-1] >= measurements.end - SECOND)
    start = max(head.at(head.timing.start_s), head.probe.time[0]) if head else track.start
    end = measurements.end if ongoing else tail.at(tail.timing.end_s) if tail else track.end
    tone = follow_tone(timed.probe, timed.timing)
    order, harmonics = harmonic_orders(timed.probe, tone, timed.line, timed.others)
    spectrogram = timed.probe.spectrogram(start, tone.frequency_hz / order)
    return Oscillation(start, end, onset_seen, ongoing, tone, order, harmonics, spectrogram)


def follow_tone(probe: Probe, timing: Timing) -> Tone:
    """The line's phase, and its strong, settled part. Its rise may hold a fault, and in its fall every site exports."""
    hz, start_s = probe.carrier.frequency_hz, max(timing.start_s, 0.0)
    length_s = timing.end_s - start_s
    envelope = probe.envelope(max(timing.smoothing_s, min(16.0, length_s / 4)))
    inside = (envelope.seconds >= start_s) & (envelope.seconds <= timing.end_s)
    inside |= inside.sum() < 2
    seconds, phasors = envelope.seconds[inside], np.nan_to_num(envelope.phasors[:, inside])
    common = np.linalg.svd(phasors, full_matrices=False)[2][0]
    size = np.abs(common)
    top = np.quantile(size, 0.9) or size.max()
    settled = seconds >= start_s + min(max(5.0, 2 / hz), 0.2 * length_s)
    steady = settled & (size >= 0.4 * top) & (seconds <= seconds[size >= 0.7 * top][-1])
    steady |= steady.sum() < 2
    count = round(max(_STEADY_S, _STEADY_CYCLES / hz) / (seconds[1] - seconds[0]))
    if count < size.size:
        strength = np.convolve(steady * size**2, np.ones(count), "valid")
        first = int(np.argmax(strength >= 0.8 * strength.max()))  # the earliest has the freshest baseline
        steady[:first] = steady[first + count :] = False
    steadiness = steady * np.clip(size / top, 1e-3, 1)
    phase = probe.carrier.phase_at(seconds) + np.unwrap(np.angle(common))
    weights = steadiness[1:] * steadiness[:-1] + 1e-12
    hz = float(np.average(np.diff(phase) / np.diff(seconds), weights=weights) / (2 * np.pi))
    abrupt = not timing.runs_to_last_data and timing.end_s - seconds[steady][-1] <= _ABRUPT_S
    stops_s = timing.end_s + 1 - start_s if abrupt else None
    return Tone(probe.time[0] + duration(start_s), seconds - start_s, phase, steadiness, hz, stops_s)


def _time_stretch(
    measurements: Measurements, track: Track, start: np.datetime64, end: np.datetime64
) -> _TimedLine | None:
    first_ns, last_ns = nanoseconds(start), nanoseconds(end)
    lines = [line[(line["start_ns"] < last_ns) & (line["end_ns"] > first_ns)] for line in track.lines]
    lines = _in_order_of_use([line for line in lines if len(line)])
    margin = duration(max(_LEAST_MARGIN_S, _MARGIN_CYCLES / track.frequency_hz))
    for line in lines[:_LINES_TRIED]:
        probe = probe_line(measurements, line, start - margin, end + margin)
        if probe is not None:
            ends = (np.datetime64(int(ns), "ns") for ns in (line["start_ns"].min(), line["end_ns"].max()))
            if timing := time_line(probe, *(seconds_between(probe.time[0], at) for at in ends)):
                return _TimedLine(probe, timing, line, [other for other in lines if other is not line])
    return None


def _in_order_of_use(lines: list[np.ndarray]) -> list[np.ndarray]:
    """The lowest clear line first: a harmonic may be made by the network, far from the source."""
    clarity = [float(np.max(line["snr"] / line["window_s"])) * 30 for line in lines]
    enough = min(_CLEAR_SNR, max(clarity, default=0) / 2)
    ranks = [
        (0, mean_frequency(line)) if snr >= enough else (1, -snr) for line, snr in zip(lines, clarity, strict=True)
    ]
    return [lines[i] for i in sorted(range(len(lines)), key=ranks.__getitem__)]


def _time_strongest(measurements: Measurements, track: Track) -> _TimedLine | None:
    hits = np.concatenate(track.lines)
    strongest = np.datetime64(int(hits["start_ns"][hits["statistic"].argmax()]), "ns")
    return _time_stretch(
        measurements, track, max(track.start, strongest - _LOOK // 2), min(track.end, strongest + _LOOK // 2)
    )
