"""What a signal sits on: its offset, and any interference that dwarfs it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ..support.interference import InterferenceFinder
from .data_term import DataTerm

# Channels have offsets of their own if X keeps them this far from collinear.
_MIN_INDEPENDENCE = 0.3
# Patches can hold a weaker tone than this share, and fit the partials of speech better.
_TONE_SHARE = 0.7


class _Weighted(Design):
    """A data term's centred X, with each row times the root of its weight."""

    def __init__(self, term: DataTerm, n_parts: int) -> None:
        self.term, self.n_parts = term, n_parts
        self.shape, self.precision = term.design.shape, term.design.precision
        self.scales = np.sqrt(term.weights).repeat(n_parts, axis=0)

    def dot(self, coef: Array) -> Array:
        images = [self.term.forward(signal).ravel() for signal in coef.T]
        return self.scales * np.transpose(images)

    def tdot(self, residual: Array) -> Array:
        rows = (each.reshape(-1, self.n_parts) for each in self.unweighted(residual).T)
        return np.transpose([self.term.back_project(each).ravel() for each in rows])

    def unweighted(self, rows: Array) -> Array:
        """Undo the weights. A row without weight stays zero."""
        return rows / np.where(self.scales > 0, self.scales, np.inf)


@dataclass
class Baselines:
    """Finds them for one X. ``whitened`` is as in ``PatchRecovery``.

    Vectors of rows come and go in the targets' form, which is weighted only then.
    """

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
        coef = np.linalg.lstsq(images, y := self.weighted(y), rcond=None)[0]
        rest = y - images @ coef
        rounding = self.term.design.precision.rounding * np.linalg.norm(y)
        rest *= np.linalg.norm(rest) > rounding
        return offsets @ coef[:, 0], self.unweighted(rest)

    def weighted(self, rows: Array) -> Array:
        """Multiply rows by the roots of their weights."""
        return rows if self.whitened else rows * self._weighted.scales

    def unweighted(self, rows: Array) -> Array:
        """Return weighted rows to the targets' form."""
        return rows if self.whitened else self._weighted.unweighted(rows)

    @cached_property
    def _weighted(self) -> _Weighted:
        return _Weighted(self.term, self.n_parts)

    @cached_property
    def finder(self) -> InterferenceFinder:
        """The finder of interference, in weighted rows."""
        offsets, design = self._constants[0], self.whitened or self._weighted
        channels = offsets if offsets.size else np.eye(len(offsets))
        return InterferenceFinder(design, self.term.shape, channels, _TONE_SHARE)

    @cached_property
    def _constants(self) -> tuple[Array, Array]:
        """The offsets that X can tell apart, and their weighted images, as columns."""
        n_channels, design = self.term.shape[-1], self.whitened or self._weighted
        offsets = np.eye(n_channels)
        signals = (offset + np.zeros(self.term.shape) for offset in offsets)
        images = np.hstack([design.dot(each.reshape(-1, 1)) for each in signals])
        norms = np.linalg.norm(images, axis=0)
        # An X without the zero frequency leaves only rounding errors of a constant.
        size = self.term.gain * self.term.probe.size
        is_seen = norms > self.term.design.precision.solve_error * size**0.5
        spectrum = np.linalg.svd(images[:, is_seen] / norms[is_seen], compute_uv=False)
        offsets = offsets[:, is_seen]
        if spectrum.min(initial=1.0) < _MIN_INDEPENDENCE:
            offsets = np.tile(np.eye(self.n_parts), (n_channels // self.n_parts, 1))
        return offsets, images @ offsets
