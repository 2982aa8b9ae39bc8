"""An event's size and frequency through time, in a few even steps. Each step keeps its peak, so no flare is lost."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from fo_pipeline.detect import Oscillation
from fo_pipeline.detect.findings import SIZE_POINTS, fundamental_at, size_times
from fo_pipeline.events import CoursePoint
from fo_pipeline.location.amplitudes import largest_amplitude
from fo_pipeline.location.observation import Observation
from fo_pipeline.rating.sizes import SightingSizes
from fo_pipeline.times import nanoseconds, seconds_between

MOST_POINTS = 96

_LEAST_STEP_S, _LEAST_STEP_CYCLES = 4.0, 3
_SAME_SIZE = 0.05  # an observation averages for minutes, so it is the more exact while the course is within this share


def course_of(sizes: Sequence[SightingSizes], found: Oscillation, unit: str) -> tuple[CoursePoint, ...]:
    length_s = seconds_between(found.start, found.end)
    step_s = length_s / step_count(length_s, found.frequency_hz)
    return in_steps(
        samples_of(sizes, found.sightings, found.start, 0, found.frequency_hz, unit, step_s), step_s, length_s
    )


def step_count(length_s: float, frequency_hz: float) -> int:
    return int(np.clip(length_s / max(_LEAST_STEP_S, _LEAST_STEP_CYCLES / frequency_hz), 1, MOST_POINTS))


def samples_of(
    sizes: Sequence[SightingSizes],
    sightings: np.ndarray,
    start: np.datetime64,
    from_s: float,
    hz: float,
    unit: str,
    step_s: float,
) -> np.ndarray:
    """Rows of seconds, frequency and amplitude. In a pause after `from_s` the amplitude is 0."""
    rows = [np.empty((0, 3)), *_pauses(sightings, start, from_s, hz, step_s)]
    amplitudes = {seen: _amplitude_in(seen, unit) for seen in {one.observation for one in sizes}}
    for one in sizes:
        course_hz = fundamental_at(one.sighting, size_times(one.sighting["start_ns"], one.sighting["end_ns"]), hz)
        rows.append(np.column_stack([one.seconds, course_hz, one.growth * amplitudes[one.observation]]))
    return np.concatenate(rows)


def in_steps(samples: np.ndarray, step_s: float, length_s: float) -> tuple[CoursePoint, ...]:
    """The largest sample of each step. A step whose size is not known has no point."""
    samples = samples[np.isfinite(samples[:, 2])]
    samples = samples[np.argsort(-samples[:, 2], kind="stable")]
    steps = np.clip(samples[:, 0] // step_s, 0, max(round(length_s / step_s) - 1, 0))
    steps, largest = np.unique(steps, return_index=True)
    return tuple(
        CoursePoint(seconds=(step + 0.5) * step_s, frequency_hz=hz, amplitude=amplitude)
        for step, (_, hz, amplitude) in zip(steps.tolist(), samples[largest].tolist(), strict=True)
    )


def peak_of(course: Sequence[CoursePoint], observed: float) -> float:
    peak = max((point.amplitude for point in course), default=observed)
    return observed if abs(peak - observed) <= _SAME_SIZE * observed else peak


def _pauses(
    sightings: np.ndarray, start: np.datetime64, from_s: float, hz: float, step_s: float
) -> Iterator[np.ndarray]:
    for first_s, last_s in (np.column_stack([sightings["start_ns"], sightings["end_ns"]]) - nanoseconds(start)) / 1e9:
        seconds = np.arange(from_s + step_s / SIZE_POINTS, first_s, step_s / 2)
        yield np.column_stack([seconds, np.full_like(seconds, hz), np.zeros_like(seconds)])
        from_s = max(from_s, last_s)


def _amplitude_in(observation: Observation, unit: str) -> float:
    """The largest in the event's unit; NaN if no such channel shows it."""
    affected = observation.affected
    kinds = np.unique(observation.kind[affected])
    largest = (largest_amplitude(observation.keeping(affected & (observation.kind == kind))) for kind in kinds)
    return next((one.amplitude for one in largest if one.unit == unit), np.nan)
