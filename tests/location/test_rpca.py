import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import fo_pipeline as fo
from fo_pipeline.location import rpca_solvers

both_solvers = pytest.mark.parametrize("solver", ["fast", "exact_alm"])
GAP = {"fast": 5e-4, "exact_alm": 1e-4}


def planted(shape, rank=3, outliers=10.0):
    rng = np.random.default_rng(0)
    low_rank = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    return low_rank, outliers * rng.choice([-1, 0, 1], shape, p=[0.025, 0.95, 0.025])


def objective(matrix, sparse, xi):
    return np.linalg.norm(matrix - sparse, "nuc") + xi * np.abs(sparse).sum()


def convex_optimum(matrix, xi):
    sparse = cvxpy.Variable(matrix.shape)
    cost = cvxpy.normNuc(matrix - sparse) + xi * cvxpy.sum(cvxpy.abs(sparse))
    return cvxpy.Problem(cvxpy.Minimize(cost)).solve(solver=cvxpy.CLARABEL)


@both_solvers
@pytest.mark.parametrize("shape", [(60, 200), (200, 60), (80, 80)])
@pytest.mark.parametrize("outliers", [1, 10, 300, 1e5])
def test_planted_parts_are_recovered(solver, shape, outliers):
    low_rank, sparse = planted(shape, outliers=outliers)
    found = fo.rpca(low_rank + sparse, solver=solver)
    assert found.converged
    assert found.xi == max(shape) ** -0.5
    assert np.linalg.norm(found.low_rank - low_rank) < 1e-3 * np.linalg.norm(low_rank)
    np.testing.assert_array_equal(np.abs(found.sparse) > 0.1, sparse != 0)
    left = low_rank + sparse - found.low_rank - found.sparse
    assert found.residual == pytest.approx(np.linalg.norm(left) / np.linalg.norm(low_rank + sparse), rel=1e-3)


@pytest.mark.parametrize(("shape", "xi"), [((8, 14), None), ((14, 8), 0.2), ((10, 10), 0.5), ((2, 15), None)])
def test_the_objective_matches_a_general_convex_solver(shape, xi):
    matrix = sum(planted(shape, rank=2)) + 0.1 * np.random.default_rng(1).standard_normal(shape)
    found = {solver: fo.rpca(matrix, xi, solver) for solver in GAP}
    optimum = convex_optimum(matrix, found["fast"].xi)
    for solver, parts in found.items():
        assert objective(matrix, parts.sparse, parts.xi) == pytest.approx(optimum, rel=GAP[solver])


@both_solvers
@pytest.mark.parametrize("factor", [1e-200, -3.0, 1e200])
def test_units_do_not_matter(solver, factor):
    matrix = sum(planted((30, 60), rank=1))
    scaled, plain = (fo.rpca(values, solver=solver) for values in (factor * matrix, matrix))
    np.testing.assert_allclose(scaled.sparse / factor, plain.sparse, atol=1e-3)


@both_solvers
def test_zero_constant_and_single_rows_have_defined_answers(solver):
    zero = fo.rpca(np.zeros((4, 9)), solver=solver)
    assert (zero.converged, zero.residual, zero.low_rank.any(), zero.sparse.any()) == (True, 0, False, False)
    constant = fo.rpca(np.full((4, 9), 7), solver=solver)
    assert constant.converged
    assert not constant.sparse.any()
    np.testing.assert_allclose(constant.low_rank, 7, rtol=1e-3)
    row = np.array([[1.0, -2, 3, 0]])
    np.testing.assert_array_equal(fo.rpca(row, solver=solver).sparse, row)
    np.testing.assert_array_equal(fo.rpca(row.T, solver=solver).sparse, row.T)
    np.testing.assert_array_equal(fo.rpca(row, xi=1, solver=solver).low_rank, row)
    assert objective(row, fo.rpca(row, 0.7, solver).sparse, 0.7) == pytest.approx(convex_optimum(row, 0.7), rel=1e-3)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=9), elements=st.floats(-1e6, 1e6, width=32)))
def test_both_solvers_agree_on_any_small_matrix(matrix):
    before = matrix.copy()
    fast, exact = (fo.rpca(matrix, solver=solver) for solver in GAP)
    assert fast.converged
    assert exact.converged
    assert objective(matrix, fast.sparse, fast.xi) == pytest.approx(objective(matrix, exact.sparse, fast.xi), rel=2e-3)
    np.testing.assert_array_equal(matrix, before)


@both_solvers
def test_running_out_of_iterations_is_reported(solver, monkeypatch):
    monkeypatch.setattr(rpca_solvers, "FAST_LIMIT", 3)
    monkeypatch.setattr(rpca_solvers, "EXACT_LIMIT", 3)
    found = fo.rpca(sum(planted((20, 40))), solver=solver)
    assert (found.converged, found.iterations) == (False, 3)
    assert found.residual > 1e-3


@pytest.mark.parametrize("threshold", [10, 1e-2, 1e-7])
def test_shrinking_agrees_with_an_svd_at_every_range(threshold):
    left, _, right = np.linalg.svd(np.random.default_rng(0).standard_normal((20, 50)), full_matrices=False)
    values = np.logspace(2, -9, 20)
    shrunk = rpca_solvers.shrink_singular_values(left * values @ right, threshold)
    np.testing.assert_allclose(shrunk, left * np.maximum(values - threshold, 0) @ right, atol=1e-5 * threshold)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, np.nan]],), "NaN"),
        (([[1, np.inf]],), "infinite"),
        ((np.ma.masked_equal([[1, 2]], 2),), "masked"),
        (([1, 2],), "shape"),
        ((np.zeros((0, 3)),), "shape"),
        (([[1j]],), "complex"),
        (([[1], [1, 2]],), "differ in length"),
        (([[1]], 0), "positive"),
        (([[1]], np.nan), "positive"),
        (([[1]], None, "svd"), "not known"),
    ],
)
def test_bad_input_is_explained(arguments, cause):
    with pytest.raises(fo.InputError, match=cause):
        fo.rpca(*arguments)
