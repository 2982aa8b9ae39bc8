"""How an answer is put into words, the same in a terminal and on a page."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime, tzinfo
from typing import Any


def source_text(site: str | None, beyond_terminal: str | None) -> str:
    if site is None:
        return "inconclusive"
    return f"beyond {beyond_terminal}" if beyond_terminal else site


def standing_source(answer: Mapping[str, Any]) -> str:
    """The source as it stands after review. It never names the first candidate of an inconclusive answer."""
    if answer.get("review") == "false":
        return "false event"
    if answer.get("review"):
        return source_text(answer["source_site"], answer["source_beyond"])
    return source_text(answer["site"], answer["beyond_terminal"])


def resemblance_text(answer: Mapping[str, Any]) -> str:
    """What a review found of a like event. It is empty if there is none, or if this event has a review of its own."""
    if answer.get("review") or not answer.get("resembles_event"):
        return ""
    source = source_text(answer["resembles_site"], answer["resembles_beyond"])
    return f"It resembles {answer['resembles_event']}, whose source on review was {source}."


def severity_text(answer: Mapping[str, Any]) -> str:
    return (answer["severity"] or "not rated") + (", standing" if answer["standing"] else "")


def moment(time: datetime, zone: tzinfo = UTC) -> str:
    """A local time carries its zone's initials, since one hour of each year comes twice."""
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M:%S{'' if zone is UTC else ' %Z'}}"


def duration_text(seconds: float) -> str:
    """
    >>> [duration_text(seconds) for seconds in (45, 600, 9000, 300_000)]
    ['45 s', '10.0 min', '2.5 h', '3.5 days']
    """
    for unit, size, least in (("days", 86_400, 172_800), ("h", 3600, 7200), ("min", 60, 120)):
        if seconds >= least:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s"


def percent(share: float) -> str:
    """Never rounds to a certainty.

    >>> [percent(share) for share in (0, 0.001, 0.714, 0.9999)]
    ['0%', '<1%', '71%', '>99%']
    """
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if share > 0.99 else f"{share:.0%}"


def figure(value: float) -> str:
    """Three significant digits, with no exponent at everyday sizes."""
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
