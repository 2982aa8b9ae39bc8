"""Tell the phases of one voltage from different buses by their angles, however the names write them."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fo_pipeline.channels.columns import Meaning

Angles = Callable[[Sequence[int]], np.ndarray | None]  # the first values of some columns, if they can be had
_Family = tuple[str | None, str, str]  # a PMU, and what owners' names have before and after one character
_MOST_IN_A_FAMILY = 6  # more than three phases and three sequences are numbered buses
_UNBALANCE_DEGREES = {"va": 5, "ia": 30}


def with_phases(meanings: dict[int, Meaning], angles: Angles) -> dict[int, Meaning]:
    """Owners that differ in one character, and whose angles are a third of a turn apart, are one owner's phases.

    Three lines' currents may lie so too, so currents count only under characters that a voltage has proved.
    """
    with_frequency = {(meaning.device, meaning.owner) for meaning in meanings.values() if meaning.variable == "freq"}
    proved: set[str] = set()
    renamed: dict[tuple[str | None, str], tuple[str, str]] = {}
    for variable in ("va", "ia"):
        for (device, before, after), columns in _families(meanings, variable).items():
            marks = "".join(columns)
            owners = {mark: (device, before + mark + after) for mark in marks}
            for three in (marks[first : first + 3] for first in range(len(marks) - 2)):
                if any(owners[mark] in renamed for mark in three) or (variable == "ia" and three not in proved):
                    continue
                if len(marks) > 3 and all(owners[mark] in with_frequency for mark in three):
                    continue
                if is_balanced(angles([columns[mark] for mark in three]), _UNBALANCE_DEGREES[variable]):
                    proved.add(three)
                    owner = _joined(before, after) if len(marks) < 6 or three.isalpha() else before + three[0] + after
                    renamed |= {owners[mark]: (owner, phase) for mark, phase in _phases(three, marks).items()}
    return {
        column: replace(meaning, owner=new[0], phase=new[1] if meaning.variable not in ("freq", "stat") else "")
        if (new := renamed.get((meaning.device, meaning.owner))) and not meaning.phase
        else meaning
        for column, meaning in meanings.items()
    }


def are_not_phases(meanings: dict[int, Meaning], angles: Angles) -> bool:
    """Whether the first voltage with phases A, B and C by name has live angles that say otherwise."""
    voltages: dict[tuple[str | None, str], dict[str, int]] = defaultdict(dict)
    for column, meaning in meanings.items():
        if meaning.variable == "va" and meaning.phase in ("a", "b", "c"):
            voltages[meaning.device, meaning.owner][meaning.phase] = column
    values = next((angles(list(three.values())) for three in voltages.values() if len(three) == 3), None)
    return values is not None and bool(np.isfinite(values).all(axis=0).any()) and not is_balanced(values, 30)


def _families(meanings: dict[int, Meaning], variable: str) -> dict[_Family, dict[str, int]]:
    """The columns of a variable by the one character in which their owners differ, where it ends a word."""
    families: dict[_Family, dict[str, int]] = defaultdict(dict)
    for column, meaning in meanings.items():
        if meaning.variable == variable and not meaning.phase:
            for match in re.finditer(r"[^\W_](?![^\W_])", meaning.owner):
                families[meaning.device, meaning.owner[: match.start()], meaning.owner[match.end() :]][match[0]] = (
                    column
                )
    return {family: columns for family, columns in families.items() if 3 <= len(columns) <= _MOST_IN_A_FAMILY}


def is_balanced(angles: np.ndarray | None, tolerance_degrees: float) -> bool:
    if angles is None or not (angles := angles[:, np.isfinite(angles).all(axis=0)]).size:
        return False
    for turn in (360, 2 * math.pi) if np.abs(angles).max() <= 2.001 * math.pi else (360,):
        apart = np.median(np.diff(angles, axis=0) / turn % 1, axis=1) * 360
        if any((np.abs(apart - third) < tolerance_degrees).all() for third in (120, 240)):
            return True
    return False


def _phases(three: str, marks: str) -> dict[str, str]:
    """By character: the three phases, and the sequences that stand beside them."""
    positive, others = ("pP1", "nNzZ02") if three.isalpha() else ("pP", "nNzZ0")
    sequences = {mark: "" if mark in positive else "other" for mark in marks if mark in positive + others}
    return sequences | dict(zip(three, "abc", strict=True))


def _joined(before: str, after: str) -> str:
    """The owner's name without the phase's word."""
    before = re.sub(r"(?i)(?<![^\W_])(l|ph|phs|phase)[\W_]*$", "", before)
    return ":".join(part for part in (before.rstrip(" _-:./|"), after.lstrip(" _-:./|")) if part)
