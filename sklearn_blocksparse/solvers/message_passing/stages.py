"""The linear stage for each kind of X."""

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.orthogonal import orthogonal_row_energies
from ...linalg.probes import probe_rng
from ...linalg.rank import IndependentRows
from .belief import row_energies, row_products
from .linear import Covariance, LinearStage

_CG_STEPS, _CG_TOL = 200, 1e-3
_LANCZOS_STEPS, _LANCZOS_PROBES = 40, 2
# The largest side of a dense X, and the most entries of any other, that is factored.
_FACTORED_SIDE, _FACTORED_ENTRIES = 8000, 2**20


def orthogonal_stage(design: Design) -> LinearStage | None:
    """Return the stage for ``X X' = c I``, if a random vector shows that to hold."""
    energies = orthogonal_row_energies(design)
    if energies is None or energies.size > 1:
        return None
    return OrthogonalRows(design, energies.item())


def general_stage(design: Design, rows: IndependentRows) -> LinearStage:
    """Factor X if that is affordable, and else iterate."""
    if design.has_cheap_columns:
        is_affordable = min(design.shape) <= _FACTORED_SIDE
    else:
        is_affordable = design.shape[0] * design.shape[1] <= _FACTORED_ENTRIES
    return Factored(design, rows) if is_affordable else Iterative(design)


class OrthogonalRows(LinearStage):
    """``X X'`` is a multiple of the identity, so that products are enough."""

    def __init__(self, design: Design, energy: float) -> None:
        super().__init__(design)
        self.energies, self.counts = np.array([energy]), np.array([design.shape[0]])

    def summary(self, misfit: Array) -> Array:
        return row_energies(misfit)

    def pull(self, misfit: Array, C: Covariance) -> Array:
        return self.design.tdot((misfit * C.inverse).T).T


class Factored(LinearStage):
    """A dense X, in rows turned so that they are orthogonal.

    A last row of zeros stands for the directions that X does not reach.
    """

    def __init__(self, design: Design, rows: IndependentRows) -> None:
        super().__init__(design)
        X, self.is_wide = design.to_array(), design.shape[0] <= design.shape[1]
        gram = X @ X.T if self.is_wide else X.T @ X
        # Older SciPy sizes the workspace of "evd" wrongly for a 1 x 1 matrix.
        driver = "evd" if len(gram) > 1 else "ev"
        values, vectors = eigh(
            gram, driver=driver, overwrite_a=True, check_finite=False
        )
        is_live = values > 10 * design.precision.gram_rank * values[-1]
        values, self.vectors = values[is_live], vectors[:, is_live]
        self.rows = np.zeros((len(values) + 1, X.shape[1]))
        if self.is_wide:
            np.matmul(self.vectors.T, X, out=self.rows[:-1])
        else:
            self.rows[:-1] = (self.vectors * np.sqrt(values)).T
        self.squares = self.rows**2
        spare = 0 if len(values) == len(X) else rows.count(len(X)) - len(values)
        self.energies = np.append(values, 0.0)
        self.counts = np.append(np.ones(len(values)), max(spare, 0))

    def measurements(self, targets: Array) -> Array:
        if self.is_wide:
            inside = self.vectors.T @ targets
            reached = self.vectors @ inside
        else:
            roots = np.sqrt(self.energies[:-1, None])
            inside = self.vectors.T @ self.design.tdot(targets) / roots
            reached = self.design.dot(self.vectors @ (inside / roots))
        outside = np.sqrt(row_energies((targets - reached).T)) * (self.counts[-1] > 0)
        return np.hstack([inside.T, outside])

    def misfit(self, measurements: Array, mean: Array) -> Array:
        return measurements - mean @ self.rows.T

    def pull(self, misfit: Array, C: Covariance) -> Array:
        return (misfit * C.inverse) @ self.rows

    def gains(self, C: Covariance, mean_gain: Array) -> Array:
        # With the mean in their place, a 0/1 matrix and a signal's offset diverge.
        return C.inverse @ self.squares


class Iterative(LinearStage):
    """Any other X: conjugate gradients, with the spectrum from Lanczos quadrature."""

    n_noise_steps = 1

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        rng, n_rows = probe_rng(), design.shape[0]
        probes = rng.choice([-1.0, 1.0], (_LANCZOS_PROBES, n_rows, 1)) / np.sqrt(n_rows)
        energies, shares = np.hstack([_quadrature(design, probe) for probe in probes])
        self.energies = energies * (
            energies > design.precision.safe_pivot * energies.max()
        )
        self.counts = shares * n_rows / _LANCZOS_PROBES
        norms = design.column_norms
        self.column_energies = None if norms.are_alike() else norms.values**2

    def _solve(self, misfit: Array, C: Covariance) -> Array:
        """Return ``C^-1 z``."""
        solution, rest, direction = np.zeros(misfit.shape), misfit.copy(), misfit
        energy = row_energies(rest)
        enough = _CG_TOL**2 * energy * self._flatness(C)
        for _ in range(_CG_STEPS):
            image = (
                C.variance * self.design.dot(self.design.tdot(direction.T)).T
                + C.noise * direction
            )
            curvature = row_products(direction, image)
            step = np.where(energy > enough, energy * inverse_or_zero(curvature), 0.0)
            solution += step * direction
            rest -= step * image
            previous, energy = energy, row_energies(rest)
            if (energy <= enough).all():
                break
            direction = rest + energy * inverse_or_zero(previous) * direction
        return solution

    def _flatness(self, C: Covariance) -> Array:
        """A typical eigenvalue of C over its largest, which may make up most of z."""
        typical = self.counts.sum() / C.traces[:, 1:]
        return typical * C.inverse.min(axis=1, keepdims=True)

    def summary(self, misfit: Array) -> Array:
        return misfit

    def demands(self, summary: Array, C: Covariance) -> Array:
        solution = self._solve(summary, C)
        pull = self.design.tdot(solution.T).T
        return np.hstack([row_energies(pull), row_energies(solution)])

    def pull(self, misfit: Array, C: Covariance) -> Array:
        return self.design.tdot(self._solve(misfit, C).T).T

    def gains(self, C: Covariance, mean_gain: Array) -> Array:
        if self.column_energies is None:
            return mean_gain
        # Each column meets about the same C without it; find the level that fits.
        energies, level = self.column_energies, mean_gain / self.column_energies.mean()
        for _ in range(8):
            gains = level * energies / (1 + C.variance * level * energies)
            level = level * mean_gain / gains.mean(axis=1, keepdims=True)
        return gains


def _quadrature(design: Design, start: Array) -> Array:
    """Return nodes and weights that stand for the spectrum of ``X X'``."""
    basis, diagonal, lengths = [start], [], []
    for _ in range(min(_LANCZOS_STEPS, len(start))):
        image = design.dot(design.tdot(basis[-1]))
        diagonal.append(float(np.vdot(image, basis[-1])))
        for vector in basis[::-1]:
            image = image - np.vdot(image, vector) * vector
        lengths.append(float(np.linalg.norm(image)))
        if lengths[-1] <= design.precision.safe_pivot * max(diagonal):
            break
        basis.append(image / lengths[-1])
    values, vectors = eigh_tridiagonal(diagonal, lengths[:-1])
    return np.array([values, vectors[0] ** 2])
