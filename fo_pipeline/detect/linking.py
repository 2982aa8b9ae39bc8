"""Join the sightings of one oscillation: from hour to hour, across pauses, and across a jump in its frequency.

Only sightings within a few minutes of each other are compared, so a track does not depend on how much else was scanned.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.detect.findings import Track, frequency_at, orders_in
from fo_pipeline.detect.harmonics import HIGHEST_ORDER
from fo_pipeline.times import LONGEST_PAUSE, duration

REACH = duration(2400)  # further than a pause, and than a view reaches beyond its hour

_SECOND = 1_000_000_000
# These define one event, as the manual gives it: it may pause, drift through a pause, or jump if it does not pause.
_LONGEST_PAUSE, _AT_ONCE = int(LONGEST_PAUSE.astype(np.int64)), 20 * _SECOND
_DRIFT, _JUMP, _LARGEST_JUMP_HZ = 0.02, 0.15, 0.2  # the first two are shares of the frequency
_SAME = 0.004  # how far two views of one line differ: a quarter of a cycle in sixty


def link(sightings: np.ndarray) -> list[Track]:
    """In order of start."""
    sightings = sightings[np.lexsort([sightings[name] for name in ("height", "end_ns", "frequency_hz", "start_ns")])]
    first_of, recent = np.arange(len(sightings)), list[int]()  # the first sighting of each one's track
    for later, sighting in enumerate(sightings):
        recent = [
            earlier for earlier in recent if sighting["start_ns"] - sightings[earlier]["end_ns"] <= _LONGEST_PAUSE
        ]
        for earlier in recent:
            if _continues(sightings[earlier], sighting):
                kept, joined = sorted(first_of[[earlier, later]])
                first_of[first_of == joined] = kept
        recent.append(later)
    return [Track(sightings[first_of == first]) for first in np.unique(first_of)]


def _continues(earlier: np.void, later: np.void) -> bool:
    pause, hz = later["start_ns"] - earlier["end_ns"], float(earlier["frequency_hz"])
    wander_hz = _wander_hz(earlier) + _wander_hz(later)
    if pause < -_AT_ONCE - max(earlier["window_s"], later["window_s"]) / 2 * _SECOND:
        shared = np.linspace(later["start_ns"], min(earlier["end_ns"], later["end_ns"]), 16)
        low, high = sorted((earlier, later), key=lambda sighting: sighting["frequency_hz"])
        # Of two views, one may have found a fundamental that the other could not.
        return any(
            abs(np.median(order * frequency_at(low, shared) - frequency_at(high, shared)))
            <= _SAME * high["frequency_hz"] + wander_hz
            for order in {1, *orders_in(low["harmonics"])}
            if order <= HIGHEST_ORDER
        )
    change = abs(np.median(later["course_hz"][:16]) - np.median(earlier["course_hz"][-16:]))
    jump_hz = min(_JUMP * hz, _LARGEST_JUMP_HZ) if pause <= _AT_ONCE else 0
    return bool(change <= max(_DRIFT * hz + 2 * wander_hz, jump_hz))


def _wander_hz(sighting: np.void) -> float:
    """How far the frequency moves from one moment to the next, apart from any slow drift."""
    course = sighting["course_hz"]
    return float(np.median(np.abs(course[4:] - course[:-4])))
