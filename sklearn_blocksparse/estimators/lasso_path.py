"""The group lasso along a path of alphas."""

from typing import Any

import numpy as np

from .._parallel import progress
from .._params import check_number
from .._typing import Array, GroupsLike, MatrixLike
from ..linalg.threads import blas_threads
from ._docs import fill_docstring
from .alpha_grid import check_grid, is_count, make_grid
from .cross_validation import warn_of_failures
from .group_lasso import GroupLasso
from .penalised import BaseGroupLasso
from .problem import Problem


@fill_docstring
def group_lasso_path(
    X: MatrixLike,
    y: Any,
    groups: GroupsLike = None,
    *,
    alphas: Any = 100,
    eps: float = 1e-3,
    weights: Any = None,
    l1_ratio: float = 0.0,
    ridge: float = 0.0,
    penalty: str = "l21",
    concavity: float | None = None,
    standardize: bool = False,
    positive: bool = False,
    max_iter: int = 1000,
    tol: float | None = None,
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
    {alphas}
    eps : float, default=1e-3
        The ratio of the last alpha to the first, when ``alphas`` is a count.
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

    See Also
    --------
    {GroupLasso}
    {GroupLassoCV}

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
    model = GroupLasso(
        groups,
        weights=weights,
        l1_ratio=l1_ratio,
        ridge=ridge,
        penalty=penalty,
        concavity=concavity,
        standardize=standardize,
        positive=positive,
        max_iter=max_iter,
        tol=tol,
        shared_support=shared_support,
        fit_intercept=fit_intercept,
        verbose=verbose,
    )
    check_number("eps", eps, positive=True, below=1)
    check_grid(alphas, eps)
    problem = model._checked_problem(X, y, sample_weight)
    grid, coefs, gaps = trace_path(model, problem, alphas, eps)
    return grid, coefs[0] if problem.y.ndim == 1 else coefs, gaps


def trace_path(
    model: BaseGroupLasso, problem: Problem, alphas: Any, eps: float
) -> tuple[Array, Array, Array]:
    """Return the grid, the (targets, features, alphas) coefficients, and the gaps."""
    with blas_threads(problem.X.shape):
        lasso, parts = model._lasso(problem), model._independent_parts(problem)
        tops = (lasso.largest_alpha(problem.targets[:, part]) for part in parts)
        grid = make_grid(alphas, eps, max(tops) if is_count(alphas) else 0.0)
        coefs = np.empty((len(grid), problem.n_features, problem.targets.shape[1]))
        gaps, failures = np.zeros(len(grid)), 0
        with progress(model.verbose, "alpha", len(grid) * len(parts)) as advance:
            for part in parts:
                targets = problem.targets[:, part]
                path = lasso.path(targets, grid, tol=model.tol, max_iter=model.max_iter)
                for i, (solution, _) in enumerate(path):
                    coefs[i][:, part] = solution.coef
                    gaps[i] += solution.details["dual_gap"]
                    failures += not (solution.converged and solution.solved)
                    advance()
    warn_of_failures(failures, "the path")
    return grid, coefs.T, gaps
