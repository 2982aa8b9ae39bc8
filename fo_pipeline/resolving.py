"""From a detected oscillation to an event: locate it, rate it, and keep what the report draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from fo_pipeline import detect
from fo_pipeline.events import Event, Exhibits, Location, Mode, Panel
from fo_pipeline.location import amplitudes
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.observe import BASELINE, observe
from fo_pipeline.location.paper.algorithm import locate_paper
from fo_pipeline.location.verdict import locate_fused, no_answer
from fo_pipeline.measurements import Measurements
from fo_pipeline.natural_modes import resonant_mode
from fo_pipeline.rating.alias import alias_of
from fo_pipeline.rating.course import course_of, peak_of
from fo_pipeline.rating.history import EventHistory, days_of, with_day
from fo_pipeline.rating.later_looks import with_later_sources
from fo_pipeline.rating.severity import severity_of
from fo_pipeline.rating.sizes import Gauge, sizes_of
from fo_pipeline.rating.spectrogram import spectrogram_of
from fo_pipeline.settings import Settings
from fo_pipeline.times import aware, duration, seconds_between

LOOKBACK = detect.REACH + BASELINE

_PAPER_LEAD = duration(12)


def resolve(
    measurements: Measurements, track: detect.Track, settings: Settings, known_modes: Sequence[Mode] = ()
) -> Event | None:
    """Locate and rate one track, given the natural modes known by its start. None if no channel confirms it."""
    opening, later_days = days_of(track)
    event = resolve_opening(measurements, opening, settings, known_modes)
    if event is None or not later_days:
        return event
    history = EventHistory.of(event)
    for sightings in later_days.values():
        history = with_day(measurements, history, sightings, settings)
    return replace(event, **history.changes())


def resolve_opening(
    measurements: Measurements, track: detect.Track, settings: Settings, known_modes: Sequence[Mode]
) -> Event | None:
    """The event as its first day shows it."""
    found = detect.describe(track, measurements.end)
    observation = observe(measurements, found.tone, found.order)
    if observation and not observation.affected.any():
        return None
    location, rpca_parts = _locate_found(measurements, found, observation, settings)
    start, length_s = aware(found.start), seconds_between(found.start, found.end)
    event = Event(
        **vars(location),
        event_id=f"{start:%Y%m%dT%H%M%SZ}-{found.frequency_hz:.3f}Hz",
        start=start,
        end=aware(found.end),
        frequency_hz=found.frequency_hz,
        amplitude=np.nan,
        amplitude_unit="",
        harmonics=found.harmonics,
        onset_seen=found.onset_seen,
        ongoing=found.ongoing,
        standing=length_s >= 3600 * settings.severity.standing_hours,
    )
    if observation is None:
        return event
    largest = amplitudes.largest_amplitude(observation)
    sizes = sizes_of(measurements, found.sightings, found.start, Gauge.of_opening(found, observation))
    course = course_of(sizes, found, largest.unit)
    severity, severe_s = severity_of(sizes, length_s, settings.severity)
    mode, alias_hz = resonant_mode(known_modes, found.frequency_hz), alias_of(observation) if found.order == 1 else None
    remarks = [
        mode and f"It sits on a natural mode at {mode.frequency_hz:.2f} Hz, damped {mode.damping_ratio:.1%}.",
        alias_hz and f"It may be an alias of {alias_hz:.1f} Hz.",
    ]
    return replace(
        event,
        summary=" ".join(str(part) for part in (location.summary, *remarks) if part),
        resonant_mode_hz=mode.frequency_hz if mode else None,
        resonant_mode_damping=mode.damping_ratio if mode else None,
        amplitude=peak_of(course, largest.amplitude),
        amplitude_unit=largest.unit,
        channels=amplitudes.affected_channels(observation),
        course=course,
        severity=severity,
        severe_from=None if severe_s is None else start + timedelta(seconds=severe_s),
        alias_of_hz=alias_hz,
        exhibits=_exhibits(measurements, found, observation, location, largest.site, rpca_parts),
    )


def _locate_found(
    measurements: Measurements, found: detect.Oscillation, observation: Observation | None, settings: Settings
) -> tuple[Location, tuple[Panel, ...]]:
    """The answer, and the two parts of the RPCA behind it, timed from the event's start."""
    if settings.method == "paper":
        return by_the_paper(measurements, found.start, settings)
    if observation is None:
        return no_answer("no channel has enough usable data during the event", "fused"), ()
    (location, parts), shift_s = locate_fused(observation, settings), seconds_between(found.start, found.tone.origin)
    location = with_later_sources(measurements, found, location, settings)
    return location, tuple(replace(panel, first_s=panel.first_s + shift_s) for panel in parts)


def by_the_paper(
    measurements: Measurements, onset: np.datetime64, settings: Settings
) -> tuple[Location, tuple[Panel, ...]]:
    window = measurements.read(onset - _PAPER_LEAD, onset + duration(settings.paper.window_s + 1))
    return locate_paper(window, onset, settings)


def _exhibits(
    measurements: Measurements,
    found: detect.Oscillation,
    observation: Observation,
    location: Location,
    largest_site: str,
    rpca_parts: tuple[Panel, ...],
) -> Exhibits:
    shift_s = seconds_between(found.start, found.tone.origin)
    ranked = [candidate.site for candidate in location.candidates]
    low_rank, sparse = rpca_parts or (None, None)
    return Exhibits(
        waveforms=amplitudes.waveforms(observation, [*ranked[:1], largest_site, *ranked], found.frequency_hz, shift_s),
        largest_swing_site=largest_site,
        spectrogram=spectrogram_of(measurements, found),
        low_rank=low_rank,
        sparse=sparse,
    )
