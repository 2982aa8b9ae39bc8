"""A grid's motion at one frequency, from its transfer function C (jw - A)^-1 B."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fo_pipeline.simulate import LinearGrid
from fo_pipeline.simulate.grid import BASE_MVA


@dataclass(frozen=True, eq=False)
class ModalGrid:
    """A grid in modal form, with both poles of each pair."""

    poles: np.ndarray
    shapes: np.ndarray  # (2 * bus, mode): |V|, then angle
    drives: dict[str, np.ndarray]  # by kind of input: (mode, input)

    @staticmethod
    @lru_cache(maxsize=4)
    def of(grid: LinearGrid) -> ModalGrid:
        poles, right = np.linalg.eig(grid.a)
        left, shapes = np.linalg.inv(right), grid.c.reshape(-1, len(poles)) @ right
        return ModalGrid(poles.astype(complex), shapes.astype(complex), {kind: left @ b for kind, b in grid.b.items()})

    def response(self, drive: np.ndarray, hz: np.ndarray) -> np.ndarray:
        """To modal drives (mode, line) at these frequencies."""
        return self.shapes @ (drive / (2j * np.pi * hz - self.poles[:, None]))


@dataclass(frozen=True, eq=False)
class Setting:
    """One grid at one frequency, with its ambient motion. Several events share it."""

    grid: LinearGrid
    hz: float
    steady_s: float
    snapshot_s: float
    offset_hz: np.ndarray
    is_beside: np.ndarray
    ambient: np.ndarray  # (2 * bus, line); the last line is for the event itself
    switched: bool
    runs_from_start: bool
    is_dirty: bool  # its ambient data hold bursts, gaps or other oscillations


def branch_changes(
    grid: LinearGrid, columns: np.ndarray, branch: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Phasors of P and Q out of these branch ends, and the steady complex power; in MVA."""
    near, far, buses = grid.branches[branch, end], grid.branches[branch, 1 - end], len(grid.buses)
    own = BASE_MVA * np.abs(grid.voltage[near]) ** 2 * grid.admittances[branch, end, end].conj()
    mutual = BASE_MVA * grid.voltage[near] * (grid.admittances[branch, end, 1 - end] * grid.voltage[far]).conj()
    slopes = np.c_[(2 * own + mutual) / np.abs(grid.voltage[near]), mutual / np.abs(grid.voltage[far]), 1j * mutual]
    changes = np.stack([columns[near], columns[far], columns[buses + near] - columns[buses + far]], axis=1)
    p, q = np.moveaxis(np.stack([slopes.real, slopes.imag], axis=1) @ changes, 1, 0)
    return p, q, own + mutual


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def burst(offset_hz: np.ndarray, rng: np.random.Generator, rows: int = 1) -> np.ndarray:
    """The spectral lines of some seconds of noise, at one moment for all rows. Their mean power is 1."""
    seconds = rng.uniform(0, 900) + 2.0 * np.arange(rng.integers(1, 16))
    turning = np.exp(-2j * np.pi * np.outer(seconds, offset_hz))
    return np.asarray(complex_noise(rng, (rows, seconds.size)) @ turning / np.sqrt(seconds.size))
