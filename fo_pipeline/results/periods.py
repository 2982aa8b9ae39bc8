"""Half-open ranges of datetimes, as users give them and as Delta predicates."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import UTC, datetime, tzinfo

from fo_pipeline.errors import InputError
from fo_pipeline.results.storing.delta import literal
from fo_pipeline.times import TimeLike, aware, instant

Period = tuple[datetime, datetime]
OpenPeriod = tuple[datetime | None, datetime | None]

# In DuckDB's SQL. An oscillation that began earlier and still runs belongs in a report: that night was not quiet.
IN_RANGE = 'coalesce("end" > $1 OR start >= $1, true) AND coalesce(start < $2, true)'


def bounds(start: TimeLike | None, end: TimeLike | None, zone: tzinfo = UTC) -> OpenPeriod:
    """A user's range, either end of which may be open. A time that names no zone is in `zone`."""
    first, last = (None if value is None else aware(instant(value, zone)) for value in (start, end))
    if first and last and first > last:
        raise InputError("the range", f"its start, {start}, is after its end, {end}", "Swap them.")
    return first, last


def within(column: str, spans: Iterable[OpenPeriod]) -> str:
    """A Delta predicate: the time in `column` lies in one of `spans`."""
    return _any_of(spans, f'"{column}" >=', f'"{column}" <')


def overlapping(spans: Iterable[OpenPeriod]) -> str:
    """A Delta predicate: the row's own span shares time with one of `spans`."""
    return _any_of(spans, '"end" >', '"start" <')


def _any_of(spans: Iterable[OpenPeriod], after: str, before: str) -> str:
    terms = [
        " AND ".join(f"{test} {literal(time)}" for test, time in ((after, start), (before, end)) if time) or "true"
        for start, end in spans
    ]
    return "(" + (" OR ".join(terms) or "false") + ")"
