"""Robust PCA: split Y into L + S so as to minimise ||L||_* + xi ||S||_1."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from fo_pipeline.errors import InputError
from fo_pipeline.location.rpca_solvers import exact_alm, relaxed_admm
from fo_pipeline.settings import Solver

_SOLVERS = {"fast": relaxed_admm, "exact_alm": exact_alm}


@dataclass(frozen=True, kw_only=True, eq=False)
class Decomposition:
    low_rank: np.ndarray
    sparse: np.ndarray
    xi: float
    iterations: int  # singular value thresholdings
    residual: float  # ||Y - low_rank - sparse|| / ||Y||, in Frobenius norms
    converged: bool


def rpca(matrix: ArrayLike, xi: float | None = None, solver: Solver = "fast") -> Decomposition:
    """Split a matrix into a low-rank and a sparse part.

    Args:
        matrix: Finite real numbers, in any one unit.
        xi: The weight of the sparse part; by default, 1/sqrt(the longer side).
        solver: "exact_alm" is the one that the paper prescribes. "fast" comes within about 1e-3 of its objective, or
            nearer, in a small part of the time.

    Returns:
        `low_rank` and `sparse`, in the matrix's unit, and how well the solver converged.

    Raises:
        InputError: The matrix is not two-dimensional and finite, `xi` is not positive, or the solver is not known.

    Example:
        >>> import numpy as np, fo_pipeline as fo
        >>> spiked = np.ones((20, 30))
        >>> spiked[3, 4] += 5
        >>> np.argwhere(np.abs(fo.rpca(spiked).sparse) > 0.01).tolist()
        [[3, 4]]
    """
    data = _checked_matrix(matrix)
    if solver not in _SOLVERS:
        raise InputError("solver", f"{solver!r} is not known", f"Choose {' or '.join(_SOLVERS)}.")
    if xi is not None and not (isinstance(xi, Real) and 0 < xi < math.inf):
        raise InputError("xi", f"{xi!r} is not a positive number", "Leave it out for 1/sqrt(the longer side).")
    xi = max(data.shape) ** -0.5 if xi is None else float(xi)
    scale = np.abs(data).max()
    if scale == 0 or xi >= 1 or xi <= data.size**-0.5:
        # The norms bound each other, so at such weights the whole matrix belongs in one part.
        low_rank, sparse = (data.copy(), np.zeros_like(data)) if xi >= 1 else (np.zeros_like(data), data.copy())
        return Decomposition(low_rank=low_rank, sparse=sparse, xi=xi, iterations=0, residual=0.0, converged=True)

    tall = data.shape[0] > data.shape[1]
    wide = np.divide(data.T if tall else data, scale, order="C")
    with _blas().limit(limits=1):  # NumPy's and SciPy's thread pools fight over matrices of this size
        low_rank, sparse, iterations, converged = _SOLVERS[solver](wide, xi)
        residual = float(np.linalg.norm(wide - low_rank - sparse) / np.linalg.norm(wide))
    low_rank, sparse = (np.multiply(part.T if tall else part, scale, dtype=float) for part in (low_rank, sparse))
    return Decomposition(
        low_rank=low_rank, sparse=sparse, xi=xi, iterations=iterations, residual=residual, converged=converged
    )


def _checked_matrix(matrix: ArrayLike) -> np.ndarray:
    try:
        data = np.asarray(matrix)
    except ValueError:
        raise InputError("the matrix", "its rows differ in length", "Give a rectangular array.") from None
    if data.ndim != 2 or not data.size or data.dtype.kind not in "fiub":
        cause = f"it has shape {data.shape} and type {data.dtype}"
        raise InputError("the matrix", cause, "Give real numbers in at least one row and one column.")
    if np.ma.is_masked(matrix) or not np.isfinite(data).all():
        raise InputError("the matrix", "it holds NaN, infinite or masked values", "Fill them, or drop their rows.")
    return data.astype(float, copy=False)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
