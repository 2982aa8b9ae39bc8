"""Tell a forced line from a mode, and take it out of the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.optimize import minimize_scalar

from fo_pipeline.natural_modes.subspace import Pole

SHORTEST_WINDOW_S = 40.0
DRIVEN_MARGIN = 8.0  # of log likelihood, beyond the log of the number of tries, which chance reaches

_FLAT_KURTOSIS = 1.04  # mean |z|^4 over (mean |z|^2)^2: 1 for a steady envelope, 2 for a Gaussian one
_SMOOTHING_S = 10.0
_WELL_DAMPED = 0.08  # a line seldom reads as more damped, so such a pole is tested once, over the whole span


@dataclass(frozen=True)
class LineInOutputs:
    """A forced line over frames [first, stop) of the outputs."""

    first: int
    stop: int
    low_hz: float
    high_hz: float


def driving_line(pole: Pole, rate: float) -> LineInOutputs | None:
    """The sinusoid that drives a pole, if one does.

    Rung by noise, a modal coordinate obeys z[n+1] = a z[n] + noise. In windows of every length, this asks whether a
    sinusoid on the right-hand side explains it much better.
    """
    hop = max(1, round(rate))
    frames = np.arange(0, len(pole.coordinate), hop)
    envelope = pole.coordinate[frames] * np.exp(-2j * np.pi * pole.frequency_hz * frames / rate).astype(np.complex64)
    known = (envelope[:-1] != 0) & (envelope[1:] != 0)
    steps = np.stack([envelope[:-1], envelope[1:]]) * known
    threshold = np.log(len(known)) + DRIVEN_MARGIN
    best, line, length = threshold, None, len(known)
    shortest = SHORTEST_WINDOW_S * rate if pole.damping_ratio < _WELL_DAMPED else length * hop
    while length * hop >= shortest:
        firsts = np.linspace(0, len(known) - length, int(2 * len(known) / length) - 1).astype(int)
        statistic, cycles = _drive_statistic(steps, firsts, length)
        if statistic.max() > best:
            best = statistic.max()
            driven = firsts[statistic > max(threshold, best / 10)]
            first, stop = max(driven[0] - length // 2, 0), driven[-1] + length + length // 2
            size = uniform_filter1d(np.abs(envelope), round(_SMOOTHING_S * rate / hop) | 1)
            large = hop * _while_large(size, first, stop)
            hz, width_hz = pole.frequency_hz + cycles[statistic.argmax()] * rate / hop, rate / hop / length
            line = LineInOutputs(int(large[0]), int(large[-1]) + 1, hz - width_hz, hz + width_hz)
        length //= 3
    return line


def _while_large(size: np.ndarray, first: int, stop: int) -> np.ndarray:
    """Where a line is large in [first, stop), and for as long as it holds beyond: only its onset may look driven."""
    peak = size[first:stop].max()
    small = np.flatnonzero(size < peak / 2)
    first, stop = small[small <= first].max(initial=0), small[small >= stop].min(initial=len(size))
    return first + np.flatnonzero(size[first:stop] > peak / 5)


def _drive_statistic(steps: np.ndarray, firsts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """For each window of (z[n], z[n+1]), the best sinusoid's log likelihood ratio, and its cycles a sample.

    The test is far keener with `a` fitted to all the data. But a spell of weak damping would then look driven, so
    the window must also look driven with an `a` of its own, or have a flat envelope.
    """
    now, following = sliding_window_view(steps, length, axis=1)[:, firsts]
    count = np.maximum(np.count_nonzero(now, axis=1, keepdims=True), 1).astype(np.float32)
    energy = _energy(now)
    size = fft.next_fast_len(2 * length)
    near = np.abs(fft.fftfreq(size)) < 0.1
    of_now, of_following = (fft.fft(rows, size)[:, near] for rows in (now, following))

    def likelihood_ratio(product: np.ndarray, fitted_energy: np.ndarray) -> np.ndarray:
        a = product / fitted_energy
        independent = np.maximum(count - np.abs(of_now) ** 2 / fitted_energy, 1e-4 * count)
        share = np.abs(of_following - a * of_now) ** 2 / independent / _energy(following - a * now)
        return -(count - 2) * np.log1p(-np.minimum(share, 0.999))

    alone = likelihood_ratio((following * now.conj()).sum(axis=1, keepdims=True), energy)
    shared = likelihood_ratio(np.vdot(steps[0], steps[1]), _energy(steps[:1]))
    flat = _energy(np.abs(now) ** 2 / energy) * count < _FLAT_KURTOSIS
    looks_driven = flat | (alone.max(axis=1, keepdims=True) > DRIVEN_MARGIN)
    statistic = np.maximum(alone, shared * looks_driven) * (2 * count > length)
    return statistic.max(axis=1), fft.fftfreq(size)[near][statistic.argmax(axis=1)]


def _energy(rows: np.ndarray) -> np.ndarray:
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    return np.einsum("ij,ij->i", parts, parts)[:, None] + 1e-20


def subtract_line(values: np.ndarray, used: np.ndarray, line: LineInOutputs, rate: float) -> None:
    """Subtract the best steady sinusoid from each row of `values`, in place. Unlike a notch, it leaves a mode whole."""
    frames = line.first + np.flatnonzero(used[line.first : line.stop])
    if frames.size < 8:
        return
    part = values[:, line.first : line.stop] * used[line.first : line.stop]
    size = fft.next_fast_len(2 * part.shape[1], real=True)
    hz, step_hz = fft.rfftfreq(size, 1 / rate), rate / size
    band = (hz >= line.low_hz - 2 * step_hz) & (hz <= line.high_hz + 2 * step_hz)
    if not band.any():
        return
    scale = 1 / np.maximum(np.median(np.abs(np.diff(values[:, frames[:: 1 + frames.size // 500]])), axis=1), 1e-12)
    part = part * scale[:, None]
    strongest = part[np.argsort(np.einsum("ct,ct->c", part, part))[-16:]]
    peak_hz = hz[band][(np.abs(fft.rfft(strongest, size)[:, band]) ** 2).sum(axis=0).argmax()]
    samples = strongest[:, frames - line.first].astype(float)

    def waves(offset: float) -> np.ndarray:
        phase = 2 * np.pi * (peak_hz + offset * step_hz) / rate * frames
        return np.stack([np.cos(phase), np.sin(phase)])

    def fit(rows: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        projections = rows @ basis.T
        return projections @ np.linalg.pinv(basis @ basis.T), projections

    best = minimize_scalar(lambda offset: -np.vdot(*fit(samples, waves(offset))), bounds=(-1, 1), method="bounded")
    basis = waves(best.x)
    values[:, frames] -= fit(values[:, frames], basis)[0] @ basis
