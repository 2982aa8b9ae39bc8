"""Turn a screened channel into frame-to-frame steps, with its gaps bridged.

Steps have no level, no angle wrap and little of the slow wander that dwarfs an oscillation.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.compiled import kernel

_SLOPE_FRAMES = 30
_SEARCH_BLOCK = 512


@kernel
def bridged_steps(values: np.ndarray, period: float, scale: float, complete: bool) -> tuple[np.ndarray, np.ndarray]:
    """Steps times `scale`, with a straight line across each gap, and the gaps as rows of (first, stop)."""
    steps = np.empty(values.size, np.float32)
    steps[:1] = 0
    earlier, later, out = values[:-1], values[1:], steps[1:]
    turn, per_turn, gain = np.float32(period), np.float32(1 / period if period else 0), np.float32(scale)
    for i in range(out.size):
        step = np.float32(later[i] - earlier[i])
        out[i] = gain * (step - turn * np.rint(step * per_turn))
    gaps = np.empty((0 if complete else values.size // 2 + 1, 2), np.int64)
    count, first = 0, _next_gap(values, values.size if complete else 0)
    while first < values.size:
        stop = first
        while stop < values.size and np.isnan(values[stop]):
            stop += 1
        steps[first : stop + 1] = _step_across(values, steps, first, stop, period, scale)
        gaps[count, 0], gaps[count, 1] = first, stop
        count, first = count + 1, _next_gap(values, stop)
    if values.size > 1 and not np.isnan(values[0]):
        steps[0] = steps[1]
    return steps, gaps[:count].copy()


@kernel
def frames_in_gaps(gaps: np.ndarray, firsts: np.ndarray, length: int, longest_ignored: float) -> np.ndarray:
    """For each window, in order of time, its frames that lie in gaps longer than `longest_ignored`."""
    lost, passed = np.zeros(firsts.size), 0
    for window in range(firsts.size):
        first, stop = firsts[window], firsts[window] + length
        while passed < len(gaps) and gaps[passed, 1] <= first:
            passed += 1
        for gap in range(passed, len(gaps)):
            if gaps[gap, 0] >= stop:
                break
            if gaps[gap, 1] - gaps[gap, 0] > longest_ignored:
                lost[window] += min(gaps[gap, 1], stop) - max(gaps[gap, 0], first)
    return lost


@kernel
def _next_gap(values: np.ndarray, start: int) -> int:
    """Counting by blocks vectorises; stopping at the first NaN would not."""
    for first in range(start, values.size, _SEARCH_BLOCK):
        block, missing = values[first : first + _SEARCH_BLOCK], 0
        for i in range(block.size):
            missing += block[i] != block[i]
        for i in range(block.size if missing else 0):
            if block[i] != block[i]:
                return first + i
    return values.size


@kernel
def _step_across(values: np.ndarray, steps: np.ndarray, first: int, stop: int, period: float, scale: float) -> float:
    """An angle keeps turning through a gap, so the slope beside it decides how many turns it made."""
    beside = steps[max(first - _SLOPE_FRAMES, 1) : first] if first > 1 else steps[stop + 1 : stop + 1 + _SLOPE_FRAMES]
    total, count = 0.0, 0
    for step in beside:
        if period and step == step:
            total += step
            count += 1
    slope = total / max(count, 1)
    if first == 0 or stop == values.size:
        return slope
    frames = stop - first + 1
    change = float(values[stop] - values[first - 1])
    if period:
        change -= period * np.rint((change - slope * frames / scale) / period)
    return scale * change / frames
