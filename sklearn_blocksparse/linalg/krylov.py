"""Methods that need only products: conjugate gradients, Lanczos, power iteration."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .._typing import Array
from .cholesky import inverse_or_zero
from .design import Design
from .probes import probe_rng

# A linear map, applied to each column of its argument.
LinearMap: TypeAlias = Callable[[Array], Array]


def column_energies(vectors: Array) -> Array:
    """Return the squared norm of each column."""
    return np.einsum("ij,ij->j", vectors, vectors)


def _cg_iterates(
    operator: LinearMap,
    solution: Array,
    residual: Array,
    stopping_energy: Callable[[Array, Array], Array],
    preconditioner: LinearMap | None = None,
    adjoint: LinearMap | None = None,
) -> Iterator[tuple[Array, Array]]:
    """Update ``solution`` and ``residual`` in place, and yield them after each step.

    With ``adjoint`` this is CGLS: it solves the normal equations of a rectangular
    operator, but updates the residual of the data, which keeps more digits. A column
    stops when its squared gradient falls to ``stopping_energy``, a function of the
    first squared gradient and the first curvature.
    """
    direction, threshold = np.zeros_like(solution), None
    previous = np.zeros(solution.shape[1])
    while True:
        gradient = residual if adjoint is None else adjoint(residual)
        energy = slope = column_energies(gradient)
        if threshold is not None and (energy <= threshold).all():
            return
        if preconditioner is not None:
            gradient, raw = preconditioner(gradient), gradient
            slope = np.einsum("ij,ij->j", gradient, raw)
        # The casts keep single-precision vectors in single precision.
        momentum = (slope * inverse_or_zero(previous)).astype(slope.dtype)
        direction = gradient + momentum * direction
        image, previous = operator(direction), slope
        curvature = np.einsum("ij,ij->j", image if adjoint else direction, image)
        if threshold is None:
            threshold = stopping_energy(energy, curvature)
        step = np.where(energy > threshold, slope * inverse_or_zero(curvature), 0.0)
        step = step.astype(slope.dtype)
        solution += step * direction
        residual -= step * image
        yield solution, residual


def solve_positive_definite(
    operator: LinearMap,
    rhs: Array,
    *,
    tol: float | Array,
    max_steps: int,
    preconditioner: LinearMap | None = None,
    overwrite_rhs: bool = False,
) -> Array:
    """Solve ``operator(x) = rhs`` for each column, by conjugate gradients.

    A column stops when its residual is within ``tol`` of its ``rhs`` in norm. Both
    maps are symmetric positive definite; ``preconditioner`` approximates the inverse.
    With ``overwrite_rhs``, the residual is left in ``rhs``.
    """
    solution, residual = np.zeros_like(rhs), rhs if overwrite_rhs else np.copy(rhs)
    limit = tol**2 * column_energies(rhs)
    steps = _cg_iterates(operator, solution, residual, lambda *_: limit, preconditioner)
    list(islice(steps, max_steps))
    return solution


def cgls(
    design: Design, targets: Array, tol: float, start: Array | None, max_steps: int
) -> Array:
    """Solve the normal equations of each column of ``targets`` (CGLS)."""
    *_, (coef, _) = islice(cgls_steps(design, targets, tol, start), max_steps)
    return coef


def cgls_steps(
    design: Design, targets: Array, tol: float, start: Array | None = None
) -> Iterator[tuple[Array, Array]]:
    """Yield the coefficients and residual of CGLS, updated in place, at each step."""

    def threshold(energy: Array, curvature: Array) -> Array:
        # Rounding puts a floor, in proportion to ||X|| ||y||, under the gradient.
        scale = curvature * inverse_or_zero(energy) * column_energies(targets)
        floor = (3 * design.precision.resolution) ** 2 * scale
        return np.maximum(tol**2 * energy, floor)

    if start is None:
        coef, residual = np.zeros((design.shape[1], targets.shape[1])), targets.copy()
    else:
        coef, residual = start.copy(), targets - design.dot(start)
    return _cg_iterates(design.dot, coef, residual, threshold, adjoint=design.tdot)


def unexplained_fraction(
    design: Design, vectors: Array, enough: float, n_steps: int
) -> float:
    """The largest fraction of a vector's energy that CGLS leaves in the residual.

    It takes ``n_steps`` steps, or stops once that fraction is at most ``enough``.
    """
    total = np.maximum(column_energies(vectors), np.finfo(float).tiny)
    steps = cgls_steps(design, vectors, design.precision.rounding)
    for _, residual in islice(steps, n_steps):
        if (fraction := float(np.max(column_energies(residual) / total))) <= enough:
            break
    return fraction


def lanczos_quadrature(design: Design, start: Array, n_steps: int) -> Array:
    """Return two rows: nodes and weights that approximate the spectrum of ``X X'``.

    ``start`` is a unit vector. The whole basis is stored, for reorthogonalisation.
    """
    basis, diagonal, off_diagonal = [start], [], []
    for _ in range(min(n_steps, len(start))):
        image = design.dot(design.tdot(basis[-1]))
        diagonal.append(float(np.vdot(image, basis[-1])))
        for vector in basis[::-1]:
            image = image - np.vdot(image, vector) * vector
        off_diagonal.append(float(np.linalg.norm(image)))
        if off_diagonal[-1] <= design.precision.safe_pivot * max(diagonal):
            break
        basis.append(image / off_diagonal[-1])
    values, vectors = eigh_tridiagonal(diagonal, off_diagonal[:-1])
    return np.array([values, vectors[0] ** 2])


def power_iteration(
    design: Design, n_steps: int = 20, known: Array | None = None
) -> tuple[float, Array]:
    """Estimate ``||X||^2`` and its singular vector, orthogonal to ``known`` if given.

    The iteration approaches the value from below, so five per cent are added.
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
