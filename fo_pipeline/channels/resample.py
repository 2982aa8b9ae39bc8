"""Change of rate through a windowed sinc, which keeps aliases out on the way down and images on the way up."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import i0

from fo_pipeline.channels.frame_clock import true_runs

# In terms of the lower rate: flat to 0.35 of it, and 70 dB down from 0.5, its Nyquist limit.
_CUTOFF, _HALF_WIDTH, _KAISER_BETA = 0.425, 15, 7.0
_NEVER_ZERO = ("vm", "freq")


def reach(ratio: float) -> int:
    """Input frames needed on either side of an output frame, where `ratio` is input rate over output rate."""
    return math.ceil(_HALF_WIDTH * max(ratio, 1.0)) + 1


def resample(values: np.ndarray, positions: np.ndarray, ratio: float, variable: str) -> np.ndarray:
    """Rows of `values` at fractional `positions`, which lie `reach` frames inside them. Gaps stay gaps."""
    nearest = np.rint(positions - 1e-3).astype(np.intp)  # the nudge settles every tie the same way
    if variable == "stat":  # a flagged sample taints the frames that it weighs on
        flags = maximum_filter1d(np.nan_to_num(values), 2 * math.ceil(2 * max(ratio, 1.0)) + 1, axis=1)
        return np.where(np.isnan(values[:, nearest]), np.nan, flags[:, nearest])
    present = np.isfinite(values) & ((values != 0) | (variable not in _NEVER_ZERO))
    is_angle = variable in ("va", "ia")
    filled = np.array([_filled(row, ok, is_angle, reach(ratio)) for row, ok in zip(values, present, strict=True)])
    result = np.zeros((len(values), len(positions)))
    for tap, weight in enumerate(_weights(positions - nearest, ratio), 1 - reach(ratio)):
        result += filled[:, nearest + tap] * weight
    if is_angle:
        result = (result + 180) % 360 - 180
    return np.where(present[:, nearest], result, values[:, nearest])


def _weights(fractions: np.ndarray, ratio: float) -> np.ndarray:
    distinct, which = np.unique(fractions.round(4), return_inverse=True)
    distance = (np.arange(1 - reach(ratio), reach(ratio))[:, None] - distinct) / max(ratio, 1.0)
    taper = i0(_KAISER_BETA * np.sqrt(np.clip(1 - (distance / _HALF_WIDTH) ** 2, 0, None))) - 1
    weights = np.sinc(2 * _CUTOFF * distance) * taper
    # Take out the first moment, so that an angle that turns steadily gets no ripple.
    weights -= distance * taper * (weights * distance).sum(axis=0) / (taper * distance**2).sum(axis=0)
    return (weights / weights.sum(axis=0))[:, which]


def _filled(row: np.ndarray, present: np.ndarray, is_angle: bool, margin: int) -> np.ndarray:
    """Bridge short gaps, and mirror the data into long ones, so that the filter does not ring at an edge."""
    known = np.flatnonzero(present)
    if not len(known):
        return np.zeros(len(row))
    samples = row[known].astype(np.float64)
    filled = np.interp(np.arange(len(row)), known, np.unwrap(samples, period=360) if is_angle else samples)
    steps = np.arange(1, margin + 1)
    for first, stop in true_runs(~present):
        at_edge = first == 0 or stop == len(row)
        if at_edge or stop - first >= margin:
            inward = steps[: (stop - first) // (1 if at_edge else 2)]
            if first > 0:
                filled[first - 1 + inward] = 2 * filled[first - 1] - filled[np.maximum(first - 1 - inward, 0)]
            if stop < len(row):
                filled[stop - inward] = 2 * filled[stop] - filled[np.minimum(stop + inward, len(row) - 1)]
    return filled
