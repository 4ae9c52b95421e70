"""The proximal step of the data term, by a few conjugate gradients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...linalg.krylov import solve_positive_definite
from ...linalg.probes import probe_rng
from .data_term import DataTerm

# The proximal step ends when conjugate gradients have cut its residual by this factor,
# or after so many steps. The next iteration of ADMM corrects what is left.
_STEP_TOL, _MAX_STEPS, _MAX_PRECONDITIONED_STEPS = 0.03, 4, 3
# The shift of a close fit. Far less would leave a mask only rounding errors.
_CLOSE_SHIFT = 1e-4
# Noiseless data are fitted by so many proximal steps with this shift, each of which
# leaves about that fraction of the residual. Less would amplify noise that was missed.
_N_PROJECTIONS, _PROJECTION_SHIFT = 7, 0.1


@dataclass
class ProximalSolver:
    """Minimises the term over ``gain``, plus ``shift ||x - point||^2``.

    Each call goes on from the last ``x``, whose negative gradient ``descent`` is known
    from the residual of conjugate gradients. ``max_steps`` caps those that have no
    preconditioner.
    """

    term: DataTerm
    y: Array
    gain: float
    x: Array
    max_steps: int = _MAX_STEPS
    descent: Array | None = None

    def __call__(self, point: Array, shift: float) -> Array:
        """Return the new x."""
        term, gain, inverse = self.term, self.gain, self.term.ridge_inverse
        # With a good preconditioner the first step lands near the answer from anywhere.
        # Beside a region of missing rows it is not good, and ADMM would diverge.
        if inverse is not None and not term.lacks_rows:
            self.x, self.descent = point, None
        if self.descent is None:
            misfit = term.centred(self.y) - term.forward(self.x)
            self.descent = term.back_project(misfit) / gain
        move, residual = solve_for_signal(
            lambda move: term.normal(move) / gain + shift * move,
            self.descent + shift * (point - self.x),
            _STEP_TOL,
            self.max_steps if inverse is None else _MAX_PRECONDITIONED_STEPS,
            None if inverse is None else lambda v: inverse(v * gain, shift * gain),
        )
        self.x = self.x + move
        self.descent = residual + shift * (self.x - point)
        return self.x


def project(term: DataTerm, y: Array, gain: float, signal: Array) -> Array:
    """Move a signal the least way that fits noiseless data."""
    solver = ProximalSolver(term, y, gain, signal)
    for _ in range(_N_PROJECTIONS):
        signal = solver(signal, _PROJECTION_SHIFT)
    return signal


def noise_bound(term: DataTerm, y: Array) -> float:
    """Bound the noise variance, over the gain, by the part of y that X cannot make.

    That is the residual of a close fit, over the one that white noise leaves. It is
    tight for a blur or for more rows than unknowns, and else near the power of y.
    """
    zero, is_used = np.zeros(term.shape), term.weights > 0
    white = probe_rng().standard_normal(y.shape) / np.sqrt(term.weights + ~is_used)

    def unexplained(rows: Array) -> float:
        fit = ProximalSolver(term, rows, term.gain, zero)(zero, _CLOSE_SHIFT)
        residual = term.centred(rows) - term.forward(fit)
        return float(np.sum(term.weights * residual**2))

    return unexplained(y.astype(float)) / unexplained(white) / term.gain


def solve_for_signal(
    operator: Callable[[Array], Array],
    rhs: Array,
    tol: float,
    max_steps: int,
    preconditioner: Callable[[Array], Array] | None,
) -> tuple[Array, Array]:
    """Return the solution and residual of conjugate gradients on signals, from zero."""

    def on_column(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda column: function(column.reshape(rhs.shape)).reshape(-1, 1)

    residual = rhs.reshape(-1, 1).copy()
    solution = solve_positive_definite(
        on_column(operator),
        residual,
        tol=tol,
        max_steps=max_steps,
        preconditioner=None if preconditioner is None else on_column(preconditioner),
        overwrite_rhs=True,
    )
    return solution.reshape(rhs.shape), residual.reshape(rhs.shape)
