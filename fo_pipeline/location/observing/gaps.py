"""Fill a channel's lost snapshots from the other channels.

Averaging each channel over different moments would make a site with a gap look unlike all the rest.
"""

from __future__ import annotations

import numpy as np

_MOST_COMPONENTS = 40


def fill_from_other_channels(snapshots: np.ndarray, noise_floor: np.ndarray) -> np.ndarray:
    """Regress each channel with gaps on the main components of the most complete channels."""
    seen = np.isfinite(snapshots)
    filled = np.where(seen, snapshots, 0)
    lost = (~seen).sum(axis=1) - (~seen.any(axis=0)).sum()
    if not lost.any():
        return filled
    complete = lost <= np.quantile(lost, 0.4)
    scaled = filled[complete] / np.sqrt(noise_floor[complete])[:, None]
    power, components = np.linalg.eigh(scaled.conj().T @ scaled) if len(scaled) > len(scaled.T) else _by_rows(scaled)
    components = components[:, ::-1].conj()[:, power[::-1] > 1e-12 * power[-1]]
    patterns: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(lost):
        patterns.setdefault(seen[row].tobytes(), []).append(int(row))
    for rows in patterns.values():
        known = seen[rows[0]]
        basis = components[:, : max(1, min(_MOST_COMPONENTS, known.sum() // 8))]
        gram = basis[known].conj().T @ basis[known]
        fit = np.linalg.solve(gram + 1e-4 * np.eye(len(gram)), basis[known].conj().T @ filled[rows][:, known].T)
        filled[np.ix_(rows, ~known)] = (basis[~known] @ fit).T
    return filled


def _by_rows(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same eigenvectors from the smaller Gram matrix."""
    power, left = np.linalg.eigh(scaled @ scaled.conj().T)
    return power, scaled.conj().T @ left / np.sqrt(np.maximum(power, 1e-300))
