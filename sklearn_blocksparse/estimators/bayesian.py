"""Block sparse Bayesian learning, with a known or an unknown partition."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._inputs import is_operator
from .._params import check_choice, check_flag, check_integer, check_number
from .._typing import Array, GroupsLike, MatrixLike
from ..linalg import Design, as_design
from ..solvers import Solution
from ..solvers.bayesian.auto import DEFAULT_TOL, bsbl_auto
from ..solvers.bayesian.em_and_bo import bsbl_bo, bsbl_em
from ..solvers.bayesian.l1 import bsbl_l1
from ..solvers.bayesian.model import Dictionary
from ..solvers.bayesian.variance import coefficient_variance, projected_variance
from ..solvers.bayesian.windows import ebsbl_auto
from ..solvers.support.offset import OffsetRemoval
from ..structures import Groups
from ._core.docs import fill_docstring
from ._core.plan import Solver
from ._core.problem import Problem
from .base import BlockSparseRegressor

# Each solver with its default tolerance.
_SOLVERS: dict[str, tuple[Solver, float]] = {
    "auto": (bsbl_auto, DEFAULT_TOL),
    "em": (bsbl_em, 1e-4),
    "bo": (bsbl_bo, 5e-4),
    "l1": (bsbl_l1, 1e-3),
}
# Memory limits, each under 1 GB: the entries of an operator that is made dense, the
# side of the posterior's factor, and the entries of the groups' covariance blocks.
MAX_OPERATOR_ENTRIES = 2**26
MAX_POSTERIOR_SIDE = 10_000
MAX_BLOCK_ENTRIES = 2**26


class BaseBayesian(BlockSparseRegressor):
    """What ``BSBL`` and ``EBSBL`` share."""

    solver: str
    lam: float | None
    learn_correlation: bool
    max_iter: int
    tol: float | None
    lam_: Any
    posterior_: Any

    _has_sliding_groups = False

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("solver", self.solver, list(_SOLVERS))
        check_number("lam", self.lam, optional=True)
        check_flag("learn_correlation", self.learn_correlation)

    def _check_size(self, problem: Problem) -> None:
        n_rows, n_columns = problem.design.shape
        block_entries = np.sum(problem.groups.sizes.astype(float) ** 2)
        if is_operator(problem.X) and n_rows * n_columns > MAX_OPERATOR_ENTRIES:
            reason = f"would materialise an operator of over {MAX_OPERATOR_ENTRIES:,}"
        elif min(n_rows, n_columns) > MAX_POSTERIOR_SIDE:
            reason = f"needs a dense posterior of over {MAX_POSTERIOR_SIDE:,} squared"
        elif block_entries > MAX_BLOCK_ENTRIES:
            reason = f"needs, for groups this wide, over {MAX_BLOCK_ENTRIES:,}"
        else:
            return
        raise ValueError(
            f"The problem ({problem.n_samples} x {problem.n_features}) is too large: "
            f"{type(self).__name__} {reason} entries, which is its memory limit. "
            "SubspacePursuit, BlockOMP and GroupLasso work matrix-free."
        )

    def _prepare(self, problem: Problem) -> Problem:
        return problem.without_duplicates()

    def _make_solver(self, problem: Problem) -> Solver:
        self._check_size(problem)
        design, groups = problem.design, problem.groups
        if is_operator(problem.X):
            design = as_design(design.to_array())
        dictionary = Dictionary(
            design,
            groups,
            problem.targets,
            n_parts=problem.n_parts,
            sliding=self._has_sliding_groups and problem.n_parts == 1,
        )
        solve, default_tol = _SOLVERS[self.solver]
        if self._has_sliding_groups and self.solver == "auto":
            solve = ebsbl_auto
        has_neighbours = groups.sizes.max() > problem.n_parts
        solver = partial(
            solve,
            dictionary,
            lam=self.lam,
            learn_correlation=self.learn_correlation and has_neighbours,
            max_iter=self.max_iter,
            tol=default_tol if self.tol is None else self.tol,
        )
        return OffsetRemoval(solver, design, groups)

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        for solution in solutions:
            if self.lam is not None:
                solution.details["lam"] = float(self.lam)
            posterior = solution.details["posterior"]
            means = problem.X_mean[:, posterior["features"]]
            posterior["offset"] = means[0] if problem.n_parts == 1 else means
            posterior["intercept_share"] = self.fit_intercept / problem.n_samples
        super()._store(problem, solutions)
        variances = [
            coefficient_variance(solution.details["posterior"], self.n_features_in_)
            for solution in solutions
        ]
        std = np.sqrt(variances).astype(self.coef_.dtype)
        self.coef_std_ = np.broadcast_to(std, np.atleast_2d(self.coef_).shape)
        self.coef_std_ = self.coef_std_.reshape(self.coef_.shape).copy()

    def predict(self, X: MatrixLike, return_std: bool = False) -> Any:
        """Return the predictive mean, and optionally its standard deviation.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The rows to predict.
        return_std : bool, default=False
            Whether to return the standard deviation too.

        Returns
        -------
        y_mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        y_std : ndarray of the same shape
            The standard deviation of a new measurement, noise included. It ignores
            uncertainty about the learned variances, and about which groups are active.
        """
        X = self._check_fitted_features(X)
        mean = self._predict(X)
        if not return_std:
            return mean
        variance = self._predictive_variance(as_design(X))
        return mean, np.sqrt(variance).reshape(mean.shape)

    def _posteriors(self) -> list[dict[str, Any]]:
        posterior = self.posterior_
        return posterior if isinstance(posterior, list) else [posterior]

    def _predictive_variance(self, design: Design) -> Array:
        """Return the variance of a new measurement, for each row and signal."""
        pairs = zip(self._posteriors(), np.ravel(self.lam_), strict=True)
        variances: list[Array] = [
            projected_variance(each, design) + lam * (1 + each["intercept_share"])
            for each, lam in pairs
        ]
        n_signals = len(np.atleast_2d(self.coef_))
        return np.column_stack(variances) * np.ones(n_signals)


@fill_docstring
class BSBL(BaseBayesian):
    r"""Block sparse Bayesian learning.

    It learns a variance for each group, and that of the noise, from the data. A group
    whose variance falls to zero is dropped, so there is no penalty to tune. It works
    even where the columns of X are strongly correlated, and groups may overlap. To the
    cost below, the default solver adds a price for each group that it keeps.

    The coefficients of group ``g`` have a Gaussian prior with covariance
    ``gamma_[g] * B``, where ``B[i, j] = correlation_ ** abs(i - j)``. The fit maximises
    the marginal likelihood of y, that is, it minimises

    .. math::

        \log \det C + y^T C^{-1} y, \qquad
        C = \lambda I + \sum_g \gamma_g X_g B X_g^T,

    where lambda is the noise variance. ``coef_`` is the posterior mean.

    Parameters
    ----------
    {groups}
    {bayesian_parameters}
    {shared_support}
    {common_parameters}

    Attributes
    ----------
    {bayesian_attributes}
    {common_attributes}

    See Also
    --------
    {BlockVAMP}
    {EBSBL}
    {GroupLassoCV}

    References
    ----------
    {bsbl_paper}

    Examples
    --------
    >>> from sklearn_blocksparse import BSBL
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> from sklearn_blocksparse.metrics import snr
    >>> Phi, y, w = make_block_sparse(groups=8, n_nonzero=7, snr=30, random_state=0)
    >>> model = BSBL(8, fit_intercept=False).fit(Phi, y)
    >>> len(model.active_groups_), snr(w, model.coef_) > 28
    (7, True)
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        solver: str = "auto",
        lam: float | None = None,
        learn_correlation: bool = True,
        max_iter: int = 2000,
        tol: float | None = None,
        shared_support: bool = False,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.solver = solver
        self.lam = lam
        self.learn_correlation = learn_correlation
        self.max_iter = max_iter
        self.tol = tol
        self.shared_support = shared_support
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose


@fill_docstring
class EBSBL(BaseBayesian):
    """Block sparse Bayesian learning for clusters of unknown place and length.

    This is :class:`BSBL` with a group for every window of ``h`` neighbouring features,
    labelled by its first feature. It keeps few windows, so if the signal has many small
    values in place of zeros, use :class:`BlockVAMP` with ``prior="clusters"``.

    Parameters
    ----------
    h : int, default=4
        The length of a window, in features, capped at their number. It need not match
        the length of the clusters. Where the columns in a window are nearly alike, as
        under a blur, ``solver="auto"`` also tries half the length, a quarter and so on,
        and keeps the one that explains y best. The labels stay the same.
    {bayesian_parameters}
    {common_parameters}

    Attributes
    ----------
    {bayesian_attributes}
    {common_attributes}

    See Also
    --------
    {BlockVAMP}
    {BSBL}

    References
    ----------
    {bsbl_paper}

    Examples
    --------
    >>> from sklearn_blocksparse import EBSBL
    >>> from sklearn_blocksparse.datasets import make_clustered_sparse
    >>> from sklearn_blocksparse.metrics import snr
    >>> Phi, y, w = make_clustered_sparse(correlation=0.9, snr=30, random_state=0)
    >>> snr(w, EBSBL(h=4, fit_intercept=False).fit(Phi, y).coef_) > 30
    True
    """

    _has_sliding_groups = True

    def __init__(
        self,
        h: int = 4,
        *,
        solver: str = "auto",
        lam: float | None = None,
        learn_correlation: bool = True,
        max_iter: int = 2000,
        tol: float | None = None,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.h = h
        self.solver = solver
        self.lam = lam
        self.learn_correlation = learn_correlation
        self.max_iter = max_iter
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _prepare(self, problem: Problem) -> Problem:
        check_integer("h", self.h)
        windows = Groups.windows(
            problem.n_features, int(min(self.h, problem.n_features))
        )
        groups = windows.paired() if problem.n_parts == 2 else windows
        return super()._prepare(replace(problem, groups=groups))
