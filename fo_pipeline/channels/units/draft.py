"""A column on its way to being a channel, and a first look at its values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from fo_pipeline.channels.feed import Series
from fo_pipeline.recording import PER_UNIT, VARIABLES, unit_factor

_WINDOW = 3000  # frames looked at in one go
_SAMPLED = 12
_Finding = TypeVar("_Finding")


@dataclass(eq=False, kw_only=True)
class DraftChannel:
    """If it cannot be read safely, `doubt` gives the cause and the remedy."""

    name: str
    series: Series
    column: int
    variable: str
    terminals: Sequence[str]
    unit: str | None
    is_ruled: bool = False  # the user gave the unit
    is_checked: bool = True  # against its values; not so if the user gave this very channel's unit, or a store did
    usual_unit: str = ""
    nominal_hz: float | None = None
    deviation_from: float = 0.0  # the nominal frequency that `offset` adds
    scale: float = 1.0
    offset: float = 0.0
    max_windows: int | None = None
    phase: str = ""  # one of three that give a positive sequence
    is_per_unit: bool = False  # a frequency, which `scale` turns into hertz once the nominal one is known
    kept_unit: str = ""  # what an earlier export of the feed proved
    joined: Sequence[str] = ()  # other columns that went into it
    doubt: tuple[str, str] | None = None

    def windows(self) -> Iterator[tuple[int, np.ndarray]]:
        """First frames and values of stretches with any live value. Zeros are filler, and count as missing."""
        spans = self.series.spans
        step = max(_WINDOW, (spans[-1][1] - spans[0][0]) // self.max_windows if self.max_windows else 0)
        for low, high in spans:
            for first in range(low, high, step):
                values = self.window(first, min(first + _WINDOW, high))
                if np.isfinite(values).any():
                    yield first, values

    def window(self, first: int, stop: int) -> np.ndarray:
        values = self.series.frames([self.column], first, stop)[0].astype(np.float64)
        return np.where((np.abs(values) < 1e30) & (values != 0), values * self.scale + self.offset, np.nan)

    @cached_property
    def deciles(self) -> np.ndarray | None:
        """Of the first live values, from the least to the greatest."""
        live = next((np.sort(values[np.isfinite(values)]) for _, values in self.windows()), None)
        return None if live is None else live[np.arange(11) * (len(live) - 1) // 10]

    @property
    def level(self) -> float | None:
        """The median of the first live values."""
        return None if self.deciles is None else float(self.deciles[5])

    @property
    def is_filled(self) -> bool:
        """Whether its level is one value over and over, as a historian's filler is, and so proves nothing."""
        return self.deciles is None or self.deciles[5] in (self.deciles[4], self.deciles[6])

    @property
    def written_unit(self) -> str:
        """As a mapping states it."""
        return PER_UNIT if self.is_per_unit else self.unit or ""

    @property
    def factor(self) -> float:
        """What turns its values into the variable's base unit; 1 for per unit."""
        base = VARIABLES[self.variable].base_unit
        return unit_factor(self.variable, self.unit or base, base) or 1.0


def sampled(
    signals: Sequence[DraftChannel], fault_of: Callable[[DraftChannel], _Finding | None]
) -> list[tuple[DraftChannel, _Finding]]:
    """The signals with a fault. An export writes a variable one way, so all are tried only if a few show one."""
    if len(signals) > _SAMPLED and not any(map(fault_of, signals[:: len(signals) // _SAMPLED + 1])):
        return []
    return [(signal, fault) for signal in signals if (fault := fault_of(signal))]
