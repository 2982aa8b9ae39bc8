"""Whether a line is likely to be a faster oscillation, folded down by the frame rate."""

from __future__ import annotations

import numpy as np

from fo_pipeline.location.observation import Observation

_UNFILTERED = 1 / 3  # of the rate: above it, the mirror image lies where a PMU's filter has hardly begun to cut
_TOO_FAST = 1.5


def alias_of(observation: Observation) -> float | None:
    """The likely true frequency.

    A PMU takes its frequency from the angle before it thins the frames, so their ratio tells the true frequency.
    """
    hz, rate = observation.frequency_hz, observation.frame_rate
    size = np.abs(np.where(observation.affected, observation.phasor, np.nan))
    ratios = observation.by_site("freq", size) / observation.by_site("va", size)
    implied_hz = float(np.median(ratios[np.isfinite(ratios)])) if np.isfinite(ratios).any() else 0.0
    if implied_hz > max(_TOO_FAST * hz, (rate - hz) / 2):
        folds = rate * np.arange(1, 4)
        images = np.r_[folds - hz, folds + hz]
        return float(images[np.abs(images - implied_hz).argmin()])
    return rate - hz if hz > _UNFILTERED * rate else None
