import numpy as np
import pytest

from sklearn_blocksparse.linalg import as_design
from sklearn_blocksparse.linalg.krylov import (
    lanczos_quadrature,
    solve_positive_definite,
)
from tests.catalogue import assert_close

rng = np.random.default_rng(0)
X = rng.standard_normal((30, 90)) * np.logspace(0, 3, 30)[:, None]
A = X @ X.T
RHS = rng.standard_normal((30, 3)) * [1, 1e-8, 0]
EXPECTED = np.linalg.solve(A, RHS)


def solve(max_steps, **options):
    """Return the solution, and the number of products."""
    calls = []

    def operator(vectors):
        calls.append(1)
        return A @ vectors

    options |= {"tol": 1e-10, "max_steps": max_steps}
    return solve_positive_definite(operator, RHS, **options), len(calls)


def test_each_column_meets_its_own_tolerance_and_sooner_with_a_preconditioner():
    plain, n_plain = solve(500)
    jacobi, n_jacobi = solve(500, preconditioner=lambda r: r / A.diagonal()[:, None])
    for solution in plain, jacobi:
        assert_close(solution[:, 0], EXPECTED[:, 0], 1e-7)
        assert_close(1e8 * solution[:, 1], 1e8 * EXPECTED[:, 1], 1e-7)
        assert not solution[:, 2].any()
    assert 2 * n_jacobi < n_plain < 500


@pytest.mark.parametrize("max_steps", [0, 4])
def test_the_steps_are_capped(max_steps):
    assert solve(max_steps)[1] == max_steps


def test_the_residual_can_be_left_in_the_right_hand_side():
    residual = RHS.copy()
    options = {"tol": 0.0, "max_steps": 3, "overwrite_rhs": True}
    solution = solve_positive_definite(A.dot, residual, **options)
    assert_close(residual, RHS - A @ solution, 1e-10)


def test_lanczos_quadrature_is_exact_for_low_moments():
    start = np.full((30, 1), 30**-0.5)
    nodes, weights = lanczos_quadrature(as_design(X), start, 3)
    for power in range(6):
        moment = np.vdot(start, np.linalg.matrix_power(A, power) @ start)
        assert weights @ nodes**power == pytest.approx(moment)
