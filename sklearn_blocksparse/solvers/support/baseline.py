"""What a signal of known grid sits on: an offset, and in a recording drift and hum.

Each takes a few numbers to describe, but would fill a solver's tolerances or take many
of its coefficients. So it is fitted to y by least squares, with amplitudes of its own
in each channel, and the solver gets what is left. ``hum.py`` finds the frequencies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from ..._typing import Array
from ...linalg import Design
from ...linalg.krylov import column_energies, solve_positive_definite
from ...linalg.probes import probe_rng

# Channels have offsets of their own if X keeps them this far from collinear.
_MIN_INDEPENDENCE = 0.3
# A drift is a cubic spline, each piece of which spans so many samples and measurements.
_SAMPLES_PER_PIECE, _ROWS_PER_PIECE = 64, 16
# Most signals have slow parts. They count as drift if they leave only this share of y.
_SHARE_BESIDE_DRIFT = 0.1
# The weight of the spline's squared second differences, which carry it across a gap.
_STIFFNESS = 0.01
# A rough fit tells what is left of y. Only a close one is right inside the gaps too.
_ROUGH_TOL, _CLOSE_TOL, _MAX_STEPS = 1e-4, 1e-8, 200


class CurveFit(NamedTuple):
    """Amplitudes with a row for each curve, their signals, and what they leave of y."""

    amplitudes: Array
    signals: Array
    residual: Array


@dataclass
class _Curves:
    """Sparse columns of norms near one, and a quadratic penalty on their amplitudes."""

    values: Any
    penalty: Any

    @classmethod
    def of(cls, values: Array) -> "_Curves":
        """Return curves without a penalty."""
        count = values.shape[1]
        return cls(sparse.csr_array(values), sparse.csr_array((count, count)))

    def beside(self, other: "_Curves") -> "_Curves":
        """Return these curves and then the other's."""
        values = sparse.hstack([self.values, other.values], "csr")
        return _Curves(values, sparse.block_diag([self.penalty, other.penalty], "csr"))

    def solve_as_if_fully_sampled(self, columns: Array) -> Array:
        """Solve the normal equations for an identity X, which preconditions others."""
        by_curve = columns.reshape(self.values.shape[1], -1)
        return self._factor.solve(by_curve).reshape(columns.shape)

    @cached_property
    def _factor(self) -> Any:
        # A tone at the highest frequency has no sine, and so needs the small ridge.
        ridge = 1e-6 * sparse.identity(self.values.shape[1])
        gram = self.values.T @ self.values + self.penalty + ridge
        return splu(sparse.csc_matrix(gram))


@dataclass
class Baselines:
    """Fits them for one X. Each column of y is a signal, which is returned flat.

    Attributes
    ----------
    design : Design
        X after weights and centring.
    shape : tuple of int
        The grid, and then the channels. A complex channel counts as ``n_parts``.
    """

    design: Design
    shape: tuple[int, ...]
    n_parts: int

    @property
    def is_recording(self) -> bool:
        """Whether the grid is a line, long enough to tell drift and hum from signal."""
        return len(self.shape) == 2 and self._n_pieces > 0

    def offsets(self, y: Array) -> Array:
        """Return the constant signals that fit best."""
        mixtures, images = self._constants
        levels = mixtures @ np.linalg.lstsq(images, y, rcond=None)[0]
        return np.tile(levels, (self.design.shape[1] // len(levels), 1))

    def drift_and_hum(self, y: Array, tones: Array) -> Array:
        """Return the fit of some tones' curves, with the drift where that dominates."""
        signals, rest = np.zeros((self.design.shape[1], y.shape[1])), y
        if tones.size:
            _, signals, rest = self._fit(y, _Curves.of(tones), _ROUGH_TOL)
        left = column_energies(self.fit_with_drift(y, tones).residual)
        drifts = left < _SHARE_BESIDE_DRIFT * column_energies(rest)
        if drifts.any():
            close = self.fit_with_drift(y[:, drifts], tones, _CLOSE_TOL)
            signals[:, drifts] = close.signals
        return signals

    def fit_with_drift(
        self, y: Array, tones: Array, tol: float = _ROUGH_TOL
    ) -> CurveFit:
        """Fit some tones' curves, which come first in the amplitudes, and a drift."""
        curves = _Curves.of(tones).beside(self._spline) if tones.size else self._spline
        return self._fit(y, curves, tol)

    def _fit(self, y: Array, curves: _Curves, tol: float) -> CurveFit:
        """Penalised least squares by conjugate gradients, at a few products each."""
        design, n_signals = self.design, y.shape[1]

        def times(matrix: Any, columns: Array) -> Array:
            """Multiply each channel of each signal by a matrix."""
            return (matrix @ columns.reshape(matrix.shape[1], -1)).reshape(
                -1, n_signals
            )

        def normal(coef: Array) -> Array:
            back = design.tdot(design.dot(times(curves.values, coef)))
            return times(transposed, back) + self._gain * times(curves.penalty, coef)

        transposed = curves.values.T
        coef = solve_positive_definite(
            normal,
            times(transposed, design.tdot(y)),
            tol=tol,
            max_steps=_MAX_STEPS,
            preconditioner=curves.solve_as_if_fully_sampled,
        )
        signals = times(curves.values, coef)
        amplitudes = coef.reshape(curves.values.shape[1], -1)
        return CurveFit(amplitudes, signals, y - design.dot(signals))

    @property
    def _n_pieces(self) -> int:
        rows_per_channel = self.design.shape[0] // self.shape[-1]
        most = self.shape[0] // _SAMPLES_PER_PIECE
        return min(most, rows_per_channel // _ROWS_PER_PIECE)

    @cached_property
    def _spline(self) -> _Curves:
        """The P-spline of Eilers and Marx (1996)."""
        time = np.arange(self.shape[0]) + 0.5
        spacing = len(time) / self._n_pieces
        knots = spacing * np.arange(-3, self._n_pieces + 4)
        values = BSpline.design_matrix(time, knots, 3) / spacing**0.5
        count = values.shape[1]
        bends = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (count - 2, count))
        return _Curves(values, _STIFFNESS * (bends.T @ bends))

    @cached_property
    def _gain(self) -> float:
        """The mean eigenvalue of ``X' X``, but for a constant's, which may be huge."""
        probe = probe_rng().standard_normal((self.design.shape[1], 1))
        image = self.design.dot(probe - probe.mean())
        return float(np.vdot(image, image) / np.vdot(probe, probe))

    @cached_property
    def _constants(self) -> tuple[Array, Array]:
        """The mixtures of channels whose offsets X can tell apart, and their images."""
        design, n_channels = self.design, self.shape[-1]
        mixtures, n_points = np.eye(n_channels), design.shape[1] // n_channels
        constants = (np.tile(each, n_points)[:, None] for each in mixtures)
        images = np.hstack([design.dot(each) for each in constants])
        norms = np.linalg.norm(images, axis=0)
        # An X without the zero frequency leaves only rounding errors of a constant.
        usual = np.sqrt(self._gain * design.shape[1])
        is_seen = norms > design.precision.solve_error * usual
        spectrum = np.linalg.svd(images[:, is_seen] / norms[is_seen], compute_uv=False)
        mixtures = mixtures[:, is_seen]
        if spectrum.min(initial=1.0) < _MIN_INDEPENDENCE:
            mixtures = np.tile(np.eye(self.n_parts), (n_channels // self.n_parts, 1))
        return mixtures, images @ mixtures
