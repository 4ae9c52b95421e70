"""The group lasso along a path of alphas, and with alpha cross-validated."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._inputs import check_weights
from .._parallel import progress, run_tasks
from .._params import check_flag, check_integer, check_number, is_integer
from .._typing import Array, GroupsLike, MatrixLike
from ..exceptions import IllConditionedWarning
from ..linalg.cholesky import inverse_or_zero
from ..linalg.threads import blas_threads
from ..solvers import Solution
from ..solvers.group_lasso.weighted import WeightedLasso
from ._docs import fill_docstring
from .group_lasso import BaseGroupLasso
from .problem import Problem, group_weights
from .signals import Solver
from .splits import make_splits, route_to_splitter, splitter_router

# A group is out of reach if it is this small beside the largest, and this correlation
# with y would not let it in.
_CLEAR_COSINE, _SMALL_SCALE = 0.1, 0.03


@fill_docstring
class GroupLassoCV(BaseGroupLasso):
    """The group lasso, with ``alpha`` chosen by cross-validation.

    The objective is that of :class:`GroupLasso`. Each fold follows a warm-started
    path, and the alpha of least mean squared error is refitted on all the data.
    Each column of a 2-D ``y`` gets a grid and an alpha of its own.

    Parameters
    ----------
    {groups}
    {path_parameters}
    cv : int, splitter, iterable of splits or None, default=None
        The folds; None is five. A splitter gets the metadata passed to ``fit``.
    {weights}
    {lasso_parameters}
    fit_intercept : bool, default=True
        Whether to fit an offset.
    n_jobs : int or None, default=None
        Number of joblib workers that share the folds.
    verbose : bool, default=False
        Whether to show a progress bar, which needs tqdm.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_targets,)
        The chosen alpha.
    alphas_ : ndarray of shape (n_alphas,) or (n_targets, n_alphas)
        The grid, in falling order.
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_targets, n_alphas, n_folds)
        The mean squared error on each held-out fold; for complex data, of each part.
    dual_gap_ : float or ndarray of shape (n_targets,)
        The duality gap of the final fit.
    {common_attributes}

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> from sklearn_blocksparse import GroupLassoCV
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> X, y, w = make_block_sparse(100, 40, groups=4, n_nonzero=2, snr=20)
    >>> model = GroupLassoCV(4, alphas=20).fit(X, y)
    >>> model.mse_path_.shape, model.score(X, y) > 0.95
    ((20, 5), True)
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        weights: Any = None,
        positive: bool = False,
        max_iter: int = 1000,
        tol: float = 1e-8,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.weights = weights
        self.positive = positive
        self.max_iter = max_iter
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_number("eps", self.eps, positive=True, below=1)
        if is_integer(self.alphas):
            check_integer("alphas", self.alphas)

    def _grid(self, lasso: WeightedLasso, *targets: Array) -> Array:
        if self.alphas is None or is_integer(self.alphas):
            # With nothing to explain, every alpha gives the same fit.
            largest = max(map(lasso.largest_alpha, targets)) or 1.0
            return largest * np.geomspace(1, self.eps, self.alphas or 100)
        expected = "alphas must be a count or a list of positive numbers"
        if np.ndim(self.alphas) != 1 or not len(self.alphas):
            raise ValueError(f"{expected}; got {self.alphas!r}.")
        alphas = check_weights("alphas", self.alphas, len(self.alphas), "step")
        if not alphas.all():
            raise ValueError(f"{expected}; got a zero.")
        return np.sort(alphas)[::-1]

    def _make_solver(self, problem: Problem) -> Solver:
        return partial(self._lasso(problem).solve, tol=self.tol, max_iter=self.max_iter)

    @fill_docstring
    def fit(
        self, X: MatrixLike, y: Any, sample_weight: Any = None, **params: Any
    ) -> "GroupLassoCV":
        """Choose alpha, and estimate the coefficients.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The sensing matrix Phi, or the table of features.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The measurements, with one column per signal.
        {sample_weight}
        {split_params}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        split_params = route_to_splitter(self, self.cv, sample_weight, params)
        return self._fit(X, y, sample_weight, **split_params)

    def get_metadata_routing(self) -> Any:
        """Return the router, which passes metadata to the splitter."""
        return splitter_router(self, self.cv)

    def _solve(self, problem: Problem, **split_params: Any) -> list[Solution]:
        lasso = self._lasso(problem)
        grids = np.array([self._grid(lasso, y[:, None]) for y in problem.targets.T])
        if self.alphas is None or is_integer(self.alphas):
            _warn_if_out_of_reach(
                problem, group_weights(self.weights, problem.groups), grids
            )
        # A worker needs no fitted state, no generator of splits and no centred X.
        bare = GroupLassoCV(
            **self.get_params(deep=False) | {"cv": None, "groups": None}
        )
        splits = make_splits(self.cv, problem.y, split_params)
        tasks = [(bare, replace(problem), grids, *split) for split in splits]
        folds = run_tasks(
            _score_fold, tasks, n_jobs=self.n_jobs, verbose=self.verbose, unit="fold"
        )
        errors, totals, failures = zip(*folds, strict=True)
        _warn_of_failures(sum(failures), "the folds' paths")
        mse = np.stack(errors, axis=-1)
        # A fold whose samples all have zero weight has no say.
        mean = mse @ (np.array(totals) > 0)
        best = grids[np.arange(len(grids)), mean.argmin(axis=1)]
        pick = 0 if problem.y.ndim == 1 else slice(None)
        self.alpha_, self.alphas_, self.mse_path_ = best[pick], grids[pick], mse[pick]
        return self._run(problem, self._make_solver(problem), {"alpha": best})


def _score_fold(
    model: GroupLassoCV, whole: Problem, grids: Array, train: Array, test: Array
) -> tuple[Array, float, int]:
    """Return the test errors, the test weight, and how many fits did not converge."""
    errors, failures, weights = np.zeros(grids.shape), 0, whole.sample_weight
    held_out = replace(whole, sample_weight=None).subset(test)
    shares = np.ones(len(held_out.y)) if weights is None else weights[test]
    if not shares.any():
        return errors, 0.0, 0
    with blas_threads(whole.X.shape):
        problem = whole.subset(train)
        lasso = model._lasso(problem)
        for t, alphas in enumerate(grids):
            targets = problem.targets[:, [t]]
            path = lasso.path(targets, alphas, tol=model.tol, max_iter=model.max_iter)
            for i, solution in enumerate(path):
                fitted = held_out.raw_design.dot(solution.coef)[:, 0]
                misfit = (held_out.raw_targets[:, t] - fitted).reshape(len(shares), -1)
                misfit -= problem.intercept(solution.coef)[:, t]
                errors[t, i] = np.mean(shares @ misfit**2)
                failures += not (solution.converged and solution.solved)
    return errors / shares.sum(), shares.sum(), failures


def _warn_if_out_of_reach(problem: Problem, weights: Array, grids: Array) -> None:
    """Warn if a few large groups set a grid that ends before most others can enter."""
    groups, norms = problem.groups, problem.design.column_norms.values
    # The alpha at which a column of norm one would enter, if clearly correlated with y.
    reach = _CLEAR_COSINE * np.linalg.norm(problem.targets, axis=0) / problem.n_samples
    least = np.max(grids[reach > 0, -1] / reach[reach > 0], initial=0.0)
    for what, sizes in [
        ("groups", np.sqrt(groups.sum(norms**2)) * inverse_or_zero(weights)),
        (
            "columns",
            groups.to_latent(norms) * inverse_or_zero(weights).repeat(groups.sizes),
        ),
    ]:
        count = np.sum((sizes > 0) & (sizes < min(least, _SMALL_SCALE * sizes.max())))
        if 0 < 2 * count >= np.count_nonzero(sizes):
            warnings.warn(
                f"The columns of X differ so much in scale that {count} of "
                f"{len(sizes)} {what} can hardly enter before the grid of alphas ends. "
                "Put a StandardScaler first, or lower eps.",
                IllConditionedWarning,
                stacklevel=6,
            )
            return


def _warn_of_failures(count: int, where: str) -> None:
    if count:
        warnings.warn(
            f"The group lasso did not converge at {count} alphas on {where}. Raise "
            "max_iter or tol.",
            ConvergenceWarning,
            stacklevel=3,
        )


@fill_docstring
def group_lasso_path(
    X: MatrixLike,
    y: Any,
    groups: GroupsLike = None,
    *,
    alphas: Any = 100,
    eps: float = 1e-3,
    weights: Any = None,
    positive: bool = False,
    max_iter: int = 1000,
    tol: float = 1e-8,
    sample_weight: Any = None,
    shared_support: bool = False,
    fit_intercept: bool = False,
    verbose: bool = False,
) -> tuple[Array, Array, Array]:
    """Solve the problem of :class:`GroupLasso` along falling alphas.

    Parameters
    ----------
    X : array-like, sparse matrix or operator of shape (n_samples, n_features)
        The sensing matrix Phi, or the table of features.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The measurements. All columns use one grid.
    {groups}
    {path_parameters}
    {weights}
    {lasso_parameters}
    sample_weight : array-like of shape (n_samples,) or None, default=None
        Weights on the squared errors.
    {shared_support}
    fit_intercept : bool, default=False
        Whether to centre X and y. The default is that of ``lasso_path``.
    verbose : bool, default=False
        Whether to show a progress bar, which needs tqdm.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,)
        The grid, in falling order.
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
        The coefficients.
    dual_gaps : ndarray of shape (n_alphas,)
        The duality gaps, summed over the signals.

    References
    ----------
    {lasso_paper}

    Examples
    --------
    >>> from sklearn_blocksparse import group_lasso_path
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(groups=8, random_state=0)
    >>> alphas, coefs, gaps = group_lasso_path(Phi, y, 8, alphas=10)
    >>> coefs.shape, bool(coefs[:, 0].any())
    ((512, 10), False)
    """
    model = GroupLassoCV(
        groups,
        alphas=alphas,
        eps=eps,
        weights=weights,
        positive=positive,
        max_iter=max_iter,
        tol=tol,
        fit_intercept=fit_intercept,
        verbose=verbose,
    )
    check_flag("shared_support", shared_support)
    problem = model._checked_problem(X, y, sample_weight)
    with blas_threads(problem.X.shape):
        lasso, n_targets = model._lasso(problem), problem.targets.shape[1]
        parts = np.array_split(np.arange(n_targets), 1 if shared_support else n_targets)
        grid = model._grid(lasso, *(problem.targets[:, part] for part in parts))
        coefs = np.empty((len(grid), problem.n_features, n_targets))
        gaps, failures = np.zeros(len(grid)), 0
        with progress(verbose, "alpha", len(grid) * len(parts)) as advance:
            for part in parts:
                targets = problem.targets[:, part]
                path = lasso.path(targets, grid, tol=tol, max_iter=max_iter)
                for i, solution in enumerate(path):
                    coefs[i][:, part] = solution.coef
                    gaps[i] += solution.details["dual_gap"]
                    failures += not (solution.converged and solution.solved)
                    advance()
    _warn_of_failures(failures, "the path")
    return grid, coefs.T[0] if problem.y.ndim == 1 else coefs.T, gaps
