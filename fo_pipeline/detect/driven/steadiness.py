"""Tell what is driven from what only rings.

A natural mode obeys z' = a z + noise, with |a| < 1 and noise that moves its amplitude as much as its phase. Left
alone it decays. Kept up by noise, its amplitude must fluctuate by as much as that noise is strong. A driven or
self-excited oscillation holds or grows with far less fluctuation than that.

The statistic is the log-likelihood ratio of the amplitude's course, between a random walk that fits it and the best
such mode. That mode decays at least as fast as the sharpest one allowed for, or as fast as the phase decorrelates.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fo_pipeline.detect.driven.envelopes import OVERLAP, Envelope

_LAG = OVERLAP // 2
_GROWTH = 1.4  # from one length of stretch to the next
_PLACES = np.linspace(-1.1, 0.1, 9)  # where a stretch begins, in its own lengths from the seed
_STEADY, _RAYLEIGH = 0.3, 0.42  # the most fluctuation if the phase holds, and if it wanders; noise has 0.46
_KICKED = 0.7  # a calm and then a kick would pass for growth
_FEW_DECAY_TIMES = 3.0
_SMOOTHING = 0.6  # a window hides the rest of a mode's change over half its length
_NOISE_LEVELS = 2.0 ** np.arange(0, 24, 0.5)[:, None]  # tried for the mode, over the fluctuation seen


@dataclass(frozen=True)
class SteadyStretch:
    statistic: float
    start_s: float
    end_s: float
    amplitude: float  # root mean square
    fluctuation: float  # standard deviation of the amplitude, over that


def steadiest_stretch(
    envelope: Envelope, around_s: float, shortest_s: float, decay_per_s: float, off_hz: float
) -> SteadyStretch | None:
    """Among stretches near `around_s` in which the line is within `off_hz` of the ridge, beyond its own wander."""
    earlier, later = envelope.phasors[:-_LAG], envelope.phasors[_LAG:]
    seen = np.isfinite(earlier + later)
    earlier, later = np.where(seen, earlier, 0), np.where(seen, later, 0)
    before, after = np.abs(earlier), np.abs(later)
    # A stretch outlasts the window, or a smeared ringdown would pass.
    shortest = max(round(shortest_s / envelope.step_s) + OVERLAP - _LAG, 2 * OVERLAP - _LAG)
    if shortest > seen.size:
        return None
    lengths = np.rint(shortest * _GROWTH ** np.arange(np.log(seen.size / shortest) / np.log(_GROWTH) + 1))
    lengths = np.minimum(lengths, seen.size).astype(int)[:, None]
    seed = np.searchsorted(envelope.seconds, around_s)
    firsts = np.clip(np.rint(seed + _PLACES * lengths).astype(int), 0, seen.size - lengths)
    firsts, stops = firsts.ravel(), (firsts + lengths).ravel()
    count, first_power, next_power, product, total, turn = (
        (sums := np.concatenate([[0], part.cumsum()]))[stops] - sums[firsts]
        for part in (seen, before**2, after**2, before * after, before, later * earlier.conj())
    )
    power = first_power + 1e-12 * first_power.max() + 1e-300
    gain = product / power
    scatter = np.maximum(next_power / power - gain**2, 1e-7)
    coherence = np.minimum(np.abs(turn) / np.sqrt(power * next_power + 1e-300), 1)
    lag_s, samples = _LAG * envelope.step_s, np.maximum(count / _LAG - 1, 0)  # the gain is fitted
    held = samples * _misfit_of_a_mode(np.exp(-_SMOOTHING * decay_per_s * lag_s), gain, scatter)
    wandering = (
        samples * (1 - coherence**2) * _misfit_of_a_mode(coherence * np.minimum(gain + scatter, 1), gain, scatter)
    )
    wander_hz = np.sqrt(np.maximum(1 - coherence**2 - 2 * scatter, 0)) / (2 * np.pi * lag_s)
    on_ridge = np.abs(np.angle(turn)) / (2 * np.pi * lag_s) <= off_hz + wander_hz
    fluctuation = np.sqrt(np.maximum(1 - total**2 / np.maximum(count, 1) / power, 0))
    # Over many decay times, even a mode that is sharper than was allowed for shows the fluctuation of noise.
    held *= (fluctuation < _STEADY) | (samples * lag_s * decay_per_s < _FEW_DECAY_TIMES)
    lasting = (count >= envelope.least_seen * (stops - firsts)) & (fluctuation < _KICKED)
    statistic = np.maximum(held, wandering * (fluctuation < _RAYLEIGH)) * on_ridge * lasting
    if not statistic.any():
        return None
    best = int(statistic.argmax())
    return SteadyStretch(
        statistic=float(statistic[best]),
        start_s=float(envelope.seconds[firsts[best]]),
        end_s=float(envelope.seconds[stops[best] + _LAG - 1]),
        amplitude=float(np.sqrt(power[best] / max(count[best], 1))),
        fluctuation=float(fluctuation[best]),
    )


def _misfit_of_a_mode(kept: np.ndarray | float, gain: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio of one step, for a mode that keeps this share of its phasor, at its best noise level.

    Amplitudes are over their root mean square. The next one has a Rice distribution, taken here as normal.
    """
    noise = scatter * _NOISE_LEVELS
    expected = np.sqrt(kept**2 + (1 + 2.66 * (1 - kept**2) ** 2) * noise)
    return (np.log(_NOISE_LEVELS) + (scatter + np.maximum(gain - expected, 0) ** 2) / noise - 1).min(axis=0) / 2
