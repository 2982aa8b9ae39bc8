"""Post what is new to a webhook, once each. What is still owed is kept beside the results, so a kill loses nothing."""

from __future__ import annotations

import html
import json
from collections.abc import Iterable
from typing import Any, NamedTuple

from fo_pipeline import storage
from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.events import Severity
from fo_pipeline.pipeline.outgoing import send
from fo_pipeline.pipeline.report_links import ReportLink
from fo_pipeline.results import ResultsStore, event_records
from fo_pipeline.results.alarm_listing import starting_alarms
from fo_pipeline.results.alarm_wording import alarm_sentence
from fo_pipeline.results.answers import Answer
from fo_pipeline.results.formats import jsonable
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.wording import figure
from fo_pipeline.spans import Span, iso, union, without
from fo_pipeline.times import aware, instant, nanoseconds

_FORMAT_VERSION = 1
_ITEMS_PER_POST = 20
_CANDIDATES_SENT = 5
_FIELDS = (
    "event_id",
    "start",
    "end",
    "ongoing",
    "frequency_hz",
    "verdict",
    "site",
    "confidence",
    "summary",
    "severity",
    "standing",
)
_GROWN_FIELDS = ("severe_from", "amplitude", "amplitude_unit")
_ALARM_FIELDS = (
    *("alarm_id", "start", "end", "ongoing", "band", "frequency_hz"),
    *("peak", "peak_unit", "peak_time", "times_limit", "sites", "site_count"),
)
_HEADINGS = {
    "alarms": "Alarms that no event explains",
    "grew_severe": "Known oscillations that grew severe",
    "events": "New forced oscillations",
}
_SAME_FREQUENCY = 0.02  # as a share
_SAME_SWING = 0.25  # the same for an alarm, which may be as wide as a mode


class WebhookFailed(PipelineError):
    pass


class _Posted(NamedTuple):
    """More data can shift an event's onset, and with it its id. It is still the event that was posted."""

    start_ns: int
    end_ns: int
    frequency_hz: float

    @classmethod
    def of(cls, event: dict[str, Any]) -> _Posted:
        return cls(nanoseconds(instant(event["start"])), nanoseconds(instant(event["end"])), event["frequency_hz"])

    def matches(self, other: _Posted) -> bool:
        at_once = self.start_ns <= other.end_ns and other.start_ns <= self.end_ns
        return at_once and abs(self.frequency_hz / other.frequency_hz - 1) <= _SAME_FREQUENCY

    def is_same_alarm(self, other: _Posted) -> bool:
        """Its frequency is that of its peak, which can move far as it goes on."""
        at_once = self.start_ns < other.end_ns and other.start_ns < self.end_ns
        is_alike = abs(self.frequency_hz / other.frequency_hz - 1) <= _SAME_SWING
        return self.start_ns == other.start_ns or (at_once and is_alike)


class _Item(NamedTuple):
    key: str  # of `_HEADINGS`
    fields: dict[str, Any]
    line: str


class Outbox:
    """The ranges whose events and alarms are still to be posted, and those in them that are old or already posted.

    An event that the filters hold back is not counted as old, so it is posted if it grows to pass them. The filters
    hold back nothing else: an alarm has no severity, and a line that grows severe is news however long it has stood.
    """

    def __init__(self, results: str, min_severity: Severity | None = None, standing: bool | None = None) -> None:
        self._filters: dict[str, Any] = {"min_severity": min_severity, "standing": standing}
        self._results, self._file = results, storage.join(results, "webhook.json")
        state = self._load()
        self._spans = [Span(instant(start), instant(end)) for start, end in state["ranges"]]
        self._known = [_Posted(*known) for known in state["known"]]
        self._known_alarms = [_Posted(*known) for known in state.get("known_alarms", [])]
        self._grown: list[dict[str, Any]] = state.get("grew_severe", [])
        self._warnings: list[str] = state.get("warnings", [])
        self._last_filters = state.get("filters", {})

    @classmethod
    def count_owed(cls, results: str) -> int:
        """Under the filters of the last night. It writes nothing."""
        outbox = cls(results)
        outbox._filters = outbox._last_filters
        return len(outbox._owed()) + len(outbox._warnings)

    def watch(self, spans: Iterable[Span]) -> None:
        """Call it before auditing `spans`: the events and alarms that they gain from now on are new."""
        if added := without(spans, self._spans):
            if ResultsStore(self._results).ranges():
                self._known += map(_Posted.of, self._events(added))
                self._known_alarms += map(_Posted.of, self._alarms(added))
            self._spans = union([*self._spans, *added])
            self._save()

    def owe(self, grew_severe: Iterable[Answer]) -> None:
        """Keep word of these events until it is posted. After this, the store need not keep it."""
        if grown := [_brief(event, *_GROWN_FIELDS) for event in grew_severe if event["review"] != "false"]:
            self._grown = [*_without(self._grown, map(_Posted.of, grown)), *grown]
            self._save()

    def owe_warnings(self, lines: Iterable[str]) -> None:
        """Keep word of what only this night can know, such as a file that is newly refused, until it is posted."""
        if added := [line for line in lines if line not in self._warnings]:
            self._warnings += added
            self._save()

    def deliver(self, url: str, report: ReportLink | None = None, warnings: Iterable[str] = ()) -> int:
        """Post what is owed, and return how many events and alarms that was.

        `warnings` are not kept: the next night finds them again if they still hold.
        """
        owed = self._owed()
        for first in range(0, len(owed), _ITEMS_PER_POST):
            message = _message(owed[first : first + _ITEMS_PER_POST], report)
            _post(url, message, "what is new, which the next run posts again")
            self._known += map(_Posted.of, message["events"])
            self._known_alarms += map(_Posted.of, message["alarms"])
            self._grown = self._grown[len(message["grew_severe"]) :]
            self._save()
        if self._spans:
            self._spans, self._known, self._known_alarms = [], [], []
            self._save()
        if lines := [*warnings, *self._warnings]:
            message = _message([], report, ["Data are missing from the nightly audit", *lines]) | {"warnings": lines}
            _post(url, message, "word of missing data, which the next run posts again")
        if self._warnings:
            self._warnings = []
            self._save()
        return len(owed)

    def _owed(self) -> list[_Item]:
        events = [_brief(event) for event in _without(self._events(self._spans), self._known)]
        self._grown = _without(self._grown, map(_Posted.of, events))  # never posted before, so it goes as a new event
        return [
            *(
                _Item("alarms", jsonable({name: alarm[name] for name in _ALARM_FIELDS}), alarm_sentence(alarm))
                for alarm in self._alarms(self._spans)
                if not any(map(_Posted.of(alarm).is_same_alarm, self._known_alarms))
            ),
            *(_Item("grew_severe", event, _grown_line(event)) for event in self._grown),
            *(_Item("events", event, _event_line(event)) for event in events),
        ]

    def _alarms(self, spans: list[Span]) -> list[dict[str, Any]]:
        if not spans:
            return []
        with open_lake(self._results) as lake:
            periods = [(aware(span.start), aware(span.end)) for span in spans]
            return [alarm for period in periods for alarm in starting_alarms(lake, period, unexplained=True)]

    def _events(self, spans: Iterable[Span]) -> list[dict[str, Any]]:
        return [
            event
            for span in spans
            for event in event_records(self._results, start=span.start, end=span.end, **self._filters)
        ]

    def _load(self) -> dict[str, Any]:
        if (content := storage.read_bytes(self._file)) is None:
            return {"ranges": [], "known": []}
        try:
            state = json.loads(content)
            if state["format_version"] <= _FORMAT_VERSION:
                return state
        except (ValueError, KeyError, TypeError):
            raise InputError(self._file, "it is damaged", "Delete it; what was owed goes unposted.") from None
        raise InputError(self._file, "a newer fo-pipeline wrote it", "Upgrade fo-pipeline.")

    def _save(self) -> None:
        ranges = [[iso(span.start), iso(span.end)] for span in self._spans]
        state = {"format_version": _FORMAT_VERSION, "ranges": ranges, "known": self._known}
        state |= {"known_alarms": self._known_alarms, "grew_severe": self._grown}
        state |= {"warnings": self._warnings, "filters": self._filters}
        storage.write_bytes(self._file, json.dumps(state).encode())


def post_failure(url: str, problems: list[str], report: ReportLink | None = None) -> None:
    """Silence must not pass for a quiet night."""
    message = _message([], report, ["The nightly audit failed", *problems]) | {"problems": problems}
    _post(url, message, "word of the failure")


def _without(events: Iterable[dict[str, Any]], known: Iterable[_Posted]) -> list[dict[str, Any]]:
    known = list(known)
    return [event for event in events if not any(map(_Posted.of(event).matches, known))]


def _brief(event: Answer, *more: str) -> dict[str, Any]:
    brief = {name: jsonable(event[name]) for name in (*_FIELDS, *more)}
    return brief | {"candidates": jsonable(event["candidates"][:_CANDIDATES_SENT])}


def _event_line(event: dict[str, Any]) -> str:
    return f"{event['start']}, {event['frequency_hz']:.3f} Hz: {event['summary']}"


def _grown_line(event: dict[str, Any]) -> str:
    size = f"{figure(event['amplitude'])} {event['amplitude_unit']}"
    return f"Severe from {event['severe_from'] or event['start']}, at up to {size}. It began {_event_line(event)}"


def _message(items: list[_Item], report: ReportLink | None, lines: Iterable[str] = ()) -> dict[str, Any]:
    """`text` is what chat services show; they read <, > and & as markup."""
    lines = list(lines)
    for key, heading in _HEADINGS.items():
        if of_key := [item.line for item in items if item.key == key]:
            lines += [heading, *of_key]
    lines += [f"Report: {report}"] if report else []
    lists = {key: [item.fields for item in items if item.key == key] for key in _HEADINGS}
    links = {"report": report and report.page, "report_url": report and report.web_url}
    return {"text": html.escape("\n".join(lines), quote=False), **links, **lists}


def _post(url: str, message: dict[str, Any], what: str) -> None:
    if cause := send(url, message):
        raise WebhookFailed(f"The webhook did not take {what} ({cause}).")
