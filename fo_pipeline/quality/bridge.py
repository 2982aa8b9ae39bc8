"""Turn a screened channel into frame-to-frame steps, with its gaps bridged.

Steps have no level, no angle wrap and little of the slow wander that dwarfs an oscillation.
"""

from __future__ import annotations

import numpy as np

from fo_pipeline.compiled import kernel

_SLOPE_FRAMES = 30


@kernel
def bridged_steps(values: np.ndarray, period: float, scale: float, complete: bool) -> tuple[np.ndarray, np.ndarray]:
    """Steps times `scale`, with a straight line across each gap, and the gaps as rows of (first, stop)."""
    steps = np.zeros(values.size, np.float32)
    earlier, later, out = values[:-1], values[1:], steps[1:]
    turn, per_turn, gain = np.float32(period), np.float32(1 / period if period else 0), np.float32(scale)
    for i in range(out.size):
        step = np.float32(later[i] - earlier[i])
        out[i] = gain * (step - turn * np.rint(step * per_turn))
    gaps = np.empty((0 if complete else values.size // 2 + 1, 2), np.int64)
    count, i = 0, 0
    while i < (0 if complete else values.size):
        if np.isnan(values[i]):
            first = i
            while i < values.size and np.isnan(values[i]):
                i += 1
            steps[first : i + 1] = _step_across(values, steps, first, i, period, scale)
            gaps[count, 0], gaps[count, 1] = first, i
            count += 1
        i += 1
    if values.size > 1 and not np.isnan(values[0]):
        steps[0] = steps[1]
    return steps, gaps[:count].copy()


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
