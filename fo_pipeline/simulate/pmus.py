"""Where PMUs stand, and what they report of a grid's response."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fo_pipeline.errors import InputError
from fo_pipeline.simulate.grid import BASE_MVA, LinearGrid

UNITS = {"vm": "kV", "va": "degree", "freq": "Hz", "im": "A", "ia": "degree"}
VOLTAGE_NOISE = 1e-4  # share of the magnitude, and radians
CURRENT_NOISE = 5e-4
FREQUENCY_NOISE_HZ = 5e-4


@dataclass(frozen=True, kw_only=True)
class Pmus:
    """With currents a site has a terminal for each of its branches; without, one terminal."""

    sites: Sequence[str] | None = None  # None: every bus
    currents: bool = True
    rate: float = 30
    nominal_hz: float = 60
    offset_hz: float = 0.012  # of the grid from nominal, which makes the angles turn and wrap
    noise: float = 1.0  # 1 is a good PMU's; 0 gives exact values, in double precision
    levels_kv: Sequence[float] = (138, 230, 345, 500)  # each site draws one
    max_terminals: int | None = None


class Meters:
    """PMUs placed on a grid. `buses` are those whose voltages they need, their own sites first."""

    def __init__(self, grid: LinearGrid, pmus: Pmus, rng: np.random.Generator) -> None:
        self._pmus, self._rng = pmus, rng
        self.dtype: Any = np.float32 if pmus.noise else np.float64
        self.variables = tuple(UNITS) if pmus.currents else ("vm", "va", "freq")
        near = np.array([grid.index(site) for site in dict.fromkeys(grid.buses if pmus.sites is None else pmus.sites)])
        if not len(near):
            raise InputError("sites", "no site has a PMU", "Name at least one.")
        if pmus.currents:
            branch, end = np.vstack([np.argwhere(grid.branches == bus) for bus in near])[: pmus.max_terminals].T
            near, far = grid.branches[branch, end], grid.branches[branch, 1 - end]
            self._own, self._mutual = (grid.admittances[branch, end, side][:, None] for side in (end, 1 - end))
        else:
            near = far = near[: pmus.max_terminals]
        rows = {bus: row for row, bus in enumerate(dict.fromkeys([*near, *far]))}
        self.buses = np.array(list(rows))
        self._near, self._far = (np.array([rows[bus] for bus in side]) for side in (near, far))
        self._steady = grid.voltage[self.buses, None]
        self._phase_kv = rng.choice(pmus.levels_kv, (len(set(near)), 1)) / np.sqrt(3)
        self.site = [grid.buses[bus] for bus in near]
        self.toward = [grid.buses[bus] if pmus.currents else "" for bus in far]
        self.terminal = _terminal_names(self.site, self.toward)

    def measure(self, deviations: np.ndarray, seconds: np.ndarray) -> dict[str, np.ndarray]:
        """Readings over (terminal, time). `deviations` has a frame more at each end, for the frequency."""
        pmus, sites = self._pmus, slice(len(self._phase_kv))
        magnitude = np.abs(self._steady) + deviations[0, :, 1:-1]
        angle = np.angle(self._steady) + deviations[1, :, 1:-1]
        common = angle[0] + 2 * np.pi * pmus.offset_hz * seconds
        angle -= angle[0].copy()  # small angles keep their precision however far the common one has turned
        common %= 2 * np.pi
        slip_hz = (deviations[1, sites, 2:] - deviations[1, sites, :-2]) * (pmus.rate / (4 * np.pi))
        vm, va = self._polar(self._phase_kv * magnitude[sites], angle[sites] + common, VOLTAGE_NOISE)
        freq = (slip_hz + self._noise(slip_hz, FREQUENCY_NOISE_HZ) + (pmus.nominal_hz + pmus.offset_hz)).astype(
            vm.dtype
        )
        readings = {"vm": vm[self._near], "va": va[self._near], "freq": freq[self._near]}
        if pmus.currents:
            voltage = magnitude * np.exp(1j * angle)
            current = self._own * voltage[self._near] + self._mutual * voltage[self._far]
            amperes = np.abs(current) * (1e3 * BASE_MVA / (3 * self._phase_kv[self._near]))
            readings["im"], readings["ia"] = self._polar(amperes, np.angle(current) + common, CURRENT_NOISE)
        return readings

    def _polar(self, magnitude: np.ndarray, angle: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
        turns = (angle.astype(self.dtype) + self._noise(angle, noise)) / (2 * np.pi)
        return magnitude.astype(self.dtype) * (1 + self._noise(magnitude, noise)), 360 * (turns - np.rint(turns))

    def _noise(self, like: np.ndarray, size: float) -> np.ndarray | float:
        if not self._pmus.noise:
            return 0.0
        return np.float32(size * self._pmus.noise) * self._rng.standard_normal(like.shape, dtype=np.float32)


def _terminal_names(sites: list[str], towards: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for site, toward in zip(sites, towards, strict=True):
        name = f"{site}-{toward}" if toward else site
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")  # parallel circuits
    return names
