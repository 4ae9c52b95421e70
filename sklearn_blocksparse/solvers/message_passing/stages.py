"""The LMMSE stage for each kind of X."""

import numpy as np
from scipy.linalg import eigh

from ..._typing import Array
from ...linalg import DenseDesign, Design
from ...linalg.krylov import lanczos_quadrature, solve_positive_definite
from ...linalg.orthogonal import orthogonal_row_energies
from ...linalg.precision import DOUBLE
from ...linalg.probes import probe_rng
from ...linalg.rank import IndependentRows
from .gaussian import row_energies
from .lmmse import Covariance, LMMSEStage

# The largest shorter side of a dense X, and the most entries of any other X, that is
# factored. They bound the cubic cost, and the memory of a dense copy.
_MAX_FACTORED_SIDE, _MAX_FACTORED_ENTRIES = 8000, 2**20


def orthogonal_stage(design: Design) -> LMMSEStage | None:
    """Return the stage for ``X X' = c I``, if a random probe shows that to hold."""
    energies = orthogonal_row_energies(design)
    if energies is None or energies.size > 1:
        return None
    return OrthogonalRows(design, energies.ravel(), np.array([design.shape[0]]))


def dense_if_small(design: Design) -> Design:
    """Form the dense copy that a factorisation needs, so that other steps share it."""
    is_small = design.shape[0] * design.shape[1] <= _MAX_FACTORED_ENTRIES
    # An array would forget that the products are less accurate.
    if is_small and not design.has_cheap_columns and design.precision == DOUBLE:
        return DenseDesign(design.to_array())
    return design


def general_stage(design: Design, rows: IndependentRows) -> LMMSEStage:
    """Factor X if that is affordable, and else use conjugate gradients."""
    if design.has_cheap_columns:
        is_affordable = min(design.shape) <= _MAX_FACTORED_SIDE
    else:
        is_affordable = design.shape[0] * design.shape[1] <= _MAX_FACTORED_ENTRIES
    return Factored(design, rows) if is_affordable else Iterative(design)


class OrthogonalRows(LMMSEStage):
    """``X X'`` is a multiple of the identity, and so is C."""

    def _residual_summary(self, residual: Array) -> Array:
        return row_energies(residual)

    def _back_project(self, residual: Array, C: Covariance) -> Array:
        return self.design.tdot((residual * C.inverse_spectrum).T).T


class Factored(LMMSEStage):
    """A dense ``X = U S V'``, with X and y rotated by ``U'`` so that C is diagonal.

    A last row of zeros stands for the complement of the range of X.
    """

    def __init__(self, design: Design, rows: IndependentRows) -> None:
        X, self.is_wide = design.to_array(), design.shape[0] <= design.shape[1]
        gram = X @ X.T if self.is_wide else X.T @ X
        # Older SciPy sizes the workspace of "evd" wrongly for a 1 x 1 matrix.
        driver = "evd" if len(gram) > 1 else "ev"
        values, basis = eigh(gram, driver=driver, overwrite_a=True, check_finite=False)
        is_nonzero = values > 10 * design.precision.gram_rank * values[-1]
        values, self.basis = values[is_nonzero], basis[:, is_nonzero]
        rank = len(values)
        self.rotated = np.zeros((rank + 1, X.shape[1]))
        if self.is_wide:
            np.matmul(self.basis.T, X, out=self.rotated[:-1])
        else:
            self.rotated[:-1] = (self.basis * np.sqrt(values)).T
        self.squares = self.rotated**2
        n_outside = 0 if rank == len(X) else max(rows.count(len(X)) - rank, 0)
        counts = np.append(np.ones(rank), n_outside)
        super().__init__(design, np.append(values, 0.0), counts)

    def measurements(self, targets: Array) -> Array:
        if self.is_wide:
            inside = self.basis.T @ targets
            projection = self.basis @ inside
        else:
            singular_values = np.sqrt(self.eigenvalues[:-1, None])
            inside = self.basis.T @ self.design.tdot(targets) / singular_values
            projection = self.design.dot(self.basis @ (inside / singular_values))
        outside = np.sqrt(row_energies((targets - projection).T))
        return np.hstack([inside.T, outside * (self.counts[-1] > 0)])

    def residual(self, y: Array, mean: Array) -> Array:
        return y - mean @ self.rotated.T

    def _residual_summary(self, residual: Array) -> Array:
        return residual**2

    def _back_project(self, residual: Array, C: Covariance) -> Array:
        return (residual * C.inverse_spectrum) @ self.rotated

    def _gains(self, C: Covariance, mean_gain: Array) -> Array:
        # With the mean gain alone, a signal with an offset diverges on a 0/1 matrix.
        return C.inverse_spectrum @ self.squares


class Iterative(LMMSEStage):
    """Any other X: conjugate gradients, with the spectrum from Lanczos quadrature."""

    n_noise_updates = 1  # each costs a solve

    def __init__(self, design: Design, n_probes: int = 2, n_steps: int = 40) -> None:
        n_rows = design.shape[0]
        signs = probe_rng().choice([-1.0, 1.0], (n_probes, n_rows, 1))
        rules = [
            lanczos_quadrature(design, s / np.sqrt(n_rows), n_steps) for s in signs
        ]
        nodes, weights = np.hstack(rules)
        nodes *= nodes > design.precision.safe_pivot * nodes.max()
        super().__init__(design, nodes, weights * n_rows / n_probes)

    def _solve(self, residual: Array, C: Covariance) -> Array:
        """Return ``C^-1 z``, with a column per signal."""
        X, variance, noise = self.design, C.prior_variance.T, C.noise.T

        def times_covariance(vectors: Array) -> Array:
            return variance * X.dot(X.tdot(vectors)) + noise * vectors

        # The top eigenvector may make up most of z, so the tolerance is tightened by
        # the ratio of a typical eigenvalue of C to the largest.
        tol = 1e-3 * np.sqrt(
            self.n_rows / C.traces[:, 1] * C.inverse_spectrum.min(axis=1)
        )
        return solve_positive_definite(
            times_covariance, residual.T, tol=tol, max_steps=200
        )

    def _residual_summary(self, residual: Array) -> Array:
        return residual

    def _quadratic_forms(self, summary: Array, C: Covariance) -> Array:
        solution = self._solve(summary, C)
        back_projection = self.design.tdot(solution)
        return np.hstack([row_energies(back_projection.T), row_energies(solution.T)])

    def _back_project(self, residual: Array, C: Covariance) -> Array:
        return self.design.tdot(self._solve(residual, C)).T
