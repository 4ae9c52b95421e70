"""Least squares on a known support."""

from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..linalg import PseudoInverse
from ..solvers import Solution, Tick, no_tick
from ..solvers.support.diagnosis import amplifies_noise
from ._core.docs import fill_docstring
from ._core.plan import Plan
from ._core.problem import Problem
from .base import BlockSparseRegressor


@fill_docstring
class OracleLeastSquares(BlockSparseRegressor):
    """Least squares on the columns that are known to have non-zero coefficients.

    It is the baseline for simulations: a method that has to find those columns can
    hardly do better. If the solution is not unique, it returns the one of least norm,
    after scaling columns in mixed units to equal norms.

    Parameters
    ----------
    support : array-like or None, default=None
        Column indices, column names or a boolean mask. None is every column.
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {BSBL}
    {SubspacePursuit}

    References
    ----------
    {zap_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import OracleLeastSquares
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(random_state=0)
    >>> model = OracleLeastSquares(w != 0, fit_intercept=False).fit(Phi, y)
    >>> np.allclose(model.coef_, w)
    True
    """

    def __init__(
        self,
        support: Any = None,
        *,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.support = support
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _make_solver(self, problem: Problem) -> Plan:
        design, n_parts = problem.design, problem.n_parts
        features = self._support_columns(problem.n_features, problem.feature_names)
        columns = (n_parts * features[:, None] + np.arange(n_parts)).ravel()
        known = design if self.support is None else design.restrict(columns)
        solver = partial(_solve, PseudoInverse(known), columns, design.shape[1])
        return Plan(solver, takes_batches=True)

    def _support_columns(self, width: int, names: Array | None) -> Array:
        if self.support is None:
            return np.arange(width)
        support = np.asarray(self.support)
        names = np.array([], dtype=object) if names is None else names
        if support.dtype == bool:
            if support.shape == (width,):
                return np.flatnonzero(support)
        elif support.ndim == 1:
            if support.dtype.kind in "iu" or support.size == 0:
                distinct = np.unique(support[(support >= 0) & (support < width)])
                if len(distinct) == len(support):
                    return distinct.astype(np.intp)
            elif set(support) <= set(names):
                return np.flatnonzero(np.isin(names, support))
        raise ValueError(
            f"support must be a boolean mask of length {width}, distinct indices in "
            f"the range 0 to {width - 1}, or column names of X; got {self.support!r}."
        )


def _solve(
    inverse: PseudoInverse,
    columns: Array,
    n_features: int,
    targets: Array,
    tick: Tick = no_tick,
) -> list[Solution]:
    coef = np.zeros((n_features, targets.shape[1]))
    coef[columns] = fitted = inverse.solve(targets)
    tick()
    solved = inverse.has_converged(targets, fitted)
    residual = targets - inverse.design.dot(fitted)
    is_noisy = amplifies_noise(inverse, fitted, residual, len(targets))
    return [
        Solution(coef[:, [t]], 1, True, solved=solved[t], amplifies_noise=is_noisy[t])
        for t in range(targets.shape[1])
    ]
