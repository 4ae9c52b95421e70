"""Least squares with any kind of X, of any rank."""

from functools import cached_property
from itertools import islice
from math import prod

import numpy as np
from scipy.linalg import lstsq

from .._typing import Array
from .cholesky import cholesky_if_safe, cholesky_solve, inverse_or_zero
from .design import CHUNK_ENTRIES, Design
from .kinds import DenseDesign
from .krylov import cgls, cgls_steps, column_energies

# The cap on conjugate gradients, and a lower one where a factorisation can take over.
_MAX_CG_STEPS, _MAX_CG_STEPS_WITH_FACTOR = 2000, 200
# Many solves repay forming a Gram matrix up to this side, even from an operator.
_MAX_REUSED_GRAM_SIDE = 1024
# Column norms of a larger ratio distort the numerical rank and slow conjugate
# gradients, so such an X is equilibrated first.
_MAX_NORM_RATIO = 30.0


class PseudoInverse:
    """``X^+``, prepared once and applied many times.

    It factors the smaller Gram matrix where that is cheap, and otherwise runs
    at most ``max_steps`` of conjugate gradients, to the relative accuracy ``tol``.
    ``repeated`` promises hundreds of uses, which repay a costlier preparation.
    Singular values under ``cutoff`` times the largest count as zero.

    For a badly scaled X without a Cholesky factor, the minimum norm is that of the
    equilibrated coefficients.
    """

    def __init__(
        self,
        design: Design,
        tol: float = 0.0,
        *,
        repeated: bool = False,
        cutoff: float = 0.0,
        max_steps: int = _MAX_CG_STEPS,
    ) -> None:
        self.max_steps = max_steps
        self.cutoff = max(cutoff, design.precision.rounding)
        self.design, self.tol = design, max(tol, design.precision.rounding)
        self.is_wide = design.shape[0] < design.shape[1]
        # A Cholesky factor of the Gram matrix G, a W with W W' = G^+, or X^+ itself.
        self.factor: Array | None = None
        self.whitener: Array | None = None
        self.matrix: Array | None = None
        side = min(design.shape)
        if side == 0:
            self.matrix = np.zeros(design.shape[::-1])
        elif design.gram_is_cheap or repeated and side <= _MAX_REUSED_GRAM_SIDE:
            self._factorise()
        if repeated and self.factor is not None and isinstance(design, DenseDesign):
            wide = design.array if self.is_wide else design.array.T
            solved = cholesky_solve(self.factor, wide)
            self.matrix = solved.T if self.is_wide else solved

    @cached_property
    def _equilibrated(self) -> tuple[Design, Array]:
        """X equilibrated, and the factors that turn its coefficients into X's."""
        norms = self.design.column_norms
        if norms.ratio() <= _MAX_NORM_RATIO:
            return self.design, np.ones((1, 1))
        return self.design.scaled(norms.scales()), norms.scales()[:, None]

    def _gram(self, design: Design) -> Array:
        return design.row_gram() if self.is_wide else design.gram()

    def _factorise(self) -> None:
        gram, precision = self._gram(self.design), self.design.precision
        self.factor = cholesky_if_safe(gram, precision.safe_pivot)
        if self.factor is not None:
            return
        scaled, scales = self._equilibrated
        if scaled.has_cheap_columns or prod(scaled.shape) <= CHUNK_ENTRIES:
            self.matrix = scales * _pinv(scaled.to_array(), self.cutoff)
        else:
            is_same = scaled is self.design
            values, vectors = np.linalg.eigh(gram if is_same else self._gram(scaled))
            floor = max(precision.gram_rank, self.cutoff**2) * values[-1]
            values[values <= floor] = 0.0
            self.whitener = vectors * np.sqrt(inverse_or_zero(values))

    @property
    def is_iterative(self) -> bool:
        """Whether there is no factorisation, so that conjugate gradients run."""
        return self.matrix is None and self.factor is None and self.whitener is None

    def has_converged(self, targets: Array, coef: Array) -> Array:
        """For each target, whether ``coef`` is its least-squares solution."""
        if not self.is_iterative:
            return np.ones(targets.shape[1], dtype=bool)
        scaled, tol = self._equilibrated[0], self.design.precision.solve_error
        squared_gradient = column_energies(scaled.tdot(targets - self.design.dot(coef)))
        return squared_gradient <= tol**2 * column_energies(scaled.tdot(targets))

    def __call__(self, rhs: Array) -> Array:
        """Return ``X^+ rhs``."""
        if self.matrix is not None:
            return self.matrix @ rhs
        if self.factor is not None:
            if self.is_wide:
                return self.design.tdot(cholesky_solve(self.factor, rhs))
            return cholesky_solve(self.factor, self.design.tdot(rhs))
        if self.whitener is None:
            return self.solve(rhs)
        (scaled, scales), W = self._equilibrated, self.whitener
        if self.is_wide:
            return scales * scaled.tdot(W @ (W.T @ rhs))
        return scales * (W @ (W.T @ scaled.tdot(rhs)))

    def solve(self, targets: Array, start: Array | None = None) -> Array:
        """Return the least-squares solution nearest to ``start``."""
        if self.is_iterative:
            scaled, scales = self._equilibrated
            start = None if start is None else start / scales
            coef = cgls(scaled, targets, self.tol, start, self.max_steps)
            return scales * coef
        if self.factor is not None and not self.is_wide:
            start = None  # The solution is unique.
        coef = self(targets) if start is None else self._refine(targets, start)
        # The normal equations square the condition number; refinement makes up for it.
        return self._refine(targets, coef)

    def solve_to_radius(self, targets: Array, radius: float) -> tuple[Array, bool]:
        """Return small coefficients whose residual has norm ``radius``, and success.

        Conjugate gradients stop there, by the discrepancy principle. If they do not
        get that close, the result is least squares.
        """
        scaled, scales = self._equilibrated
        old_coef, old_residual = np.zeros((self.design.shape[1], 1)), targets
        if np.linalg.norm(targets) <= radius:
            return old_coef, True
        limit = _MAX_CG_STEPS if self.is_iterative else _MAX_CG_STEPS_WITH_FACTOR
        steps = islice(cgls_steps(scaled, targets, self.tol), limit if radius else 0)
        for coef, residual in steps:
            if np.linalg.norm(residual) <= radius:
                # Go back along the last step, to where it crosses the radius.
                move = old_residual - residual
                excess = np.vdot(old_residual, old_residual) - radius**2
                slope, curvature = np.vdot(move, old_residual), np.vdot(move, move)
                root = np.sqrt(max(slope**2 - curvature * excess, 0.0))
                length = excess / (slope + root)
                return scales * (old_coef + length * (coef - old_coef)), True
            old_coef, old_residual = coef.copy(), residual.copy()
        coef = self.solve(targets)
        return coef, bool(self.has_converged(targets, coef).all())

    def feasible_problem(
        self, targets: Array, sigma: float
    ) -> tuple[Array, float, bool]:
        """Return an equivalent y and ``sigma`` for which the constraint can be met.

        The constraint is ``||y - X w|| <= sigma``; if no w meets it, the least-squares
        solutions meet the new one. Also return whether the solve converged.
        """
        if self.is_wide and self.factor is not None:
            return targets, sigma, True
        # Projecting y helps a solver, but needs a factor that can be trusted.
        if self.factor is None and sigma:
            coef, solved = self.solve_to_radius(targets, (1 - 1e-6) * sigma)
            if np.linalg.norm(targets - self.design.dot(coef)) < sigma:
                return targets, sigma, True
        else:
            coef = self.solve(targets)
            solved = bool(self.has_converged(targets, coef).all())
        fitted = self.design.dot(coef)
        slack = sigma**2 - np.sum((targets - fitted) ** 2)
        return fitted, float(np.sqrt(max(slack, 0.0))), solved

    def _refine(self, targets: Array, coef: Array) -> Array:
        return coef + self(targets - self.design.dot(coef))


def least_squares(design: Design, targets: Array, start: Array | None = None) -> Array:
    """Minimise ``||targets - X coef||``; of many solutions, the nearest to start.

    For least squares on a support, pass ``design.restrict(columns)``.
    """
    return PseudoInverse(design).solve(targets, start)


def _pinv(matrix: Array, cutoff: float) -> Array:
    """By pivoted QR: LAPACK's SVD fails to converge on some singular matrices."""
    if len(matrix) > matrix.shape[1]:
        return _pinv(matrix.T, cutoff).T
    return lstsq(matrix, np.eye(len(matrix)), cutoff, lapack_driver="gelsy")[0]
