"""Signals for the detector's fit: oscillations of every shape, and what only looks like them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from fits.draws.situations import log_uniform, one_of
from fo_pipeline.detect.driven.examination import SUSTAINED_CYCLES, SUSTAINED_S, least_decay_per_s

Rng = np.random.Generator

SHARPER = 0.75  # the fit sees modes a little under the least damping, so that one at the limit is safely refused

_USUAL_DAMPING = 0.018, 0.15


@dataclass(frozen=True, eq=False)
class Planted:
    """An oscillation that is really there. Its arrays have an entry for each frame."""

    hz: np.ndarray  # of the fundamental
    size: np.ndarray  # 1 at full size, and 0 while it is off
    orders: tuple[int, ...]  # its harmonics
    shape: str
    has_sidebands: bool = False  # as lines of their own, which regular switching or modulation makes
    clearness: float = np.inf  # its amplitude over the noise within a third of an octave of it, where known


def draw_oscillation(
    rng: Rng, frames: int, rate: float, hz: float, beside: Planted | None = None
) -> tuple[np.ndarray, Planted]:
    """A waveform whose fundamental has an amplitude of 1 at full size. It may start with the one beside it."""
    seconds, length_s = np.arange(frames) / rate, frames / rate
    shortest_s = min(max(SUSTAINED_S * 1.2, 1.5 * SUSTAINED_CYCLES / hz), 0.6 * length_s)
    span_s = length_s if rng.random() < 0.2 else log_uniform(rng, shortest_s, length_s)
    start_s = float(np.clip(rng.uniform(-0.15, 1.4), 0, 1)) * (length_s - span_s)
    if beside and rng.random() < 0.4:  # one disturbance can set off both
        first_s, last_s = np.flatnonzero(beside.size)[[0, -1]] / rate
        start_s = min(first_s, length_s - shortest_s)
        span_s = max(last_s - start_s, shortest_s) if rng.random() < 0.6 else span_s
    part = (seconds - start_s) / span_s
    pace = np.ones(frames)
    shape = one_of(rng, {"sine": 0.54, "square": 0.16, "pulses": 0.14, "sawtooth": 0.03, "distorted": 0.13})
    if shape != "sine" and rng.random() < 0.25:  # a load whose every period has a length of its own
        periods = np.maximum(rng.normal(1, rng.uniform(0.02, 0.13), int(2 * length_s * hz) + 2), 0.6)
        pace /= periods[np.searchsorted(np.cumsum(periods), seconds * hz)]
    elif rng.random() < 0.6:
        memory_cycles = log_uniform(rng, 1.5, 150)
        pace += log_uniform(rng, 0.002, 0.07) * slow_noise(rng, frames, memory_cycles * rate / hz)
    if rng.random() < 0.2:
        pace += rng.uniform(-0.3, 0.3) * min(1, span_s * hz / 100) * (np.clip(part, 0, 1) - 0.5)
    pace = np.clip(pace, 0.6, 0.495 * rate / hz)
    size = _envelope(rng, part, span_s, hz) * ((part >= 0) & (part < 1))
    in_bursts = np.count_nonzero(np.diff(size > 0)) > 2
    if rng.random() < 0.45:
        wobble = slow_noise(rng, frames, log_uniform(rng, 3, 100) * rate / hz)
        size *= np.maximum(1 + rng.uniform(0.02, 0.28) * wobble, 0.1)
    weights = _harmonics(rng, shape)
    # Most meters filter what lies above half their rate; the others fold it down.
    highest_hz = rate * (1.5 if rng.random() < 0.12 else rng.uniform(0.4, 0.5))
    orders = [k for k in range(1, weights.size + 1) if k == 1 or (k * hz < highest_hz and abs(weights[k - 1]) > 0.01)]
    turns = hz * np.cumsum(pace) / rate + rng.random()
    for jump in rng.random(rng.choice([0, 1, 2], p=[0.87, 0.09, 0.04])):  # a switching, or a meter that skips a frame
        turns += rng.uniform(-0.5, 0.5) * (part > jump)
    turn, wave = np.exp(2j * np.pi * turns), np.zeros(frames, complex)
    for order in range(orders[-1], 0, -1):
        wave = (wave + weights[order - 1] * (order in orders)) * turn
    return size * wave.real, Planted(hz * pace, size, tuple(orders), shape, bool(in_bursts))


def draw_switched_load(rng: Rng, frames: int, rate: float, hz: float) -> tuple[np.ndarray, Planted]:
    """On and off in turn, with sharp edges that each come a little early or late."""
    seconds, length_s = np.arange(frames) / rate, frames / rate
    span_s = log_uniform(rng, min(max(SUSTAINED_S * 1.2, 1.4 * SUSTAINED_CYCLES / hz), 0.6 * length_s), length_s)
    start_s = float(np.clip(rng.uniform(-0.15, 1.6), 0, 1)) * (length_s - span_s)
    duty, cycles = rng.uniform(0.15, 0.85), int(2 * span_s * hz) + 3
    jitter = rng.uniform(0, 0.15) * np.sqrt([duty, 1 - duty]) * rng.standard_normal((cycles, 2))
    edges = start_s + np.r_[0, np.cumsum(np.maximum(jitter + np.array([duty, 1 - duty]), 0.05))] / hz
    size = np.asarray((seconds >= start_s) & (seconds < start_s + span_s), float)
    passed = np.clip(np.searchsorted(edges, seconds, "right"), 1, edges.size - 1)
    wave = lfilter([1], [1, -np.exp(-2 * np.pi * hz / rate * log_uniform(rng, 0.5, 30))], size * (passed % 2))
    orders = tuple(range(1, min(max(int(rate / 2 / hz), 1), 40) + 1))
    return wave / wave.std(), Planted(1 / np.diff(edges[::2])[(passed - 1) // 2], size, orders, "switched", True)


def _envelope(rng: Rng, part: np.ndarray, span_s: float, hz: float) -> np.ndarray:
    kind = one_of(rng, {"abrupt": 0.5, "ramp": 0.17, "swell": 0.17, "growth": 0.09, "bursts": 0.07})
    rise = rng.uniform(0.05, 0.5)
    if kind == "ramp":
        return np.asarray(np.clip(part / rise / rng.choice([1, 2]), 0, 1))
    if kind == "swell":
        return np.asarray(np.sin(np.pi / 2 * np.clip(np.minimum(part, 1 - part) / rise, 0, 1)) ** 2)
    if kind == "growth":
        return np.asarray(1 / np.sqrt(1 + np.exp(np.minimum(9.2 * (1 - part / rise / 1.5), 50))))
    on_s = max(log_uniform(rng, 8, 90), 6 / hz)
    period_s = on_s * rng.uniform(1.4, 4)
    if kind == "bursts" and span_s > 2 * period_s + on_s:
        return np.asarray(part * span_s % period_s < on_s, float)
    return np.ones(part.size)


def _harmonics(rng: Rng, shape: str) -> np.ndarray:
    orders = np.arange(1, rng.integers(5, 20))
    if shape == "distorted":  # as a resonance leaves it, with any harmonic the largest
        sizes = np.exp(rng.normal(-1, 1.1, 4) + 2j * np.pi * rng.random(4)) * (rng.random(4) < 0.6)
        return np.r_[1, sizes]
    duty = rng.uniform(0.04, 0.25) if shape == "pulses" else rng.choice([0.5, rng.uniform(0.25, 0.5)])
    weights = {"sine": orders == 1, "sawtooth": 1j / orders}.get(shape, np.sinc(orders * duty))
    if shape == "pulses" and rng.random() < 0.4:  # a kick each way
        weights = weights * (1 - np.exp(2j * np.pi * orders * rng.uniform(0.1, 0.5)))
    return np.asarray(weights / abs(complex(weights[0])))


def draw_look_alike(rng: Rng, frames: int, rate: float, hz: float, least_damping: float) -> tuple[np.ndarray, str]:
    """Something with much of its power near `hz` that nothing drives."""
    kind = one_of(rng, {"ringdown": 0.2, "rung mode": 0.4, "burst": 0.14, "switching": 0.13, "kicks": 0.13})
    span = frames if rng.random() < 0.2 else round(log_uniform(rng, min(10 * rate / hz, frames / 2), frames))
    first = rng.integers(frames - span + 1)
    signal, damping = np.zeros(frames), draw_damping(rng, hz, least_damping)
    during = signal[first : first + span]
    if kind == "ringdown":
        signal[rng.integers(frames, size=rng.choice([1, 1, 2, 5]))] = 1
        rung = resonance(signal, hz, damping, rate).real
        return rung + rng.choice([0, 1]) * rng.normal() * np.cumsum(signal) * np.abs(rung).max(), kind
    if kind in ("rung mode", "burst"):
        during[:] = rng.standard_normal(span)
    else:
        when = rng.random(span) < min(hz / rate * log_uniform(rng, 0.03, 1.5), 0.5)
        during[:] = np.cumsum(when) % 2 if kind == "switching" else when * rng.normal(rng.choice([0, 3]), 1, span)
    if kind == "rung mode" or (kind == "kicks" and rng.random() < 0.5):
        rung = resonance(signal, hz, damping, rate).real
        rung[first + span :] *= damping < _USUAL_DAMPING[0] or rng.random() < 0.5  # a switching can end it at once
        return rung, kind
    return lfilter([1], [1, -np.exp(-2 * np.pi * hz / rate * log_uniform(rng, 0.1, 30))], signal), kind


def draw_damping(rng: Rng, hz: float, least_damping: float) -> float:
    """Most modes have a few percent or more. One in five lies between that and a little under the least allowed."""
    least = least_decay_per_s(hz, least_damping) / (2 * np.pi * hz)
    usual = max(_USUAL_DAMPING[0], 0.8 * least), max(_USUAL_DAMPING[1], 2 * least)
    return log_uniform(rng, SHARPER * least, usual[0]) if rng.random() < 0.2 else log_uniform(rng, *usual)


def resonance(drive: np.ndarray, hz: float, damping: float, rate: float) -> np.ndarray:
    """A mode's complex response, with a gain of 1 at its own frequency."""
    pole = np.exp(2 * np.pi * hz / rate * (1j - damping))
    return np.asarray(lfilter([2 * (1 - abs(pole))], [1, -pole], drive))


def slow_noise(rng: Rng, frames: int, memory_frames: float) -> np.ndarray:
    """Smooth, with a standard deviation of 1 in the long run."""
    step = memory_frames / 2
    knots = gaussian_filter1d(rng.standard_normal(int(frames / step) + 18), 2.0)[8:] * np.sqrt(4 * np.sqrt(np.pi))
    return np.asarray(np.interp(np.arange(frames) / step, np.arange(knots.size), knots))


def coloured_noise(rng: Rng, count: int, frames: int) -> np.ndarray:
    """Rows with one spectrum, which mostly falls, bends at random, and ends in a floor or in a filter's skirt."""
    length = scipy.fft.next_fast_len(frames + frames // 8, real=True)
    octaves = np.log2(np.maximum(np.arange(length // 2 + 1), 1) / (length // 2))
    knots = np.arange(-18.0, 1, 1.5)
    slopes = rng.uniform(-1.3, 0.2) + rng.uniform(0, 0.7) * rng.standard_normal(knots.size)
    size = 2 ** np.interp(octaves, knots, 1.5 * (np.cumsum(slopes) - slopes.sum())) + rng.choice([0, 1, 3, 10])
    if rng.random() < 0.3:
        size /= np.sqrt(1 + 2 ** (rng.choice([4, 12]) * (octaves - rng.uniform(-3, -0.3))))
    white = rng.standard_normal((count, size.size, 2)).view(complex)[..., 0]
    noise = scipy.fft.irfft(white * size, length)[:, :frames]
    return np.asarray(noise / np.diff(noise).std())


def level_near(values: np.ndarray, hz: float, rate: float) -> float:
    """The root mean square within a third of an octave of a frequency, and at least within two bins."""
    taper = tukey(values.size + 1, 0.1)[1:-1]
    power = np.abs(scipy.fft.rfft(np.diff(values) * taper)) ** 2 * 2 / taper.size / np.sum(taper**2)
    bins = scipy.fft.rfftfreq(taper.size, 1 / rate)
    near = (np.abs(bins - hz) <= max(0.23 * hz, 2 * bins[1])) & (bins > 0)
    return float(np.sqrt(np.sum(power[near] / (2 * np.sin(np.pi * bins[near] / rate)) ** 2)))
