"""Half-open ranges of time, and the arithmetic that planning needs."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fo_pipeline.times import aware, nanoseconds, seconds_between

DAY = np.timedelta64(1, "D")
MICROSECOND = np.timedelta64(1, "us")  # the resolution of stored times


@dataclass(frozen=True, order=True)
class Span:
    """[start, end), in `datetime64[ns]`."""

    start: np.datetime64
    end: np.datetime64

    def __bool__(self) -> bool:
        return bool(self.start < self.end)

    def __and__(self, other: Span) -> Span:
        return Span(max(self.start, other.start), min(self.end, other.end))

    def __contains__(self, time: np.datetime64) -> bool:
        return bool(self.start <= time < self.end)

    def __str__(self) -> str:
        return f"{iso(self.start)} to {iso(self.end)}"

    @property
    def hours(self) -> float:
        return seconds_between(self.start, self.end) / 3600

    @property
    def bounds(self) -> tuple[np.datetime64, np.datetime64]:
        return self.start, self.end

    def padded(self, margin: np.timedelta64) -> Span:
        return Span(self.start - margin, self.end + margin)

    def rounded_out(self, step: np.timedelta64) -> Span:
        return Span(floor(self.start, step), ceiling(self.end, step))

    def cut(self, step: np.timedelta64) -> list[Span]:
        """Pieces that end at multiples of `step` since 1970, so that every run cuts at the same instants."""
        inner = np.arange(ceiling(self.start, step), self.end, step)
        return [Span(*edges) for edges in pairwise(sorted({self.start, *inner, self.end}))] if self else []


def iso(time: np.datetime64) -> str:
    return aware(time).isoformat().replace("+00:00", "Z")


def floor(time: np.datetime64, step: np.timedelta64) -> np.datetime64:
    return time - np.timedelta64(nanoseconds(time), "ns") % step


def ceiling(time: np.datetime64, step: np.timedelta64) -> np.datetime64:
    return time + np.timedelta64(-nanoseconds(time), "ns") % step


def union(spans: Iterable[Span]) -> list[Span]:
    """The same instants as few spans, in order."""
    merged: list[Span] = []
    for span in sorted(filter(None, spans)):
        if merged and span.start <= merged[-1].end:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return merged


def without(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    """What is left of `spans` outside `holes`, in order."""
    holes, left = union(holes), []
    for span in union(spans):
        start = span.start
        for hole in holes[bisect_right(holes, start, key=lambda hole: hole.end) :]:
            if hole.start >= span.end:
                break
            left.append(Span(start, hole.start))
            start = hole.end
        left.append(Span(start, span.end))
    return list(filter(None, left))


def overlaps(span: Span, ordered: Sequence[Span]) -> bool:
    """Whether `span` shares an instant with spans that `union` gave."""
    first = bisect_right(ordered, span.start, key=lambda other: other.end)
    return first < len(ordered) and bool(ordered[first] & span)
