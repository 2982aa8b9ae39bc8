"""A status as lines for a reader, and as Prometheus's text format."""

from __future__ import annotations

import math
from datetime import datetime

from fo_pipeline.channels.notes import counted
from fo_pipeline.pipeline.health.status import Status
from fo_pipeline.pipeline.progress import spoken
from fo_pipeline.results.wording import moment

_SHOWN = 10


def status_lines(status: Status) -> list[str]:
    def when(time: datetime | None) -> str:
        return f"{moment(time)} UTC, {spoken((status.checked - time).total_seconds() / 3600)} ago" if time else "none"

    def length(seconds: float) -> str:
        return spoken(seconds / 3600) if seconds else "nothing"

    silent = [f"{terminal}, last heard on {day}" for terminal, day in status.silent_terminals.items()]
    return [
        "Healthy." if status.healthy else "Not healthy:",
        *(f"  {problem}" for problem in status.problems),
        f"Last night:        {when(status.last_night)}",
        f"Last sound night:  {when(status.last_sound_night)}",
        f"Newest data:       {when(status.newest_data)}",
        f"Due:               {length(status.due_s)}",
        f"Failed:            {length(status.failed_s)}",
        f"Posts owed:        {status.posts_owed:,}",
        f"Refused files:     {len(status.refused_files):,}",
        *_some(status.refused_files, "file"),
        f"Silent terminals:  {len(silent):,}",
        *_some(silent, "terminal"),
    ]


def prometheus_lines(status: Status) -> list[str]:
    """What has never happened was at time 0, and is infinitely old, so that an alert on its age fires."""
    night, sound = (time.timestamp() if time else 0 for time in (status.last_night, status.last_sound_night))
    age_s = math.inf if status.data_age_s is None else status.data_age_s
    gauges = (
        ("healthy", status.healthy, "1 if status found no problem"),
        ("last_night_timestamp_seconds", night, "When the last night ended"),
        ("last_sound_night_timestamp_seconds", sound, "When the last sound night ended"),
        ("data_age_seconds", age_s, "Age of the newest usable data"),
        ("due_seconds", status.due_s, "Length of the data that are due"),
        ("failed_seconds", status.failed_s, "Length of the data whose audit failed"),
        ("refused_files", len(status.refused_files), "Files in the inbox that could not be ingested"),
        ("silent_terminals", len(status.silent_terminals), "Terminals that have lately stopped giving usable data"),
        ("posts_owed", status.posts_owed, "Items that the webhook has not taken yet"),
    )
    label = status.results.translate(str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"}))
    return [
        line
        for name, value, meaning in gauges
        for line in (
            f"# HELP fo_pipeline_{name} {meaning}",
            f"# TYPE fo_pipeline_{name} gauge",
            f'fo_pipeline_{name}{{results="{label}"}} {"+Inf" if value == math.inf else format(value, ".15g")}',
        )
    ]


def _some(items: list[str], noun: str) -> list[str]:
    more = [f"And {counted(len(items) - _SHOWN, f'more {noun}')}; --format json lists all."] * (len(items) > _SHOWN)
    return [f"  {item}" for item in (*items[:_SHOWN], *more)]
