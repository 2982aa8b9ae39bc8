"""An oscillation's size through time, on every channel.

Each sighting keeps its size on the one channel that was clearest in its hour. An observation of all channels at one
time turns that into the sizes elsewhere. Another is made only where the sighting is far larger than any has shown.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.ndimage

from fo_pipeline.detect import Oscillation
from fo_pipeline.detect.findings import SIZE_POINTS, frequency_at, size_times
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.measurements import Measurements
from fo_pipeline.onset import follow
from fo_pipeline.signals.traces import KINDS, read_channel
from fo_pipeline.times import duration, nanoseconds

# A size counts once it has been held this long. In 20 cycles a ringdown damped 3% falls to exp(-2 pi 0.03 20), or 2%.
# The seconds outlast a fault and its reclosing, and still leave room for a flare of five minutes at any frequency.
_HELD_CYCLES, _HELD_S = 20, (30.0, 120.0)
_MOST_HELD = 0.25  # of a short sighting, which may be growing all the while
_MOST_GROWTH = 2.0  # beyond it, the oscillation may have moved rather than grown
_SAME_SHAPE = 0.1  # the share by which frequencies may differ; harmonics up to the tenth lie further apart
_LOOK_S, _LOOK_CYCLES = 300.0, 30


@dataclass(frozen=True, eq=False)
class SightingSizes:
    sighting: np.void
    seconds: np.ndarray  # from the event's start
    growth: np.ndarray  # the size that it held then, over that in the observation
    observation: Observation


@dataclass(frozen=True, eq=False)
class Gauge:
    """An observation, with the sighting that ran during it."""

    observation: Observation
    sighting: np.void
    size: float  # that the sighting held meanwhile

    @classmethod
    def of_opening(cls, found: Oscillation, observation: Observation) -> Gauge:
        seconds = size_times(0, (found.main["end_ns"] - found.main["start_ns"]) / 1e9)
        during = np.interp(np.linspace(*found.tone.steady_span()), seconds, held_sizes(found.main))
        return cls(observation, found.main, float(np.median(during)))

    def size_for(self, sighting: np.void, terminal: str) -> float:
        """What the sighting's channel read during the observation; 0 if that is not known."""
        seen, kind = self.observation, KINDS[sighting["kind"]]
        row = next((one.rows.get(kind) for one in seen.terminals if one.name == terminal), None)
        as_scanned = all(fault.terminal != terminal for fault in seen.wiring)  # a correction mixes P and Q
        if row is not None and seen.affected[row] and as_scanned and _is_near(_line_hz(sighting), seen.frequency_hz):
            return float(abs(seen.phasor[row]))
        is_own = (sighting["terminal"], sighting["kind"]) == (self.sighting["terminal"], self.sighting["kind"])
        return self.size if is_own and _is_near(_line_hz(sighting), _line_hz(self.sighting)) else 0.0

    def covers(self, sighting: np.void, terminal: str, peak: float) -> bool:
        size = self.size_for(sighting, terminal)
        return bool(size) and peak <= _MOST_GROWTH * size


def sizes_of(
    measurements: Measurements, sightings: np.ndarray, start: np.datetime64, first: Gauge | None = None
) -> list[SightingSizes]:
    """For each sighting that some channel confirms."""
    gauges, sizes = [first] if first else [], []
    for sighting in sightings:
        held, terminal = held_sizes(sighting), measurements.terminals[sighting["terminal"]]
        gauge = next((one for one in gauges if one.covers(sighting, terminal, held.max())), None)
        if gauge is None and (gauge := _gauge_at_peak(measurements, sighting, held)):
            gauges.append(gauge)
        if gauge and (size := gauge.size_for(sighting, terminal)):
            seconds = size_times(*((sighting[edge] - nanoseconds(start)) / 1e9 for edge in ("start_ns", "end_ns")))
            sizes.append(SightingSizes(sighting, seconds, held / size, gauge.observation))
    return sizes


def held_sizes(sighting: np.void) -> np.ndarray:
    """A running median, with nothing beyond the ends: it follows a ramp or a flare, and passes over what is brief."""
    held_s = (
        np.clip(_HELD_CYCLES / sighting["frequency_hz"], *_HELD_S) + sighting["window_s"]
    )  # the window smears a transient
    points = math.ceil(SIZE_POINTS * min(held_s * 1e9 / (sighting["end_ns"] - sighting["start_ns"]), _MOST_HELD))
    return np.asarray(scipy.ndimage.median_filter(sighting["size"].astype(float), 2 * points + 1, mode="constant"))


def _gauge_at_peak(measurements: Measurements, sighting: np.void, held: np.ndarray) -> Gauge | None:
    start, end = (np.datetime64(int(sighting[edge]), "ns") for edge in ("start_ns", "end_ns"))
    peak = start + (end - start) * float(size_times(0, 1)[held.argmax()])
    half, kind = duration(max(_LOOK_S, _LOOK_CYCLES / sighting["frequency_hz"]) / 2), KINDS[sighting["kind"]]
    read = read_channel(measurements, max(peak - half, start), min(peak + half, end), int(sighting["terminal"]), kind)
    if read is None:
        return None
    hz = float(sighting["size_order"] * frequency_at(sighting, np.array(nanoseconds(peak))))
    tone = follow(read, read.channels[kind], hz, measurements.rate, float(sighting["window_s"]))
    observation = observe(measurements, replace(tone, onset_seen=False), int(sighting["size_order"]))
    return Gauge(observation, sighting, float(held.max())) if observation and observation.affected.any() else None


def _line_hz(sighting: np.void) -> float:
    return float(sighting["size_order"] * sighting["frequency_hz"])


def _is_near(hz: float, other_hz: float) -> bool:
    return abs(hz / other_hz - 1) < _SAME_SHAPE
