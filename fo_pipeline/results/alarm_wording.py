"""How alarms, loud channels and unsound circuits are put into words, the same in a terminal, a post and a page."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fo_pipeline.results.wording import duration_text, figure, moment

Row = Mapping[str, Any]
SITES_NAMED = 3
_QUANTITIES = {"vm": "voltage", "freq": "frequency", "va": "angle", "p": "P", "q": "Q", "im": "current"}


def quantity(variable: str) -> str:
    return _QUANTITIES[variable]


def swing_text(alarm: Row) -> str:
    return f"{figure(alarm['peak'])} {alarm['peak_unit']} RMS at {figure(alarm['frequency_hz'])} Hz"


def seen_text(alarm: Row) -> str:
    """The sites that see it most, which need not be its source."""
    named = [
        f"{one['site']} ({quantity(one['variable'])}, {figure(one['peak'])} {one['unit']})"
        for one in alarm["sites"][:SITES_NAMED]
    ]
    others = alarm["site_count"] - len(named)
    return ", ".join(named) + (f" and {others:,} more" if others else "")


def lasted_text(alarm: Row) -> str:
    how = "still running after" if alarm["ongoing"] else "went on past its first" if alarm["standing"] else "for"
    return f"{how} {duration_text(alarm['duration_s'])}"


def alarm_sentence(alarm: Row) -> str:
    return (
        f"{alarm['alarm_id']}: {swing_text(alarm)} (band {alarm['band']}) from {moment(alarm['start'])} UTC, "
        f"{lasted_text(alarm)}. Seen most at {seen_text(alarm)}."
    )


def loud_sentence(channel: Row) -> str:
    return (
        f"{channel['terminal']} at {channel['site']}, {quantity(channel['variable'])}: up to "
        f"{figure(channel['peak'])} {channel['unit']} RMS at {figure(channel['frequency_hz'])} Hz, "
        f"and usually {figure(channel['usual'])}."
    )


def unsound_sentence(spell: Row) -> str:
    when = f"from {moment(spell['start'])} to {moment(spell['end'])} UTC"
    return f"{spell['terminal']} at {spell['site']}: {spell['fault']} {when}."
