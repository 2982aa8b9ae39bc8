"""What a scan finds. All of it is small, and travels between workers and the client."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.events import Mode

# One spectral line in one window. Flat numeric fields only, so that it can be stored as a table.
HIT = np.dtype(
    [
        ("start_ns", "i8"),  # the part of the window in which the line is present
        ("end_ns", "i8"),
        ("window_s", "f4"),
        ("frequency_hz", "f8"),
        ("statistic", "f4"),  # surprise over what the false-event budget asks of one window; 1 suffices
        ("weight", "f4"),  # how much of that is new beside the next window's
        ("snr", "f4"),  # a power ratio
        ("noise", "f4"),  # mean square amplitude that noise gives in a Hann window of one second
        ("terminal", "i4"),  # the channel in which the line is clearest
        ("kind", "i4"),
        ("site_count", "i4"),  # about how many sites see it
        ("site", "i8"),  # a checksum of the site's name
    ]
)


@dataclass(frozen=True, eq=False)
class Scan:
    """The result of scanning [start, end). Scans of neighbouring ranges add up to the scan of their union."""

    hits: np.ndarray  # of dtype HIT
    frames: int  # that the source spans within the range
    usable_frames: dict[str, int]  # by terminal: frames in which screening left a measurement
    modes: tuple[Mode, ...] = ()  # those whose estimates start in the range


@dataclass(frozen=True, eq=False)
class Track:
    """Hits that belong to one oscillation. `start` and `end` are coarse."""

    start: np.datetime64
    end: np.datetime64
    frequency_hz: float
    lines: tuple[np.ndarray, ...]  # the hits of each spectral line, in order of time
