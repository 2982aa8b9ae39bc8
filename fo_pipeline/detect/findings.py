"""What a scan finds. All of it is small, and travels between workers and the client."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# One spectral line in one window. Flat numeric fields only, so that it can be stored as a table.
HIT = np.dtype(
    [
        ("start_ns", "i8"),
        ("end_ns", "i8"),
        ("frequency_hz", "f8"),
        ("strength", "f4"),
    ]
)


@dataclass(frozen=True, eq=False)
class Scan:
    """The result of scanning [start, end). Scans of neighbouring ranges add up to the scan of their union."""

    hits: np.ndarray  # of dtype HIT
    frames: int  # that the source spans within the range
    usable_frames: dict[str, int]  # by terminal: frames in which screening left a measurement


@dataclass(frozen=True, eq=False)
class Track:
    """Hits that belong to one oscillation. `start` and `end` are coarse."""

    start: np.datetime64
    end: np.datetime64
    frequency_hz: float
    hits: np.ndarray
