"""A checked regression problem, ready for a solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from .._inputs import check_adjoint, check_sample_weight, check_weights, is_operator
from .._params import check_choice
from .._typing import Array, MatrixLike
from ..linalg import Centring, DenseDesign, Design, as_design
from ..linalg.precision import DOUBLE, Precision
from ..linalg.rank import IndependentRows, merge_copies
from ..linalg.units import ColumnNorms
from ..operators import as_indexable
from ..operators.paired import paired_matrix, to_pairs
from ..structures import Groups

_SMALL_ENTRIES = 2**21


@dataclass(frozen=True)
class Problem:
    """Everything about the data: the user's, and what a solver sees of them.

    Attributes
    ----------
    X, y, sample_weight, feature_names, fit_intercept
        As the user gave them, checked. The weights above zero have a mean of one.
    n_parts : int
        2 if y is complex, and else 1. The rows and columns of ``design`` are then
        (real, imaginary) pairs.
    groups : Groups
        The groups of the columns of ``design``.
    design, targets
        The real X and 2-D y, with no weights, intercept or absent rows left.
    rows : IndependentRows
        How many rows of ``design`` are independent.
    """

    X: MatrixLike
    y: Array
    groups: Groups
    fit_intercept: bool
    sample_weight: Array | None = None
    feature_names: Array | None = None

    @property
    def n_parts(self) -> int:
        """The rows of ``design`` per sample, and its columns per feature."""
        return 2 if np.iscomplexobj(self.y) else 1

    @property
    def n_features(self) -> int:
        """The features as the user counts them."""
        return int(self.X.shape[1])

    @property
    def n_samples(self) -> int:
        """The user's samples that have a weight."""
        weights = self.sample_weight
        return len(self.y) if weights is None else int(np.count_nonzero(weights))

    @property
    def precision(self) -> Precision:
        """The precision of the products of X."""
        return self.raw_design.precision

    @cached_property
    def raw_design(self) -> Design:
        """X as a real design, before weights and centring."""
        X = self.X if self.n_parts == 1 else paired_matrix(self.X)
        return as_design(X, check_adjoint(X) if is_operator(X) else DOUBLE)

    @cached_property
    def raw_targets(self) -> Array:
        """y as a real 2-D array, before weights and centring."""
        columns = self.y.reshape(len(self.y), -1)
        return columns if self.n_parts == 1 else to_pairs(columns)

    @cached_property
    def _centring(self) -> Centring:
        return Centring(
            len(self.y), self.fit_intercept, self.sample_weight, self.n_parts
        )

    @cached_property
    def design(self) -> Design:
        """X as the solver sees it."""
        return self._centring.transform(self.raw_design)

    @cached_property
    def targets(self) -> Array:
        """y as the solver sees it."""
        return self._centring.apply(self.raw_targets)

    @cached_property
    def rows(self) -> IndependentRows:
        """The count of independent rows, which costs nothing until it is asked for."""
        return IndependentRows(self.design, self.targets)

    @cached_property
    def X_mean(self) -> Array:
        """The column means of each part; zeros without an intercept."""
        return self._centring.mean(self.raw_design)

    @cached_property
    def y_mean(self) -> Array:
        """The target means of each part; zeros without an intercept."""
        return self._centring.mean(DenseDesign(self.raw_targets))

    def intercept(self, coef: Array) -> Array:
        """Return the (n_parts, n_targets) intercepts of some coefficients."""
        return self.y_mean - self.X_mean @ coef

    def subset(self, samples: Array) -> Problem:
        """Return the problem of some samples, weighted and centred afresh."""
        X = as_indexable(self.X) if is_operator(self.X) else self.X
        y, weights = self.y[samples], self.sample_weight
        if weights is not None:
            weights = check_sample_weight(weights[samples], len(y))
        if isinstance(X, np.ndarray) and X.flags.f_contiguous:
            X = X.T.take(np.arange(len(X))[samples], axis=1).T
        else:
            X = X[samples]
        return replace(self, X=X, y=y, sample_weight=weights)

    def dense_if_small(self) -> Problem:
        """Return the problem with a small sparse X as an array, which is quicker."""
        if sparse.issparse(self.X) and prod(self.X.shape) <= _SMALL_ENTRIES:
            return replace(self, X=self.X.toarray(order="F"))
        return self

    @cached_property
    def spreads(self) -> ColumnNorms:
        """The norms of the columns, weighted and centred as the fit needs them."""
        return self._centring.column_norms(self.raw_design)

    def standardising_scales(self) -> Array:
        """Return one over each column's standard deviation; one if it is constant."""
        spreads = (
            replace(self, fit_intercept=True).spreads
            if not self.fit_intercept
            else self.spreads
        )
        return np.sqrt(self.n_samples) / np.where(
            spreads.values > 0, spreads.values, np.sqrt(self.n_samples)
        )

    def without_copies(self) -> Problem:
        """Return the problem with each repeated sample once, at its summed weight."""
        n_rows, weights = len(self.y), self.sample_weight
        merged = merge_copies(
            self.raw_design,
            self.raw_targets.reshape(n_rows, -1),
            np.ones(n_rows) if weights is None else weights,
        )
        if merged is None:
            return self
        return replace(self, sample_weight=check_sample_weight(merged, n_rows))


class UncentredProblem(Problem):
    """A problem whose loss is not squared, and so keeps its weights and intercept."""

    @cached_property
    def design(self) -> Design:
        """X as it is."""
        return self.raw_design

    @cached_property
    def targets(self) -> Array:
        """y as it is."""
        return self.raw_targets


def group_weights(weights: Any, groups: Groups) -> Array:
    """Return one weight per group from the ``weights`` parameter."""
    if weights is None:
        return np.ones(len(groups))
    if isinstance(weights, str):
        check_choice("weights", weights, ["sqrt_size"])
        return np.sqrt(groups.sizes)
    if hasattr(weights, "to_dict") and list(weights.index) != list(range(len(weights))):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        labels = groups.labels.tolist()
        unknown = set(weights) - set(labels)
        if unknown:
            raise ValueError(f"weights names groups that do not exist: {unknown}.")
        weights = [weights.get(label, 1.0) for label in labels]
    return check_weights("weights", weights, len(groups), "group", allow_infinite=True)
