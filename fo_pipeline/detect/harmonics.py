"""Which harmonic the clearest line is, and which others go with it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fo_pipeline.detect.linking import frequency_ratio
from fo_pipeline.detect.probe import Probe
from fo_pipeline.signals.tone import Demodulator, Tone

_HIGHEST_ORDER = 16
_HIDDEN_ORDERS = (5, 3, 2)
_HIDDEN_SURPRISE = 9.0  # only a few dozen tests are made
_COHERENT_S, _MOST_GAIN = 40.0, 4.0  # a sharp mode stays in step this long, so averaging gains no more
_LEAST_BASELINE_WINDOWS = 12
_LOWEST_HZ = 0.018


def harmonic_orders(
    probe: Probe, tone: Tone, line: np.ndarray, others: Sequence[np.ndarray]
) -> tuple[int, tuple[int, ...]]:
    """The order of `line`, and every order seen above the fundamental."""
    lasting = [other for other in others if _lasts(other, line)]
    ratios = sorted(frequency_ratio(other, line) for other in lasting)
    order = 1
    for ratio, tolerance in ratios:
        fits = (m for m in range(order, _HIGHEST_ORDER + 1, order) if _is_whole(ratio * m, tolerance * m))
        # A line above this one implies a lower fundamental only by a simple ratio; chance offers the others.
        needed = next(fits, order)
        if ratio < 2.6 and (needed <= 5 * order or round(ratio * needed) == 1):
            order = needed
    order *= next((m for m in _HIDDEN_ORDERS if _present(probe, tone.divided(order * m))), 1)
    seen = {round(ratio * order) for ratio, tolerance in ratios if _is_whole(ratio * order, tolerance * order)}
    return order, tuple(sorted((seen | {order}) - {1}))


def _is_whole(value: float, tolerance: float) -> bool:
    return round(value) >= 1 and abs(value - round(value)) <= min(tolerance, 0.2)


def _lasts(other: np.ndarray, line: np.ndarray) -> bool:
    """A fault at the onset rings a mode that may lie at a harmonic ratio, but that dies away."""
    if other["frequency_hz"].mean() > line["frequency_hz"].mean():
        return True
    start, end = line["start_ns"].min(), line["end_ns"].max()
    return bool(other["end_ns"].max() - start >= 0.7 * (end - start) or other["start_ns"].min() - start > 30e9)


def _present(probe: Probe, tone: Tone) -> bool:
    """Whether a line too weak for the scan keeps step with the tone, well above the same channel before the onset."""
    first_s, last_s = tone.steady_span()
    if tone.frequency_hz < _LOWEST_HZ or (last_s - first_s) * tone.frequency_hz < 8:
        return False
    demodulate = Demodulator(tone, probe.time, probe.rate, min((last_s - first_s) / 3, 20))
    seconds, half = demodulate.seconds, demodulate.length_s / 2
    before = seconds + half < 0
    steady = (seconds >= first_s) & (seconds <= last_s)
    gain = float(np.clip((last_s - first_s) / _COHERENT_S, 1, _MOST_GAIN))
    for channel in (channel for terminal in probe.terminals for channel in terminal.channels.values()):
        phasors = demodulate(channel)
        quiet, during = (phasors[part & np.isfinite(phasors)] for part in (before, steady))
        if quiet.size >= _LEAST_BASELINE_WINDOWS and during.size >= 0.7 * steady.sum():
            power, samples = abs(during.mean()) ** 2, quiet.size / 3
            ratio = gain * power / max(np.mean(np.abs(quiet) ** 2), 1e-30)
            if power > 2 * during.var() and samples * math.log1p(ratio / samples) >= _HIDDEN_SURPRISE:
                return True
    return False
