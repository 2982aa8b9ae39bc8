"""Detection and location together. A recording in memory and an archive on a cluster take this same path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from fo_pipeline import detect
from fo_pipeline.errors import InputError
from fo_pipeline.events import Event, Exhibits, Location, Mode, Panel
from fo_pipeline.location import amplitudes
from fo_pipeline.location.observation import Observation
from fo_pipeline.location.observing.observe import BASELINE, observe
from fo_pipeline.location.paper.algorithm import locate_paper
from fo_pipeline.location.verdict import locate_fused, no_answer
from fo_pipeline.measurements import Measurements, MemoryMeasurements
from fo_pipeline.natural_modes import resonant_mode
from fo_pipeline.quality.usability import require_usable
from fo_pipeline.rating.alias import alias_of
from fo_pipeline.rating.course import course_of, spectrogram_of
from fo_pipeline.rating.later_looks import with_later_sources
from fo_pipeline.rating.resonance import modes_known_at
from fo_pipeline.rating.severity import severity_of
from fo_pipeline.settings import Method, Settings, Solver
from fo_pipeline.times import TimeLike, aware, duration, instant, seconds_between

LOOKBACK = detect.REACH + BASELINE

_SHORTEST_S = 30
_PAPER_LEAD = duration(12)


def analyze(
    recording: xr.Dataset,
    *,
    method: Method | None = None,
    solver: Solver | None = None,
    settings: Settings | None = None,
) -> list[Event]:
    """Detect and locate every forced oscillation in a recording.

    Args:
        recording: A dataset over (terminal, time), as `read` returns it. Each variable has a `units` attribute.
        method: "fused" or "paper". It wins over `settings`.
        solver: The RPCA solver, "fast" or "exact_alm". It wins over `settings`.
        settings: Everything else that decides an answer; by default, `Settings()`.

    Returns:
        The events, in order of start. Times are UTC, frequencies in Hz, and amplitudes zero to peak.

    Raises:
        InputError: The recording is malformed, too short or has no usable data, or the method or solver is not known.

    Example:
        >>> import fo_pipeline as fo
        >>> (event,) = fo.analyze(fo.read("fo-demo/sample.csv"))
        >>> round(event.frequency_hz, 1), event.verdict, event.candidates[0].site
        (0.5, 'located', 'Plant02')
    """
    settings, measurements = (settings or Settings()).choosing(method, solver), MemoryMeasurements(recording)
    scan = _scan_whole(measurements, settings)
    events = (
        resolve(measurements, track, settings, modes_known_at(track, scan.modes)) for track in detect.link(scan.hits)
    )
    return sorted(filter(None, events), key=lambda event: (event.start, event.frequency_hz))


def modes(recording: xr.Dataset, *, settings: Settings | None = None) -> list[Mode]:
    """Estimate the grid's natural modes, hour by hour, from ambient data and from ringdowns.

    Args:
        recording: A dataset over (terminal, time), as `read` returns it. Ambient estimates need two minutes or more.
        settings: They decide which lines are taken for forced, and kept out; by default, `Settings()`.

    Returns:
        The modes that the data show reliably, in order of start and frequency. A damping ratio of 0.05 is 5%.

    Raises:
        InputError: The recording is malformed, too short or has no usable data.

    Example:
        >>> import fo_pipeline as fo
        >>> found = fo.modes(fo.read("fo-demo/sample.csv"))
        >>> bool(found) and all(0 < mode.damping_ratio < 0.2 for mode in found)
        True
    """
    found = _scan_whole(MemoryMeasurements(recording), settings or Settings()).modes
    return sorted(found, key=lambda mode: (mode.start, mode.frequency_hz))


def _scan_whole(measurements: Measurements, settings: Settings) -> detect.Scan:
    if (length_s := seconds_between(measurements.start, measurements.end)) < _SHORTEST_S:
        raise InputError("the recording", f"{length_s:.0f} s is too short to tell", f"Give {_SHORTEST_S} s or more.")
    require_usable(measurements, settings.quality.bridge_s)
    return detect.scan(measurements, measurements.start, measurements.end, settings)


def locate(
    recording: xr.Dataset,
    onset: TimeLike,
    method: Method | None = None,
    solver: Solver | None = None,
    *,
    settings: Settings | None = None,
) -> Location:
    """Locate an oscillation whose onset is known, even one too short or too weak for `analyze`.

    Args:
        recording: A dataset over (terminal, time), as `read` returns it.
        onset: ISO 8601 text, a datetime or a datetime64. One that names no zone is UTC.
        method: "fused" or "paper". It wins over `settings`.
        solver: The RPCA solver, "fast" or "exact_alm". It wins over `settings`.
        settings: Everything else that decides an answer; by default, `Settings()`.

    Returns:
        Every usable site, best first, with a verdict. It is inconclusive if nothing oscillates after the onset.

    Raises:
        InputError: The recording is malformed, the onset is outside it, or the method or solver is not known.

    Example:
        >>> import fo_pipeline as fo
        >>> recording = fo.read("fo-demo/sample.csv")
        >>> fo.locate(recording, onset=fo.analyze(recording)[0].start).candidates[0].site
        'Plant02'
    """
    settings, measurements, onset = (
        (settings or Settings()).choosing(method, solver),
        MemoryMeasurements(recording),
        instant(onset),
    )
    if not measurements.start <= onset < measurements.end:
        raise InputError(
            f"onset {onset}", "it is outside the recording", f"Give {measurements.start} to {measurements.end}."
        )
    if settings.method == "paper":
        return _by_the_paper(measurements, onset, settings)[0]
    tone, clear = detect.tone_after(measurements, onset, settings) or (None, False)
    if tone is None or (observation := observe(measurements, tone)) is None:
        return no_answer("too little usable data follow the onset", "fused")
    doubt = None if clear else "no sustained oscillation stands clear of the noise after the onset"
    return locate_fused(observation, settings, doubt)[0]


def resolve(
    measurements: Measurements, track: detect.Track, settings: Settings, known_modes: Sequence[Mode] = ()
) -> Event | None:
    """Locate and rate one track, given the natural modes known by its start. None if no channel confirms it."""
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
    course = course_of(measurements, found, measurements.terminals.index(largest.terminal), largest.kind)
    growth = max([largest.amplitude, *(point.amplitude for point in course)]) / largest.amplitude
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
        amplitude=largest.amplitude,
        amplitude_unit=largest.unit,
        channels=amplitudes.affected_channels(observation),
        course=course,
        severity=severity_of(observation, growth, length_s, settings.severity),
        alias_of_hz=alias_hz,
        exhibits=_exhibits(measurements, found, observation, location, largest.site, rpca_parts),
    )


def _locate_found(
    measurements: Measurements, found: detect.Oscillation, observation: Observation | None, settings: Settings
) -> tuple[Location, tuple[Panel, ...]]:
    """The answer, and the two parts of the RPCA behind it, timed from the event's start."""
    if settings.method == "paper":
        return _by_the_paper(measurements, found.start, settings)
    if observation is None:
        return no_answer("no channel has enough usable data during the event", "fused"), ()
    (location, parts), shift_s = locate_fused(observation, settings), seconds_between(found.start, found.tone.origin)
    location = with_later_sources(measurements, found, location, settings)
    return location, tuple(replace(panel, first_s=panel.first_s + shift_s) for panel in parts)


def _by_the_paper(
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
