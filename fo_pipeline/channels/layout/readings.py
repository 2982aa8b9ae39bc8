"""What is decided of each column."""

from __future__ import annotations

from dataclasses import dataclass, field

from fo_pipeline.channels.columns import Column
from fo_pipeline.channels.feed import Terminal

# Why a column is left out.
UNKNOWN = "their names say nothing known"
NOT_NEEDED = "they are of no use here"
SPARE_PHASE = "another phasor gives their circuit"
OTHER_SEQUENCE = "they are no positive sequence"
DEAD = "they are dead or empty, and only values could say what they are"
EMPTY = "they are empty"
BY_MAPPING = "the mapping ignores them"
NO_UNIT = "they have no unit and the currents do as well"
NEGATIVE = "no magnitude is negative"
ROTOR = "they are a machine's own, and no bus's"
BESIDE_BRANCHES = "they are machines' powers in per unit, beside flows in MW"
HARMLESS = (NOT_NEEDED, SPARE_PHASE, OTHER_SEQUENCE, EMPTY, BY_MAPPING, ROTOR)  # the others are worth a warning


@dataclass(frozen=True)
class Tie:
    """What the values showed beside the column `other`: an angle `degrees` ahead of it, or else a small magnitude."""

    other: str
    degrees: float | None = None
    tolerance: float = 0.0


@dataclass(frozen=True)
class Reading:
    """A column with no terminals is left out, for `reason`."""

    variable: str = ""
    terminals: tuple[Terminal, ...] = ()
    unit: str = ""  # as the file states it
    phase: str = ""  # a, b or c, of three whose positive sequence is computed; b lags a
    follows: str = ""  # of phases b and c: the key of phase a's column
    reason: str = ""
    tie: Tie | None = None
    description: str = ""  # by which a kept layout knows a column whose name says little


@dataclass(frozen=True)
class Doubt:
    """What neither names nor values settle, until a mapping places these columns."""

    columns: tuple[Column, ...]
    cause: str
    remedy: str


@dataclass
class Layout:
    readings: dict[Column, Reading] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
