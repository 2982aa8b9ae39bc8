"""What is done to a grid. Each input is a sum of complex exponentials, which the modes integrate exactly."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from fo_pipeline.errors import InputError
from fo_pipeline.simulate.grid import BASE_MVA, Kind, LinearGrid

HIGHEST_HARMONIC = 25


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
    ramp_s: float = 0.0  # time to grow to full size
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
        orders, weights = self._harmonics(rate)
        values = envelope * weights[:, None] * np.exp(2j * np.pi * np.outer(orders, cycles)) / 2j
        exponents = 2j * np.pi * self.frequency_hz * orders
        return np.r_[exponents, -exponents], np.r_[values, values.conj()]

    def _harmonics(self, rate: float) -> tuple[np.ndarray, np.ndarray]:
        if not 0 < self.frequency_hz < rate / 2:
            raise InputError(self, "its frequency is not below half the frame rate", "Lower it, or raise the rate.")
        orders = np.arange(1, HIGHEST_HARMONIC + 1 if self.square else 2, 2)
        orders = orders[orders * self.frequency_hz < rate / 2]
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


Disturbance = Forcing | LoadStep
