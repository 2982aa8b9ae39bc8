"""Tell what is driven from what only rings.

A natural mode obeys z' = a z + noise, with |a| < 1 and noise that moves its amplitude as much as its phase. Left
alone it decays. Kept up by noise, its amplitude must fluctuate by as much as that noise is strong. A driven or
self-excited oscillation holds or grows with far less fluctuation than that.

The statistic is the log-likelihood ratio of the amplitude's course, between a random walk that fits it and the best
such mode. That mode decays at least as fast as the sharpest one allowed for, or as fast as the phase decorrelates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fo_pipeline.compiled import kernel, part_of_kernel
from fo_pipeline.detect.driven.envelopes import OVERLAP, Envelope

_LAG = OVERLAP // 2  # a step of the test is half a window
_GROWTH, _PLACES = 1.4, 9  # stretches are tried at lengths in this ratio, and at this many places around the peak
# The amplitude of noise has a Rayleigh distribution, whose fluctuation is sqrt(1 - pi/4) = 0.46. A stretch is of
# interest only under nine tenths of that, or two thirds if it is long, or else if it is too short for a mode to decay.
_RAYLEIGH, _STEADY, _FEW_DECAY_TIMES = 0.42, 0.3, 3.0
_KICKED = 0.7  # sqrt(1/2): the fluctuation of a calm half and a loud half, which would pass for growth
_SMOOTHING = 0.6  # a Hann window hides the rest of a mode's change over half its length
_RICE = 2.66  # 1 / (4/pi - 1) - 1, so that the normal form has a Rayleigh's mean over its spread when nothing is kept


@dataclass(frozen=True)
class SteadyStretch:
    statistic: float
    start_s: float
    end_s: float
    amplitude: float  # root mean square
    fluctuation: float  # standard deviation of the amplitude, over that
    incoherence: float  # the share of the power that a step does not predict


def steadiest_stretch(
    envelope: Envelope, around_s: float, shortest_s: float, decay_per_s: float, off_hz: float
) -> SteadyStretch | None:
    """Among stretches near `around_s` in which the line is within `off_hz` of the path, beyond its own wander."""
    # A stretch outlasts the window, or a smeared ringdown would pass.
    shortest = max(round(shortest_s / envelope.step_s) + OVERLAP - _LAG, 2 * OVERLAP - _LAG)
    if shortest > envelope.phasors.size - _LAG:
        return None
    phasors, step_s, best = envelope.phasors.astype(complex), _LAG * envelope.step_s, np.zeros(6)
    sums = np.zeros((phasors.size - _LAG + 1, 7))
    _add_up_steps(phasors, np.isfinite(phasors), sums)
    middle = int(np.searchsorted(envelope.seconds, around_s))
    _try_stretches(sums, middle, shortest, envelope.least_seen, decay_per_s * step_s, 2 * np.pi * off_hz * step_s, best)
    statistic, first, last, *rest = best.tolist()
    return SteadyStretch(statistic, *envelope.seconds[[int(first), int(last)]].tolist(), *rest) if statistic else None


@kernel
def _add_up_steps(phasors: np.ndarray, seen: np.ndarray, sums: np.ndarray) -> None:
    for i in range(phasors.size - _LAG):
        terms = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        if seen[i] and seen[i + _LAG]:
            before, after, turn = abs(phasors[i]), abs(phasors[i + _LAG]), phasors[i + _LAG] * phasors[i].conjugate()
            terms = (1.0, before, before**2, after**2, before * after, turn.real, turn.imag)
        for column in range(len(terms)):
            sums[i + 1, column] = sums[i, column] + terms[column]


@kernel
def _try_stretches(
    sums: np.ndarray, middle: int, shortest: int, least_seen: float, decay: float, most_turn: float, best: np.ndarray
) -> None:
    """`decay` and `most_turn` are for one step. `best` gets the fields of the steadiest, with samples for seconds."""
    size = len(sums) - 1
    for trial in range(_PLACES * (math.ceil(math.log(size / shortest) / math.log(_GROWTH)) + 1)):
        length = min(round(shortest * _GROWTH ** (trial // _PLACES)), size)
        first = min(max(round(middle + (1.2 * (trial % _PLACES) / (_PLACES - 1) - 1.1) * length), 0), size - length)
        a, b = sums[first], sums[first + length]
        count, total, power, next_power = b[0] - a[0], b[1] - a[1], b[2] - a[2], b[3] - a[3]
        if count < least_seen * length or min(power, next_power) <= 1e-12 * sums[size, 2]:
            continue
        gain, fluctuation = (b[4] - a[4]) / power, math.sqrt(max(1 - total**2 / count / power, 0))
        scatter, steps = max(next_power / power - gain**2, 1e-7), max(count / _LAG - 1, 0)  # the gain is fitted
        incoherence = max(1 - ((b[5] - a[5]) ** 2 + (b[6] - a[6]) ** 2) / (power * next_power), 0)
        wander = math.sqrt(max(incoherence - 2 * scatter, 0))
        if fluctuation >= _KICKED or abs(math.atan2(b[6] - a[6], b[5] - a[5])) > most_turn + wander:
            continue
        held = wandering = 0.0
        if fluctuation < _STEADY or steps * decay < _FEW_DECAY_TIMES:
            held = steps * _misfit_of_a_mode(math.exp(-_SMOOTHING * decay), gain, scatter)
        if fluctuation < _RAYLEIGH:
            kept = math.sqrt(1 - incoherence) * min(gain + scatter, 1)
            wandering = steps * incoherence * _misfit_of_a_mode(kept, gain, scatter)
        if max(held, wandering) > best[0]:
            best[0], best[1], best[2] = max(held, wandering), first, first + length + _LAG - 1
            best[3], best[4], best[5] = math.sqrt(power / count), fluctuation, incoherence


@part_of_kernel
def _misfit_of_a_mode(kept: float, gain: float, scatter: float) -> float:
    """The log-likelihood ratio of one step, for a mode that keeps this share of its phasor, at its best noise level.

    Amplitudes are over their root mean square. The next one has a Rice distribution, taken here as normal.
    """
    least, noise = np.inf, scatter
    for half_octaves in range(48):  # up from the scatter that was seen, which is at least 1e-7
        expected = math.sqrt(kept**2 + (1 + _RICE * (1 - kept**2) ** 2) * noise)
        least = min(least, half_octaves * math.log(2) / 2 + (scatter + max(gain - expected, 0) ** 2) / noise - 1)
        noise *= math.sqrt(2)
    return least / 2
