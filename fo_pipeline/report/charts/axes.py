"""Scales with their ticks: linear, logarithmic and the clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any

import numpy as np

Tick = tuple[float, str]
_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_CLOCK_STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(n * _MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
    *(n * _DAY for n in (1, 2, 4, 7, 14)),
)
_DECADE_TICKS = ((4, (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)), (12, (1, 1.5, 2, 3, 5, 7)), (math.inf, (1, 2, 5)))
_MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200)


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    label: str
    ticks: tuple[Tick, ...] = ()
    logarithmic: bool = False
    time_zone: str | None = None  # of a time axis; empty if it counts seconds from an event's start

    def share(self, value: Any) -> Any:
        """How far along the axis a value, or each of an array, lies: 0 at `low` and 1 at `high`."""
        if self.logarithmic:
            return np.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def linear(low: float, high: float, label: str, count: int = 6) -> Axis:
    """
    >>> [text for _, text in linear(-0.3, 1.1, "MW", 4).ticks]
    ['0', '0.5', '1']
    """
    if not high > low:
        low, high = low - 1, low + 1
    rough = (high - low) / count
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough * 0.999)
    values = [number * step for number in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]
    return Axis(low, high, label, tuple((value, f"{value:.6g}".replace("-", "\u2212")) for value in values))


def logarithmic(low: float, high: float, label: str) -> Axis:
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    factors = next(factors for widest, factors in _DECADE_TICKS if high / low <= widest)
    values = [factor * 10.0**decade for decade in decades for factor in factors]
    return Axis(low, high, label, tuple((value, f"{value:g}") for value in values if low <= value <= high), True)


def elapsed(first_s: float, last_s: float, count: int) -> Axis:
    return replace(linear(first_s, last_s, "Time from the event's start (s)", count), time_zone="")


def clock(start: datetime, end: datetime, zone: tzinfo = UTC, count: int = 9) -> Axis:
    """An axis in seconds since 1970, with ticks on round local times."""
    low, high, label = start.timestamp(), end.timestamp(), f"Time ({zone})"
    start, end = start.astimezone(zone), end.astimezone(zone)
    if (step := next((step for step in _CLOCK_STEPS if (high - low) / step <= count), None)) is None:
        return Axis(low, high, label, _month_ticks(start, end, count), time_zone=str(zone))
    # Counted on the wall clock, and on both sides of a change of daylight saving time.
    offsets = [(time.utcoffset() or timedelta()).total_seconds() for time in (start, end)]
    walls = range(math.ceil((low + min(offsets)) / step) * step, math.floor(high + max(offsets)) + 1, step)
    times = [datetime.fromtimestamp(wall, UTC).replace(tzinfo=zone) for wall in walls]
    style = "%Y-%m-%d" if step >= _DAY else "%H:%M" if step >= _MINUTE else "%H:%M:%S"
    style = f"%b %d {style}" if step < _DAY < high - low else style
    folds = (0, 1) if step <= _HOUR else (0,)
    seconds = {at for time in times for fold in folds if low <= (at := time.replace(fold=fold).timestamp()) <= high}
    ticks = tuple((at, f"{datetime.fromtimestamp(at, zone):{style}}") for at in sorted(seconds))
    return Axis(low, high, label if step >= _DAY else f"{label}, from {start:%Y-%m-%d}", ticks, time_zone=str(zone))


def _month_ticks(start: datetime, end: datetime, count: int) -> tuple[Tick, ...]:
    first, last = (12 * time.year + time.month - 1 for time in (start, end))
    step = next(step for step in _MONTH_STEPS if (last - first) / step <= count)
    months = (month for month in range(first, last + 1) if month % step == 0)
    times = [datetime(month // 12, month % 12 + 1, 1, tzinfo=start.tzinfo) for month in months]
    return tuple((time.timestamp(), f"{time:%Y}" if step >= 12 else f"{time:%Y-%m}") for time in times if time >= start)
