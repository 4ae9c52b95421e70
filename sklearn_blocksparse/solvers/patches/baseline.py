"""The offset or slow drift of a signal, fitted to its measurements by least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._typing import Array
from ...linalg import Design
from .data_term import DataTerm

# Channels have offsets of their own if X keeps them this far from collinear.
_MIN_INDEPENDENCE = 0.3
# A drift is a polynomial along each axis. This degree follows about one slow cycle.
_DRIFT_DEGREE = 7
# It must shrink y by the first factor, with so many rows for each of its terms.
_MIN_DOMINANCE, _MIN_ROWS_PER_TERM = 10.0, 4


@dataclass
class Baselines:
    """Finds them for one X. ``whitened`` is as in ``PatchRecovery``."""

    term: DataTerm
    whitened: Design | None
    n_parts: int

    def remove_offset(self, targets: Array) -> tuple[Array, Array]:
        """Return the constant signal that fits best, and the targets without it."""
        y = targets
        if self.whitened is None:
            rows = targets.reshape(-1, self.n_parts) * (self.term.weights > 0)
            y = self.term.centred(rows).reshape(-1, 1)
        offsets, images = self._constants
        coef, rest = self._fit(images, y)
        return offsets @ coef, rest

    def remove_drift(self, y: Array) -> tuple[Array, Array] | None:
        """Return a drift that dominates y, and y without it; or None."""
        shape, offsets = self.term.shape, self._constants[0]
        curves = [np.ones(1)] + [
            special.eval_legendre(degree, 2 * axis[..., None] / axis.max() - 1)
            for axis in np.indices(shape[:-1], sparse=True)
            for degree in range(1, min(_DRIFT_DEGREE + 1, axis.size))
        ]
        terms = [curve * offset for curve in curves for offset in offsets.T]
        n_rows = np.count_nonzero(self.term.weights) * self.n_parts
        if not 0 < _MIN_ROWS_PER_TERM * len(terms) <= n_rows:
            return None
        coef, rest = self._fit(np.hstack([self._measure(t) for t in terms]), y)
        if _MIN_DOMINANCE * self._norm(rest) >= self._norm(y):
            return None
        return sum(map(np.multiply, coef, terms), np.zeros(shape)), rest

    def _fit(self, images: Array, y: Array) -> tuple[Array, Array]:
        """Return the coefficients and the residual, which is zero if only rounding."""
        scales = self._row_scales
        coef = np.linalg.lstsq(scales * images, scales * y, rcond=None)[0]
        rest = y - images @ coef
        rounding = self.term.design.precision.rounding * self._norm(y)
        return coef[:, 0], rest * (self._norm(rest) > rounding)

    def _norm(self, y: Array) -> float:
        return float(np.linalg.norm(self._row_scales * y))

    def _measure(self, pattern: Array) -> Array:
        """Return the column that a broadcast pattern gives, in the targets' form."""
        signal = pattern + np.zeros(self.term.shape)
        if self.whitened is None:
            return self.term.forward(signal).reshape(-1, 1)
        return self.whitened.dot(signal.reshape(-1, 1))

    @cached_property
    def _row_scales(self) -> Array | float:
        weights = self.term.weights.repeat(self.n_parts, axis=0)
        return np.sqrt(weights) if self.whitened is None else 1.0

    @cached_property
    def _constants(self) -> tuple[Array, Array]:
        """The offsets that X can tell apart, and their measurements, as columns."""
        n_channels = self.term.shape[-1]
        offsets = np.eye(n_channels)
        images = np.hstack([self._measure(offset) for offset in offsets])
        weighted = self._row_scales * images
        norms = np.linalg.norm(weighted, axis=0)
        # An X without the zero frequency leaves only rounding errors of a constant.
        size = self.term.gain * self.term.probe.size
        is_seen = norms > self.term.design.precision.solve_error * size**0.5
        spectrum = np.linalg.svd(
            weighted[:, is_seen] / norms[is_seen], compute_uv=False
        )
        offsets = offsets[:, is_seen]
        if spectrum.min(initial=1.0) < _MIN_INDEPENDENCE:
            offsets = np.tile(np.eye(self.n_parts), (n_channels // self.n_parts, 1))
        return offsets, images @ offsets
