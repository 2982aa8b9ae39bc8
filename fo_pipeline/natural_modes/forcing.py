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
DRIVEN_STATISTIC = 20.0  # log likelihood ratio; a mode rung by noise stays near 10 at most
STEADY_KURTOSIS = 1.25  # mean |z|^4 over (mean |z|^2)^2: 1 for a steady envelope, 2 for a Gaussian one

_SMOOTHING_S = 10.0


@dataclass(frozen=True)
class Line:
    """A forced line over frames [first, stop) of the outputs."""

    first: int
    stop: int
    low_hz: float
    high_hz: float


def driving_line(pole: Pole, rate: float) -> Line | None:
    """The sinusoid that drives a pole, if one does.

    Rung by noise, a modal coordinate obeys z[n+1] = a z[n] + noise. In windows of every length, this asks whether a
    sinusoid on the right-hand side explains it much better.
    """
    hop = max(1, round(rate))
    frames = np.arange(0, len(pole.coordinate), hop)
    envelope = pole.coordinate[frames] * np.exp(-2j * np.pi * pole.frequency_hz * frames / rate)
    best, line = DRIVEN_STATISTIC, None
    length = len(envelope) - 1
    while length * hop >= SHORTEST_WINDOW_S * rate:
        firsts = np.linspace(0, len(envelope) - 1 - length, int(2 * (len(envelope) - 1) / length) - 1).astype(int)
        statistic, cycles = _drive_statistic(sliding_window_view(envelope, length + 1)[firsts])
        if statistic.max() > best:
            best = statistic.max()
            driven = firsts[statistic > max(DRIVEN_STATISTIC, best / 10)]
            hz, width_hz = pole.frequency_hz + cycles[statistic.argmax()] * rate / hop, rate / hop / length
            first, stop = max(driven[0] - length // 2, 0), driven[-1] + length + length // 2
            size = uniform_filter1d(np.abs(envelope[first:stop]), round(_SMOOTHING_S * rate / hop) | 1)
            large = first + np.flatnonzero(size > size.max() / 5)
            first, stop = int(large[0]), int(large[-1]) + 1
            line = Line(first * hop, min(stop * hop, len(pole.coordinate)), hz - width_hz, hz + width_hz)
        length //= 3
    return line


def _drive_statistic(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the log likelihood ratio of the best sinusoid, and its frequency in cycles a sample."""
    known = (windows[:, :-1] != 0) & (windows[:, 1:] != 0)
    now, following = windows[:, :-1] * known, windows[:, 1:] * known
    count = np.maximum(known.sum(axis=1, keepdims=True), 1)
    energy = (np.abs(now) ** 2).sum(axis=1, keepdims=True) + 1e-30
    residual = following - now * (following * now.conj()).sum(axis=1, keepdims=True) / energy
    unexplained = (np.abs(residual) ** 2).sum(axis=1, keepdims=True) + 1e-30
    size = fft.next_fast_len(4 * now.shape[1])
    cycles = fft.fftfreq(size)
    near = np.abs(cycles) < 0.1
    of_now, of_residual = (fft.fft(rows.astype(np.complex64), size)[:, near] for rows in (now, residual))
    independent = np.maximum(count - np.abs(of_now) ** 2 / energy, 1e-4 * count)
    explained = np.abs(of_residual) ** 2 / independent / unexplained
    share = np.minimum(explained.max(axis=1), 0.999)
    statistic = -(count[:, 0] - 2) * np.log1p(-share) * (2 * count[:, 0] > now.shape[1])
    return statistic, cycles[near][explained.argmax(axis=1)]


def has_steady_envelope(pole: Pole) -> bool:
    """True of a limit cycle or a forced line however its frequency wanders, and of no mode rung by noise."""
    power = np.abs(pole.coordinate[pole.coordinate != 0]).astype(float) ** 2
    return bool(np.mean(power**2) < STEADY_KURTOSIS * np.mean(power) ** 2)


def subtract_line(values: np.ndarray, used: np.ndarray, line: Line, rate: float) -> None:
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
