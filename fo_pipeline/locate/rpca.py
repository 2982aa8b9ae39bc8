"""Robust PCA: split Y into L + S so as to minimise ||L||_* + xi ||S||_1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fo_pipeline.errors import InputError
from fo_pipeline.settings import Solver


@dataclass(frozen=True, kw_only=True, eq=False)
class Decomposition:
    """`residual` is ||Y - low_rank - sparse|| / ||Y||, in Frobenius norms."""

    low_rank: np.ndarray
    sparse: np.ndarray
    xi: float
    iterations: int
    residual: float
    converged: bool


def rpca(matrix: ArrayLike, xi: float | None = None, solver: Solver = "fast") -> Decomposition:
    """Split a matrix into a low-rank and a sparse part. `xi` defaults to 1/sqrt(the longer side)."""
    data = np.asarray(matrix, float)
    if data.ndim != 2 or not data.size or not np.isfinite(data).all():
        raise InputError("the matrix", "not a two-dimensional array of finite numbers", "Fill or drop the gaps.")
    xi = max(data.shape) ** -0.5 if xi is None else xi
    low_rank, sparse, dual = np.zeros((3, *data.shape))
    size, iterations, residual = np.linalg.norm(data), 0, float(data.any())
    penalty = 1.25 / (np.linalg.norm(data, 2) or 1)
    while residual > 1e-5 and iterations < 200:
        shifted = data - low_rank + dual / penalty
        sparse = shifted - np.clip(shifted, -xi / penalty, xi / penalty)
        left, values, right = np.linalg.svd(data - sparse + dual / penalty, full_matrices=False)
        low_rank = left * np.maximum(values - 1 / penalty, 0) @ right
        dual += penalty * (data - low_rank - sparse)
        penalty *= 1.4 if solver == "fast" else 1.1
        iterations, residual = iterations + 1, float(np.linalg.norm(data - low_rank - sparse) / size)
    return Decomposition(
        low_rank=low_rank, sparse=sparse, xi=xi, iterations=iterations, residual=residual, converged=residual <= 1e-5
    )
