"""Half-open ranges. The arithmetic works on pairs of anything ordered: frames, datetimes or `Span` bounds."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from fo_pipeline.times import aware, nanoseconds, seconds_between

DAY = np.timedelta64(1, "D")
MICROSECOND = np.timedelta64(1, "us")  # the resolution of stored times

Edge = TypeVar("Edge", bound=Any)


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


def merged(ranges: Iterable[tuple[Edge, Edge]], bridge: Any = None) -> list[tuple[Edge, Edge]]:
    """In order, without the empty ones, and joined where they touch or lie within `bridge` of each other.

    >>> merged([(5, 9), (0, 5), (12, 13)])
    [(0, 9), (12, 13)]
    """
    joined: list[tuple[Edge, Edge]] = []
    for start, end in sorted(pair for pair in ranges if pair[0] < pair[1]):
        if joined and start <= (joined[-1][1] + bridge if bridge else joined[-1][1]):
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def subtracted(ranges: Iterable[tuple[Edge, Edge]], holes: Iterable[tuple[Edge, Edge]]) -> list[tuple[Edge, Edge]]:
    """What is left of `ranges` outside `holes`, in order.

    >>> subtracted([(0, 10)], [(2, 4), (8, 12)])
    [(0, 2), (4, 8)]
    """
    holes, left = merged(holes), []
    for start, end in merged(ranges):
        for hole_start, hole_end in holes[bisect_right(holes, start, key=lambda hole: hole[1]) :]:
            if hole_start >= end:
                break
            left.append((start, hole_start))
            start = hole_end
        left.append((start, end))
    return [(start, end) for start, end in left if start < end]


def union(spans: Iterable[Span]) -> list[Span]:
    return [Span(*pair) for pair in merged(span.bounds for span in spans)]


def without(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    return [Span(*pair) for pair in subtracted((span.bounds for span in spans), (hole.bounds for hole in holes))]


def overlaps(span: Span, ordered: Sequence[Span]) -> bool:
    """Whether `span` shares an instant with spans that `union` gave."""
    first = bisect_right(ordered, span.start, key=lambda other: other.end)
    return first < len(ordered) and bool(ordered[first] & span)
