"""A column with the fraction of each second, such as FRACSEC beside SOC. No export says what it counts in."""

from __future__ import annotations

import numpy as np

from fo_pipeline.channels.frame_clock import NO_TIME, NS
from fo_pipeline.channels.notes import Notes
from fo_pipeline.channels.rates import STANDARD_RATES
from fo_pipeline.errors import InputError

_FIELD = 2**24  # in C37.118, the byte above these bits is the time quality
_USUAL_BASES = (1, 1000, 10**6, 10**9, _FIELD)


class Fractions:
    """Learns the counts in a second from the first rows that it is given."""

    def __init__(self, where: object, notes: Notes) -> None:
        self._where, self._notes = where, notes
        self._base = 0.0

    def added(self, seconds_ns: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """`NO_TIME` where either is missing, or the count is no part of a second."""
        known = (seconds_ns != NO_TIME) & (counts >= 0) & (counts < 2**32)
        if not known.any():
            return np.full(len(counts), NO_TIME)
        if not self._base:
            self._base = self._base_of(seconds_ns[known] // NS, counts[known])
            self._notes.fact(f"the fraction of a second is read in counts of 1/{self._base:,.0f}")
        counts = np.where(known, counts, 0)
        fraction = (counts % _FIELD if self._base <= _FIELD else counts) / self._base
        whole = np.rint(np.minimum(fraction, 1) * NS).astype(np.int64)
        return np.where(known & (fraction <= 1), seconds_ns + whole, NO_TIME)

    def _base_of(self, seconds: np.ndarray, counts: np.ndarray) -> float:
        """The count falls back, from one second to the next, by a whole second less a frame."""
        seconds, counts = np.unique(np.column_stack([seconds, counts]), axis=0).T
        ticks, steps = np.diff(seconds), np.diff(counts)
        if not (ticks == 0).any():  # one frame a second
            return float(next((base for base in _USUAL_BASES if counts.max() < base), _FIELD))
        step = float(np.quantile(steps[ticks == 0], 0.3, method="lower"))
        measured = step - float(np.quantile(steps[ticks == 1], 0.3, method="lower")) if (ticks == 1).any() else 0
        for base in _USUAL_BASES:  # rows may be absent at the turn of every second that there is
            is_standard = any(abs(base / step / rate - 1) < 0.005 for rate in STANDARD_RATES)
            if abs(measured / base - 1) < 0.02 or (
                is_standard and measured < base and np.ptp(counts) < base < 2 * np.ptp(counts)
            ):
                return float(base)
        if rate := next((rate for rate in STANDARD_RATES if abs(measured / step / rate - 1) < 0.02), None):
            return rate * step if step == 1 else measured
        cause = "its rows do not show what the fraction of a second is counted in"
        raise InputError(self._where, cause, "Export a few seconds or more, or whole stamps.")
