"""How channels relate in ambient data at one frequency, and how far an event's phasors depart from that.

With C the covariance of the ambient phasors, K its inverse, y the event's phasors and z = K y, a group of channels j
departs by z_j^H inv(K_jj) z_j: how badly the other channels predict it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fo_pipeline.location.observation import Observation
from fo_pipeline.signals.filters import hann

_NOISE_RIDGE = 0.3
_AMBIENT_RIDGE = 0.09  # of a channel's ambient power, over the number of snapshots
_RINGDOWN_WEIGHT = 0.3
_MOST_SMOOTHED = 15


@dataclass(frozen=True, eq=False)
class AmbientPhasors:
    snapshots: np.ndarray
    phasor: np.ndarray
    noise_floor: np.ndarray

    @classmethod
    def of(cls, observation: Observation, snapshots: float = np.inf, *, with_ringdown: bool = False) -> AmbientPhasors:
        """Channels relate differently at each frequency, so narrow the band until about this many snapshots are left.

        The free response after an abrupt end shows the resonant mode, without the source, far above the noise.
        """
        ambient = np.nan_to_num(observation.baseline)
        length = int(np.clip(3 * ambient.shape[1] / snapshots, 1, _MOST_SMOOTHED)) | 1
        if length > 1:
            taper = hann(length)
            ambient = (sliding_window_view(ambient, length, axis=1) @ taper)[:, :: max(1, length // 3)]
            ambient = ambient / np.sqrt(min(1.0, 1.7 * float(taper @ taper)))  # back to the power of one snapshot
        if with_ringdown:
            ambient = np.hstack([ambient, _RINGDOWN_WEIGHT * observation.ringdown])
        return cls(ambient, observation.phasor, observation.noise_floor)

    def summed(self, groups: Sequence[Sequence[int]]) -> AmbientPhasors:
        """One channel for each group of rows."""
        rows, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
        return AmbientPhasors(
            *(np.add.reduceat(part[rows], starts) for part in (self.snapshots, self.phasor, self.noise_floor))
        )


class AmbientModel:
    """K = inv(B B^H + I) in scaled channels, kept as I - W W^H so that thousands of channels cost little."""

    def __init__(self, channels: AmbientPhasors) -> None:
        count = channels.snapshots.shape[1]
        power = np.mean(np.abs(channels.snapshots) ** 2, axis=1)
        self._scale = np.sqrt(_NOISE_RIDGE * channels.noise_floor + _AMBIENT_RIDGE / count * power)
        scaled = channels.snapshots / (self._scale[:, None] * np.sqrt(count))
        few_channels = len(scaled) <= count
        sizes, vectors = np.linalg.eigh(scaled @ scaled.conj().T if few_channels else scaled.conj().T @ scaled)
        sizes = np.maximum(sizes, 0)
        self._w = (vectors * np.sqrt(sizes) if few_channels else scaled @ vectors) / np.sqrt(1 + sizes)
        y = channels.phasor / self._scale
        self._z = y - self._w @ (self._w.conj().T @ y)

    def departure(self, rows: Sequence[int] | np.ndarray) -> tuple[float, float]:
        """Of these channels from what the others predict: in variances, and squared in their own unit."""
        own, z = self._w[rows, :], self._z[np.asarray(rows)]
        residual = np.linalg.solve((1 + 1e-12) * np.eye(len(z)) - own @ own.conj().T, z)
        return float((z.conj() @ residual).real), float(np.sum(np.abs(residual * self._scale[np.asarray(rows)]) ** 2))
