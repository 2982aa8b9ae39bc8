"""Detection and location together. A recording in memory and an archive on a cluster take this same path."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from fo_pipeline import detect
from fo_pipeline.errors import InputError
from fo_pipeline.events import Event, Exhibits, Location
from fo_pipeline.locate import fusion, swings
from fo_pipeline.locate.observation import BASELINE, Observation, observe
from fo_pipeline.locate.paper import locate_paper
from fo_pipeline.locate.verdict import conclude, no_answer
from fo_pipeline.settings import Method, Settings, Solver
from fo_pipeline.source import MemorySource, Source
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
    """Detect and locate every forced oscillation in a recording, in order of start."""
    settings, source = (settings or Settings()).choosing(method, solver), MemorySource(recording)
    if (length_s := seconds_between(source.start, source.end)) < _SHORTEST_S:
        raise InputError("the recording", f"{length_s:.0f} s is too short to tell", "Give 60 s of data or more.")
    tracks = detect.link(detect.scan(source, source.start, source.end, settings).hits)
    events = [event for track in tracks if (event := resolve(source, track, settings))]
    return sorted(events, key=lambda event: (event.start, event.frequency_hz))


def locate(
    recording: xr.Dataset,
    onset: TimeLike,
    method: Method | None = None,
    solver: Solver | None = None,
    *,
    settings: Settings | None = None,
) -> Location:
    """Locate the oscillation that begins at `onset`. Unless told otherwise, by the fused method and the fast solver."""
    settings, source, onset = (settings or Settings()).choosing(method, solver), MemorySource(recording), instant(onset)
    if not source.start <= onset < source.end:
        raise InputError(f"onset {onset}", "it is outside the recording", f"Give {source.start} to {source.end}.")
    if settings.method == "paper":
        return _by_the_paper(source, onset, settings)
    tone, clear = detect.tone_after(source, onset, settings) or (None, False)
    if tone is None or (observation := observe(source, tone)) is None:
        return no_answer("too little usable data follow the onset", "fused")
    doubt = None if clear else "no sustained oscillation stands clear of the noise after the onset"
    return conclude(observation, fusion.hear(observation, settings), settings.areas(), doubt)


def resolve(source: Source, track: detect.Track, settings: Settings) -> Event | None:
    """Confirm, time and locate one track. None if it is no sustained oscillation."""
    found = detect.refine(source, track)
    if found is None:
        return None
    observation = observe(source, found.tone, found.order)
    if observation and not observation.affected.any():  # a stronger line's leakage, between two ringdowns
        return None
    hearing = fusion.hear(observation, settings) if observation else None
    if settings.method == "paper":
        location = _by_the_paper(source, found.start, settings)
    elif observation and hearing:
        location = conclude(observation, hearing, settings.areas(), None)
    else:
        location = no_answer("no channel has enough usable data during the event", "fused")
    amplitude, unit, _ = swings.largest_swing(observation) if observation else (np.nan, "", "")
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
        channels=swings.affected_channels(observation) if observation else (),
        onset_seen=found.onset_seen,
        ongoing=found.ongoing,
        exhibits=_exhibits(found, observation, hearing, location) if observation and hearing else None,
    )


def _by_the_paper(source: Source, onset: np.datetime64, settings: Settings) -> Location:
    window = source.read(onset - _PAPER_LEAD, onset + duration(settings.paper.window_s + 1))
    return locate_paper(window, onset, settings)


def _exhibits(
    found: detect.Oscillation, observation: Observation, hearing: fusion.Hearing, location: Location
) -> Exhibits:
    shift_s = seconds_between(found.start, found.tone.origin)
    loudest = swings.largest_swing(observation)[2]
    ranked = [candidate.site for candidate in location.candidates]
    parts = hearing.opinions["rpca"].panels if "rpca" in hearing.opinions else ()
    low_rank, sparse = [replace(panel, first_s=panel.first_s + shift_s) for panel in parts] or (None, None)
    return Exhibits(
        waveforms=swings.waveforms(observation, [*ranked[:1], loudest, *ranked], found.frequency_hz, shift_s),
        largest_swing_site=loudest,
        spectrogram=found.spectrogram,
        low_rank=low_rank,
        sparse=sparse,
    )
