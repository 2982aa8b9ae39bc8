"""What a run did, as sentences for a terminal and as Markdown for a Prefect artifact."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from fo_pipeline.channels.notes import counted, some
from fo_pipeline.errors import PipelineError
from fo_pipeline.events import Event
from fo_pipeline.pipeline.faults import Failure
from fo_pipeline.pipeline.on_dask.auditor import PartOutcome
from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.pipeline.progress import spoken
from fo_pipeline.pipeline.report_links import ReportLink
from fo_pipeline.report.digest import digest
from fo_pipeline.results.alarms import read_alarms
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.quiet import GridState, grid_state
from fo_pipeline.results.wording import moment, percent
from fo_pipeline.spans import Span, iso, union
from fo_pipeline.times import aware, instant

_EVENTS_SHOWN = 50
_FAILURES_SHOWN = 10
_SPANS_SHOWN = 3
_NEARLY_ALL = 0.99


@dataclass
class Summary:
    plan: Plan
    hours: dict[str, float] = field(default_factory=dict)  # by the status that was recorded
    events: list[Span] = field(default_factory=list)  # when each ran
    latest: list[Event] = field(default_factory=list)  # the last few, without their bulk
    failures: set[Failure] = field(default_factory=set)
    gone: list[Span] = field(default_factory=list)  # found while auditing, beside what the plan knew
    frames: Counter[str] = field(default_factory=Counter)
    stopped_by: str | None = None
    recorded: list[Span] = field(default_factory=list)  # the time of which this run stored a record
    carried_on: dict[str, Span] = field(default_factory=dict)  # events from before that time, and when each has run
    # `read_back` fills in the rest.
    alarms: list[dict[str, Any]] = field(default_factory=list)  # rows of `alarms` that share time with `recorded`
    grew_severe: list[Answer] = field(default_factory=list)  # known events that did, and that nobody was told of
    states: list[GridState] = field(default_factory=list)  # of each span of `recorded`
    untold: list[str] = field(default_factory=list)  # their ids, and those that they had before
    seen: list[str] = field(default_factory=list)  # a sentence for each unexplained alarm, and each faulty channel

    def add(self, outcome: PartOutcome) -> None:
        for record in outcome.records:
            self.hours[record.status] = self.hours.get(record.status, 0) + Span(record.start, record.end).hours
        self.events += [Span(instant(event.start), instant(event.end)) for event in outcome.events]
        brief = (replace(event, exhibits=None, candidates=event.candidates[:1]) for event in outcome.events)
        self.latest = sorted([*self.latest, *brief], key=lambda event: event.start)[-_EVENTS_SHOWN:]
        self.failures.update(outcome.failures)
        self.gone += outcome.gone
        self.frames += outcome.frames
        self.recorded = union([*self.recorded, *(Span(record.start, record.end) for record in outcome.records)])
        self.carried_on |= outcome.carried_on

    def read_back(self) -> None:
        """From the store, since one part's events can explain another's alarms, and a run that died may owe news."""
        self.untold = self.plan.store.untold()
        self.seen = digest(self.plan.store.url, self.recorded, self.plan.wanted)
        if not (self.recorded or self.untold):
            return
        periods = [(aware(span.start), aware(span.end)) for span in self.recorded]
        with open_lake(self.plan.store.url) as lake:
            self.alarms = list({row["alarm_id"]: row for one in periods for row in read_alarms(lake, one)}.values())
            self.states = [grid_state(lake, period) for period in periods]
            grown = "FROM answers WHERE list_contains(?, event_id) AND severity = 'severe' ORDER BY start, event_id"
            self.grew_severe = [*lake.rows(grown, [self.untold])] if self.untold else []

    def mark_told(self) -> None:
        """No later summary has the events of `grew_severe`."""
        self.plan.store.mark_told(self.untold)

    @property
    def unexplained_alarms(self) -> list[dict[str, Any]]:
        return [alarm for alarm in self.alarms if alarm["event_id"] is None]

    @property
    def is_quiet(self) -> bool:
        return bool(self.states) and not self.failed and all(state.is_quiet for state in self.states)

    @property
    def failed(self) -> bool:
        return bool(self.failures or self.stopped_by)

    @property
    def has_holes(self) -> bool:
        return bool(self.hours.get("no_data")) or self.frames["usable"] < _NEARLY_ALL * self.frames.total()

    def sentences(self) -> list[str]:
        """What was done. `problems` has what was not."""
        lines = []
        if audited := self.hours.get("audited"):
            count = len(self.events)
            lines.append(f"Audited {spoken(audited)}: {count or 'no'} event{'' if count == 1 else 's'}.")
        lines += self._news()
        if empty := self.hours.get("no_data"):
            lines.append(f"No usable data in {spoken(empty)}. The archive holds {self.plan.held}.")
        if self.frames["usable"] < _NEARLY_ALL * (total := self.frames.total()):
            reasons = [(reason, count) for reason, count in self.frames.most_common() if reason != "usable"]
            dropped = ", ".join(f"{reason}: {percent(count / total)}" for reason, count in reasons)
            lines.append(f"Of the frames scanned, {percent(self.frames['usable'] / total)} were usable ({dropped}).")
        if not (self.hours or self.failed or self.gone or self.carried_on):
            lines.append(f"Nothing is due. The archive ends at {iso(self.plan.held.end)}.")
        return lines + _outdated(self.plan) + _gone(self.plan.gone + self.gone)

    def _news(self) -> list[str]:
        lines = [
            f"Grew severe at {moment(event['severe_from'] or event['start'])} UTC: the known event {event['event_id']}."
            for event in self.grew_severe
        ]
        if self.carried_on:
            lines.append(f"Earlier events brought up to date: {some(sorted(self.carried_on))}.")
        if self.alarms:
            lines.append(f"{counted(len(self.alarms), 'alarm')}; no event explains {len(self.unexplained_alarms)}.")
        return [*lines, "Quiet: no event and no alarm."] if self.is_quiet else lines

    def problems(self) -> list[str]:
        lines = [self.stopped_by] if self.stopped_by else []
        by_message = defaultdict(list)
        for failure in sorted(self.failures):
            by_message[failure.message].append(failure.span)
        if by_message:
            length = _length(failure.span for failure in self.failures)
            lines.append(f"{length} could not be audited. The next run tries that again.")
        lines += [f"Failed {_listed(spans)}: {text}" for text, spans in islice(by_message.items(), _FAILURES_SHOWN)]
        if len(by_message) > _FAILURES_SHOWN:
            lines.append("The table `ranges` of the results has the other errors.")
        return lines

    def markdown(self, report: ReportLink | None = None, notes: Iterable[str] = ()) -> str:
        blocks = [_plain(line) for line in (*self.sentences(), *self.problems(), *self.seen, *notes)]
        if report:
            blocks.append(report_link(report))
        if self.latest:
            rows = [("Start (UTC)", "Lasted", "Hz", "Confidence", "Verdict"), ("---",) * 5, *map(_row, self.latest)]
            blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
        if len(self.events) > len(self.latest):
            blocks.append(f"The table shows the latest {len(self.latest)} events.")
        return "\n\n".join(blocks)


class AuditFailed(PipelineError):
    """Some or all of a run failed. What the summary counts was committed."""

    def __init__(self, summary: Summary) -> None:
        super().__init__("\n".join(summary.problems()))
        self.summary = summary


def plan_sentences(plan: Plan) -> list[str]:
    lines = [f"The archive holds {plan.held}, with {len(plan.archive.terminals)} terminals."]
    for reason, spans in (plan.due | {"beyond the archive, to record as no data": plan.outside}).items():
        if spans:
            lines.append(f"{_length(spans)} ({reason}): {_listed(spans)}.")
    blocks = sum(len(plan.blocks(part)) for part in plan.parts)
    total = f"Due: {_length(plan.parts)}. Parts to commit: {len(plan.parts)}. Blocks to scan or reuse: {blocks}."
    if plan.long_events:
        lines.append(f"Earlier events to bring up to date: {some([event.event_id for event in plan.long_events])}.")
    is_due = plan.parts or plan.long_events
    return [*lines, total if is_due else "Nothing is due.", *_outdated(plan), *_gone(plan.gone)]


def report_link(report: ReportLink) -> str:
    return f"Report: [{_plain(str(report))}]({report.url})"


def _outdated(plan: Plan) -> list[str]:
    if not plan.outdated:
        return []
    return [f"Left as other settings or an older method audited it: {_length(plan.outdated)}. --redo redoes it."]


def _gone(spans: list[Span]) -> list[str]:
    if not spans:
        return []
    return [
        f"Data behind {_length(spans)} of results are gone from the archive, and those results are kept: "
        f"{_listed(spans)}. `verify` looks for damage; `audit --accept-loss` audits what is left."
    ]


def _listed(spans: Iterable[Span]) -> str:
    merged = union(spans)
    more = f" and {len(merged) - _SPANS_SHOWN} more" if len(merged) > _SPANS_SHOWN else ""
    return ", ".join(map(str, merged[:_SPANS_SHOWN])) + more


def _length(spans: Iterable[Span]) -> str:
    return spoken(sum(span.hours for span in union(spans)))


def _row(event: Event) -> tuple[str, ...]:
    lasted = spoken((event.end - event.start).total_seconds() / 3600) + (", still running" if event.ongoing else "")
    start = f"{event.start:%Y-%m-%d %H:%M:%S}"
    return start, lasted, f"{event.frequency_hz:.3f}", f"{event.confidence:.0%}", _plain(event.summary)


def _plain(text: str) -> str:
    """Keep a site's name from becoming markup."""
    return re.sub(r"[\\`*_\[\]<>|&~#]", lambda match: f"&#{ord(match[0])};", " ".join(text.split()))
