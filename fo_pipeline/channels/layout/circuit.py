"""The phasors of one voltage or current, and how well their values fit their parts in it."""

from __future__ import annotations

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, field

from fo_pipeline.channels.layout.phasors import ColumnPhasor, degrees_of

# A grid's voltages are unbalanced by 3% at most, which moves a phase by under 4 degrees. Light loads are more so.
VOLTAGE_DEGREES, CURRENT_DEGREES = 5, 30
SMALL = 0.15  # of the positive sequence: the most that the other two are, short of a fault or a very light load
SAME = 0.03  # a PMU's positive sequence and the computed one: 1% of vector error for each, and some room
_THIRD = cmath.exp(2j * cmath.pi / 3)


@dataclass(eq=False)
class Circuit:
    """The first phase is the one that the positive sequence lies along."""

    phases: list[ColumnPhasor] = field(default_factory=list)
    positive: ColumnPhasor | None = None
    others: list[ColumnPhasor] = field(default_factory=list)
    owner: str = ""
    is_named: bool = False  # its names give its phases
    is_undecided: bool = False  # dead, and perhaps a phase of something
    is_doubtful: bool = False  # live, and perhaps a phase of something

    @property
    def members(self) -> list[ColumnPhasor]:
        return [*self.phases, *filter(None, [self.positive]), *self.others]

    @property
    def lead(self) -> ColumnPhasor:
        return self.positive or self.members[0]

    def is_borne_out(self) -> bool:
        """Whether its values fit, or are all dead."""
        if not self.lead.is_live:
            return not any(phasor.is_live for phasor in self.phases)
        if any(phasor.level > 4 * SMALL * self.lead.level for phasor in self.others):
            return False
        if self.lead.kind == "v" and not all(phasor.is_faint_beside(self.lead) for phasor in self.others):
            return False
        if self.phases and self.positive:
            return miss(self.phases, self.positive) < SMALL
        return not self.phases or imbalance(self.phases) <= 1.5 * CURRENT_DEGREES


def imbalance(three: Sequence[ColumnPhasor]) -> float:
    """Degrees by which three phasors miss being a third of a turn apart, in either order; 180 if one is dead."""
    second, third = (phasor.over(three[0]) for phasor in three[1:])
    if second is None or third is None or not all(phasor.is_live for phasor in three):
        return 180
    return min(max(abs(degrees_of(second * turn)), abs(degrees_of(third / turn))) for turn in (_THIRD, 1 / _THIRD))


def miss(phases: Sequence[ColumnPhasor], phasor: ColumnPhasor) -> float:
    """How far the positive sequence of three phases is from a phasor, as a share of it."""
    a, b, c = (phase.over(phasor) for phase in phases)
    if a is None or b is None or c is None:
        return 1.0
    return abs(max(((a + b * turn + c / turn) / 3 for turn in (_THIRD, 1 / _THIRD)), key=abs) - 1)
