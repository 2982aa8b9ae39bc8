"""How uncertain each channel's phasor is, from its scatter during the event."""

from __future__ import annotations

import numpy as np

_BINS_OFF = (-5, -4, -3, -2, 2, 3, 4, 5)
_MOST_SHARED = 8


def phasor_variances(snapshots: np.ndarray, weights: np.ndarray, site: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In all, and without what the grid's own motion explains: ambient modes, or another oscillation."""
    # The oscillation's own rise and fall is common to all channels, and is no scatter.
    unit_rows = _unit_rows(snapshots)
    course = (unit_rows @ weights).conj() @ unit_rows
    residual = snapshots - np.outer(snapshots @ weights, course / (course @ weights or 1))
    shared = _shared_motions(residual, site)
    own = residual - residual @ shared.conj().T @ shared
    # Where most channels are ambient motion, as at low frequencies, that is what the common course follows.
    about_the_mean = _variance(snapshots - (snapshots @ weights)[:, None], weights)
    return np.minimum(_variance(residual, weights), about_the_mean), _variance(own, weights) / (
        1 - len(shared) / len(weights)
    ) ** 2


def _variance(residual: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From the same weighted mean, taken a few bins off the tone."""
    detuned = np.exp(2j * np.pi * np.outer(np.arange(len(weights)) / len(weights), _BINS_OFF))
    return np.asarray(np.mean(np.abs(residual @ (weights[:, None] * detuned)) ** 2, axis=1))


def _shared_motions(residual: np.ndarray, site: np.ndarray) -> np.ndarray:
    """The main components in time that are not mostly one site's."""
    left, _, right = np.linalg.svd(_unit_rows(residual), full_matrices=False)
    count = min(_MOST_SHARED, len(residual) // 4, residual.shape[1] // 4)
    return right[[k for k in range(count) if np.bincount(site, np.abs(left[:, k]) ** 2).max() < 0.5]]


def _unit_rows(values: np.ndarray) -> np.ndarray:
    return np.asarray(values / np.sqrt(np.mean(np.abs(values) ** 2, axis=1, keepdims=True) + 1e-300))
