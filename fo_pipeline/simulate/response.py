"""A grid's response through time, by superposition of its modes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from fo_pipeline.simulate.disturbances import Disturbance
from fo_pipeline.simulate.grid import LinearGrid

LOAD_WANDER = 0.003  # standard deviation of each load, as a share of its size
LOAD_MEMORY_S = 5.0
REACTIVE_WANDER = 0.4  # of the active wander


class Response:
    """Deviations of |V| and angle at some buses, from rest at `first_frame`. Each call goes on from the last."""

    def __init__(
        self,
        grid: LinearGrid,
        disturbances: Sequence[Disturbance],
        *,
        buses: np.ndarray,
        rate: float,
        ambient: float,
        rng: np.random.Generator,
        first_frame: int,
    ) -> None:
        self._rate, self._rng, self._frame = rate, rng, first_frame
        self._poles = grid.modes.poles
        shapes = grid.modes.shapes[:, buses].reshape(2 * len(buses), -1)
        self._shapes = np.c_[shapes.real, -shapes.imag]
        self._inputs = [(one, one.amplitude(grid, rate) * grid.excitation(one.kind, one.site)) for one in disturbances]
        self._state = np.zeros((len(self._poles), 1), complex)

        size = ambient * LOAD_WANDER * np.abs(grid.load)
        wander = np.c_[grid.b["load"] * size, grid.b["load_q"] * size * REACTIVE_WANDER]
        self._load_gains = self._step_gains(np.zeros(1)) * (grid.modes.left @ wander) if ambient else None
        self._load_state = rng.standard_normal((wander.shape[1], 1))

    def advance(self, frames: int) -> np.ndarray:
        """The next frames, as (2, bus, time)."""
        seconds = (self._frame + np.arange(frames)) / self._rate
        self._frame += frames
        drive = self._ambient_drive(frames)
        for disturbance, excitation in self._inputs:
            if disturbance.start_s <= seconds[-1] and seconds[0] < disturbance.end_s:
                exponents, values = disturbance.terms(seconds, self._rate)
                drive += (excitation[:, None] * self._step_gains(exponents)) @ values
        parts = np.empty((2, *drive.shape))
        for mode, kept in enumerate(np.exp(self._poles / self._rate)):
            course, self._state[mode] = lfilter([0, 1], [1, -kept], drive[mode], zi=self._state[mode])
            parts[0, mode], parts[1, mode] = course.real, course.imag
        return (self._shapes @ parts.reshape(-1, frames)).reshape(2, -1, frames)

    def _step_gains(self, exponents: np.ndarray) -> np.ndarray:
        """What an input exp(s t) adds to each mode over one frame: (exp(s h) - exp(pole h)) / (s - pole)."""
        gap = (self._poles[:, None] - exponents) / self._rate
        gap[gap == 0] = 1e-30
        return np.exp(exponents / self._rate) * np.expm1(gap) / gap / self._rate

    def _ambient_drive(self, frames: int) -> np.ndarray:
        drive = np.zeros((len(self._poles), frames), complex)
        if self._load_gains is not None:
            kept = np.exp(-1 / (self._rate * LOAD_MEMORY_S))
            white = self._rng.standard_normal((len(self._load_state), frames))
            loads, self._load_state = lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, zi=self._load_state)
            drive.real, drive.imag = np.split(np.r_[self._load_gains.real, self._load_gains.imag] @ loads, 2)
        return drive
