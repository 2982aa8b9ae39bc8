"""One small kernel for each fault. Each takes one channel, overwrites what is bad with NaN, and counts it."""

from __future__ import annotations

import math

import numpy as np

from fo_pipeline.compiled import kernel

STATUS_BAD = 0xF000  # C37.118: invalid, device error, sync lost, sorted by arrival

_BLOCK = 64
_SUSPECT = 6.5  # times a block's mean curvature
_SPIKE = 8.0  # times the local scatter of the steps
_NEAR, _AROUND = 4, 10  # frames on each side that give the local level, and the local scatter
_SKIRT = 2  # frames
_FLOAT_ROUNDING = 5e-7
_SHORTEST_FREEZE = 4
_CHANCE_OF_FREEZE = 1e-9
_COARSE = 0.25  # a channel that repeats this often can rest for many seconds


@kernel
def drop_zeros(values: np.ndarray) -> int:
    """An exact zero is a historian's filler; no live measurement rests on it."""
    count = 0
    for i in range(values.size):
        bad = values[i] == 0
        count += bad
        values[i] = np.nan if bad else values[i]
    return count


@kernel
def drop_outside(values: np.ndarray, low: float, high: float) -> int:
    count = 0
    for i in range(values.size):
        bad = (values[i] < low) | (values[i] > high)
        count += bad
        values[i] = np.nan if bad else values[i]
    return count


@kernel
def drop_frozen(values: np.ndarray, longest: int) -> int:
    """Drop repeats of a value, where the run is too long to come from rounding. A run keeps its first frame.

    A coarsely rounded channel repeats often, so the limit follows from the chance that a new value is repeated.
    """
    earlier, current, later = values[:-2], values[1:-1], values[2:]
    changes, repeats = 0, 0
    for i in range(current.size):
        changed = abs(current[i] - earlier[i]) > 0
        changes += changed
        repeats += changed & (later[i] == current[i])
    chance = (repeats + 1) / (changes + 2) if changes else 0.0
    # Repeats cluster where a signal turns, hence the factor of two.
    by_chance = int(2 * math.log(_CHANCE_OF_FREEZE) / math.log(chance + 1e-300))
    limit = longest if chance > _COARSE else max(_SHORTEST_FREEZE, by_chance)
    count, i, stride = 0, 0, _SHORTEST_FREEZE // 2
    while i + stride < values.size:
        if values[i] == values[i + stride]:
            first = last = i
            while first > 0 and values[first - 1] == values[i]:
                first -= 1
            while last + 1 < values.size and values[last + 1] == values[i]:
                last += 1
            if last - first >= limit:
                values[first + 1 : last + 1] = np.nan
                count += last - first
            i = max(i, last + 1 - stride)
        i += stride
    return count


@kernel
def drop_spikes(values: np.ndarray, period: float) -> int:
    """Drop excursions of up to four frames; steps stay. `period` is a full turn for an angle, else 0.

    This also removes the stray value in the middle of an angle wrap.
    """
    curvature = _curvature(values, period)
    means, peaks = _block_means_and_peaks(curvature)
    spikes = np.zeros(values.size, np.bool_)
    level, scratch = np.empty(2 * _AROUND + 1), np.empty(2 * _AROUND + 1)
    found, resolution = False, -1.0
    for block in range(means.size):
        limit = _SUSPECT * min(means[max(block - 1, 0)], means[block], means[min(block + 1, means.size - 1)])
        if peaks[block] <= limit:
            continue
        if resolution < 0:
            resolution = _resolution(curvature)
        for centre in range(block * _BLOCK, (block + 1) * _BLOCK):
            if curvature[centre] > max(limit, 0.5 * _SPIKE * resolution):
                for frame in range(max(centre - 2, 0), min(centre + 3, values.size)):
                    if not spikes[frame] and _stands_out(values, frame, period, resolution, level, scratch):
                        spikes[frame] = found = True
    return _drop_with_skirts(values, spikes) if found else 0


@kernel
def _drop_with_skirts(values: np.ndarray, spikes: np.ndarray) -> int:
    """A spike wider than a frame has been through the PMU's filter, which leaves a little of it on each side."""
    count = 0
    for frame in np.flatnonzero(spikes):
        i = int(frame)
        skirt = _SKIRT if spikes[max(i - 2, 0) : i + 3].sum() > 1 else 0
        for j in range(max(i - skirt, 0), min(i + skirt + 1, values.size)):
            count += values[j] == values[j]
            values[j] = np.nan
    return count


@kernel
def _curvature(values: np.ndarray, period: float) -> np.ndarray:
    """The size of each second difference, padded to whole blocks. Beside a gap, one step stands in for the pair."""
    curvature = np.empty((values.size + _BLOCK - 1) // _BLOCK * _BLOCK, np.float32)
    curvature[:1], curvature[max(values.size - 1, 0) :] = 0, 0
    earlier, current, later, out = values[:-2], values[1:-1], values[2:], curvature[1:]
    turn, per_turn, zero = np.float32(period), np.float32(1 / period if period else 0), np.float32(0)
    for i in range(current.size):
        before, after = np.float32(current[i] - earlier[i]), np.float32(later[i] - current[i])
        before -= turn * np.rint(before * per_turn)
        after -= turn * np.rint(after * per_turn)
        size = abs((after if after == after else zero) - (before if before == before else zero))
        out[i] = size if size > np.float32(_FLOAT_ROUNDING) * abs(np.float32(current[i])) else zero
    return curvature


@kernel
def _block_means_and_peaks(curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes = curvature.reshape(-1, _BLOCK)
    bits = sizes.view(np.int32)  # positive floats order as integers do, and only an integer maximum vectorises
    means, peaks = np.empty(len(sizes), np.float32), np.empty(len(sizes), np.int32)
    for block in range(len(sizes)):
        total, peak = np.float32(0), np.int32(0)
        for i in range(sizes.shape[1]):
            total += sizes[block, i]
            peak = max(peak, bits[block, i])
        means[block], peaks[block] = total / _BLOCK, peak
    return means, peaks.view(np.float32)


@kernel
def _resolution(curvature: np.ndarray) -> float:
    """The step to which the channel is rounded. One that is flat but for its spikes shows none."""
    sample = curvature[:: max(1, curvature.size // 4096)]
    smallest, rough = np.inf, 0
    for size in sample:
        if size > 0:
            smallest, rough = min(smallest, size), rough + 1
    return smallest if rough > 0.02 * sample.size else 0.0


@kernel
def _stands_out(
    values: np.ndarray, frame: int, period: float, resolution: float, level: np.ndarray, scratch: np.ndarray
) -> bool:
    if np.isnan(values[frame]):
        return False
    first, stop = max(frame - _AROUND, 0), min(frame + _AROUND + 1, values.size)
    steps = 0
    for i in range(first + 1, stop):
        step = _wrapped(values[i] - values[i - 1], period)
        if step == step:
            level[steps] = scratch[steps] = step
            steps += 1
    if steps < _NEAR:
        return False
    slope = _median(scratch, steps)
    for i in range(steps):
        scratch[i] = abs(level[i] - slope)
    scatter = max(_median(scratch, steps), resolution)
    # The wrap is moved off the half turn, or a value lying there would split its neighbours in two.
    near = 0
    for i in range(max(frame - _NEAR, 0), min(frame + _NEAR + 1, values.size)):
        offset = _wrapped(values[i] - values[frame] - slope * (i - frame), period)
        if offset == offset:
            scratch[near] = offset + period if offset < -0.25 * period else offset
            near += 1
    return near > _NEAR and abs(_median(scratch, near)) > _SPIKE * scatter + 1e-6 * abs(values[frame])


@kernel
def _wrapped(change: float, period: float) -> float:
    return change - period * np.rint(change / period) if period else change


@kernel
def _median(values: np.ndarray, count: int) -> float:
    """Of the first `count`, which it sorts. NumPy's takes seconds to compile, and allocates."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return values[count // 2]
