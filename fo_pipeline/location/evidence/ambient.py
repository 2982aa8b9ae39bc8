"""How channels relate in ambient data at one frequency, and how far an event's phasors depart from that.

With C the covariance of the ambient phasors, K its inverse, y the event's phasors and z = K y, a group of channels j
departs by z_j^H inv(K_jj) z_j: how badly the other channels predict it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

_NOISE_RIDGE = 0.3
_AMBIENT_RIDGE = 0.03  # of a channel's ambient power, over the number of lines


@dataclass(frozen=True, eq=False)
class Channels:
    """Over (group, member). A member that is not measured is all zeros."""

    phasor: np.ndarray
    lines: np.ndarray  # with one more axis
    noise_floor: np.ndarray

    def __getitem__(self, groups: np.ndarray) -> Channels:
        return Channels(self.phasor[groups], self.lines[groups], self.noise_floor[groups])

    def beside(self, other: Channels) -> Channels:
        """The members of both, group by group."""
        return Channels(*(np.concatenate(pair, axis=1) for pair in zip(self._parts, other._parts, strict=True)))

    def above(self, other: Channels) -> Channels:
        """The groups of both."""
        return Channels(*(np.concatenate(pair) for pair in zip(self._parts, other._parts, strict=True)))

    def summed(self, into: np.ndarray, groups: int) -> Channels:
        totals = [np.zeros((groups, *part.shape[1:]), part.dtype) for part in self._parts]
        for total, part in zip(totals, self._parts, strict=True):
            for group, values in zip(into.tolist(), part, strict=True):
                total[group] += values
        return Channels(*totals)

    def nearest(self, count: int) -> Channels:
        return Channels(self.phasor, self.lines[..., :count], self.noise_floor)

    def sloped(self, offset: np.ndarray) -> Channels:
        """Each line times its offset from the tone. As further members, they let a relation vary with frequency."""
        offset = offset[: self.lines.shape[-1]]
        return Channels(np.zeros_like(self.phasor), self.lines * offset, self.noise_floor * np.mean(offset**2))

    @property
    def power(self) -> np.ndarray:
        return np.asarray(np.einsum("gml,gml->gm", self.lines, self.lines.conj()).real / self.lines.shape[-1])

    @property
    def ridge(self) -> np.ndarray:
        """The variance that each member is taken to have of its own."""
        return _NOISE_RIDGE * self.noise_floor + _AMBIENT_RIDGE / self.lines.shape[-1] * self.power + 1e-60

    @property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.phasor, self.lines, self.noise_floor


@dataclass(frozen=True, eq=False)
class Departure:
    """By group, and the last three by member too, in its own unit."""

    size: np.ndarray  # in variances
    further: np.ndarray  # what is left once the group that departs most is put right
    residual: np.ndarray  # from the prediction
    pull: np.ndarray  # z: how much each member counts in the relations that are broken
    spread: np.ndarray  # the variance of the prediction


class GridModel:
    """All groups together. K = inv(B B^H + I) in scaled channels, kept as I - W W^H so that many cost little."""

    def __init__(self, channels: Channels) -> None:
        count, scale = channels.lines.shape[-1], np.sqrt(channels.ridge)
        scaled = (channels.lines / (scale[..., None] * np.sqrt(count))).reshape(-1, count)
        root = np.linalg.cholesky(scaled.conj().T @ scaled + np.eye(count))
        w = scipy.linalg.solve_triangular(root.conj(), scaled.T, lower=True, check_finite=False).T
        y = (channels.phasor / scale).ravel()
        self._w, self._z = w.reshape(*scale.shape, count), (y - w @ (w.conj().T @ y)).reshape(scale.shape)
        self._scale, self.total = scale, abs(np.vdot(y, self._z))

    def departure(self, members: slice = slice(None)) -> Departure:
        """Of these members of each group, from what all other channels predict."""
        own, z, scale = self._w[:, members], self._z[:, members], self._scale[:, members]
        covariance = np.linalg.inv((1 + 1e-10) * np.eye(z.shape[1]) - own @ own.conj().swapaxes(1, 2))
        residual = (covariance @ z[..., None])[..., 0]
        size = np.abs(np.sum(z.conj() * residual, axis=1))
        first = int(size.argmax())
        left = z + own @ (own[first].conj().T @ residual[first])
        left[first] = 0
        further = np.abs(np.sum(left.conj() * (covariance @ left[..., None])[..., 0], axis=1))
        spread = np.diagonal(covariance, axis1=1, axis2=2).real * scale**2
        return Departure(size, further, residual * scale, z / scale, spread)


@dataclass(frozen=True, eq=False)
class LocalFit:
    """Each group alone: some members, as predicted from the others."""

    residual: np.ndarray  # over (group, member), in the members' own unit
    surprise: np.ndarray  # its square, in variances
    unexplained: np.ndarray  # the share of the ambient power that the fit leaves

    @classmethod
    def of(cls, predicted: Channels, known: Channels) -> LocalFit:
        both, count = predicted.beside(known), predicted.phasor.shape[1]
        scale = np.sqrt(both.ridge)
        scaled = both.lines / scale[..., None]
        precision = np.linalg.inv(scaled @ scaled.conj().swapaxes(1, 2) / scaled.shape[-1] + np.eye(scale.shape[1]))
        z, covariance = (
            precision[:, :count] @ (both.phasor / scale)[..., None],
            np.linalg.inv(precision[:, :count, :count]),
        )
        residual, own = (covariance @ z)[..., 0], scale[:, :count]
        left = np.sum(np.diagonal(covariance, axis1=1, axis2=2).real * own**2, axis=1)
        surprise = np.abs(np.sum(z[..., 0].conj() * residual, axis=1))
        return cls(residual * own, surprise, left / (predicted.power + own**2).sum(axis=1))
