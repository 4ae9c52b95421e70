"""The group lasso along a path of alphas."""

from typing import Any

import numpy as np

from .._parallel import progress
from .._params import check_number
from .._typing import Array, GroupsLike, MatrixLike
from ..linalg.threads import blas_threads
from ..solvers.group_lasso.drivers.path import solve_path
from ._core.docs import fill_docstring
from ._lasso.base import BaseGroupLasso
from ._lasso.grid import check_grid, is_count, make_grid, warn_if_unconverged
from ._lasso.scales import warn_if_units_matter
from .group_lasso import GroupLasso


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
    """Compute the coefficients of :class:`GroupLasso` for a sequence of alphas.

    Parameters
    ----------
    X : array-like, sparse matrix or operator of shape (n_samples, n_features)
        The sensing matrix Phi, or the table of features.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        The measurements. All columns use one grid.
    {groups}
    {alphas}
    eps : float, default=1e-3
        The smallest alpha divided by the largest, when ``alphas`` is an integer.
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
        The alphas, in decreasing order.
    coefs : ndarray of shape (n_features, n_alphas) or (n_targets, n_features, n_alphas)
        The coefficients.
    dual_gaps : ndarray of shape (n_alphas,)
        Bounds on how far each objective is above its minimum, summed over the signals.

    See Also
    --------
    {GroupLasso}
    {GroupLassoCV}

    {large_problem_note}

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
    return trace_path(model, X, y, sample_weight, alphas, eps)


def trace_path(
    model: BaseGroupLasso,
    X: MatrixLike,
    y: Any,
    weight: Any,
    alphas: Any,
    eps: float,
    **options: Any,
) -> tuple[Array, Array, Array]:
    """Return what ``group_lasso_path`` does, for the objective of any model.

    The options are those of the model's ``_check_input``.
    """
    model._check_params()
    problem = model._prepare(model._check_input(X, y, weight, **options))
    with blas_threads(problem.X.shape):
        objective = model._objective(problem, model.l1_ratio)
        signals, targets = problem.signal_columns, problem.targets
        n_problems = len(signals) * (alphas or 100 if is_count(alphas) else len(alphas))
        solver = objective.solver(problem, n_problems=n_problems)
        largest = (solver.largest_alpha(targets[:, columns]) for columns in signals)
        grid = make_grid(alphas, eps, max(largest) if is_count(alphas) else 0.0)
        coefs = np.empty((len(grid), problem.n_features, targets.shape[1]))
        gaps, n_failures = np.zeros(len(grid)), 0
        with progress(model.verbose, "alpha", n_problems) as advance:
            for columns in signals:
                path = solve_path(
                    solver, targets[:, columns], grid, model.tol, model.max_iter
                )
                for i, solution in enumerate(path):
                    coefs[i][:, columns] = solution.coef
                    gaps[i] += solution.details["dual_gap"]
                    n_failures += not (solution.converged and solution.solved)
                    advance()
    if not model.standardize:
        warn_if_units_matter(problem, objective.regulariser)
    warn_if_unconverged(n_failures, "the path")
    return grid, coefs.T[0] if problem.y.ndim == 1 else coefs.T, gaps
