"""One small function for each fault. Each takes one channel, overwrites what is bad with NaN, and counts it."""

from __future__ import annotations

import math

import numpy as np

from fo_pipeline.compiled import kernel, part_of_kernel

STATUS_BAD = 0xF000  # C37.118: invalid, device error, sync lost, sorted by arrival

_BLOCK = 64
_SUSPECT = 6.5  # times a block's mean curvature
_SPIKE = 8.0  # times the local scatter of the steps
_NEAR, _AROUND = 4, 10  # frames on each side that give the local level, and the local scatter
_SKIRT = 2  # frames
_FLOAT_ROUNDING = 5e-7
_SHORTEST_FREEZE = 4
_CHANCE_OF_FREEZE = 1e-9
_NOTICEABLE = 0.02  # a share of the frames
_COARSE = 0.25  # a channel that repeats this often can rest for many seconds


def drop_zeros(values: np.ndarray) -> int:
    """An exact zero is a historian's filler; no live measurement rests on it."""
    if count := int(np.count_nonzero(is_zero := values == 0)):
        values[is_zero] = np.nan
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
    changes, repeats = 0, 0
    for i in range(values.size - 2):
        changed = abs(values[i + 1] - values[i]) > 0
        changes += changed
        repeats += changed & (values[i + 2] == values[i + 1])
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
                for frame in range(first + 1, last + 1):
                    values[frame] = np.nan
                count += last - first
            i = max(i, last + 1 - stride)
        i += stride
    return count


def drop_spikes(values: np.ndarray, period: float) -> int:
    """Drop excursions of up to four frames; steps stay. `period` is a full turn for an angle, else 0.

    This also removes the stray value in the middle of an angle wrap.
    """
    blocks = -(-values.size // _BLOCK)
    curvature, (means, peaks) = np.empty(blocks * _BLOCK, np.float32), np.empty((2, blocks), np.float32)
    curvature[0], curvature[values.size - 1 :] = 0, 0
    _curvature(values, period, curvature[1:])
    sizes = curvature.reshape(-1, _BLOCK)
    # Positive floats order as integers do, and only an integer maximum vectorises.
    _block_means_and_peaks(sizes, sizes.view(np.int32), means, peaks.view(np.int32))
    beside = np.concatenate([means[:1], means, means[-1:]])
    limits = _SUSPECT * np.minimum(means, np.minimum(beside[:-2], beside[2:])).astype(float)
    if not (suspect := np.flatnonzero(peaks > limits)).size:
        return 0
    resolution = _resolution(values, curvature)
    rows, offsets = np.nonzero(sizes[suspect] > np.maximum(limits[suspect, None], 0.5 * _SPIKE * resolution))
    spikes, scratch = np.zeros(values.size, bool), np.empty((2, 2 * _AROUND + 1))
    found = _mark_spikes(values, suspect[rows] * _BLOCK + offsets, period, resolution, spikes, *scratch)
    return _drop_with_skirts(values, spikes) if found else 0


def _drop_with_skirts(values: np.ndarray, spikes: np.ndarray) -> int:
    """A spike wider than a frame has been through the PMU's filter, which leaves a little of it on each side."""
    frames = np.flatnonzero(spikes)
    close = np.diff(frames) <= 2
    wide = np.concatenate([frames[1:][close], frames[:-1][close]])
    frames = np.union1d(frames, np.clip(wide[:, None] + np.arange(-_SKIRT, _SKIRT + 1), 0, values.size - 1))
    count = int(np.count_nonzero(~np.isnan(values[frames])))
    values[frames] = np.nan
    return count


def _resolution(values: np.ndarray, curvature: np.ndarray) -> float:
    """The step to which the channel is rounded, or the dead band within which a historian holds it.

    One that is flat but for its spikes shows none.
    """
    stride = max(1, curvature.size // 4096)
    bends, steps = curvature[::stride], np.abs(values[1::stride] - values[:-1:stride])
    if np.count_nonzero(bends) <= _NOTICEABLE * bends.size:
        return 0.0
    holds = np.count_nonzero(steps == 0) > _NOTICEABLE * steps.size and (steps > 0).any()
    return float(max(bends[bends > 0].min(), steps[steps > 0].min() if holds else 0))


@kernel
def _curvature(values: np.ndarray, period: float, out: np.ndarray) -> None:
    """The size of each second difference. Beside a gap, one step stands in for the pair."""
    turn, per_turn, zero = np.float32(period), np.float32(1 / period if period else 0), np.float32(0)
    for i in range(values.size - 2):
        before, after = np.float32(values[i + 1] - values[i]), np.float32(values[i + 2] - values[i + 1])
        before -= turn * np.rint(before * per_turn)
        after -= turn * np.rint(after * per_turn)
        size = abs((after if after == after else zero) - (before if before == before else zero))
        out[i] = size if size > np.float32(_FLOAT_ROUNDING) * abs(np.float32(values[i + 1])) else zero


@kernel
def _block_means_and_peaks(sizes: np.ndarray, bits: np.ndarray, means: np.ndarray, peaks: np.ndarray) -> None:
    for block in range(means.size):
        total, peak = np.float32(0), np.int32(0)
        for i in range(sizes.shape[1]):
            total += sizes[block, i]
            peak = max(peak, bits[block, i])
        means[block], peaks[block] = total / _BLOCK, peak


@kernel
def _mark_spikes(
    values: np.ndarray,
    centres: np.ndarray,
    period: float,
    resolution: float,
    spikes: np.ndarray,
    level: np.ndarray,
    scratch: np.ndarray,
) -> bool:
    found = False
    for centre in centres:
        for frame in range(max(centre - 2, 0), min(centre + 3, values.size)):
            if not spikes[frame] and _stands_out(values, frame, period, resolution, level, scratch):
                spikes[frame] = found = True
    return found


@part_of_kernel
def _stands_out(
    values: np.ndarray, frame: int, period: float, resolution: float, level: np.ndarray, scratch: np.ndarray
) -> bool:
    if np.isnan(values[frame]):
        return False
    first, stop = max(frame - _AROUND, 0), min(frame + _AROUND + 1, values.size)
    steps = np.int64(0)  # a literal would have `_median` compiled a second time
    for i in range(first + 1, stop):
        step = _wrapped(np.float64(values[i] - values[i - 1]), period)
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
    near = np.int64(0)
    for i in range(max(frame - _NEAR, 0), min(frame + _NEAR + 1, values.size)):
        offset = _wrapped(values[i] - values[frame] - slope * (i - frame), period)
        if offset == offset:
            scratch[near] = offset + period if offset < -0.25 * period else offset
            near += 1
    return bool(near > _NEAR and abs(_median(scratch, near)) > _SPIKE * scatter + 1e-6 * abs(values[frame]))


@part_of_kernel
def _wrapped(change: float, period: float) -> float:
    return change - period * np.rint(change / period) if period else change


@part_of_kernel
def _median(values: np.ndarray, count: np.int64) -> float:
    """Of the first `count`, which it sorts. NumPy's takes seconds to compile, and allocates."""
    for i in range(1, count):
        value, j = values[i], i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
    return values[count // 2]
