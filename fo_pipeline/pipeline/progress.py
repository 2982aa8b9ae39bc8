"""How far a run has come, and how long the rest should take."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable

from fo_pipeline.pipeline.plan import Plan
from fo_pipeline.spans import Span

_SCAN_SHARE = 0.7  # of a part's time, roughly; the rest is locating and committing


class Progress:
    """Written by the run's threads, and read by whoever displays it."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._lock, self._started = plan, threading.Lock(), time.monotonic()
        self.blocks, self._waiting = 0, set[Span]()
        self.parts = self.parts_done = 0
        self.add(plan.parts)

    def add(self, parts: Iterable[Span]) -> None:
        with self._lock:
            for part in parts:
                blocks = set(self._plan.blocks(part)) - self._waiting
                self._waiting |= blocks
                self.blocks += len(blocks)
                self.parts += 1

    def scanned(self, block: Span) -> None:
        with self._lock:
            self._waiting.discard(block)

    def finished_part(self) -> None:
        with self._lock:
            self.parts_done += 1

    @property
    def fraction(self) -> float:
        if not self.parts:
            return 1.0
        return _SCAN_SHARE * (1 - len(self._waiting) / self.blocks) + (1 - _SCAN_SHARE) * self.parts_done / self.parts

    def __str__(self) -> str:
        done = f"{self.parts_done} of {self.parts} parts done"
        if not self.fraction or self.parts_done == self.parts:
            return done
        remaining_s = (time.monotonic() - self._started) * (1 / self.fraction - 1)
        return f"{done}, about {spoken(remaining_s / 3600)} left"


def spoken(hours: float) -> str:
    """A length of time in the unit that suits it.

    >>> spoken(0.5), spoken(36), spoken(240)
    ('30 min', '36 h', '10 days')
    """
    if hours < 1 / 30:
        return f"{hours * 3600:.0f} s"
    if hours < 2:
        return f"{hours * 60:.0f} min"
    return f"{round(hours, 1):g} h" if hours < 48 else f"{round(hours / 24, 1):g} days"
