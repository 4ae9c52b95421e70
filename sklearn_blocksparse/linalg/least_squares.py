"""Least squares with any kind of X, of any rank."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from math import prod

import numpy as np

from .._typing import Array
from .cholesky import cholesky_if_safe, cholesky_solve, inverse_or_zero
from .design import SLAB_ENTRIES, Design, slabs
from .kinds import DenseDesign
from .probes import probe_rng

_MAX_CG_STEPS = 2000
# Steps that are worth trying when a factor could do the job.
_DIRECT_CG_STEPS = 200
_REPEATED_SIDE = 1024
# Columns whose norms differ by more than this are evened out before a rank is
# decided or conjugate gradients run.
_MIXED_UNITS = 30.0


def column_energies(vectors: Array) -> Array:
    """Return the squared norm of each column."""
    return np.einsum("ij,ij->j", vectors, vectors)


class PseudoInverse:
    """``X^+``, prepared once and applied many times.

    It factors the smaller Gram matrix where that is cheap, and otherwise runs
    at most ``max_steps`` of conjugate gradients, to the relative accuracy ``tol``.
    ``repeated`` promises hundreds of uses, which repay a dearer preparation. Singular
    values under ``cutoff`` times the largest count as zero.

    If X has mixed units and no safe factor, "least norm" refers to even columns.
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

    @cached_property
    def _even(self) -> tuple[Design, Array]:
        """X in even units, and the factors that turn its coefficients into X's."""
        norms = self.design.column_norms
        if norms.ratio() <= _MIXED_UNITS:
            return self.design, np.ones((1, 1))
        return self.design.scaled(norms.scales()), norms.scales()[:, None]

    def _gram(self, design: Design) -> Array:
        return design.row_gram() if self.is_wide else design.gram()

    def _factorise(self) -> None:
        gram, precision = self._gram(self.design), self.design.precision
        self.factor = cholesky_if_safe(gram, precision.safe_pivot)
        if self.factor is not None:
            return
        even, scales = self._even
        if even.has_cheap_columns or prod(even.shape) <= SLAB_ENTRIES:
            self.matrix = scales * np.linalg.pinv(even.to_array(), self.cutoff)
        else:
            is_same = even is self.design
            values, vectors = np.linalg.eigh(gram if is_same else self._gram(even))
            least = max(precision.gram_rank, self.cutoff**2) * values[-1]
            values[values <= least] = 0.0
            self.whitener = vectors * np.sqrt(inverse_or_zero(values))

    @property
    def is_iterative(self) -> bool:
        """Whether there is no factorisation, so that conjugate gradients run."""
        return self.matrix is None and self.factor is None and self.whitener is None

    def confirms(self, targets: Array, coef: Array) -> Array:
        """For each target, whether ``coef`` is its least-squares solution."""
        if not self.is_iterative:
            return np.ones(targets.shape[1], dtype=bool)
        even, faint = self._even[0], self.design.precision.faint
        left = column_energies(even.tdot(targets - self.design.dot(coef)))
        return left <= faint**2 * column_energies(even.tdot(targets))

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
        (even, scales), white = self._even, self.whitener
        if self.is_wide:
            return scales * even.tdot(white @ (white.T @ rhs))
        return scales * (white @ (white.T @ even.tdot(rhs)))

    def solve(self, targets: Array, start: Array | None = None) -> Array:
        """Return the least-squares solution nearest to ``start``."""
        if self.is_iterative:
            even, scales = self._even
            start = None if start is None else start / scales
            return scales * conjugate_gradients(
                even, targets, self.tol, start, self.max_steps
            )
        is_unique = self.factor is not None and not self.is_wide
        coef = (
            self(targets)
            if start is None or is_unique
            else self._improve(targets, start)
        )
        # The normal equations square the condition number; one more pass undoes it.
        return self._improve(targets, coef)

    def within(self, targets: Array, radius: float) -> tuple[Array, bool]:
        """Return short coefficients whose residual has norm ``radius``, and success.

        Conjugate gradients stop there, before they invert what is left. If they do
        not get that close, the result is least squares.
        """
        (even, scales), old = self._even, np.zeros((self.design.shape[1], 1))
        before = targets
        limit = _MAX_CG_STEPS if self.is_iterative else _DIRECT_CG_STEPS
        if np.linalg.norm(targets) <= radius:
            return old, True
        for new, after in islice(
            cg_steps(even, targets, self.tol), limit * (radius > 0)
        ):
            if np.linalg.norm(after) <= radius:
                # Go back along the last step, to where it crosses the radius.
                move, excess = before - after, np.vdot(before, before) - radius**2
                slope, curvature = np.vdot(move, before), np.vdot(move, move)
                root = np.sqrt(max(slope**2 - curvature * excess, 0.0))
                return scales * (old + excess / (slope + root) * (new - old)), True
            old, before = new.copy(), after.copy()
        coef = self.solve(targets)
        return coef, bool(self.confirms(targets, coef).all())

    def reachable(self, targets: Array, sigma: float) -> tuple[Array, float, bool]:
        """Return a y and a ``sigma`` that can be met, for the same closest fits.

        Also say whether the solve that they rest on finished.
        """
        if self.is_wide and self.factor is not None:
            return targets, sigma, True
        # Projecting y helps a solver, but needs a factor that can be trusted.
        if self.factor is None and sigma:
            coef, solved = self.within(targets, (1 - 1e-6) * sigma)
            if np.linalg.norm(targets - self.design.dot(coef)) < sigma:
                return targets, sigma, True
        else:
            coef = self.solve(targets)
            solved = bool(self.confirms(targets, coef).all())
        inside = self.design.dot(coef)
        slack = sigma**2 - np.sum((targets - inside) ** 2)
        return inside, float(np.sqrt(max(slack, 0.0))), solved

    def _improve(self, targets: Array, coef: Array) -> Array:
        return coef + self(targets - self.design.dot(coef))


def least_squares(design: Design, targets: Array, start: Array | None = None) -> Array:
    """Minimise ``||targets - X coef||``; of many solutions, the nearest to start.

    For least squares on a support, pass ``design.restrict(columns)``.
    """
    return PseudoInverse(design).solve(targets, start)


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
            safe = np.sqrt(design.precision.safe_pivot) * np.einsum("tii->ti", gram)
            is_solved[chosen] = (pivots**2 > safe).all(axis=1)
    return coef, is_solved


def conjugate_gradients(
    design: Design, targets: Array, tol: float, start: Array | None, max_steps: int
) -> Array:
    """Solve the normal equations of each column of ``targets`` (CGLS)."""
    *_, (coef, _) = islice(cg_steps(design, targets, tol, start), max_steps)
    return coef


def cg_steps(
    design: Design, targets: Array, tol: float, start: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Yield the coefficients and the residual, updated in place, after each step."""
    if start is None:
        coef, residual = np.zeros((design.shape[1], targets.shape[1])), targets.copy()
    else:
        coef, residual = start.copy(), targets - design.dot(start)
    direction = design.tdot(residual)
    energy = column_energies(direction)
    enough, floor = None, 3 * design.precision.resolution
    while True:
        image = design.dot(direction)
        curvature = column_energies(image)
        if enough is None:
            # Rounding puts a floor, in proportion to ||X|| ||y||, under the gradient.
            scale = curvature * inverse_or_zero(energy) * column_energies(targets)
            enough = np.maximum(tol**2 * energy, floor**2 * scale)
        step = np.where(energy > enough, energy * inverse_or_zero(curvature), 0.0)
        coef += step * direction
        residual -= step * image
        yield coef, residual
        gradient = design.tdot(residual)
        previous, energy = energy, column_energies(gradient)
        if (energy <= enough).all():
            return
        direction = gradient + energy * inverse_or_zero(previous) * direction


def unreached_share(
    design: Design, vectors: Array, enough: float, n_steps: int
) -> float:
    """The largest share of a vector's energy that some CG steps do not explain."""
    total = np.maximum(column_energies(vectors), np.finfo(float).tiny)
    steps = cg_steps(design, vectors, design.precision.rounding)
    for _, residual in islice(steps, n_steps):
        if (share := float(np.max(column_energies(residual) / total))) <= enough:
            break
    return share


def leading_direction(
    design: Design, n_steps: int = 20, known: Array | None = None
) -> tuple[float, Array]:
    """Estimate ``||X||^2``, with a margin of five per cent, and its unit vector.

    Power iteration finds them, across the unit vector ``known`` if there is one.
    """
    vector = probe_rng().standard_normal((design.shape[1], 1))
    norm = float(np.linalg.norm(vector))
    for _ in range(n_steps):
        vector = design.tdot(design.dot(vector / norm))
        if known is not None:
            vector = vector - known * np.vdot(known, vector)
        if not (norm := float(np.linalg.norm(vector))):
            return 0.0, vector
    return 1.05 * norm, vector / norm
