"""Find the frame rate behind stamps that are rounded, jittered, repeated or partly absent."""

from __future__ import annotations

import numpy as np

from fo_pipeline.channels.frame_clock import NS, FrameClock
from fo_pipeline.channels.limits import MAX_RATE, MIN_RATE
from fo_pipeline.errors import InputError

STANDARD_RATES = (1, 2, 5, 6, 10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120, 200, 240)
_ROUNDING_NS = 1_100_000  # a stamp cut to the millisecond is this near its frame


class RateError(InputError):
    """A rate outside the limits."""


def clock_through(where: object, rate: float, time_ns: int, scatter_ns: float = 0) -> FrameClock:
    """The clock with a frame at an instant. It is aligned to UTC seconds if rounding explains the difference."""
    if not MIN_RATE <= rate <= MAX_RATE:
        cause = f"{rate:.4g} frames a second is outside the limits of {MIN_RATE} and {MAX_RATE:,}"
        raise RateError(where, cause, "Give phasors at their full rate. If times are not seconds, set `time_unit`.")
    if rate != round(rate):
        return FrameClock(rate, time_ns)
    frames = time_ns % NS * rate / NS
    offset_ns = round((frames - round(frames)) * NS / rate)
    return FrameClock(float(rate), offset_ns if abs(offset_ns) > _ROUNDING_NS + 2.5 * scatter_ns else 0)


def fitted_clock(where: object, stamps: np.ndarray) -> FrameClock | None:
    """The clock on which nearly all of the distinct stamps have a frame of their own, if there is one."""
    stamps = _densest(stamps if (np.diff(stamps) > 0).all() else np.unique(stamps))
    if len(stamps) < 2:
        return None
    seconds = (stamps - stamps[0]) / NS
    steps = np.diff(seconds)
    typical = float(np.median(steps))
    single = steps[np.abs(steps / typical - 1) < 0.45]
    measured = 1 / float(single.mean()) if len(single) else 1 / typical
    rates = sorted({*STANDARD_RATES, max(1, round(measured))})
    near: list[float] = [rate for rate in rates if 0.7 <= rate * typical <= 1.45]
    faster: list[list[float]] = [
        [rate] for rate in rates if 1.45 < rate * typical <= 4.2 and rate * steps.min() < 1.45
    ]  # most rows are absent
    for choices in (near, *faster, [measured]):
        fits = {rate: _fit(seconds, rate) for rate in choices}
        # A measured rate fits rounded stamps a little better than the true one, so standard rates get a head start.
        rate = max(fits, key=lambda rate: abs(fits[rate]) + 0.05 * (rate in STANDARD_RATES), default=0)
        if rate and abs(fits[rate]) >= (0.45 if choices is near else 0.9):
            turns = float(np.angle(fits[rate])) / (2 * np.pi)
            scatter = float(np.std((seconds * rate - turns + 0.5) % 1)) / rate
            return clock_through(where, rate, int(stamps[0]) + round(turns / rate * NS), scatter * NS)
    return None


def counted_rate(stamps: np.ndarray) -> tuple[int, int] | None:
    """For rows that come in bunches under about one stamp: their rate, and the nanoseconds from bunch to bunch."""
    steps = np.diff(stamps)
    if len(steps) < 2 or np.mean(steps < 0) > 0.01 or not (steps > 0).any():
        return None
    starts = np.flatnonzero(steps > np.mean(np.clip(steps, 0, np.quantile(steps, 0.999)))) + 1
    sizes, lengths = np.diff(starts), np.diff(stamps[starts])
    if not len(sizes):
        return None
    # Rounding half to even gives stamps a row more and a row less by turns.
    usual = (np.abs(sizes - np.median(sizes)) <= 2) & (lengths < 1.5 * np.median(lengths))
    measured = sizes[usual].sum() / max(1, lengths[usual].sum()) * NS
    rate = min(STANDARD_RATES, key=lambda rate: abs(measured - rate))
    return (rate, int(np.median(lengths))) if abs(measured / rate - 1) < 0.02 else None


def phase_of(positions: np.ndarray) -> float:
    """How far fractional frame numbers lie from whole ones on the whole, from -0.5 to 0.5."""
    return float(np.angle(np.exp(2j * np.pi * (positions % 1)).mean())) / (2 * np.pi)


def _densest(stamps: np.ndarray) -> np.ndarray:
    """The longest stretch with no hole of a day: stray stamps would cost the fit its precision."""
    return max(np.split(stamps, np.flatnonzero(np.diff(stamps // NS) > 86_400) + 1), key=len)


def _fit(seconds: np.ndarray, rate: float) -> complex:
    """The mean phasor of the stamps at a rate: 1 in size if all are on frames, 0 if frames are shared."""
    phasor = complex(np.exp(2j * np.pi * rate * seconds).mean())
    frames = np.rint(seconds * rate - np.angle(phasor) / (2 * np.pi))
    return phasor if np.mean(np.diff(frames) == 0) < 0.08 else 0
