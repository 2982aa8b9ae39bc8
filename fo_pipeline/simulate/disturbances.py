"""What is done to a grid. Each input is a sum of complex exponentials, which the modes integrate exactly."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from scipy.signal import lfilter

from fo_pipeline.errors import InputError
from fo_pipeline.simulate.grid import BASE_MVA, Kind, LinearGrid

HIGHEST_HARMONIC = 25

_PULSE_CYCLES, _PULSES_APART = 0.04, 0.22
_WANDER_PACES = np.array([0.31, 0.47, 0.73, 1.0, 1.27, 1.69])  # with no common period


@dataclass(frozen=True)
class Forcing:
    """A periodic fault in an exciter, a governor or a load. Times are seconds from the scenario's start."""

    kind: Kind
    site: str
    frequency_hz: float
    start_s: float
    duration_s: float
    _: KW_ONLY
    swing_mva: float = 30.0  # zero to peak, on the branch that swings most, once steady
    amplitude_pu: float | None = None  # of the input itself, in place of `swing_mva`
    square: bool = False  # with the odd harmonics that the frame rate can carry
    pulses: bool = False  # a short kick each way in every cycle, as from a sticking valve
    ramp_s: float = 0.0  # time to grow to full size
    growth_s: float = 0.0  # a limit cycle grows by a factor of e in this time, from a hundredth of its size
    wander: float = 0.0  # standard deviation of the frequency, as a share; the size wanders by three times that
    wander_s: float = 40.0  # its typical period; a few cycles make a load that jitters
    drift_hz: float = 0.0  # change of frequency from start to end
    on_off_s: tuple[float, float] | None = None  # time on and time off, in turn

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def amplitude(self, grid: LinearGrid, rate: float) -> float:
        if self.amplitude_pu is not None:
            return self.amplitude_pu
        orders, weights = self._harmonics(rate)
        phasors = np.stack([grid.transfer(self.kind, self.site, order * self.frequency_hz) for order in orders], -1)
        cycle = (phasors * weights) @ np.exp(1j * np.outer(orders, np.linspace(0, 2 * np.pi, 128)))
        return self.swing_mva / grid.branch_swings_mva(cycle.imag).max()

    def terms(self, seconds: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """Exponents (term,) and values (term, time). The values add up to the input at unit amplitude."""
        elapsed = seconds - self.start_s
        envelope = np.clip(elapsed / self.ramp_s, 0, 1) if self.ramp_s else (elapsed >= 0).astype(float)
        envelope *= elapsed < self.duration_s
        if self.on_off_s:
            envelope *= elapsed % sum(self.on_off_s) < self.on_off_s[0]
        cycles = elapsed * (self.frequency_hz + self.drift_hz * elapsed / (2 * self.duration_s))
        if self.growth_s:
            envelope /= np.sqrt(1 + 1e4 * np.exp(-2 * np.maximum(elapsed, 0) / self.growth_s))
        if self.wander:
            turning = 2 * np.pi / self.wander_s * _WANDER_PACES
            angles = np.outer(elapsed, turning) + np.arange(turning.size) ** 2
            each = self.wander * np.sqrt(2 / turning.size)
            cycles += self.frequency_hz * each * (np.sin(angles) / turning).sum(axis=1)
            envelope *= 1 + 3 * each * np.cos(0.9 * angles).sum(axis=1)
        orders, weights = self._harmonics(rate)
        values = envelope * weights[:, None] * np.exp(2j * np.pi * np.outer(orders, cycles)) / 2j
        exponents = 2j * np.pi * self.frequency_hz * orders
        return np.r_[exponents, -exponents], np.r_[values, values.conj()]

    def _harmonics(self, rate: float) -> tuple[np.ndarray, np.ndarray]:
        if not 0 < self.frequency_hz < rate / 2:
            raise InputError(self, "its frequency is not below half the frame rate", "Lower it, or raise the rate.")
        orders = np.arange(1, HIGHEST_HARMONIC + 1 if self.square or self.pulses else 2, 1 + self.square)
        orders = orders[orders * self.frequency_hz < rate / 2]
        if self.pulses:
            return orders, np.exp(-((np.pi * _PULSE_CYCLES * orders) ** 2)) * np.sin(np.pi * _PULSES_APART * orders)
        return orders, (4 / np.pi if self.square else 1) / orders


@dataclass(frozen=True)
class LoadStep:
    """A load that jumps, then fades back. The grid rings down; nothing is forced."""

    kind: ClassVar[Kind] = "load"
    site: str
    start_s: float
    size_mw: float = 150.0
    fade_s: float = 30.0

    @property
    def end_s(self) -> float:
        return self.start_s + 20 * self.fade_s

    def amplitude(self, grid: LinearGrid, rate: float) -> float:
        return self.size_mw / BASE_MVA

    def terms(self, seconds: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        elapsed = seconds - self.start_s
        values = np.exp(-np.abs(elapsed) / self.fade_s) * (elapsed >= 0) * (seconds < self.end_s)
        return np.array([-1 / self.fade_s]), values[None]


@dataclass(frozen=True)
class NoiseBurst:
    """A load that flickers at random, as an arc furnace does. It rings every mode; nothing is forced."""

    kind: ClassVar[Kind] = "load"
    site: str
    start_s: float
    duration_s: float
    size_mw: float = 15.0  # standard deviation
    memory_s: float = 0.3

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def amplitude(self, grid: LinearGrid, rate: float) -> float:
        return self.size_mw / BASE_MVA

    def terms(self, seconds: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
        kept = np.exp(-1 / (rate * self.memory_s))
        white = np.random.default_rng(abs(round(self.start_s))).standard_normal(round(self.duration_s * rate))
        flicker = lfilter([np.sqrt(1 - kept**2)], [1, -kept], white)
        values = np.interp(seconds, self.start_s + np.arange(flicker.size) / rate, flicker, left=0, right=0)
        return np.zeros(1), values[None]


Disturbance = Forcing | LoadStep | NoiseBurst
