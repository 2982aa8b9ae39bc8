"""What shows that a pole is a natural mode, and not a line, a pulse train or a figment of the fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import fft

from fo_pipeline.natural_modes.subspace import Pole, error_of_sum

Limits = Mapping[str, float]

WEAK_DAMPING = 0.05  # nearly all lines read as less damped, and a false mode below it causes alarm

# Derived by `python -m studies.modes --derive`. These signs must reach their limit, and the others stay under theirs.
SIGNS_OF_A_MODE = ("errors_from_undamped", "peak_height", "peak_errors", "free_share")
LIMITS: dict[str, Limits] = {
    "weak": {"errors_from_undamped": 4, "peak_height": 2, "peak_errors": 5, "lopsidedness": 3, "locking": 3},
    "damped": {"errors_from_undamped": 2, "peak_height": 2, "peak_errors": 2, "lopsidedness": 3, "locking": 2.5},
    "ringdown": {"errors_from_undamped": 2, "peak_height": 2, "free_share": 0.7},
}

_FLANK = (2, 6)  # half-widths from the peak, where a mode alone has a tenth of the power that it has within one
_LAG = 0.5  # time constants, in which a mode renews 63% of its power
_FORETOLD_S = 2.0  # longer than the decimation filter smears an impulse, which would foretell itself
_LOPSIDED_SCATTER, _LOPSIDED_FLOOR = 0.33, 0.05  # of modes in the study: times the root of the bins, and at the least


@dataclass(frozen=True, eq=False)
class PoleSigns:
    """Each sign is worked out when it is first asked for."""

    pole: Pole
    steps: np.ndarray  # of the components, as (frame, component), each of unit variance; 0 where not used
    used: np.ndarray
    rate: float
    estimated_from: Literal["ambient", "ringdown"]

    @property
    def kind(self) -> str:
        """Its key in `LIMITS`."""
        if self.estimated_from == "ringdown":
            return "ringdown"
        return "weak" if self.pole.damping_ratio < WEAK_DAMPING else "damped"

    def is_natural(self) -> bool:
        return all(meets(sign, getattr(self, sign), limit) for sign, limit in LIMITS[self.kind].items())

    @property
    def errors_from_undamped(self) -> float:
        """A pole that cannot be told from an undamped one may be a steady line."""
        return self.pole.damping_ratio / self.pole.damping_error

    @cached_property
    def peak_height(self) -> float:
        """The spectrum in the half-power band, over that on its higher flank.

        A slope can hide a peak, so this is the better of two spectra: of the signal, and of its steps.
        """
        hz, spectrum = self._spectrum
        offset, power = (hz - self.pole.frequency_hz) / self._half_width_hz, np.abs(spectrum) ** 2
        bands = np.abs(offset) <= 1, offset < -_FLANK[0], offset > _FLANK[0]
        if not all(band.any() for band in bands):
            return 0.0
        spectra = np.stack([power, power / np.sin(np.pi * hz / self.rate) ** 2])
        peak, lower, upper = (spectra[:, band].mean(axis=1) for band in bands)
        return float(np.max(peak / np.maximum(lower, upper)))

    @property
    def peak_errors(self) -> float:
        """The log of the peak's height in standard errors. A flank has twice the bins of the band."""
        return math.log(max(self.peak_height, 1)) / math.sqrt(1.5 / self._bins)

    @cached_property
    def lopsidedness(self) -> float:
        """How unequally the amplitude and the phase change, in standard errors.

        Noise moves a mode's phasor equally in every direction. A line that wanders keeps its amplitude, and one that
        comes and goes keeps its phase.
        """
        hz, spectrum = self._spectrum  # the whole peak, since the fit may give each side of a line a pole of its own
        taper = np.exp(-0.5 * ((hz - self.pole.frequency_hz) / (_FLANK[1] / 1.5 * self._half_width_hz)) ** 2)
        seconds, lag = self._padded_frames / self.rate, 2
        phasor = fft.ifft(spectrum * taper, fft.next_fast_len(math.ceil(lag * seconds * self.pole.decay_rate / _LAG)))
        frames = np.arange(len(phasor)) * self._padded_frames // len(phasor)
        used = self.used[frames[frames < len(self.used)]]
        phasor, known = phasor[: len(used)], used[:-lag] & used[lag:]
        if not known.any():
            return math.inf
        now, later = phasor[:-lag][known], phasor[lag:][known]
        expected = now * (np.vdot(now, later) / np.vdot(now, now))
        change = (later - expected) * expected.conj()  # real along the phasor, imaginary across it
        weight = np.minimum(np.abs(change), np.quantile(np.abs(change), 0.9))  # so that one transient does not decide
        excess = weight @ np.cos(2 * np.angle(change)) / weight.sum()
        return float(abs(excess) / math.hypot(_LOPSIDED_SCATTER / math.sqrt(self._bins), _LOPSIDED_FLOOR))

    @cached_property
    def locking(self) -> float:
        """How well the pole's phase foretells the rest of the signal, in standard errors.

        It does if the pole is one harmonic of a pulse train. The rest is squared and cubed, since its other harmonics
        then beat at the pole's frequency. Noise owes nothing to a mode's past.
        """
        ahead = math.ceil(_FORETOLD_S * self.rate)
        phasor, signal = self.pole.coordinate[:-ahead], self._signal[ahead:]
        known = (phasor != 0) & self.used[ahead:]
        phasor, signal = phasor[known], signal[known]
        parts = np.stack([phasor.real, phasor.imag])
        rest = signal - np.linalg.lstsq(parts @ parts.T, parts @ signal)[0] @ parts
        rest = np.clip(rest / rest.std(), -3, 3)  # so that a few impulses do not decide
        memory, scores = round(2 * self.rate / self.pole.frequency_hz), []
        for beat in (rest**2, rest**2 * rest):
            terms = (beat - beat.mean() - rest * (beat @ rest) / (rest @ rest)) * parts
            scores.append(math.hypot(*terms.sum(axis=1)) / math.hypot(*(error_of_sum(row, memory) for row in terms)))
        return max(scores)

    @property
    def free_share(self) -> float:
        """The share of the pole's energy that one free decay accounts for. It is low if anything goes on driving it."""
        frames = np.flatnonzero(self.pole.coordinate)
        exponent = 2 * np.pi * (1j * self.pole.frequency_hz - self._half_width_hz)
        decay, seen = np.exp(exponent * (frames - frames[0]) / self.rate), self.pole.coordinate[frames]
        return float(abs(np.vdot(decay, seen)) ** 2 / np.vdot(decay, decay).real / np.vdot(seen, seen).real)

    @cached_property
    def _signal(self) -> np.ndarray:
        """The components, combined in the mode's shape. Nothing filters it in time, which would make a peak."""
        parts = self.steps[1:].T @ self.pole.instrument[:-1].view(np.float32).reshape(-1, 2)
        return self.steps @ (parts @ np.linalg.eigh(parts.T @ parts)[1][:, -1])  # a swing's shape is nearly real

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and Fourier coefficients over the flanks, short of the slow wander and the filter's edge."""
        centre_hz, reach_hz, size = self.pole.frequency_hz, _FLANK[1] * self._half_width_hz, self._padded_frames
        low_hz, high_hz = max(centre_hz - reach_hz, centre_hz / 3), min(centre_hz + reach_hz, 0.45 * self.rate)
        near = np.arange(math.ceil(low_hz / self.rate * size), math.ceil(high_hz / self.rate * size))
        return near * self.rate / size, fft.rfft(self._signal, size)[near]

    @property
    def _padded_frames(self) -> int:
        """Enough for a bin in each half-width."""
        return int(fft.next_fast_len(max(len(self.used), math.ceil(self.rate / self._half_width_hz)), real=True))

    @property
    def _half_width_hz(self) -> float:
        return max(self.pole.decay_rate / (2 * np.pi), 1e-4)

    @property
    def _bins(self) -> float:
        """Independent values of the spectrum in the half-power band."""
        return 2 * self._half_width_hz * np.count_nonzero(self.used) / self.rate


def signs_of(
    poles: list[Pole],
    components: np.ndarray,
    used: np.ndarray,
    rate: float,
    estimated_from: Literal["ambient", "ringdown"],
) -> list[PoleSigns]:
    if not poles:
        return []
    steps = np.diff(components, axis=0, prepend=components[:1]) * used[:, None]
    steps /= steps[used].std(axis=0)
    return [PoleSigns(pole, steps, used, rate, estimated_from) for pole in poles]


def meets(sign: str, value: float, limit: float) -> bool:
    return value >= limit if sign in SIGNS_OF_A_MODE else value <= limit
