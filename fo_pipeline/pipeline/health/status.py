"""What `fo-pipeline status` tells. It writes nothing, and reads only the last days of the archive."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime

from fo_pipeline.pipeline.health.freshness import newest_data, silent_terminals, staleness
from fo_pipeline.pipeline.health.nights import LastNight, last_night
from fo_pipeline.pipeline.intake.inbox import refused_files
from fo_pipeline.pipeline.plan import Plan, Request
from fo_pipeline.pipeline.progress import spoken
from fo_pipeline.pipeline.webhook import Outbox
from fo_pipeline.results import ResultsStore
from fo_pipeline.spans import DAY, Span, union, without
from fo_pipeline.times import aware, instant

# To see whether a day's data changed takes a read of the archive, so older late data are left for the night to find.
_LATE_DATA_WITHIN = 7 * DAY


@dataclass(frozen=True, kw_only=True)
class Status:
    """Its fields are the keys of the JSON."""

    healthy: bool
    problems: list[str]  # why it is not
    checked: datetime
    archive: str
    results: str
    last_night: datetime | None  # when it ended
    last_sound_night: datetime | None
    newest_data: datetime | None
    data_age_s: float | None
    due_s: float
    failed_s: float
    refused_files: list[str]  # each names a file, and says why
    silent_terminals: dict[str, date]  # the last day on which each had usable data
    posts_owed: int


def read_status(request: Request, now: datetime) -> Status:
    store, time, limits = ResultsStore(request.results), instant(now), request.settings.run
    records, night = store.ranges(), last_night(store.url)
    ends = [min(record.end, time) for record in records if record.start < time]
    plan = Plan(replace(request, start=max(ends) - _LATE_DATA_WITHIN, end=time) if ends else request)
    settled = (Span(record.start, record.end) for record in records if record.final and record.status != "failed")
    failed_s = _seconds(Span(record.start, record.end) for record in records if record.status == "failed")
    newest = newest_data(plan.held, records, time)

    problems = _problems_of(night, now, limits.overdue_hours)
    # Between two nights the data age as a matter of course, so where nights run it is they that judge.
    if not night.ended and (stale := staleness(plan.archive_url, newest, time, limits.stale_hours)):
        problems.append(stale)
    if failed_s:
        problems.append(f"The audit of {spoken(failed_s / 3600)} failed. The table `ranges` has the errors.")
    return Status(
        healthy=not problems,
        problems=problems,
        checked=now,
        archive=plan.archive_url,
        results=store.url,
        last_night=night.ended,
        last_sound_night=night.last_sound,
        newest_data=None if newest is None else aware(newest),
        data_age_s=None if newest is None else (now - aware(newest)).total_seconds(),
        due_s=_seconds([*plan.parts, *without([plan.held], settled)]),
        failed_s=failed_s,
        refused_files=list(dict.fromkeys(map(str, refused_files(plan.archive_url)))),
        silent_terminals=silent_terminals(store.url, records, time),
        posts_owed=Outbox.count_owed(store.url),
    )


def _problems_of(night: LastNight, now: datetime, overdue_hours: float) -> list[str]:
    if not night.ended:
        return ["No nightly audit is recorded in these results."]
    problems = [f"The last night was not sound. {problem}" for problem in night.problems]
    if (hours := (now - (night.last_sound or night.ended)).total_seconds() / 3600) > overdue_hours:
        problems.append(f"No night has been sound for {spoken(hours)}.")
    return problems


def _seconds(spans: Iterable[Span]) -> float:
    return round(3600.0 * sum(span.hours for span in union(spans)), 6)
