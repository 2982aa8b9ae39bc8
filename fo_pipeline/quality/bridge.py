"""Turn a screened channel into frame-to-frame steps, with its gaps bridged.

Steps have no level, no angle wrap and little of the slow wander that dwarfs an oscillation.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.compiled import kernel, part_of_kernel

_SLOPE_FRAMES = 30


def bridged_steps(values: np.ndarray, period: float, scale: float, complete: bool) -> tuple[np.ndarray, np.ndarray]:
    """Steps times `scale`, with a straight line across each gap, and the gaps as rows of (first, stop)."""
    steps, gaps = np.empty(values.size, np.float32), np.empty((0, 2), np.int64)
    if not complete:
        lost = np.zeros(values.size + 2, bool)
        np.isnan(values, out=lost[1:-1])
        gaps = np.flatnonzero(lost[1:] != lost[:-1]).reshape(-1, 2)
    steps[:1] = 0
    _fill_steps(values, gaps, period, scale, steps)
    if values.size > 1 and not np.isnan(values[0]):
        steps[0] = steps[1]
    return steps, gaps


def frames_in_gaps(gaps: np.ndarray, firsts: np.ndarray, length: int, longest_ignored: float) -> np.ndarray:
    """For each window, in order of time, its frames that lie in gaps longer than `longest_ignored`."""
    lost = np.zeros(firsts.size)
    if len(gaps):
        _count_lost(gaps, firsts, length, longest_ignored, lost)
    return lost


@kernel
def _fill_steps(values: np.ndarray, gaps: np.ndarray, period: float, scale: float, steps: np.ndarray) -> None:
    turn, per_turn, gain = np.float32(period), np.float32(1 / period if period else 0), np.float32(scale)
    for i in range(values.size - 1):
        step = np.float32(values[i + 1] - values[i])
        steps[i + 1] = gain * (step - turn * np.rint(step * per_turn))
    for gap in range(len(gaps)):
        across = _step_across(values, steps, gaps[gap, 0], gaps[gap, 1], period, scale)
        for i in range(gaps[gap, 0], min(gaps[gap, 1] + 1, steps.size)):
            steps[i] = across


@kernel
def _count_lost(gaps: np.ndarray, firsts: np.ndarray, length: int, longest_ignored: float, lost: np.ndarray) -> None:
    passed = 0
    for window in range(firsts.size):
        first, stop = firsts[window], firsts[window] + length
        while passed < len(gaps) and gaps[passed, 1] <= first:
            passed += 1
        for gap in range(passed, len(gaps)):
            if gaps[gap, 0] >= stop:
                break
            if gaps[gap, 1] - gaps[gap, 0] > longest_ignored:
                lost[window] += min(gaps[gap, 1], stop) - max(gaps[gap, 0], first)


@part_of_kernel
def _step_across(values: np.ndarray, steps: np.ndarray, first: int, stop: int, period: float, scale: float) -> float:
    """An angle keeps turning through a gap, so the slope beside it decides how many turns it made."""
    low, high = (max(first - _SLOPE_FRAMES, 1), first) if first > 1 else (stop + 1, stop + 1 + _SLOPE_FRAMES)
    total, count = 0.0, 0
    for i in range(low, min(high, steps.size) if period else 0):
        if steps[i] == steps[i]:
            total += steps[i]
            count += 1
    slope = total / max(count, 1)
    if first == 0 or stop == values.size:
        return slope
    frames = stop - first + 1
    change = float(values[stop] - values[first - 1])
    if period:
        change -= period * np.rint((change - slope * frames / scale) / period)
    return scale * change / frames
