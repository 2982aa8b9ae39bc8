"""What the judge is told of a spectral line. All are ratios, so none depends on a unit or on the size of the grid."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
import scipy.ndimage

from fo_pipeline.detect.driven.envelopes import OVERLAP
from fo_pipeline.detect.driven.examination import Examination
from fo_pipeline.detect.search import SpectralPeak

Features = dict[str, float]

_SHAPE_CYCLES = 100  # more say nothing new of a waveform


def line_features(peak: SpectralPeak, found: Examination) -> Features:
    ratios = _of_the_peak(peak, found) | _of_the_stretch(found) | _of_the_line(found) | _of_the_waveform(found)
    flags = {"in the mean spectrum": float(peak.window is None), "in bursts": float(found.envelope.in_bursts)}
    return logarithms(ratios) | flags


def logarithms(ratios: Features) -> Features:
    return {name: math.log(max(value, 1e-6)) for name, value in ratios.items()}


def further_features(found: Examination, cleaned: Examination | None, repetition: float) -> Features:
    """What other traces add: the amplitude test with their noise cancelled, and harmonics."""
    statistic = cleaned.steady.statistic if cleaned else 0
    return {
        "looked further": 1.0,
        "gain by cleaning": math.log((1 + statistic) / (1 + found.steady.statistic)),
        "harmonics": math.log1p(repetition),
    }


def _of_the_peak(peak: SpectralPeak, found: Examination) -> Features:
    along, path = found.along, found.along.path
    return {
        "frequency": along.hz,
        "frames a cycle": along.rate / along.hz - 1.9,  # 2 is the limit, and what is near it matters most
        "length of the view": along.view_s,
        "height": peak.height,
        "most over quiet": path.over_quiet,
        "most over the bins beside": path.over_beside,
        "windows on the path": path.seconds.size,
        "wander of the path": 0.1 + path.hz.std() * path.window_s,
        "rise in noise": peak.search.rise_during(found.steady.start_s, found.steady.end_s, peak.bin),
    }


def _of_the_stretch(found: Examination) -> Features:
    along, steady, envelope = found.along, found.steady, found.envelope
    span, shortest = (steady.start_s, steady.end_s), found.envelopes[0]
    phasors = np.nan_to_num(envelope.phasors[envelope.between(*span)])
    tone = np.abs(scipy.fft.fft(phasors, 4 * phasors.size)).max()
    return {
        "statistic": 0.1 + steady.statistic,
        "fluctuation": 0.01 + steady.fluctuation,
        "phase lost in a step": 1e-4 + steady.incoherence,
        "cycles in the stretch": (steady.end_s - steady.start_s) * along.hz,
        "cycles in the window": envelope.window_s * along.hz,
        "least damping": along.least_damping,
        "power at one frequency": tone**2 / (phasors.size * steady.amplitude) ** 2,
        "noise in the shortest window": 0.02 + max(shortest.rms(*span) / steady.amplitude - 1, 0),
        "fluctuation in the shortest window": 0.01 + _fluctuation(shortest.sizes(*span)),
    }


def _of_the_line(found: Examination) -> Features:
    """Chance offers many stretches, so the rest of the line matters, and what lies before and after it."""
    steady, envelope, (rise_s, fall_s) = found.steady, found.envelope, found.span_s
    span, half = (min(rise_s, steady.start_s), max(fall_s, steady.end_s)), envelope.window_s / 2
    whole, quick = envelope.sizes(*span), found.envelopes[max(found.best - 1, 0)].sizes(*span)
    changes = np.abs(quick[OVERLAP:] - quick[:-OVERLAP]) / steady.amplitude + 0.003
    before, after = envelope.sizes(-np.inf, rise_s - half), envelope.sizes(fall_s + half, np.inf)
    rest = np.r_[envelope.sizes(-np.inf, steady.start_s - half), envelope.sizes(steady.end_s + half, np.inf)]

    def share(sizes: np.ndarray, quantile: float = 0.5) -> float:
        """Of the steady amplitude; 1 where nothing was seen."""
        return 0.01 + np.sort(sizes)[int(quantile * sizes.size)] / steady.amplitude if sizes.size else 1.0

    return {
        "steady share of the line": (steady.end_s - steady.start_s) / (whole.size * envelope.step_s),
        "fluctuation of the line": 0.01 + _fluctuation(whole),
        "usual deviation of the line": 0.01 + np.median(np.abs(quick / np.median(quick) - 1)),
        "share of the line at its size": 0.05 + np.mean(np.abs(quick / steady.amplitude - 1) < 0.25),
        "usual change of the line": float(np.median(changes)) if changes.size else 1.0,
        "quickest change of the line": changes.max(initial=0.003),
        "windows in the line": whole.size,
        "peak of the line": share(whole, 0.99),
        "last third of the line": share(np.array_split(whole, 3)[-1]),
        "size after": share(after),
        "high outside": share(np.r_[before, after], 0.9),
        "fluctuation of the rest": 0.01 + _fluctuation(rest),
    }


def _of_the_waveform(found: Examination) -> Features:
    """A load that switches regularly keeps its shape and its period, even where its edges come early or late."""
    along, steady = found.along, found.steady
    period, first = along.rate / along.hz, round(steady.start_s * along.rate)
    steps = along.trace.steps[first : round(min(steady.end_s * along.rate, first + _SHAPE_CYCLES * period))]
    values = np.cumsum(steps, dtype=float)
    values -= scipy.ndimage.uniform_filter1d(values, round(2 * period), mode="reflect")
    smooth = scipy.ndimage.uniform_filter1d(values, max(round(period / 12), 1))
    low, high = np.quantile(smooth, [0.05, 0.95])
    # It has switched once it is in the other outer third of its range.
    outer = np.flatnonzero(np.abs(smooth - (low + high) / 2) > (high - low) / 6)
    edges = outer[1:][np.diff(smooth[outer] > (low + high) / 2)]
    errors = np.abs(np.log((edges[2:] - edges[:-2]) / period)) if edges.size > 2 else np.ones(1)
    return {
        "kurtosis of the steps": _kurtosis(steps),
        "kurtosis of the values": _kurtosis(values),  # 1 for a square wave, 1.5 for a sine, 3 for noise
        "share of the swing": 0.003 + steady.amplitude**2 / 2 / (values.var() + 1e-30),
        "mean error of a period": 0.01 + errors.mean(),
        "largest error of a period": 0.01 + errors.max(),
    }


def _kurtosis(values: np.ndarray) -> float:
    squares = ((values - values.mean()) / (values.std() + 1e-30)) ** 2
    return float(np.mean(squares**2))


def _fluctuation(sizes: np.ndarray) -> float:
    return float(sizes.std() / np.sqrt(np.mean(sizes**2) + 1e-300)) if sizes.size else 0.0
