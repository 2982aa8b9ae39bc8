"""What a scan finds. All of it is small, and travels between workers and the client."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

COURSE_POINTS, SIZE_POINTS, TONE_POINTS = 64, 256, 256

# One oscillation, as one hour's view shows it. Numeric fields only, so that it can be stored as an array.
SIGHTING = np.dtype(
    [
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("onset_seen", "?"),
        ("runs_on", "?"),  # to the last data of its trace in the view
        ("frequency_hz", "f8"),  # of the fundamental
        ("course_hz", "f4", COURSE_POINTS),  # the same, in even steps from start to end
        ("harmonics", "u8"),  # bit k is set if order k was seen
        ("height", "f4"),  # over the noise, as a power ratio
        ("terminal", "i4"),  # the channel in which it is clearest
        ("kind", "i4"),
        ("size", "f4", SIZE_POINTS),  # there, zero to peak in the trace's own scale, at `size_times`
        ("size_order", "i4"),  # the harmonic that was followed, and has this size
        ("window_s", "f4"),  # the longest that keeps up with its phase
        # The tone to locate it by; times are seconds from its start.
        ("order", "i4"),
        ("tone_hz", "f8"),
        ("tone_s", "f8", 2),  # the span of the next two
        ("tone_phase", "f4", TONE_POINTS),  # radians, beyond what `tone_hz` turns
        ("tone_steadiness", "f4", TONE_POINTS),
        ("stops_s", "f4"),  # infinite unless it ends abruptly
    ]
)


@dataclass(frozen=True, eq=False)
class Track:
    """The sightings of one oscillation, through its pauses and from hour to hour."""

    sightings: np.ndarray  # in order of start

    @property
    def start(self) -> np.datetime64:
        return np.datetime64(int(self.sightings["start_ns"][0]), "ns")

    @property
    def end(self) -> np.datetime64:
        return np.datetime64(int(self.sightings["end_ns"].max()), "ns")


def frequency_at(sighting: np.void, time_ns: np.ndarray) -> np.ndarray:
    """The fundamental's frequency at these instants, or at the sighting's nearer end."""
    share = (time_ns - sighting["start_ns"]) / (sighting["end_ns"] - sighting["start_ns"])
    return np.interp(share, (np.arange(COURSE_POINTS) + 0.5) / COURSE_POINTS, sighting["course_hz"])


def fundamental_at(sighting: np.void, time_ns: np.ndarray, near_hz: float) -> np.ndarray:
    """The same, if the fundamental is near this frequency: an hour may have taken another harmonic for it."""
    ratio = sighting["frequency_hz"] / near_hz
    return np.asarray(frequency_at(sighting, time_ns) / (round(ratio) if ratio >= 1 else 1 / round(1 / ratio)))


def size_times(start: float, end: float) -> np.ndarray:
    return start + (end - start) / SIZE_POINTS * (np.arange(SIZE_POINTS) + 0.5)


def orders_in(harmonics: int) -> list[int]:
    return [order for order in range(1, 64) if int(harmonics) >> order & 1]
