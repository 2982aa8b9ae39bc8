"""The commands that a report offers, quoted for a POSIX shell."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from fo_pipeline.results.answers import Answer
from fo_pipeline.settings import ENVIRONMENT_PREFIX, Settings

_SCRATCH_RESULTS = "fo-reproduced"
_DEFAULTS = Settings().model_dump(mode="json")


def reproduce(event: Answer) -> str:
    """Audit the seconds around the event's start again, with its settings, into a store of its own."""
    start = event["start"].replace(microsecond=0)
    first, last = (f"{start + timedelta(seconds=shift):%Y-%m-%dT%H:%M:%SZ}" for shift in (-1, 2))
    within = ["--results", _SCRATCH_RESULTS, "--start", first, "--end", last]
    mapping = ["--mapping", event["mapping"]] if event["mapping"] else []
    audit = shlex.join(["fo-pipeline", "audit", "--archive", event["archive"], *mapping, *within])
    settings = "".join(
        f"{name}={shlex.quote(value)} " for name, value in _changed(json.loads(event["settings"]), _DEFAULTS)
    )
    return f"{settings}{audit}\n{shlex.join(['fo-pipeline', 'events', *within])}"


def window(event_or_alarm_id: str, results: str) -> str:
    return shlex.join(["fo-pipeline", "window", event_or_alarm_id, "--results", results, "--output", "window.csv"])


def review(event: Answer, results: str) -> str:
    return shlex.join(["fo-pipeline", "review", event["event_id"], "confirmed", "--results", results, "--note", "why"])


def _changed(
    settings: dict[str, Any], defaults: dict[str, Any], prefix: str = ENVIRONMENT_PREFIX
) -> Iterator[tuple[str, str]]:
    """The settings that are not at their defaults, as environment variables."""
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _changed(value, defaults.get(name, {}), f"{prefix}{name.upper()}__")
        elif value != defaults.get(name):
            yield prefix + name.upper(), value if isinstance(value, str) else json.dumps(value)
