"""Put a cause into the few numbers of a sighting, and take its tone out again."""

from __future__ import annotations

import math

import numpy as np

from fo_pipeline.detect.causes import Cause, causes_of
from fo_pipeline.detect.findings import COURSE_POINTS, SIGHTING, TONE_POINTS, size_times
from fo_pipeline.detect.judges import fitted_judges
from fo_pipeline.detect.lines import SURE_ODDS, Line, driven_lines
from fo_pipeline.detect.search import Search
from fo_pipeline.measurements import Measurements
from fo_pipeline.settings import Settings
from fo_pipeline.signals.tone import Tone
from fo_pipeline.signals.traces import KINDS
from fo_pipeline.times import nanoseconds

_CLEAR_SNR = 1000.0  # its phase is then known to about a degree
_STEADY_S, _STEADY_CYCLES = 300.0, 30.0  # how much of it is read to locate it
_LATEST_S = 1200.0  # after the start, so that the baseline before it is still of use
_ABRUPT_S = 8.0  # from 70% of its size to 35%
_MARGIN_S = 10.0  # room for the windows at each end
_ALL_BUT_GONE, _FAR_OFF = 0.3, 3.0  # of its usual amplitude; times its usual distance from its mean frequency


def sightings_in(
    search: Search, time: np.ndarray, measurements: Measurements, settings: Settings, *, is_short: bool
) -> np.ndarray:
    """One for each oscillation in the view that was searched."""
    rate, judges = measurements.rate, fitted_judges()
    least = {
        short: judges.least_odds(settings.detection.false_events_per_day, is_short=short) for short in (True, False)
    }
    lines = driven_lines(search, rate, judges.driven, least[is_short], settings)
    causes = causes_of(lines, search.clearest(10), rate)
    if any(cause.line.odds >= SURE_ODDS for cause in causes):
        # That explains why a short recording was cut out, so another gets only half of the allowance. Harmonics do not
        # count toward it, since a strong oscillation lends them to any line.
        further = (least[True] + least[False]) / 2
        causes = [cause for cause in causes if cause.line.odds >= SURE_ODDS or cause.line.odds_alone >= further]
    return np.concatenate([np.empty(0, SIGHTING), *(sighting_of(cause, time[0]) for cause in causes)])


def sighting_of(cause: Cause, first_frame: np.datetime64) -> np.ndarray:
    """An array of one sighting. It is located by its lowest clear harmonic: the network may make the higher ones."""
    line, timing, sighting = cause.line, cause.line.timing, np.zeros(1, SIGHTING)
    enough = min(_CLEAR_SNR, cause.harmonics[cause.order] / 2)
    order = min(order for order, snr in cause.harmonics.items() if snr >= enough)
    sighting["start_ns"], sighting["end_ns"] = (
        nanoseconds(first_frame) + round(s * 1e9) for s in (timing.start_s, timing.end_s)
    )
    sighting["onset_seen"], sighting["runs_on"] = not timing.runs_from_first_data, timing.runs_to_last_data
    sighting["course_hz"] = _course_hz(line) / cause.order
    sighting["harmonics"], sighting["height"] = sum(1 << order for order in cause.seen), line.height
    sighting["terminal"], sighting["kind"] = line.channel.terminal, KINDS.index(line.channel.trace.kind)
    sighting["size"] = np.interp(size_times(timing.start_s, timing.end_s), line.seconds, line.amplitude)
    sighting["size_order"], sighting["window_s"], sighting["order"] = cause.order, line.window_s, order

    steadiness = steady_weights(line.seconds, line.amplitude, timing.start_s, timing.end_s, cause.hz)
    steady_s = line.seconds[steadiness > 0]
    sighting["frequency_hz"] = np.average(line.hz, weights=steadiness**2) / cause.order
    sighting["tone_hz"] = order * sighting["frequency_hz"]
    seconds = np.linspace(max(steady_s[0] - _MARGIN_S, timing.start_s), steady_s[-1] + _MARGIN_S, TONE_POINTS)
    phase = order * cause.phase_at(seconds) - 2 * np.pi * sighting["tone_hz"] * seconds
    sighting["tone_s"], sighting["tone_phase"] = seconds[[0, -1]] - timing.start_s, phase - phase[0]
    within = (seconds >= steady_s[0]) & (seconds <= steady_s[-1])
    sighting["tone_steadiness"] = within * np.maximum(np.interp(seconds, line.seconds, steadiness), 1e-3)
    abrupt = not timing.runs_to_last_data and timing.end_s - steady_s[-1] <= _ABRUPT_S
    sighting["stops_s"] = timing.end_s + 1 - timing.start_s if abrupt else np.inf
    return sighting


def tone_of(sighting: np.void) -> Tone:
    seconds, hz = np.linspace(sighting["tone_s"][0], sighting["tone_s"][1], TONE_POINTS), float(sighting["tone_hz"])
    runs_s = float(sighting["end_ns"] - sighting["start_ns"]) / 1e9
    early_hz = sighting["order"] * sighting["course_hz"][: math.ceil(COURSE_POINTS * min(_LATEST_S / runs_s, 1))]
    return Tone(
        origin=np.datetime64(int(sighting["start_ns"]), "ns"),
        seconds=seconds,
        phase=sighting["tone_phase"] + 2 * np.pi * hz * seconds,
        steadiness=sighting["tone_steadiness"].astype(float),
        frequency_hz=hz,
        stops_s=None if np.isinf(sighting["stops_s"]) else float(sighting["stops_s"]),
        onset_seen=bool(sighting["onset_seen"]),
        runs_s=runs_s,
        spread_hz=float(np.quantile(np.abs(early_hz - hz), 0.9)),
    )


def _course_hz(line: Line) -> np.ndarray:
    """The mean frequency in even steps. At its very ends, and where it has all but gone, its phase misleads."""
    there = line.amplitude >= _ALL_BUT_GONE * np.median(line.amplitude)
    # In a short window, the ringdown that follows can leak in at its own frequency.
    off_hz = np.abs(line.hz - line.mean_hz)
    there &= off_hz <= _FAR_OFF * np.quantile(off_hz[there], 0.9)
    inner = (line.seconds >= line.timing.start_s + line.window_s) & (line.seconds <= line.timing.end_s - line.window_s)
    there &= inner | ~(there & inner).any()
    seconds, hz = line.seconds[there], line.hz[there]
    edges = np.linspace(line.timing.start_s, line.timing.end_s, COURSE_POINTS + 1)
    count = np.histogram(seconds, edges)[0]
    between = np.interp((edges[1:] + edges[:-1]) / 2, seconds, hz)
    return np.where(count, np.histogram(seconds, edges, weights=hz)[0] / np.maximum(count, 1), between)


def steady_weights(seconds: np.ndarray, amplitude: np.ndarray, start_s: float, end_s: float, hz: float) -> np.ndarray:
    """Weights for a line's strong, settled part. Its rise may hold a fault, and in its fall every site exports."""
    count = round(max(_STEADY_S, _STEADY_CYCLES / hz) / np.median(np.diff(seconds)))
    size = amplitude * (seconds <= max(start_s + _LATEST_S, seconds[min(count, seconds.size - 1)]))
    top = np.quantile(size[size > 0], 0.9)
    settled = seconds >= start_s + min(max(5.0, 2 / hz), 0.2 * (end_s - start_s))
    steady = settled & (size >= 0.4 * top) & (seconds <= seconds[size >= 0.7 * top][-1])
    steady |= (steady.sum() < 2) & (size > 0)
    if count < size.size:
        strength = np.convolve(steady * size**2, np.ones(count), "valid")
        first = int(np.argmax(strength >= 0.8 * strength.max()))  # the earliest has the freshest baseline
        steady[:first] = steady[first + count :] = False
    return steady * np.clip(size / top, 1e-3, 1)
