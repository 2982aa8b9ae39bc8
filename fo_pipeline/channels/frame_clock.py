"""Numbered frames at an even rate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fo_pipeline.recording import frame_times
from fo_pipeline.times import nanoseconds

NS = 1_000_000_000
DAY_NS = 86_400 * NS
UNIT_NS = {"s": NS, "ms": 1_000_000, "us": 1_000, "ns": 1}
NO_TIME = np.iinfo(np.int64).min  # NaT, as nanoseconds
FrameRange = tuple[int, int]  # frames [first, stop)


@dataclass(frozen=True)
class FrameClock:
    """Frame 0 is at `origin_ns`. With origin 0 and a whole rate, a frame falls on every UTC second."""

    rate: float
    origin_ns: int = 0

    def times(self, first: int, stop: int) -> np.ndarray:
        return frame_times(np.datetime64(self.origin_ns, "ns"), self.rate, first, stop - first)

    def time(self, frame: int) -> np.datetime64:
        return self.times(frame, frame + 1)[0]

    def time_ns(self, frame: int) -> int:
        return int(self.time(frame).astype(np.int64))

    def frame_from(self, time_ns: int) -> int:
        """The first frame at or after an instant."""
        frame = math.floor(Fraction(time_ns - self.origin_ns, NS) * Fraction(self.rate))
        return frame if self.time_ns(frame) >= time_ns else frame + 1

    def positions(self, times_ns: np.ndarray) -> np.ndarray:
        """Instants as fractional frame numbers."""
        seconds, rest = np.divmod(times_ns - self.origin_ns, NS)
        return seconds * float(self.rate) + rest * (self.rate / NS)

    def position_of(self, other: FrameClock, frame: int) -> float:
        """Where a frame of another clock falls on this one."""
        return float(self.positions(other.times(frame, frame + 1).view(np.int64))[0])


def true_runs(mask: np.ndarray, first: int = 0) -> list[FrameRange]:
    """The stretches in which `mask` holds, counted from `first`."""
    edges = (np.flatnonzero(np.diff(mask, prepend=False, append=False)) + first).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def frames_within(clock: FrameClock, span: FrameRange, start: np.datetime64, end: np.datetime64) -> FrameRange:
    """The frames of `span` whose times are in [start, end)."""
    first, stop = (min(max(clock.frame_from(nanoseconds(edge)), span[0]), span[1]) for edge in (start, end))
    return first, max(first, stop)


def scaled(counts: np.ndarray, unit_ns: int, epoch: int) -> np.ndarray:
    """(counts - epoch) x unit, without overflow and without losing the fractions."""
    valid = np.abs(counts.astype(np.float64) - epoch) * unit_ns < 8.5e18
    counts = np.where(valid, counts, epoch) - epoch
    whole = counts if counts.dtype.kind == "i" else np.floor(counts)
    return np.where(
        valid, whole.astype(np.int64) * unit_ns + np.rint((counts - whole) * unit_ns).astype(np.int64), NO_TIME
    )


def unix_unit(count: float) -> str | None:
    """The unit in which a count since 1970 is a date from 1990 to 2103. No two units overlap there."""
    return next((unit for unit, size in UNIT_NS.items() if 6.5e8 < count * size / NS < 4.2e9), None)
