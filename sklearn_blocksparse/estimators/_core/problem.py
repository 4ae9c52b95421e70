"""A checked regression problem, ready for a solver."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from ..._inputs import check_adjoint, check_sample_weight, is_operator
from ..._typing import Array, MatrixLike
from ...linalg import Centring, DenseDesign, Design, as_design
from ...linalg.precision import DOUBLE, Precision
from ...linalg.rank import IndependentRows, merge_duplicates
from ...linalg.units import ColumnNorms
from ...operators.paired import from_pairs, paired_matrix, to_pairs
from ...solvers import Solution
from ...solvers.group_lasso.terms.risk_sets import RiskSets
from ...structures import Groups

# A sparse X of up to this many entries is faster as an array, and takes only 16 MB.
_MAX_DENSIFIED_ENTRIES = 2**21


@dataclass(frozen=True)
class Problem:
    """Everything about the data: the user's, and what a solver sees of them.

    Attributes
    ----------
    X, y, sample_weight, feature_names, fit_intercept, shared_support
        As the user gave them, checked. The weights above zero have a mean of one.
    groups : Groups
        The groups of the columns of ``design``.
    split_params : dict
        Metadata for a cross-validation splitter.
    is_least_squares : bool
        Whether the weights and the intercept can be absorbed in ``design`` and
        ``targets``. Any other loss has to handle them itself.
    offset : ndarray of the shape of ``targets``, or None
        A known term of a likelihood's linear predictor.
    risk_sets : RiskSets or None
        The order of survival times. y is then 1 for an event, and 0 if censored.
    """

    X: MatrixLike
    y: Array
    groups: Groups
    fit_intercept: bool
    sample_weight: Array | None = None
    feature_names: Array | None = None
    shared_support: bool = False
    split_params: dict[str, Any] = field(default_factory=dict)
    is_least_squares: bool = True
    offset: Array | None = None
    risk_sets: RiskSets | None = None

    @property
    def n_parts(self) -> int:
        """2 if y is complex: rows and columns are then (real, imaginary) pairs."""
        return 2 if np.iscomplexobj(self.y) else 1

    @property
    def n_features(self) -> int:
        """The number of features, as the user counts them."""
        return int(self.X.shape[1])

    @property
    def n_samples(self) -> int:
        """The number of samples whose weight is above zero."""
        weights = self.sample_weight
        return len(self.y) if weights is None else int(np.count_nonzero(weights))

    @property
    def weights(self) -> Array:
        """The weight of each sample; ones if the user gave none."""
        return (
            np.ones(len(self.y)) if self.sample_weight is None else self.sample_weight
        )

    @property
    def has_independent_signals(self) -> bool:
        """Whether fitted attributes get one entry for each column of y."""
        return self.y.ndim == 2 and not self.shared_support

    @property
    def signal_columns(self) -> list[Array]:
        """For each independent signal, its columns of ``targets``."""
        count = self.targets.shape[1]
        return np.array_split(np.arange(count), 1 if self.shared_support else count)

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
    def centring(self) -> Centring:
        return Centring(
            len(self.y), self.fit_intercept, self.sample_weight, self.n_parts
        )

    @cached_property
    def design(self) -> Design:
        """X as the solver sees it."""
        raw = self.raw_design
        return self.centring.transform(raw) if self.is_least_squares else raw

    @cached_property
    def targets(self) -> Array:
        """y as the solver sees it."""
        raw = self.raw_targets
        return self.centring.apply(raw) if self.is_least_squares else raw

    @cached_property
    def rows(self) -> IndependentRows:
        """The number of independent rows of ``design``, computed when asked for."""
        return IndependentRows(self.design, self.targets)

    @cached_property
    def X_mean(self) -> Array:
        """The column means of each part; zeros without an intercept."""
        return self.centring.mean(self.raw_design)

    @cached_property
    def y_mean(self) -> Array:
        """The target means of each part; zeros without an intercept."""
        return self.centring.mean(DenseDesign(self.raw_targets))

    @cached_property
    def centred_norms(self) -> ColumnNorms:
        """The norms of the weighted columns, centred if there is an intercept."""
        return self.centring.column_norms(self.raw_design)

    def intercept(self, coef: Array) -> Array:
        """Return the (n_parts, n_targets) intercepts of some coefficients."""
        if not self.fit_intercept:
            return np.zeros((self.n_parts, coef.shape[1]))
        return self.y_mean - self.X_mean @ coef

    @cached_property
    def column_moments(self) -> tuple[Array, ColumnNorms]:
        """``X_mean`` and ``centred_norms`` as if there were an intercept."""
        centred = self if self.fit_intercept else replace(self, fit_intercept=True)
        return centred.X_mean, centred.centred_norms

    def less(self, coef: Array) -> Problem:
        """Return the problem whose y lacks what some coefficients put into it."""
        rest = self.raw_targets - self.raw_design.dot(coef)
        rest = rest if self.n_parts == 1 else from_pairs(rest)
        return replace(self, y=rest.reshape(self.y.shape))

    def dense_if_small(self) -> Problem:
        """Return the problem with a small sparse X as an array."""
        if sparse.issparse(self.X) and prod(self.X.shape) <= _MAX_DENSIFIED_ENTRIES:
            return replace(self, X=self.X.toarray(order="F"))
        return self

    def without_duplicates(self) -> Problem:
        """Return the problem with each repeated sample once, at its summed weight.

        A solver that estimates the noise needs this: copies look free of noise.
        """
        targets = self.raw_targets.reshape(len(self.y), -1)
        merged = merge_duplicates(self.raw_design, targets, self.weights)
        if merged is None:
            return self
        return replace(self, sample_weight=check_sample_weight(merged, len(merged)))


def active_groups(solution: Solution, groups: Groups) -> Array:
    """Return the numbers of the groups in a solution's support."""
    return groups.support(solution.coef) if solution.active is None else solution.active
