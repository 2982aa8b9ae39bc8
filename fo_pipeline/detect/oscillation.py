"""Sum up a track: when it ran, at what frequency, and the tone by which to locate it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.detect.findings import Track, fundamental_at, orders_in
from fo_pipeline.detect.sightings import tone_of
from fo_pipeline.signals.tone import Tone
from fo_pipeline.times import duration, nanoseconds

_EARLY = duration(1200)  # later, the ambient data before the start are stale
_UNSEEN_S = 15.0  # at the end of the data, beyond the window's own length


@dataclass(frozen=True, eq=False)
class Oscillation:
    start: np.datetime64
    end: np.datetime64
    onset_seen: bool
    ongoing: bool
    sightings: np.ndarray
    main: np.void  # the sighting that it is named and located by

    @property
    def frequency_hz(self) -> float:
        return float(self.main["frequency_hz"])

    @property
    def tone(self) -> Tone:
        return tone_of(self.main)

    @property
    def order(self) -> int:
        """Which harmonic the tone is."""
        return int(self.main["order"])

    @property
    def harmonics(self) -> tuple[int, ...]:
        return tuple(order for order in orders_in(self.main["harmonics"]) if order > 1)

    def frequency_at(self, time: np.datetime64) -> float:
        """NaN in a pause."""
        time_ns = nanoseconds(time)
        running = self.sightings[(self.sightings["start_ns"] <= time_ns) & (time_ns <= self.sightings["end_ns"])]
        if not running.size:
            return np.nan
        return float(fundamental_at(running[running["height"].argmax()], np.array(time_ns), self.frequency_hz))


def describe(track: Track, data_end: np.datetime64) -> Oscillation:
    sightings = track.sightings
    early = sightings[sightings["start_ns"] <= nanoseconds(track.start + _EARLY)]
    main = early[np.argmax(early["height"] * np.diff(early["tone_s"]).ravel())]
    last = sightings[sightings["end_ns"].argmax()]
    ongoing = bool(last["runs_on"] and data_end - track.end <= duration(_UNSEEN_S + float(last["window_s"])))
    return Oscillation(
        track.start, data_end if ongoing else track.end, bool(sightings[0]["onset_seen"]), ongoing, sightings, main
    )
