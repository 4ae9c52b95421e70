"""The group lasso along a path of alphas, and with alpha cross-validated."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import check_cv

from .._inputs import check_features, check_weights, is_operator
from .._parallel import progress, run_tasks
from .._params import check_flag, check_integer, check_number, is_integer
from .._typing import Array, GroupsLike, MatrixLike
from ..linalg import as_design
from ..linalg.threads import blas_threads
from ..operators import as_indexable
from ..solvers.group_lasso.weighted import WeightedLasso
from ._docs import fill_docstring
from .group_lasso import BaseGroupLasso
from .problem import Problem, make_problem
from .signals import Solver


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
        The folds; None is five. For groups of samples, pass the splits as a list.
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
        The mean squared error on each held-out fold.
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

    def _splits(self, problem: Problem) -> list[tuple[Array, ...]]:
        if self._unpaired is None:
            return list(
                check_cv(self.cv).split(np.empty((problem.n_samples, 0)), problem.y)
            )
        # A sample is two rows, and centring may have used up the first sample.
        samples = np.arange(self._unpaired[0])
        rows = 2 * (samples[:, None] - len(samples)) + problem.n_samples + np.arange(2)
        splits = check_cv(self.cv).split(samples[:, None])
        return [tuple(rows[i][rows[i] >= 0] for i in split) for split in splits]

    def _per_target(self, problem: Problem) -> dict[str, Array]:
        lasso = self._lasso(problem)
        grids = np.array([self._grid(lasso, y[:, None]) for y in problem.targets.T])
        X = as_indexable(problem.X) if is_operator(problem.X) else problem.X
        weights = problem.sample_weight
        # A worker needs neither the fitted state nor a generator of splits.
        bare = GroupLassoCV(**self.get_params(deep=False))
        bare.groups, bare.cv = problem.groups, None
        splits = self._splits(problem)
        tasks = [
            (bare, X, problem.y, weights, grids, self._n_parts, *split)
            for split in splits
        ]
        if not tasks:
            raise ValueError("cv gives no splits; a generator can be used only once.")
        errors, totals, failures = zip(
            *run_tasks(
                _score_fold,
                tasks,
                n_jobs=self.n_jobs,
                verbose=self.verbose,
                unit="fold",
            ),
            strict=True,
        )
        _warn_of_failures(sum(failures), "the folds' paths")
        mse = np.stack(errors, axis=-1)
        # A fold whose samples all have zero weight has no say.
        mean = mse @ (np.array(totals) > 0)
        best = grids[np.arange(len(grids)), mean.argmin(axis=1)]
        pick = 0 if problem.y.ndim == 1 else slice(None)
        self.alpha_, self.alphas_, self.mse_path_ = best[pick], grids[pick], mse[pick]
        return {"alpha": best}


def _score_fold(
    model: GroupLassoCV,
    X: MatrixLike,
    y: Array,
    weights: Array | None,
    grids: Array,
    n_parts: int,
    train: Array,
    test: Array,
) -> tuple[Array, float, int]:
    """Return the test errors, the test weight, and how many fits did not converge."""
    errors, failures = np.zeros(grids.shape), 0
    held_out, y_test = as_design(X[test]), y[test].reshape(-1, len(grids))
    shares = np.ones(len(y_test)) if weights is None else weights[test]
    with blas_threads(X.shape):
        problem = make_problem(
            X[train],
            y[train],
            model.groups,
            fit_intercept=model.fit_intercept,
            sample_weight=None if weights is None else weights[train],
        )
        # The rows of a complex sample count as one in the objective.
        lasso = model._lasso(problem, n_samples=problem.n_samples / n_parts)
        for t, alphas in enumerate(grids):
            targets = problem.targets[:, [t]]
            path = lasso.path(targets, alphas, tol=model.tol, max_iter=model.max_iter)
            for i, solution in enumerate(path):
                fitted = (
                    held_out.dot(solution.coef) + problem.intercept(solution.coef)[t]
                )
                errors[t, i] = shares @ (y_test[:, t] - fitted[:, 0]) ** 2
                failures += not solution.converged
    return errors / (shares.sum() or 1.0), shares.sum(), failures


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
    model._check_params()
    check_flag("shared_support", shared_support)
    X = check_features(model, X, reset=True)
    with blas_threads(X.shape):
        problem = model._make_problem(X, y, sample_weight)
        lasso, n_targets = model._lasso(problem), problem.targets.shape[1]
        parts = np.array_split(np.arange(n_targets), 1 if shared_support else n_targets)
        grid = model._grid(lasso, *(problem.targets[:, part] for part in parts))
        coefs = np.empty((len(grid), X.shape[1], n_targets))
        gaps, failures = np.zeros(len(grid)), 0
        with progress(verbose, "alpha", len(grid) * len(parts)) as advance:
            for part in parts:
                targets = problem.targets[:, part]
                path = lasso.path(targets, grid, tol=tol, max_iter=max_iter)
                for i, solution in enumerate(path):
                    coefs[i][:, part] = solution.coef
                    gaps[i] += solution.details["dual_gap"]
                    failures += not solution.converged
                    advance()
    _warn_of_failures(failures, "the path")
    return grid, coefs.T[0] if problem.y.ndim == 1 else coefs.T, gaps
