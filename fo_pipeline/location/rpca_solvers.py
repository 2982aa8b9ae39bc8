"""Two RPCA solvers, for a matrix that is no taller than wide and whose largest entry is 1 in size.

Both work on the augmented Lagrangian with penalty 1/`threshold`, and keep its multiplier times that threshold.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import eigh

FAST_TOLERANCE = 5e-5
FAST_LIMIT = 500
RELAXATION = 1.6
DUAL_RESIDUAL = (0.01, 0.11)  # allowed on small and on large matrices: more iterations cost little on small ones
OUTLIER_RANGE = 1e4  # largest entry over the median
LARGE_MATRIX = 24_000  # entries

EXACT_TOLERANCE = 1e-7
EXACT_LIMIT = 20_000
INNER_TOLERANCE = 4e-3
PENALTY_GROWTH = 6.0

# The range of singular values that a Gram matrix, which squares them, still resolves.
SINGLE_PRECISION_RANGE = 400
DOUBLE_PRECISION_RANGE = 2e6


class Solution(NamedTuple):
    low_rank: np.ndarray
    sparse: np.ndarray
    iterations: int
    converged: bool


def relaxed_admm(matrix: np.ndarray, xi: float) -> Solution:
    """Inexact ALM with over-relaxation, and a penalty that grows only as fast as the sparse part settles.

    A fixed schedule is either slow on easy matrices or freezes hard ones far from their optimum.
    """
    # Single precision is twice as quick, but a few huge outliers would leave it no digits for the rest.
    sample = np.abs(matrix.ravel()[:: 1 + matrix.size // 2000])
    precision, finest = (np.float32, 0.03) if OUTLIER_RANGE * np.median(sample) > 1 else (np.float64, 1e-6)
    data = matrix.astype(precision)
    size = float(norm(data))
    allowed = float(np.interp(data.size, (0, LARGE_MATRIX), DUAL_RESIDUAL))
    threshold = 0.4 * float(np.abs(data).mean()) / xi
    sparse, multiplier, work = (np.zeros_like(data) for _ in range(3))
    for iteration in range(1, FAST_LIMIT + 1):
        np.subtract(data, sparse, out=work)
        work += multiplier
        low_rank = shrink_singular_values(work, threshold)
        unexplained = data - low_rank
        unexplained -= sparse
        np.multiply(unexplained, RELAXATION, out=work)
        work += multiplier
        work += sparse
        np.clip(work, -xi * threshold, xi * threshold, out=multiplier)
        work -= multiplier
        sparse, work = work, sparse
        work -= sparse  # the step, negated
        unexplained += work

        dual_residual = float(norm(work) / norm(multiplier))
        scale = min(size, max(float(norm(low_rank)), finest * size))  # outliers must not hide an unfinished L
        if dual_residual < allowed and norm(unexplained) < FAST_TOLERANCE * scale:
            return Solution(low_rank, sparse, iteration, True)
        growth = max(1.0, allowed / max(dual_residual, allowed / 2))
        threshold /= growth
        multiplier /= growth
    return Solution(low_rank, sparse, FAST_LIMIT, False)


def exact_alm(matrix: np.ndarray, xi: float) -> Solution:
    """The exact ALM of Lin, Chen and Ma: minimise over both parts in full before each update of the multiplier."""
    threshold = 2 * float(norm(matrix, 2))
    low_rank, sparse, multiplier = (np.zeros_like(matrix) for _ in range(3))
    iterations = 0
    while iterations < EXACT_LIMIT:
        target = matrix + multiplier
        low_rank, sparse, steps = _minimise_lagrangian(target, sparse, xi, threshold, EXACT_LIMIT - iterations)
        iterations += steps
        if norm(matrix - low_rank - sparse) < EXACT_TOLERANCE * norm(matrix):
            return Solution(low_rank, sparse, iterations, True)
        multiplier = (target - low_rank - sparse) / PENALTY_GROWTH
        threshold /= PENALTY_GROWTH
    return Solution(low_rank, sparse, iterations, False)


def shrink_singular_values(matrix: np.ndarray, threshold: float) -> np.ndarray:
    """Lower each singular value by `threshold`, to no less than 0. The Gram matrix is far cheaper than an SVD."""
    spread = norm(matrix) / threshold
    precise = matrix if spread < SINGLE_PRECISION_RANGE else matrix.astype(float, copy=False)
    if spread < DOUBLE_PRECISION_RANGE:
        squares, vectors = eigh((precise @ precise.T).T, driver="evd", overwrite_a=True, check_finite=False)
        values = np.sqrt(squares.clip(0))
    else:
        vectors, values, _ = np.linalg.svd(np.transpose(np.linalg.qr(precise.T, mode="r")))
    kept = values > threshold
    basis = (vectors[:, kept] * np.sqrt(1 - threshold / values[kept])).astype(matrix.dtype)
    return basis @ (basis.T @ matrix) if 2 * basis.shape[1] < len(basis) else (basis @ basis.T) @ matrix


def _minimise_lagrangian(
    target: np.ndarray, sparse: np.ndarray, xi: float, threshold: float, limit: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Alternate the two thresholdings until they agree. That is a proximal gradient method, so momentum speeds it."""
    ahead, run = sparse, 0
    for step in range(1, limit + 1):
        low_rank = shrink_singular_values(target - ahead, threshold)
        rest = target - low_rank
        multiplier = np.clip(rest, -xi * threshold, xi * threshold)
        previous, sparse = sparse, rest - multiplier
        correction, move = sparse - ahead, sparse - previous
        if norm(correction) <= INNER_TOLERANCE * norm(multiplier):
            return low_rank, sparse, step
        run = run + 1 if np.vdot(correction, move) > 0 else 0
        ahead = sparse + run / (run + 3) * move
    return low_rank, sparse, limit
