"""What a reader inferred, assumed or set aside. `inspect` shows all of it; warnings are logged on every read."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

log = logging.getLogger(__name__)


@dataclass
class Notes:
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def fact(self, text: str) -> None:
        if text not in self.facts:
            self.facts.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def include(self, other: Notes) -> None:
        self.facts = list(dict.fromkeys(self.facts + other.facts))
        self.warnings = list(dict.fromkeys(self.warnings + other.warnings))


def some(names: Sequence[str], limit: int = 4) -> str:
    """A few of the names, quoted so that none can pass for anything but text.

    >>> some(["a", "b", "c"], limit=2)
    "'a', 'b' and 1 more"
    """
    shown = ", ".join(repr(name[:80]) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def stamp_text(time: np.datetime64) -> str:
    """An instant to the nearest millisecond, as exports write it."""
    return str(np.datetime_as_string(time + np.timedelta64(500, "us"), "ms", "UTC"))


def log_notes(notes: Sequence[tuple[object, Notes]]) -> None:
    """Log each note once, however many files it is true of."""
    places: dict[tuple[int, str], list[object]] = {}
    for where, noted in notes:
        for level, texts in ((logging.WARNING, noted.warnings), (logging.INFO, noted.facts)):
            for text in texts:
                places.setdefault((level, text), []).append(where)
    for (level, text), wheres in places.items():
        others = f" and {counted(len(wheres) - 1, 'other')}" if len(wheres) > 1 else ""
        log.log(level, "%s%s: %s", wheres[0], others, text)
