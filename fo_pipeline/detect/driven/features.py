"""What the judge is told of a spectral line. All are ratios, so none depends on a unit or on the size of the grid."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from fo_pipeline.detect.driven.examination import Examination
from fo_pipeline.detect.spectra import SpectralPeak

Features = dict[str, float]

_SHAPE_CYCLES = 100  # more say nothing new of a waveform


def line_features(peak: SpectralPeak, found: Examination, terminals: int) -> Features:
    ratios = _of_the_peak(peak, found) | _of_the_stretch(found) | _of_the_line(found) | {"terminals": terminals}
    flags = {"in the mean spectrum": float(peak.window is None), "in bursts": float(found.envelope.in_bursts)}
    return {name: math.log(max(value, 1e-6)) for name, value in ratios.items()} | flags


def further_features(found: Examination, cleaned: Examination | None, repeats: list[float]) -> Features:
    """What other traces add: the amplitude test with their noise cancelled, and harmonics."""
    steady = (cleaned or found).steady
    return {
        "looked further": 1.0,
        "gain by cleaning": math.log((1 + steady.statistic * bool(cleaned)) / (1 + found.steady.statistic)),
        "calm by cleaning": math.log((steady.fluctuation + 0.01) / (found.steady.fluctuation + 0.01)),
        "harmonics of the quick phase": math.log1p(repeats[0]),
        "harmonics of the steady phase": math.log1p(repeats[-1]),
    }


def _of_the_peak(peak: SpectralPeak, found: Examination) -> Features:
    along, path = found.along, found.along.path
    return {
        "frequency": along.hz,
        "frames a cycle": along.rate / along.hz - 1.9,  # 2 is the limit, and what is near it matters most
        "length of the view": along.view_s,
        "cycles in the spectrum's window": along.hz * path.window_s,
        "height": peak.height,
        "most over quiet": path.over_quiet.max(),
        "usual over quiet": float(np.median(path.over_quiet)),
        "quiet windows": 1 + path.quiet_windows,
        "most over the bins beside": path.over_beside.max(),
        "usual over the bins beside": float(np.median(path.over_beside)),
        "windows on the path": path.seconds.size,
        "wander of the path": 0.1 + path.hz.std() * path.window_s,
        "rise in noise": peak.search.rise_during(found.steady.start_s, found.steady.end_s, peak.bin),
    }


def _of_the_stretch(found: Examination) -> Features:
    along, steady, envelope = found.along, found.steady, found.envelope
    length_s = steady.end_s - steady.start_s
    span, shortest, shorter = (
        (steady.start_s, steady.end_s),
        found.envelopes[0],
        found.envelopes[max(found.best - 2, 0)],
    )
    phasors = np.nan_to_num(envelope.phasors[envelope.between(steady.start_s, steady.end_s)])
    steps = along.trace.steps[round(steady.start_s * along.rate) : round(steady.end_s * along.rate)]
    values = np.cumsum(steps[: round(_SHAPE_CYCLES * along.rate / along.hz)], dtype=float)
    values -= scipy.ndimage.uniform_filter1d(values, round(2 * along.rate / along.hz), mode="reflect")
    return {
        "statistic": 0.1 + steady.statistic,
        "statistic if the phase holds": 0.1 + steady.if_held,
        "fluctuation": 0.01 + steady.fluctuation,
        "phase lost in a step": 1e-4 + steady.incoherence,
        "amplitude kept in a step": steady.gain**4,
        "cycles in the stretch": length_s * along.hz,
        "cycles in the window": envelope.window_s * along.hz,
        "least decay in the stretch": length_s * along.decay_per_s,
        "least damping": along.least_damping,
        "power at one frequency": np.abs(scipy.fft.fft(phasors, 4 * phasors.size)).max() ** 2
        / (phasors.size * steady.amplitude) ** 2,
        "noise in the shortest window": 0.02 + max(shortest.rms(*span) / steady.amplitude - 1, 0),
        "fluctuation in the shortest window": 0.01 + _fluctuation(shortest.sizes(*span)),
        "noise in a shorter window": 0.02 + max(shorter.rms(*span) / steady.amplitude - 1, 0),
        "fluctuation in a shorter window": 0.01 + _fluctuation(shorter.sizes(*span)),
        "kurtosis of the steps": _kurtosis(steps),
        "kurtosis of the values": _kurtosis(values),  # 1 for a square wave, 1.5 for a sine, 3 for noise
    }


def _of_the_line(found: Examination) -> Features:
    """Chance offers many stretches, so the rest of the line matters, and what lies before and after it."""
    steady, envelope, (rise_s, fall_s) = found.steady, found.envelope, found.span_s
    whole = envelope.sizes(min(rise_s, steady.start_s), max(fall_s, steady.end_s))
    half = envelope.window_s / 2
    before, after = envelope.sizes(-np.inf, rise_s - half), envelope.sizes(fall_s + half, np.inf)
    outside, thirds = np.r_[before, after], np.array_split(whole, 3)
    rest = np.r_[envelope.sizes(-np.inf, steady.start_s - half), envelope.sizes(steady.end_s + half, np.inf)]

    def share(sizes: np.ndarray, quantile: float = 0.5) -> float:
        """Of the steady amplitude; 1 where nothing was seen."""
        return 0.01 + np.sort(sizes)[int(quantile * sizes.size)] / steady.amplitude if sizes.size else 1.0

    return {
        "steady share of the line": (steady.end_s - steady.start_s) / (whole.size * envelope.step_s),
        "fluctuation of the line": 0.01 + _fluctuation(whole),
        "low of the line": share(whole, 0.2),
        "peak of the line": share(whole, 0.99),
        "first third of the line": share(thirds[0]),
        "last third of the line": share(thirds[-1]),
        "size before": share(before),
        "size after": share(after),
        "windows before": 1 + before.size,
        "windows after": 1 + after.size,
        "high outside": share(outside, 0.9),
        "size of the rest": share(rest),
        "fluctuation of the rest": 0.01 + _fluctuation(rest),
    }


def _kurtosis(values: np.ndarray) -> float:
    squares = ((values - values.mean()) / (values.std() + 1e-30)) ** 2
    return float(np.mean(squares**2))


def _fluctuation(sizes: np.ndarray) -> float:
    return float(sizes.std() / np.sqrt(np.mean(sizes**2) + 1e-300)) if sizes.size else 0.0
