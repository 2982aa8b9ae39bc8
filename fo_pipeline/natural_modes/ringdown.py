"""Find the free decays that follow a disturbance, and identify the modes in them."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from fo_pipeline.natural_modes.outputs import Outputs
from fo_pipeline.natural_modes.subspace import Pole, identify

RISE = 9.0  # of the swings' power, over that of the time before
SETTLING_S = 1.5  # after the onset, in which the fault and the filter's own ringing pass
SHORTEST_S = 30.0
LONGEST_S = 180.0
MOST_RINGDOWNS = 6

_BEFORE_S = 20.0
_AFTER_S = 4.0


def find_ringdowns(outputs: Outputs) -> list[tuple[int, int]]:
    """Frames (onset, stop) of each sudden rise in the swings, to when they have died down, in order of time."""
    rate = outputs.rate
    before, after = round(_BEFORE_S * rate), round(_AFTER_S * rate)
    steps = np.diff(outputs.values, prepend=outputs.values[:, :1]) ** 2
    usual = np.median(steps[:, :: 1 + steps.shape[1] // 1000], axis=1)
    power = (np.divide(1, usual, out=np.zeros_like(usual), where=usual > 0) @ steps).astype(float)
    if not power.any():
        return []
    power[~outputs.present] = np.median(power[outputs.present])
    total = np.concatenate([[0], np.cumsum(power)])
    frames = np.arange(before // 2, len(power) - round(SHORTEST_S * rate))
    earlier = np.maximum(frames - before, 0)
    level = np.maximum((total[frames] - total[earlier]) / (frames - earlier), 1e-12)
    rise = (total[frames + after] - total[frames]) / after / level
    smooth = uniform_filter1d(power, 2 * after)

    found: list[tuple[int, int]] = []
    while len(found) < MOST_RINGDOWNS and rise.size and rise.max() > RISE:
        peak = int(rise.argmax())
        ahead = power[frames[peak] : frames[peak] + after]
        onset = int(frames[peak] + np.argmax(ahead > ahead.max() / 4))
        first, last = onset + round(SHORTEST_S * rate), min(onset + round(LONGEST_S * rate), len(power))
        quiet = np.flatnonzero(smooth[first:last] < 2 * level[peak])
        found.append((onset, first + int(quiet[0]) if quiet.size else last))
        rise[np.abs(frames - onset) < SHORTEST_S * rate] = 0
    found.sort()
    limits = [onset - after for onset, _ in found[1:]] + [len(power)]
    return [(onset, min(stop, limit)) for (onset, stop), limit in zip(found, limits, strict=False)]


def ringdown_poles(decay: Outputs, used: np.ndarray) -> list[Pole]:
    """The poles of a free decay. The model is small, because the frames are few."""
    count = int(used.sum())
    if count < 2 / 3 * SHORTEST_S * decay.rate:
        return []
    size = min(count // 6, 72)
    components = decay.components(used, max(1, size // max(round(1.3 * decay.rate), 3)))
    lags = min(size // max(components.shape[1], 1), 24)
    return identify(components, used, decay.rate, lags)


def stands_out(pole: Pole, decay: Outputs, earlier: Outputs) -> bool:
    """The disturbance rang this mode: at its frequency, the swings rose well above those just before."""
    length = min(round(10 * decay.rate), decay.values.shape[1], earlier.values.shape[1])
    wave = np.hanning(length + 2)[1:-1] * np.exp(-2j * np.pi * pole.frequency_hz * np.arange(length) / decay.rate)
    rows = len(decay.sites)
    after = np.sum(np.abs(decay.values[:rows, :length] @ wave) ** 2)
    windows = sliding_window_view(earlier.values[:rows], length, axis=1)[:, :: 1 + length // 2]
    return bool(after > RISE * np.mean(np.sum(np.abs(windows @ wave) ** 2, axis=0)))
