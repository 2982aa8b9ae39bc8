"""An event that lasts for days. It is located on its first day, and each later UTC day is added to its history.

Adding a day needs only the history and that day's data, so its cost does not grow, and older data may be gone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, get_args

import numpy as np

from fo_pipeline.detect import Track, describe
from fo_pipeline.detect.findings import fundamental_at
from fo_pipeline.events import CoursePoint, Event, FurtherSource, Severity
from fo_pipeline.location.amplitudes import largest_amplitude
from fo_pipeline.location.verdict import further_text
from fo_pipeline.measurements import Measurements
from fo_pipeline.rating.course import MOST_POINTS, in_steps, peak_of, samples_of, step_count
from fo_pipeline.rating.later_looks import new_sources, suspects_of
from fo_pipeline.rating.severity import severity_of
from fo_pipeline.rating.sizes import SightingSizes, sizes_of
from fo_pipeline.settings import Settings
from fo_pipeline.spans import DAY, ceiling
from fo_pipeline.times import aware, duration, instant, nanoseconds

_SHORTEST_OPENING = duration(3 * 3600)  # so that an event is not cut in two merely for crossing midnight


@dataclass(frozen=True, kw_only=True)
class EventHistory:
    """All that later days need of an event. Fields that `Event` has mean the same."""

    start: datetime
    end: datetime
    ongoing: bool
    standing: bool
    amplitude: float
    amplitude_unit: str
    course: tuple[CoursePoint, ...]
    step_s: float  # of the course
    last_hz: float
    severity: Severity | None  # None if the release that stored it did not rate it
    severe_from: datetime | None
    summary: str
    suspects: tuple[str, ...]  # of its first day
    further_sources: tuple[FurtherSource, ...]
    newcomers: tuple[FurtherSource, ...] = ()  # further sources that only the last day has shown

    @classmethod
    def of(cls, event: Event) -> EventHistory:
        length_s = (event.end - event.start).total_seconds()
        steps_s = np.diff([point.seconds for point in event.course])
        running = [point.frequency_hz for point in event.course if point.amplitude]
        return cls(
            **{name: value for name, value in vars(event).items() if name in cls.__dataclass_fields__},
            step_s=min(steps_s.tolist(), default=length_s / step_count(length_s, event.frequency_hz)),
            last_hz=running[-1] if running else event.frequency_hz,
            suspects=tuple(sorted(suspects_of(event))),
        )

    def changes(self) -> dict[str, Any]:
        """The fields of the event that move on."""
        moving = ("end", "ongoing", "standing", "amplitude", "amplitude_unit", "course", "severity", "severe_from")
        return {name: getattr(self, name) for name in moving} | {
            "summary": " ".join([self.summary, *map(further_text, self.newcomers)]),
            "further_sources": self.further_sources + self.newcomers,
        }


def opening_end(start: np.datetime64) -> np.datetime64:
    """The midnight that ends an event's first day."""
    return ceiling(start + _SHORTEST_OPENING, DAY)


def days_of(track: Track) -> tuple[Track, dict[np.datetime64, np.ndarray]]:
    """A track's first day, and its later sightings by the midnight before them."""
    is_later = track.sightings["start_ns"] >= nanoseconds(opening_end(track.start))
    return Track(track.sightings[~is_later]), by_day(track.sightings[is_later], track.start)


def by_day(sightings: np.ndarray, since: np.datetime64) -> dict[np.datetime64, np.ndarray]:
    """By the midnight before each sighting starts, or by `since` if that is later."""
    midnights = sightings["start_ns"].astype("datetime64[ns]").astype("datetime64[D]")
    days = np.maximum(midnights.astype("datetime64[ns]"), since)
    return {day: sightings[days == day] for day in np.unique(days)}


def with_day(
    measurements: Measurements, history: EventHistory, sightings: np.ndarray, settings: Settings
) -> EventHistory:
    start, end = instant(history.start), max(history.end, aware(describe(Track(sightings), measurements.end).end))
    length_s, sizes = (end - history.start).total_seconds(), sizes_of(measurements, sightings, start)
    last = sightings[sightings["end_ns"].argmax()]
    later = replace(
        history,
        end=end,
        ongoing=end >= aware(measurements.end),
        standing=length_s >= 3600 * settings.severity.standing_hours,
        amplitude_unit=history.amplitude_unit or (largest_amplitude(sizes[0].observation).unit if sizes else ""),
        last_hz=float(fundamental_at(last, last["end_ns"], history.last_hz)),
    )
    step_s = history.step_s
    while length_s > MOST_POINTS * step_s:
        step_s *= 2
    known_s = (history.end - history.start).total_seconds()
    earlier = np.reshape([(point.seconds, point.frequency_hz, point.amplitude) for point in history.course], (-1, 3))
    samples = samples_of(sizes, sightings, start, known_s, history.last_hz, later.amplitude_unit, step_s)
    course = in_steps(np.concatenate([earlier, samples]), step_s, length_s)
    amplitude = float(np.fmax(history.amplitude, peak_of(course, history.amplitude)))
    later = replace(later, amplitude=amplitude, course=course, step_s=step_s)
    return _with_sources(_with_severity(later, sizes, settings), sizes[0], settings) if sizes else later


def _with_severity(history: EventHistory, sizes: list[SightingSizes], settings: Settings) -> EventHistory:
    """An event that was never rated may have been severe, so it gets no lower rating."""
    severity, severe_s = severity_of(sizes, (history.end - history.start).total_seconds(), settings.severity)
    if history.severity != "severe" and severe_s is not None:
        return replace(history, severity=severity, severe_from=history.start + timedelta(seconds=severe_s))
    return replace(history, severity=history.severity and max(history.severity, severity, key=get_args(Severity).index))


def _with_sources(history: EventHistory, seen: SightingSizes, settings: Settings) -> EventHistory:
    """A further source stays once two days running have shown it. Else months of looks would gather stray ones."""
    if not history.suspects:
        return history
    named = {*history.suspects, *(source.site for source in history.further_sources)}
    today = {one.site: one for one in new_sources(seen.observation, named, float(seen.seconds[0]), settings)}
    lasting = tuple(source for source in history.newcomers if today.pop(source.site, None))
    return replace(
        history,
        summary=" ".join([history.summary, *map(further_text, lasting)]),
        further_sources=history.further_sources + lasting,
        newcomers=tuple(today.values()),
    )
