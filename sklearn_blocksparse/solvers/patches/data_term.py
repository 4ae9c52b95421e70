"""The weighted squared error of the measurements, and its proximal step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from ..._typing import Array
from ...linalg import Design
from ...linalg.krylov import solve_positive_definite
from ...linalg.probes import probe_rng

# The proximal step ends when conjugate gradients have cut its residual by this factor,
# or after so many steps. The next iteration of ADMM corrects what is left.
_STEP_TOL, _MAX_STEPS, _MAX_PRECONDITIONED_STEPS = 0.03, 4, 3
# The shift of a close fit. Far less would leave a mask only rounding errors.
_CLOSE_SHIFT = 1e-4


@dataclass(frozen=True)
class DataTerm:
    """``sum weights (y - X x - intercept)^2``, for signals of one ``shape``.

    Attributes
    ----------
    design : Design
        X, before weights and centring. It may compute in the precision of its input.
    weights : ndarray of shape (n_samples, 1)
        Rows are arranged as (n_samples, n_parts).
    ridge_inverse : callable or None
        Maps ``(v, shift)`` to ``(X' X + shift I)^-1 v``, for a preconditioner.
    lacks_rows : bool
        Whether ``ridge_inverse`` counts rows that X lacks, or that have no weight.
    rings : bool
        Whether inverting X turns noise into tones, at the zeros of a 1-D filter. A
        mixture would learn them as signal, and the data cannot remove them.
    """

    design: Design
    shape: tuple[int, ...]
    weights: Array
    fit_intercept: bool
    ridge_inverse: Callable[[Array, float], Array] | None
    lacks_rows: bool = False
    rings: bool = False

    def centred(self, rows: Array) -> Array:
        """Remove the best intercept, if there is one."""
        if not self.fit_intercept:
            return rows
        shares = (self.weights / self.weights.sum()).astype(rows.dtype)
        # A constant leaves exact zeros once one of its own values is subtracted.
        rows = rows - rows[shares.argmax()]
        return rows - shares.T @ rows

    def forward(self, signal: Array) -> Array:
        """Return the centred measurements of a signal, in its precision."""
        rows = self.design.dot(signal.reshape(-1, 1)).reshape(len(self.weights), -1)
        return self.centred(rows).astype(signal.dtype, copy=False)

    def back_project(self, rows: Array) -> Array:
        """Return ``X' W r`` for centred rows."""
        weighted = (rows * self.weights).astype(rows.dtype, copy=False)
        signal = self.design.tdot(weighted.reshape(-1, 1)).reshape(self.shape)
        return signal.astype(rows.dtype, copy=False)

    def normal(self, signal: Array) -> Array:
        """Return ``X' W X x``."""
        return self.back_project(self.forward(signal))

    def reweighted(self, factors: Array) -> "DataTerm":
        """Return the term with each sample's weight times a factor."""
        return replace(self, weights=self.weights * factors)

    @cached_property
    def probe(self) -> Array:
        """A white signal. It has no mean, whose gain through a 0/1 matrix is huge."""
        probe = probe_rng().standard_normal(self.shape)
        return probe - probe.mean(axis=tuple(range(probe.ndim - 1)))

    @cached_property
    def gain(self) -> float:
        """A typical non-zero eigenvalue of ``X' W X``; zero if X measures nothing."""
        image = self.normal(self.probe)
        curvature = float(np.vdot(self.probe, image))
        return float(np.vdot(image, image)) / curvature if curvature > 0 else 0.0

    @cached_property
    def coverage(self) -> float:
        """The mean eigenvalue over ``gain``: for a mask, the fraction that it keeps."""
        curvature = np.vdot(self.probe, self.normal(self.probe))
        return float(curvature / np.vdot(self.probe, self.probe)) / self.gain

    @cached_property
    def aliasing(self) -> float:
        """The strongest wave in the back-projection of a constant, over the constant.

        It is 1 for samples on a regular grid, and near 0 for random ones.
        """
        image = replace(self, fit_intercept=False).normal(np.ones(self.shape))
        spectrum = np.abs(fft.rfftn(image, axes=range(image.ndim - 1))).sum(axis=-1)
        floor = 1e-6 * self.gain * image.size  # For an X without the zero frequency.
        return float(spectrum.ravel()[1:].max(initial=0) / (spectrum.flat[0] + floor))

    def noise_bound(self, y: Array) -> float:
        """Bound the noise variance, over ``gain``, by the part of y that X cannot make.

        That is the residual of a close fit, over the one that white noise leaves. It is
        tight for a blur or for more rows than unknowns, and else near the power of y.
        """
        zero, is_used = np.zeros(self.shape), self.weights > 0
        white = probe_rng().standard_normal(y.shape) / np.sqrt(self.weights + ~is_used)

        def unexplained(rows: Array) -> float:
            fit = self.proximal_step(rows, zero, _CLOSE_SHIFT, self.gain, zero)
            residual = self.centred(rows) - self.forward(fit)
            return float(np.sum(self.weights * residual**2))

        return unexplained(y.astype(float)) / unexplained(white) / self.gain

    def proximal_step(
        self, y: Array, point: Array, shift: float, gain: float, start: Array
    ) -> Array:
        """Minimise the term over ``gain``, plus ``shift ||x - point||^2``."""
        inverse = self.ridge_inverse
        # With a good preconditioner the first step lands near the answer from anywhere.
        # Beside a region of missing rows it is not good, and ADMM would diverge.
        start = start if inverse is None or self.lacks_rows else point
        gradient = self.back_project(self.centred(y) - self.forward(start)) / gain
        return start + solve_for_signal(
            lambda move: self.normal(move) / gain + shift * move,
            gradient + shift * (point - start),
            _STEP_TOL,
            _MAX_STEPS if inverse is None else _MAX_PRECONDITIONED_STEPS,
            None if inverse is None else lambda v: inverse(v * gain, shift * gain),
        )


def solve_for_signal(
    operator: Callable[[Array], Array],
    rhs: Array,
    tol: float,
    max_steps: int,
    preconditioner: Callable[[Array], Array] | None,
) -> Array:
    """Run conjugate gradients with maps that take signals, from zero."""

    def on_column(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda column: function(column.reshape(rhs.shape)).reshape(-1, 1)

    return solve_positive_definite(
        on_column(operator),
        rhs.reshape(-1, 1),
        tol=tol,
        max_steps=max_steps,
        preconditioner=None if preconditioner is None else on_column(preconditioner),
    ).reshape(rhs.shape)
