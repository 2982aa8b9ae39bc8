"""The paper's account of why RPCA finds a resonant source. It needs a model of the grid, so no audit uses it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class ModalSplit:
    """Matrices over (output, time). The first two add up to the whole response."""

    resonance: np.ndarray
    resonance_free: np.ndarray
    closed_form: np.ndarray  # the paper's approximation of `resonance`, for a lightly damped mode at the frequency


def split_response(
    poles: np.ndarray, residues: np.ndarray, frequency_hz: float, seconds: np.ndarray, *, kappa: float = 0.0
) -> ModalSplit:
    """Split the response from rest to sin(2 pi f t), where dz/dt = poles z + input and outputs = Re(residues z).

    One pole of each conjugate pair stands for both. The resonance is that of the nearest oscillatory mode, and of
    any within `kappa` rad/s of it. Each of those adds at most 2 to its rank.
    """
    omega, column = 2 * np.pi * frequency_hz, poles[:, None]
    sine, cosine = np.sin(omega * seconds), np.cos(omega * seconds)
    courses = (omega * (np.exp(column * seconds) - cosine) - column * sine) / (column**2 + omega**2)
    nearest = poles[np.where(poles.imag > 0, np.abs(poles - 1j * omega), np.inf).argmin()]
    resonant = (poles.imag > 0) & (np.abs(poles.imag - nearest.imag) <= kappa)
    decay = -column[resonant].real
    swelling = -np.expm1(-decay * seconds) / (2 * decay) * (sine - 1j * cosine)
    return ModalSplit(
        resonance=(residues[:, resonant] @ courses[resonant]).real,
        resonance_free=(residues[:, ~resonant] @ courses[~resonant]).real,
        closed_form=(residues[:, resonant] @ swelling).real,
    )


def is_counter_intuitive(matrix: np.ndarray, sites: Sequence[str], vicinity: Collection[str]) -> bool:
    """Whether the largest entry of a normalised matrix, whose rows are `sites`, lies outside the source's vicinity."""
    return sites[np.abs(matrix).max(axis=1).argmax()] not in vicinity
