"""The data of a fit, reduced to the groups that are still active."""

from __future__ import annotations

from copy import copy

import numpy as np

from ..._typing import Array
from ...linalg import DenseDesign, Design
from ...linalg.compression import compress_rows
from ...linalg.derived import Composition
from ...linalg.design import chunks
from ...linalg.precision import DOUBLE
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..support.scaling import centred_norms, groupwise_scales
from .stacks import GroupStack, WindowStack

# Rows are compressed once the columns number less than this fraction of them. Each
# compression takes a factorisation, so it must remove a good part of the rows.
_COMPRESS_BELOW = 0.75
# Dense copies of the columns of a sparse or matrix-free X are kept up to 16 MB.
_MAX_KEPT_ENTRIES = 2**21
# The first noise variance over the power of y. A high guess lets the strong groups
# emerge before the noise is fitted.
_INITIAL_NOISE = 0.05


class Dictionary:
    """X as all signals share it: with equilibrated columns and independent rows.

    ``scales`` turns coefficients of ``design`` into the user's; None if they are.
    ``n_parts`` is 2 for (real, imaginary) pairs; ``sliding`` groups are windows.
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
        norms = centred_norms(design) if n_parts == 1 else design.column_norms
        self.scales = groupwise_scales(norms, groups)
        design = design if self.scales is None else design.scaled(self.scales)
        self.row_basis = IndependentRows(design, targets).exact_basis()
        if self.row_basis is not None:
            rotation = DenseDesign(self.row_basis.T)
            if isinstance(design, DenseDesign):
                design = DenseDesign(rotation.dot(design.to_array()))
            else:
                design = Composition(rotation, design)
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
        other = copy(self)
        other.groups = groups
        return other


class Model:
    """Targets and active stacks, in no more rows than the active columns need.

    ``discarded_energy`` is the energy of y in the rows that compression removed.
    """

    def __init__(self, dictionary: Dictionary, targets: Array) -> None:
        self.dictionary, self.groups = dictionary, dictionary.groups
        if dictionary.row_basis is not None:
            targets = dictionary.row_basis.T @ targets
        self.n_rows, self.n_targets = targets.shape
        self.power = float(np.vdot(targets, targets)) / targets.size
        self.noise_floor = DOUBLE.noise_floor * self.power or 1.0
        self._all_rows = targets, 0.0
        if dictionary.compression is not None:
            self._all_rows = dictionary.compression.targets(targets)
        self.active = np.zeros(len(self.groups), dtype=bool)
        self.stacks: list[GroupStack] = []
        self._use_all_rows()

    def _use_all_rows(self) -> None:
        self.design = self.dictionary.design
        self.targets, self.discarded_energy = self._all_rows
        # Each active feature's column in a compressed design.
        self._position: Array | None = None

    @property
    def all_targets(self) -> Array:
        """The targets in the rows of the dictionary."""
        return self._all_rows[0]

    def initial_gamma(self) -> Array:
        """Give each group an equal part of the energy of y."""
        energies = self.dictionary.energies
        each = self.power * self.n_rows / max(1, np.count_nonzero(energies))
        return each / np.where(energies > 0, energies, np.inf)

    def initial_noise(self, lam: float | None) -> float:
        """Return the given noise variance, or a first guess if it is None."""
        noise = _INITIAL_NOISE * self.power if lam is None else lam
        return max(noise, self.noise_floor)

    def set_active(self, active: Array) -> Model:
        """Make the groups of a mask the active ones, and return self."""
        if (active == self.active).all():
            return self
        if (active & ~self.active).any():
            self._use_all_rows()
        self.active = active
        features = self.active_features()
        if 0 < len(features) < _COMPRESS_BELOW * self.design.shape[0]:
            self._compress(features)
        self.stacks = self.stacks_of(active)
        return self

    def uncompressed(self) -> Model:
        """Return this model in all rows of the dictionary, as inactive groups need."""
        if self._position is None:
            return self
        other = copy(self)
        other._use_all_rows()
        other.stacks = other.stacks_of(self.active)
        return other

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
        self.targets, discarded = compression.targets(self.targets)
        self.discarded_energy += discarded
        self.design = compression.design
        self._position = np.empty(self.groups.n_features, dtype=np.intp)
        self._position[features] = np.arange(len(features))

    def stacks_of(self, chosen: Array) -> list[GroupStack]:
        """Arrange the groups of a mask. Inactive ones need uncompressed rows."""
        design, sliding = self.design, self.dictionary.sliding
        entries = design.shape[0] * int(self.groups.sizes[chosen].sum())
        keep = isinstance(design, DenseDesign) or entries <= _MAX_KEPT_ENTRIES
        kind, n_parts = WindowStack if sliding else GroupStack, self.dictionary.n_parts
        stacks = []
        for ids, table in self.groups.buckets:
            ids, table = ids[chosen[ids]], table[chosen[ids]]
            table = table if self._position is None else self._position[table]
            entries_each = design.shape[0] * (1 if sliding else table.shape[1])
            for part in chunks(len(ids), entries_each):
                stacks.append(kind(design, ids[part], table[part], keep, n_parts))
        return stacks
