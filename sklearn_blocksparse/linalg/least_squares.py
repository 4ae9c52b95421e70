"""Least squares with any kind of X, of any rank."""

from math import prod

import numpy as np

from .._typing import Array
from .cholesky import cholesky, cholesky_solve, inverse_or_zero
from .design import SLAB_ENTRIES, DenseDesign, Design, slabs

# A pivot this small, relative to its column, makes the normal equations unsafe.
_SAFE_PIVOT = 1e-4
_MAX_CG_STEPS = 2000
_REPEATED_SIDE = 1024


def column_energies(vectors: Array) -> Array:
    """Return the squared norm of each column."""
    return np.einsum("ij,ij->j", vectors, vectors)


class PseudoInverse:
    """``X^+``, prepared once and applied many times.

    It factors the smaller Gram matrix where that is cheap, and otherwise runs
    conjugate gradients to the relative accuracy ``tol``. ``repeated`` promises
    hundreds of uses, which repay a dearer preparation.
    """

    def __init__(
        self, design: Design, tol: float = 1e-12, repeated: bool = False
    ) -> None:
        self.design, self.tol = design, tol
        self.is_wide = design.shape[0] < design.shape[1]
        self.factor: Array | None = None
        self.whitener: Array | None = None
        self.matrix: Array | None = None
        if min(design.shape) == 0:
            self.matrix = np.zeros(design.shape[::-1])
        elif design.gram_is_cheap or repeated and min(design.shape) <= _REPEATED_SIDE:
            self._factorise()
        if repeated and self.factor is not None and isinstance(design, DenseDesign):
            wide = design.array if self.is_wide else design.array.T
            solved = cholesky_solve(self.factor, wide)
            self.matrix = solved.T if self.is_wide else solved

    def _factorise(self) -> None:
        gram = self.design.row_gram() if self.is_wide else self.design.gram()
        factor = cholesky(gram)
        safe = _SAFE_PIVOT * np.sqrt(np.abs(gram.diagonal()))
        if factor is not None and (factor.diagonal() > safe).all():
            self.factor = factor
        elif self.design.has_cheap_columns or prod(self.design.shape) <= SLAB_ENTRIES:
            self.matrix = np.linalg.pinv(self.design.to_array(), 1e-12)
        else:
            # An equal scale for all columns keeps the solution of least norm.
            values, vectors = np.linalg.eigh(gram)
            values[values <= 1e-13 * values[-1]] = 0.0
            self.whitener = vectors * np.sqrt(inverse_or_zero(values))

    @property
    def is_iterative(self) -> bool:
        """Whether there is no factorisation, so that conjugate gradients run."""
        return self.matrix is None and self.factor is None and self.whitener is None

    def confirms(self, targets: Array, coef: Array) -> Array:
        """For each target, whether ``coef`` is its least-squares solution."""
        if not self.is_iterative:
            return np.ones(targets.shape[1], dtype=bool)
        left = column_energies(self.design.tdot(targets - self.design.dot(coef)))
        return left <= 1e-18 * column_energies(self.design.tdot(targets))

    def __call__(self, rhs: Array) -> Array:
        """Return ``X^+ rhs``."""
        if self.matrix is not None:
            return self.matrix @ rhs
        if self.is_iterative:
            return conjugate_gradients(self.design, rhs, self.tol)
        if self.is_wide:
            return self.design.tdot(self._solve_gram(rhs))
        return self._solve_gram(self.design.tdot(rhs))

    def _solve_gram(self, rhs: Array) -> Array:
        if self.factor is not None:
            return cholesky_solve(self.factor, rhs)
        assert self.whitener is not None
        return self.whitener @ (self.whitener.T @ rhs)

    def solve(self, targets: Array, start: Array | None = None) -> Array:
        """Return the least-squares solution nearest to ``start``."""
        if self.is_iterative:
            return conjugate_gradients(self.design, targets, self.tol, start)
        coef = self(targets) if start is None else self._improve(targets, start)
        # The normal equations square the condition number; one more pass undoes it.
        return self._improve(targets, coef)

    def reachable(self, targets: Array, sigma: float) -> tuple[Array, float]:
        """Return the part of y in the range of X, and what is left of ``sigma``."""
        if self.is_wide and self.factor is not None:
            return targets, sigma
        inside = self.design.dot(self.solve(targets))
        slack = sigma**2 - np.sum((targets - inside) ** 2)
        return inside, float(np.sqrt(max(slack, 0.0)))

    def _improve(self, targets: Array, coef: Array) -> Array:
        return coef + self(targets - self.design.dot(coef))


def least_squares(
    design: Design, targets: Array, start: Array | None = None, tol: float = 1e-12
) -> Array:
    """Minimise ``||targets - X coef||``; of many solutions, the nearest to start.

    For least squares on a support, pass ``design.restrict(columns)``.
    """
    return PseudoInverse(design, tol).solve(targets, start)


def least_squares_each(
    design: DenseDesign, supports: Array, targets: Array
) -> tuple[Array, Array]:
    """Fit each target on its own masked columns, in stacks of equal width.

    Also mask the targets that this solved: the others need ``least_squares``.
    """
    coef, widths = np.zeros(supports.shape), supports.sum(axis=0)
    is_solved = widths == 0
    for width in np.unique(widths[(widths > 0) & (widths <= len(targets))]):
        alike = np.flatnonzero(widths == width)
        for part in slabs(len(alike), width * len(targets)):
            chosen = alike[part]
            columns = supports.T[chosen].nonzero()[1].reshape(len(chosen), width)
            rows = design.array.T[columns]
            gram = rows @ rows.transpose(0, 2, 1)
            try:
                pivots = np.einsum("tii->ti", np.linalg.cholesky(gram))
            except np.linalg.LinAlgError:
                continue
            solved = np.linalg.solve(gram, rows @ targets.T[chosen, :, None])
            coef[columns, chosen[:, None]] = solved[:, :, 0]
            # No refinement follows, so the pivots must be well clear of rounding.
            safe = _SAFE_PIVOT * np.einsum("tii->ti", gram)
            is_solved[chosen] = (pivots**2 > safe).all(axis=1)
    return coef, is_solved


def conjugate_gradients(
    design: Design, targets: Array, tol: float, start: Array | None = None
) -> Array:
    """Solve the normal equations of each column of ``targets`` (CGLS)."""
    if start is None:
        coef, residual = np.zeros((design.shape[1], targets.shape[1])), targets.copy()
    else:
        coef, residual = start.copy(), targets - design.dot(start)
    direction = design.tdot(residual)
    energy = column_energies(direction)
    enough = None
    for _ in range(_MAX_CG_STEPS):
        image = design.dot(direction)
        curvature = column_energies(image)
        if enough is None:
            # Rounding puts a floor, in proportion to ||X|| ||y||, under the gradient.
            scale = curvature * inverse_or_zero(energy) * column_energies(targets)
            enough = np.maximum(tol**2 * energy, 1e-27 * scale)
        step = np.where(energy > enough, energy * inverse_or_zero(curvature), 0.0)
        coef += step * direction
        residual -= step * image
        gradient = design.tdot(residual)
        previous, energy = energy, column_energies(gradient)
        if (energy <= enough).all():
            break
        direction = gradient + energy * inverse_or_zero(previous) * direction
    return coef


def squared_norm_bound(design: Design, n_steps: int = 20) -> float:
    """Estimate ``||X||^2`` by power iteration, with a margin of five per cent."""
    vector = np.random.default_rng(0).standard_normal((design.shape[1], 1))
    estimate = 0.0
    for _ in range(n_steps):
        norm = np.linalg.norm(vector)
        if norm == 0:
            return 0.0
        vector = design.tdot(design.dot(vector / norm))
        estimate = float(np.linalg.norm(vector))
    return 1.05 * estimate
