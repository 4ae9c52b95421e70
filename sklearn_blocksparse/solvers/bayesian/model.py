"""The data of a fit, reduced to the groups that are still active."""

from __future__ import annotations

from copy import copy

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design
from ...linalg.compression import compress_rows
from ...linalg.derived import Composition
from ...linalg.precision import DOUBLE
from ...linalg.rank import IndependentRows
from ...structures import Groups
from .panels import Panel, make_panels
from .units import even_scales, spreads

# Rows are compressed once the columns number less than this share of them.
_COMPRESS_BELOW = 0.75
# Columns of a sparse X stay in dense form only up to this many entries.
_KEEP_ENTRIES = 2**21
# A high first guess lets the strong groups emerge before the noise is fitted.
_FIRST_NOISE = 0.05


class Dictionary:
    """The work on X that all signals share: even units, and independent rows only.

    ``scales`` turns coefficients of ``design`` into the user's; None if they are.
    """

    def __init__(
        self,
        design: Design,
        groups: Groups,
        targets: Array,
        *,
        n_parts: int,
        sliding: bool,
    ) -> None:
        self.groups, self.n_parts, self.sliding = groups, n_parts, sliding
        self.scales = even_scales(
            spreads(design) if n_parts == 1 else design.column_norms, groups
        )
        design = design if self.scales is None else design.scaled(self.scales)
        self.row_basis = IndependentRows(design, targets).exact_basis()
        if self.row_basis is not None:
            rotation = DenseDesign(self.row_basis.T)
            is_dense = isinstance(design, DenseDesign)
            design = (
                DenseDesign(rotation.dot(design.to_array()))
                if is_dense
                else Composition(rotation, design)
            )
        is_tall = design.shape[1] < _COMPRESS_BELOW * design.shape[0]
        self.compression = compress_rows(design) if is_tall else None
        self.design = design if self.compression is None else self.compression.design
        self._squared_norms = np.maximum(self.design.squared_column_norms(), 0)

    @property
    def energies(self) -> Array:
        """The squared norm of each group's columns."""
        return self.groups.sum(self._squared_norms)

    def regrouped(self, groups: Groups) -> Dictionary:
        """Return this dictionary with other groups of the same columns."""
        twin = copy(self)
        twin.groups = groups
        return twin


class Model:
    """Targets and active panels, in no more rows than the active columns need.

    ``outside`` is the energy of y in the rows that compression removed.
    """

    def __init__(self, dictionary: Dictionary, targets: Array) -> None:
        self.dictionary, self.groups = dictionary, dictionary.groups
        if dictionary.row_basis is not None:
            targets = dictionary.row_basis.T @ targets
        self.n_rows, self.n_targets = targets.shape
        self.power = float(np.vdot(targets, targets)) / targets.size
        self.noise_floor = DOUBLE.least_noise * self.power or 1.0
        self._all_rows = targets, 0.0
        if dictionary.compression is not None:
            self._all_rows = dictionary.compression.targets(targets)
        self.active = np.zeros(len(self.groups), dtype=bool)
        self.panels: list[Panel] = []
        self._use_all_rows()

    def _use_all_rows(self) -> None:
        self.design = self.dictionary.design
        self.targets, self.outside = self._all_rows
        self._position: Array | None = None

    @property
    def all_targets(self) -> Array:
        """The targets in the rows of the dictionary."""
        return self._all_rows[0]

    def initial_gamma(self) -> Array:
        """Give each group an equal share of the energy of y."""
        energies = self.dictionary.energies
        share = self.power * self.n_rows / max(1, np.count_nonzero(energies))
        return share / np.where(energies > 0, energies, np.inf)

    def initial_noise(self, lam: float | None) -> float:
        """Return the given noise variance, or a first guess if it is None."""
        return max(_FIRST_NOISE * self.power if lam is None else lam, self.noise_floor)

    def select(self, active: Array) -> None:
        """Make the groups of a mask the active ones."""
        if (active == self.active).all():
            return
        if (active & ~self.active).any():
            self._use_all_rows()
        self.active = active
        features = self.active_features()
        if 0 < len(features) < _COMPRESS_BELOW * self.design.shape[0]:
            self._compress(features)
        self.panels = self.panels_of(active)

    def uncompressed(self) -> Model:
        """Return this model in rows that the inactive groups can be probed in."""
        if self._position is None:
            return self
        twin = copy(self)
        twin._use_all_rows()
        twin.panels = twin.panels_of(self.active)
        return twin

    def active_features(self) -> Array:
        """Return the sorted features of the active groups."""
        covered = np.zeros(self.groups.n_features, dtype=bool)
        covered[self.groups.index[self.active.repeat(self.groups.sizes)]] = True
        return np.flatnonzero(covered)

    def restrict(self, features: Array) -> Design:
        """Return the columns of some active features, in the current rows."""
        columns = features if self._position is None else self._position[features]
        return self.design.restrict(columns)

    def _compress(self, features: Array) -> None:
        compression = compress_rows(self.restrict(features))
        self.targets, outside = compression.targets(self.targets)
        self.outside += outside
        self.design = compression.design
        self._position = np.empty(self.groups.n_features, dtype=np.intp)
        self._position[features] = np.arange(len(features))

    def panels_of(self, chosen: Array) -> list[Panel]:
        """Arrange the groups of a mask. Inactive ones need uncompressed rows."""
        entries = self.design.shape[0] * int(self.groups.sizes[chosen].sum())
        return make_panels(
            self.design,
            self.groups,
            chosen,
            sliding=self.dictionary.sliding,
            keep=isinstance(self.design, DenseDesign) or entries <= _KEEP_ENTRIES,
            n_parts=self.dictionary.n_parts,
            position=self._position,
        )
