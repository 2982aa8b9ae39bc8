"""A magnitude with its angle, and how two such phasors stand to each other."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fo_pipeline.channels.layout.proposals import Meanings
from fo_pipeline.channels.layout.quantities import Turning
from fo_pipeline.channels.layout.samples import TURNS, Samples
from fo_pipeline.channels.layout.texts import parted
from fo_pipeline.channels.names import plain_name
from fo_pipeline.recording import unit_named

_NUMBERED = re.compile(r"(?i)(?<![a-z])(pm|[vui]|voltage|current|phasors?|channel|ch)[ _#\[(]?(\d+)")
_FEWEST_FRAMES = 3
_STEADY = 0.8  # the length of a mean of unit phasors: a scatter of 38 degrees


@dataclass(eq=False)
class ColumnPhasor:
    """Either half may be absent. Columns that repeat a half come after the first."""

    kind: str  # v or i
    device: str | None
    owner: str
    phase: str
    magnitudes: list[int]
    angles: list[int]
    samples: Samples
    text: str  # the name or the description of its first column
    turn: float = 360.0
    number: int | None = None  # if its PMU's phasors are numbered one by one
    pmu: str = ""  # where a frequency or the file marks one off

    @property
    def columns(self) -> list[int]:
        return self.magnitudes + self.angles

    @property
    def label(self) -> str:
        """Its text less that number."""
        return self.text if self.number is None else _NUMBERED.sub(r"\1", self.text, count=1)

    @cached_property
    def level(self) -> float:
        return self.samples.level(self.magnitudes[0]) if self.magnitudes else 0.0

    @cached_property
    def values(self) -> np.ndarray | None:
        """Complex, and NaN where the magnitude is zero."""
        if not self.magnitudes or not self.angles:
            return None
        if not (pair := self.samples.together(self.magnitudes[0], self.angles[0])):
            return None
        size, angle = pair
        return np.where(size > 0, size, np.nan) * np.exp(2j * np.pi / self.turn * angle)

    @property
    def clock(self) -> object:
        return self.samples.clocks.get(self.angles[0]) if self.angles else None

    @cached_property
    def is_live(self) -> bool:
        """Whether its angle moves smoothly. That of a dead circuit is noise."""
        return self.values is not None and mean_direction(self.values[1:] * self.values[:-1].conj()) is not None

    @property
    def is_dead(self) -> bool:
        return bool(self.magnitudes and self.angles) and not self.is_live

    def is_faint_beside(self, voltage: ColumnPhasor) -> bool:
        """Whether it is no voltage of the grid. A station's lowest is 1.8% of its highest or more, and as steady."""
        if not 0 < self.level < 0.15 * voltage.level:
            return self.is_dead
        noise, own = (one.samples.noise(one.magnitudes[0]) / one.level for one in (voltage, self))
        return self.level < 0.015 * voltage.level or own > 5 * noise

    def over(self, other: ColumnPhasor) -> complex | None:
        """Its ratio to another, if the two keep step."""
        if self.values is None or other.values is None or self.clock != other.clock:
            return None
        direction = mean_direction(self.values * other.values.conj())
        return None if direction is None else direction * self.level / other.level


def mean_direction(values: np.ndarray) -> complex | None:
    values = values[np.abs(values) > 0]
    mean = complex(np.mean(values / np.abs(values))) if len(values) >= _FEWEST_FRAMES else 0
    return mean / abs(mean) if abs(mean) > _STEADY else None


def degrees_of(ratio: complex) -> float:
    return float(np.angle(ratio, deg=True))


def phasors_of(meanings: Meanings, samples: Samples, turning: Turning) -> list[ColumnPhasor]:
    """In the order of their columns. Several whose names were read alike are told apart by what else differs."""
    halves: dict[tuple[str, str | None, str, str], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for number, meaning in sorted(meanings.items()):
        if meaning.variable in ("vm", "va", "im", "ia"):
            halves[meaning.variable[0], meaning.device, meaning.owner, meaning.phase][
                meaning.variable[1] == "a"
            ].append(number)
    turns, phasors = _turns(meanings, samples, turning), []
    described = Counter(samples.columns[number].description for number in meanings)

    def text_of(number: int) -> str:
        column = samples.columns[number]
        return plain_name(
            column.description if column.description and described[column.description] == 1 else column.name
        )

    for (kind, device, owner, phase), (magnitudes, angles) in halves.items():
        parts, names = [(owner, magnitudes, angles)], list(map(text_of, magnitudes))
        if len(set(names)) == len(magnitudes) == len(angles) > 1:
            own = zip(parted(names)[1], magnitudes, angles, strict=True)
            parts = [(":".join(filter(None, (owner, mark.strip()))), [size], [angle]) for mark, size, angle in own]
        for name, sizes, own_angles in parts:
            text = text_of((sizes + own_angles)[0])
            phasor = ColumnPhasor(kind, device, name, phase, sizes, own_angles, samples, text)
            phasor.turn = turns[own_angles[0]] if own_angles else 360.0
            phasor.number = int(match[2]) if (match := _NUMBERED.search(text)) else None
            phasors.append(phasor)
    return sorted(phasors, key=lambda phasor: min(phasor.columns))


def _turns(meanings: Meanings, samples: Samples, turning: Turning) -> dict[int, float]:
    """By column, a full turn in its unit: as most that are marked alike turn, or as marked, or by their range."""
    marked: dict[str | None, list[int]] = defaultdict(list)
    for number, meaning in meanings.items():
        if meaning.variable in ("va", "ia"):
            marked[unit_named("va", samples.columns[number].unit or meaning.unit)].append(number)
    turns: dict[int, float] = {}
    for stated, numbers in marked.items():
        tried = numbers[:: len(numbers) // 24 + 1]
        unit = Counter(map(turning.unit, tried)).most_common(1)[0][0] or stated or _unit_by_range(samples, tried)
        turns |= dict.fromkeys(numbers, TURNS[unit])
    return turns


def _unit_by_range(samples: Samples, numbers: Sequence[int]) -> str:
    return "degree" if any(abs(samples.level(number)) > 1.001 * TURNS["rad"] for number in numbers) else "rad"
