"""Post new events to a webhook, once each. What is still owed is kept beside the results, so a kill loses nothing."""

from __future__ import annotations

import html
import json
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import httpx

from fo_pipeline import storage
from fo_pipeline.errors import InputError, PipelineError
from fo_pipeline.events import Severity
from fo_pipeline.results import ResultsStore, event_records
from fo_pipeline.results.formats import to_json
from fo_pipeline.spans import Span, iso, union, without
from fo_pipeline.times import instant, nanoseconds

VARIABLE = "FO_PIPELINE_WEBHOOK_URL"  # not a setting or a parameter, because such a URL is itself the secret
_FORMAT_VERSION = 1
_EVENTS_PER_POST = 20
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
_TIMEOUT_S = 30
_SAME_FREQUENCY = 0.02  # as a share


class WebhookFailed(PipelineError):
    pass


def webhook_url() -> str | None:
    url = os.environ.get(VARIABLE, "").strip()
    try:
        if not url or (httpx.URL(url).scheme in ("http", "https") and httpx.URL(url).host):
            return url or None
    except httpx.InvalidURL:
        pass
    raise InputError(VARIABLE, "not an http or https URL", "Correct it, or unset it.")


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


class Outbox:
    """The ranges whose events are still to be posted, and the events in them that are old or already posted.

    An event that the filters hold back is not counted as old, so it is posted if it grows to pass them.
    """

    def __init__(self, results: str, min_severity: Severity | None = None, standing: bool | None = None) -> None:
        self._filters = {"min_severity": min_severity, "standing": standing}
        self._results, self._file = results, storage.join(results, "webhook.json")
        state = self._load()
        self._spans = [Span(instant(start), instant(end)) for start, end in state["ranges"]]
        self._known = [_Posted(*known) for known in state["known"]]

    def watch(self, spans: Iterable[Span]) -> None:
        """Call it before auditing `spans`: the events that they gain from now on are new."""
        if added := without(spans, self._spans):
            if ResultsStore(self._results).ranges():
                self._known += map(_Posted.of, self._events(added))
            self._spans = union([*self._spans, *added])
            self._save()

    def deliver(self, url: str, report: str | None = None) -> int:
        """Post what is owed, and return how many events that was."""
        owed = [event for event in self._events(self._spans) if not any(map(_Posted.of(event).matches, self._known))]
        for first in range(0, len(owed), _EVENTS_PER_POST):
            batch = owed[first : first + _EVENTS_PER_POST]
            _post(url, _message(batch, report), "the new events, which the next run posts again")
            self._known += map(_Posted.of, batch)
            self._save()
        if self._spans:
            self._spans, self._known = [], []
            self._save()
        return len(owed)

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
            raise InputError(self._file, "it is damaged", "Delete it; events that were owed go unposted.") from None
        raise InputError(self._file, "a newer fo-pipeline wrote it", "Upgrade fo-pipeline.")

    def _save(self) -> None:
        ranges = [[iso(span.start), iso(span.end)] for span in self._spans]
        state = {"format_version": _FORMAT_VERSION, "ranges": ranges, "known": self._known}
        storage.write_bytes(self._file, json.dumps(state).encode())


def post_failure(url: str, problems: list[str], report: str | None = None) -> None:
    """Silence must not pass for a quiet night."""
    text = html.escape("\n".join(["The nightly audit failed", *problems]), quote=False)
    _post(url, {"text": text, "report": report, "events": [], "problems": problems}, "word of the failure")


def _message(events: list[dict[str, Any]], report: str | None) -> dict[str, Any]:
    """`text` is what chat services show; they read <, > and & as markup."""
    brief = [
        {name: event[name] for name in _FIELDS} | {"candidates": event["candidates"][:_CANDIDATES_SENT]}
        for event in json.loads(to_json(events))
    ]
    lines = [f"{event['start']}, {event['frequency_hz']:.3f} Hz: {event['summary']}" for event in brief]
    text = html.escape("\n".join(["New forced oscillations", *lines]), quote=False)
    return {"text": text, "report": report, "events": brief}


def _post(url: str, message: dict[str, Any], what: str) -> None:
    try:
        with _httpx_silenced():
            response = httpx.post(url, json=message, timeout=_TIMEOUT_S)
        cause = None if response.is_success else f"status {response.status_code}"
    except httpx.HTTPError as error:
        cause = type(error).__name__  # its message may hold the URL
    if cause:
        raise WebhookFailed(f"The webhook did not take {what} ({cause}).")


@contextmanager
def _httpx_silenced() -> Iterator[None]:
    """It logs each request with its URL."""
    logger = logging.getLogger("httpx")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled
