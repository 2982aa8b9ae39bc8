"""Terminals that report, but do not measure the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np

from fo_pipeline.times import aware

CircuitFault = Literal["out of service", "voltage and current swapped"]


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
