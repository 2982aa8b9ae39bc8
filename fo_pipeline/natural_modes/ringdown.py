"""Find the free decays that follow a disturbance, and identify the modes in them."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from fo_pipeline.natural_modes.outputs import Outputs
from fo_pipeline.natural_modes.signs import PoleSigns, signs_of
from fo_pipeline.natural_modes.subspace import identify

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
    steps = np.abs(np.diff(outputs.values, prepend=outputs.values[:, :1]))
    usual = np.median(steps[:, :: 1 + steps.shape[1] // 1000], axis=1)
    # Sizes are added before they are squared, so that one PMU's glitch does not outweigh a fleet.
    power = (np.divide(1, usual, out=np.zeros_like(usual), where=usual > 0) @ steps).astype(float) ** 2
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


def ringdown_poles(decay: Outputs) -> list[PoleSigns]:
    """The poles of a free decay. The model is small, because the frames are few."""
    used = decay.present
    count = int(used.sum())
    if count < SHORTEST_S / 2 * decay.rate:
        return []
    size = min(count // 6, 72)
    components = decay.components(used, max(1, size // max(round(1.3 * decay.rate), 3)))
    lags = min(size // max(components.shape[1], 1), 24)
    return signs_of(identify(components, used, decay.rate, lags), components, used, decay.rate, "ringdown")
