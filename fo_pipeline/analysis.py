"""Detection and location together. A recording in memory and an archive on a cluster take this same path."""

from __future__ import annotations

import xarray as xr

from fo_pipeline import detect, scanning
from fo_pipeline.band_rms.alarm import Alarm
from fo_pipeline.band_rms.raising import alarms_in
from fo_pipeline.errors import InputError
from fo_pipeline.events import Event, Location, Mode
from fo_pipeline.location.observing.observe import observe
from fo_pipeline.location.verdict import locate_fused, no_answer
from fo_pipeline.measurements import Measurements, MemoryMeasurements
from fo_pipeline.onset import tone_after
from fo_pipeline.quality.usability import require_usable
from fo_pipeline.rating.resonance import modes_known_at
from fo_pipeline.resolving import by_the_paper, resolve
from fo_pipeline.settings import Method, Settings, Solver
from fo_pipeline.spans import Span
from fo_pipeline.times import TimeLike, instant, seconds_between

_SHORTEST_S = 30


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
    return _events_in(_scan_whole(measurements, settings), measurements, settings)


def alarms(recording: xr.Dataset, *, settings: Settings | None = None) -> list[Alarm]:
    """Notice whatever swings far and lasts, whether it is driven, a weakly damped mode or not understood.

    Args:
        recording: A dataset over (terminal, time), as `read` returns it.
        settings: The limits are in their section `alarms`; by default, `Settings()`.

    Returns:
        One alarm for each disturbance, in order of start. Sizes are RMS. One that an event explains has its `event_id`.

    Raises:
        InputError: The recording is malformed, too short or has no usable data.

    Example:
        >>> import fo_pipeline as fo
        >>> recording = fo.read("fo-demo/sample.csv")
        >>> (alarm,) = fo.alarms(recording)
        >>> alarm.band, alarm.event_id == fo.analyze(recording)[0].event_id
        ('0.15-1 Hz', True)
    """
    settings, measurements = settings or Settings(), MemoryMeasurements(recording)
    scan = _scan_whole(measurements, settings)
    events = _events_in(scan, measurements, settings) if (scan.loud["threshold"] >= 1).any() else []
    return alarms_in(scan.loud, Span(measurements.start, measurements.end), measurements, events)


def events_and_alarms(recording: xr.Dataset, settings: Settings) -> tuple[list[Event], list[Alarm]]:
    """What `analyze` and `alarms` give, from one scan."""
    measurements = MemoryMeasurements(recording)
    scan = _scan_whole(measurements, settings)
    events = _events_in(scan, measurements, settings)
    return events, alarms_in(scan.loud, Span(measurements.start, measurements.end), measurements, events)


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
        >>> bool(found) and all(0 < mode.damping_ratio <= 0.3 for mode in found)
        True
    """
    found = _scan_whole(MemoryMeasurements(recording), settings or Settings()).modes
    return sorted(found, key=lambda mode: (mode.start, mode.frequency_hz))


def _scan_whole(measurements: Measurements, settings: Settings) -> scanning.Scan:
    if (length_s := seconds_between(measurements.start, measurements.end)) < _SHORTEST_S:
        raise InputError("the recording", f"{length_s:.0f} s is too short to tell", f"Give {_SHORTEST_S} s or more.")
    require_usable(measurements, settings.quality.bridge_s)
    return scanning.scan(measurements, measurements.start, measurements.end, settings)


def _events_in(scan: scanning.Scan, measurements: Measurements, settings: Settings) -> list[Event]:
    events = (
        resolve(measurements, track, settings, modes_known_at(track, scan.modes))
        for track in detect.link(scan.sightings)
    )
    return sorted(filter(None, events), key=lambda event: (event.start, event.frequency_hz))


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
        return by_the_paper(measurements, onset, settings)[0]
    tone, clear = tone_after(measurements, onset, settings) or (None, False)
    if tone is None or (observation := observe(measurements, tone)) is None:
        return no_answer("too little usable data follow the onset", "fused")
    doubt = None if clear else "no sustained oscillation stands clear of the noise after the onset"
    return locate_fused(observation, settings, doubt)[0]
