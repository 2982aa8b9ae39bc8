"""The hourly estimates of natural modes, sorted into one history for each mode."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np

from fo_pipeline.results.lake import Lake
from fo_pipeline.results.periods import Period

LOW_DAMPING = 0.03  # below it, planners take a mode for a risk
LOOKBACK = timedelta(days=30)  # for what is usual

_SAME_MODE, _CLEARED = 0.025, 0.04  # shares of the frequency
_LATEST, _LEAST_EARLIER = 4, 6  # estimates
_STALE_S = 6 * 3600
_WORRYING, _LOST_SHARE = 0.05, 0.3


@dataclass(frozen=True, eq=False)
class ModeHistory:
    """Arrays are in order of time."""

    seconds: np.ndarray  # since 1970, at the middle of the data behind each estimate
    frequency_hz: np.ndarray
    damping_percent: np.ndarray
    error_percent: np.ndarray
    leading_site: np.ndarray

    def __getitem__(self, chosen: slice | np.ndarray) -> ModeHistory:
        return ModeHistory(*(getattr(self, name)[chosen] for name in self.__dataclass_fields__))

    def between(self, first_s: float, last_s: float) -> ModeHistory:
        return self[slice(*np.searchsorted(self.seconds, [first_s, last_s]))]

    def thinned(self, first_s: float, last_s: float, count: int) -> ModeHistory:
        """In each of so many steps of time, the estimate with the median damping."""
        some = self.between(first_s, last_s)
        step = ((some.seconds - first_s) / (last_s - first_s) * count).astype(int)
        _, firsts, sizes = np.unique(step, return_index=True, return_counts=True)
        return some[np.lexsort([some.damping_percent, step])[firsts + (sizes - 1) // 2]]

    @cached_property
    def hz(self) -> float:
        return float(np.median(self.frequency_hz))

    @cached_property
    def sites(self) -> list[str]:
        return [site for site, _ in Counter(self.leading_site.tolist()).most_common(3) if site]

    @cached_property
    def _latest(self) -> int:
        return min(_LATEST, int(np.sum(self.seconds >= self.seconds[-1] - _STALE_S)))

    @cached_property
    def latest_percent(self) -> float:
        return float(np.median(self.damping_percent[-self._latest :]))

    @cached_property
    def usual_percent(self) -> float | None:
        earlier = self.damping_percent[: -self._latest]
        return float(np.median(earlier)) if earlier.size >= _LEAST_EARLIER else None

    @cached_property
    def is_losing_damping(self) -> bool:
        """By more than its estimates err, or than they usually scatter."""
        if self.usual_percent is None or self.latest_percent >= 100 * _WORRYING:
            return False
        scatter = 1.48 * np.median(np.abs(self.damping_percent[: -self._latest] - self.usual_percent))
        error = max(scatter, np.median(self.error_percent[-self._latest :])) / np.sqrt(self._latest)
        return bool(self.usual_percent - self.latest_percent >= max(3.5 * error, _LOST_SHARE * self.usual_percent))

    @property
    def is_weak(self) -> bool:
        return self.latest_percent < 100 * LOW_DAMPING


def read_mode_histories(lake: Lake, span: Period) -> list[ModeHistory]:
    """Of the modes that were measured in the span, from `LOOKBACK` before it. The least damped come first."""
    columns = (
        '(epoch(start) + epoch("end")) / 2 AS seconds, frequency_hz, 100 * damping_ratio, 100 * damping_error, '
        "coalesce(sites[1].site, '')"
    )
    sql = f'SELECT {columns} FROM modes WHERE "end" > ? AND start < ? ORDER BY seconds, frequency_hz'
    left = ModeHistory(*(column.to_numpy() for column in lake.stream(sql, (span[0] - LOOKBACK, span[1])).read_all()))
    modes = []
    while left.seconds.size:  # the commonest frequency first, since over months the estimates fill every gap
        hertz = np.sort(left.frequency_hz)
        low, high = (np.searchsorted(hertz, hertz * (1 + side * _SAME_MODE)) for side in (-1, 1))
        densest = np.argmax(high - low)
        is_own = np.abs(left.frequency_hz / np.median(hertz[low[densest] : high[densest]]) - 1) <= _CLEARED
        modes.append(left[is_own])
        left = left[~is_own]
    current = [mode for mode in modes if mode.seconds[-1] >= span[0].timestamp()]
    return sorted(current, key=lambda mode: mode.latest_percent)


def nearest_mode(modes: list[ModeHistory], hz: float) -> ModeHistory | None:
    return min(
        (one for one in modes if abs(hz / one.hz - 1) <= _CLEARED), key=lambda one: abs(one.hz - hz), default=None
    )
