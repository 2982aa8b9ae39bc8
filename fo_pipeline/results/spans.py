"""Half-open spans of time."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime

from fo_pipeline.errors import InputError
from fo_pipeline.results.delta import literal
from fo_pipeline.times import TimeLike, aware, instant

Span = tuple[datetime, datetime]
Bounds = tuple[datetime | None, datetime | None]


def bounds(start: TimeLike | None, end: TimeLike | None) -> Bounds:
    """A user's range, either end of which may be open."""
    first, last = (None if value is None else aware(instant(value)) for value in (start, end))
    if first and last and first > last:
        raise InputError("the range", f"its start, {start}, is after its end, {end}", "Swap them.")
    return first, last


def merged(spans: Iterable[Span]) -> list[Span]:
    """The same time as the fewest spans, in order."""
    union: list[Span] = []
    for start, end in sorted(spans):
        if union and start <= union[-1][1]:
            union[-1] = (union[-1][0], max(end, union[-1][1]))
        else:
            union.append((start, end))
    return union


def without(span: Span, holes: Iterable[Span]) -> list[Span]:
    """What is left of `span` outside `holes`, which are merged."""
    start, end = span
    left = []
    for hole_start, hole_end in holes:
        if hole_start < end and hole_end > start:
            left.append((start, hole_start))
            start = hole_end
    return [(first, last) for first, last in (*left, (start, end)) if first < last]


def within(column: str, spans: Iterable[Bounds]) -> str:
    """A Delta predicate: the time in `column` lies in one of `spans`."""
    return _any_of(spans, f'"{column}" >=', f'"{column}" <')


def overlapping(spans: Iterable[Bounds]) -> str:
    """A Delta predicate: the row's own span shares time with one of `spans`."""
    return _any_of(spans, '"end" >', '"start" <')


def _any_of(spans: Iterable[Bounds], after: str, before: str) -> str:
    terms = [
        " AND ".join(f"{test} {literal(time)}" for test, time in ((after, start), (before, end)) if time) or "true"
        for start, end in spans
    ]
    return "(" + (" OR ".join(terms) or "false") + ")"
