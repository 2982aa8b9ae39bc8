"""Terminals that report, but do not measure the grid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, get_args

import numpy as np

from fo_pipeline.spans import merged
from fo_pipeline.times import aware, duration

CircuitFault = Literal["out of service", "voltage and current swapped"]
CIRCUIT_FAULTS: tuple[CircuitFault, ...] = get_args(CircuitFault)


class UnsoundFrames(NamedTuple):
    first: int
    stop: int
    fault: CircuitFault


@dataclass(frozen=True, kw_only=True)
class UnsoundCircuit:
    """A terminal that screening set aside over [start, end)."""

    terminal: str
    site: str
    fault: CircuitFault
    start: datetime
    end: datetime

    def within(self, start: np.datetime64, end: np.datetime64) -> UnsoundCircuit | None:
        first, last = max(self.start, aware(start)), min(self.end, aware(end))
        return replace(self, start=first, end=last) if first < last else None


def unsound_circuits(
    terminal: str, site: str, frames: Iterable[UnsoundFrames], time: np.ndarray, rate: float
) -> tuple[UnsoundCircuit, ...]:
    """The same stretches by the clock."""

    def at(frame: int) -> datetime:
        return aware(time[frame] if frame < time.size else time[-1] + duration(1 / rate))

    return tuple(
        UnsoundCircuit(terminal=terminal, site=site, fault=fault, start=at(first), end=at(stop))
        for first, stop, fault in frames
    )


def joined(circuits: Iterable[UnsoundCircuit]) -> tuple[UnsoundCircuit, ...]:
    """One for each unbroken stretch of a terminal's fault, however the data were cut."""
    spans = defaultdict(list)
    for one in circuits:
        spans[one.terminal, one.site, one.fault].append((one.start, one.end))
    return tuple(
        UnsoundCircuit(terminal=terminal, site=site, fault=fault, start=start, end=end)
        for (terminal, site, fault), parts in spans.items()
        for start, end in merged(parts, timedelta(milliseconds=1))  # stamps are rounded
    )
