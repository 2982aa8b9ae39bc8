"""Which planted oscillation a spectral line belongs to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fits.draws.waveforms import Planted

_HIGHEST_ORDER = 5  # the harmonics above it lie so close that a chance peak would often meet one


def source_of(
    planted: Sequence[Planted],
    seconds: np.ndarray,
    phase: np.ndarray,
    window_s: float,
    rate: float,
    *,
    roughly: bool = False,
) -> tuple[int | None, bool]:
    """The number of the one whose frequency, or a harmonic's, the phase follows; and whether that is in doubt.

    It is in doubt of a line that follows none, but lies near a low harmonic of one that runs, or may be its sideband.

    `roughly` also takes the higher harmonics, and a fundamental that is followed only to within a twentieth.
    """
    frames, reach = (
        np.minimum(np.rint(seconds * rate), planted[0].hz.size - 1 if planted else 0).astype(int),
        window_s * rate / 2,
    )
    misfits, in_doubt = {}, False
    for number, one in enumerate(planted):
        first, last = np.flatnonzero(one.size > 0.02)[[0, -1]]
        if frames[0] - reach < last and frames[-1] + reach > first:
            ratio = (phase[-1] - phase[0]) / (2 * np.pi) / np.ptp(seconds) / np.median(one.hz[frames])
            in_doubt |= one.has_sidebands or any(abs(ratio - k) < (0.15 if k < 4 else 0.05) for k in one.orders)
        if (during := (frames >= first) & (frames <= last)).mean() < 0.6 or during.sum() < 4:
            continue
        lag, at_s = min(8, during.sum() // 2), seconds[during]
        turns = np.cumsum(one.hz)[frames[during]] / rate, phase[during] / (2 * np.pi)
        true_hz, seen_hz = ((part[lag:] - part[:-lag]) / (at_s[lag:] - at_s[:-lag]) for part in turns)
        for order in (k for k in one.orders if roughly or k <= _HIGHEST_ORDER):
            folded_hz = np.abs(order * true_hz - rate * np.rint(order * true_hz / rate))
            # A seventh of what the window resolves, and never so much that the harmonics would fill the band.
            allowed_hz = min(0.15 / window_s + 0.004 * seen_hz.mean(), 0.1 * true_hz.mean())
            off_hz = np.median(np.abs(folded_hz - seen_hz))
            if off_hz <= max(allowed_hz, 0.05 * true_hz.mean() * (roughly and order == 1)):
                misfits[off_hz / allowed_hz * order**0.5] = number
    return misfits[min(misfits)] if misfits else None, bool(in_doubt)
