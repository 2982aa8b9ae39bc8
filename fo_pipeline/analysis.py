"""Detection and location together. A recording in memory and an archive on a cluster take this same path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from fo_pipeline import detect
from fo_pipeline.errors import InputError
from fo_pipeline.events import Event, Exhibits, Location, Panel
from fo_pipeline.location import amplitudes, fusion
from fo_pipeline.location.observation import BASELINE, Observation, observe
from fo_pipeline.location.paper.algorithm import locate_paper
from fo_pipeline.location.verdict import conclude, no_answer
from fo_pipeline.measurements import Measurements, MemoryMeasurements
from fo_pipeline.quality.usability import require_usable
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
    if (length_s := seconds_between(measurements.start, measurements.end)) < _SHORTEST_S:
        raise InputError("the recording", f"{length_s:.0f} s is too short to tell", "Give 60 s of data or more.")
    require_usable(measurements, settings.quality.bridge_s)
    tracks = detect.link(detect.scan(measurements, measurements.start, measurements.end, settings).hits)
    events = [event for track in tracks if (event := resolve(measurements, track, settings))]
    return sorted(events, key=lambda event: (event.start, event.frequency_hz))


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
    return conclude(observation, fusion.weigh_evidence(observation, settings), settings.areas(), doubt)


def resolve(measurements: Measurements, track: detect.Track, settings: Settings) -> Event | None:
    """Confirm, time and locate one track. None if it is no sustained oscillation."""
    found = detect.refine(measurements, track)
    if found is None:
        return None
    observation = observe(measurements, found.tone, found.order)
    if observation and not observation.affected.any():  # a stronger line's leakage, between two ringdowns
        return None
    location, rpca_parts = _locate_found(measurements, found, observation, settings)
    amplitude, unit, largest_site = amplitudes.largest_amplitude(observation) if observation else (np.nan, "", "")
    start = aware(found.start)
    return Event(
        **vars(location),
        event_id=f"{start:%Y%m%dT%H%M%SZ}-{found.frequency_hz:.3f}Hz",
        start=start,
        end=aware(found.end),
        frequency_hz=found.frequency_hz,
        amplitude=amplitude,
        amplitude_unit=unit,
        harmonics=found.harmonics,
        channels=amplitudes.affected_channels(observation) if observation else (),
        onset_seen=found.onset_seen,
        ongoing=found.ongoing,
        exhibits=_exhibits(found, observation, location, largest_site, rpca_parts) if observation else None,
    )


def _locate_found(
    measurements: Measurements, found: detect.Oscillation, observation: Observation | None, settings: Settings
) -> tuple[Location, tuple[Panel, ...]]:
    """The answer, and the two parts of the RPCA behind it, timed from the event's start."""
    if settings.method == "paper":
        return _by_the_paper(measurements, found.start, settings)
    if observation is None:
        return no_answer("no channel has enough usable data during the event", "fused"), ()
    weighed, shift_s = fusion.weigh_evidence(observation, settings), seconds_between(found.start, found.tone.origin)
    parts = weighed.scores["rpca"].panels if "rpca" in weighed.scores else ()
    location = conclude(observation, weighed, settings.areas(), None)
    return location, tuple(replace(panel, first_s=panel.first_s + shift_s) for panel in parts)


def _by_the_paper(
    measurements: Measurements, onset: np.datetime64, settings: Settings
) -> tuple[Location, tuple[Panel, ...]]:
    window = measurements.read(onset - _PAPER_LEAD, onset + duration(settings.paper.window_s + 1))
    return locate_paper(window, onset, settings)


def _exhibits(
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
        spectrogram=found.spectrogram,
        low_rank=low_rank,
        sparse=sparse,
    )
