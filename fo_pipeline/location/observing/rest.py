"""When a study that is free of noise leaves its state of rest. Its first frames then say most about the source."""

from __future__ import annotations

import numpy as np

from fo_pipeline.measurements import Measurements
from fo_pipeline.quality.flags import LONGEST_REST_S, is_free_of_noise, still_frames
from fo_pipeline.signals.tone import Tone
from fo_pipeline.times import duration, seconds_between

_NEAR_S = 3.0  # an onset that is further from the end of the rest is another disturbance's
_LOOK_S, _LOOK_CYCLES = 5.0, 2
_MOST_TESTED = 15  # channels, for noise
_LEAST_FLAT = 4  # frames
_QUIETER = 0.3  # the first step, beside the quietest later one; a steady wave is as quiet once in each half cycle


def end_of_rest(measurements: Measurements, tone: Tone) -> np.datetime64 | None:
    """The last frame at rest, which may be the first of the data. None unless that is this tone's onset."""
    if seconds_between(measurements.start, tone.origin) > LONGEST_REST_S:
        return None
    end = tone.origin + duration(max(_LOOK_S, _LOOK_CYCLES / tone.frequency_hz))
    recording = measurements.read(measurements.start, end, variables=["vm", "va", "freq"])
    kinds = [kind for kind in ("vm", "freq") if kind in recording] or list(recording.data_vars)  # an angle may drift
    if not kinds or recording.sizes["time"] < 4 * _LEAST_FLAT:
        return None
    channels = np.vstack([recording[kind].values for kind in kinds])
    channels = channels[np.isfinite(channels).all(axis=1) & (channels != channels[:, :1]).any(axis=1)]
    if not len(channels):
        return None
    still, tested = min(map(still_frames, channels)), channels[:: 1 + len(channels) // _MOST_TESTED]
    if np.mean([is_free_of_noise(values[still:]) for values in tested]) < 0.5:
        return None
    if still < _LEAST_FLAT and not _begins_quietly(channels):
        return None
    onset: np.datetime64 = recording["time"].values[still - 1]
    is_the_tones = abs(seconds_between(onset, tone.origin)) <= _NEAR_S or not tone.onset_seen
    return onset if is_the_tones else None


def _begins_quietly(channels: np.ndarray) -> bool:
    moves = np.abs(np.diff(channels)).astype(float)
    motion = np.median(moves / (moves.mean(axis=1, keepdims=True) + 1e-300), axis=0)
    return bool(motion[0] < _QUIETER * motion[motion.size // 4 :].min())
