"""Convex fits under constraints: norm balls, and least total variation."""

from dataclasses import replace
from functools import partial
from typing import Any

from .._params import check_choice, check_number, check_shape
from ..solvers import Solution
from ..solvers.constrained.bounded import Bound, ConstrainedLeastSquares
from ..solvers.constrained.variation import TotalVariationMinimiser
from ..structures.balls import NORMS, TVBall, make_ball
from ._core.docs import fill_docstring
from ._core.measurements import check_sigma
from ._core.plan import Solver
from ._core.problem import Problem
from ._core.summary import FitSummary
from .base import BlockSparseRegressor


def _solver_inside(
    radii: dict[str, float | None], problem: Problem, shape: Any, **limits: Any
) -> Solver:
    """Return least squares inside a ball of each norm; a radius of None is no bound."""
    grid, bounds = check_shape(shape, problem.n_features), []
    for norm, radius in radii.items():
        if radius is not None:
            ball = make_ball(norm, radius, grid, problem.n_parts)
            bounds.append(Bound(ball, ball.analysis(problem.design.shape[1])))
    return partial(ConstrainedLeastSquares(problem.design, bounds).solve, **limits)


@fill_docstring
class ConstrainedLasso(BlockSparseRegressor):
    r"""Least squares with an upper bound, ``lam``, on a norm of the coefficients.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to} \quad \text{norm}(w) \le \lambda

    Parameters
    ----------
    {norm}
    lam : float or None, default=None
        The bound on the norm, in the units of ``coef_``. None is no bound.
    {splitting_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {FusedLasso}
    {NormedPursuit}
    {TVBasisPursuit}

    References
    ----------
    {normed_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import ConstrainedLasso
    >>> model = ConstrainedLasso("l1", lam=3.0, fit_intercept=False)
    >>> model.fit(np.eye(3), [3.0, 2.0, 0.5]).coef_
    array([2., 1., 0.])
    """

    def __init__(
        self,
        norm: str = "l1",
        *,
        lam: float | None = None,
        shape: Any = None,
        max_iter: int = 20_000,
        tol: float | None = None,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.norm = norm
        self.lam = lam
        self.shape = shape
        self.max_iter = max_iter
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("norm", self.norm, NORMS)
        check_number("lam", self.lam, optional=True)

    def _recovers_signal(self) -> bool:
        return self.norm == "tv" or self.shape is not None

    def _summary(self, n_features: int) -> FitSummary:
        grid = check_shape(self.shape, n_features) if self.norm == "tv" else None
        return replace(super()._summary(n_features), smooth_grid=grid)

    def _make_solver(self, problem: Problem) -> Solver:
        radii = {self.norm: self.lam}
        limits = {"tol": self.tol, "max_iter": self.max_iter}
        return _solver_inside(radii, problem, self.shape, **limits)


@fill_docstring
class FusedLasso(BlockSparseRegressor):
    r"""Least squares with upper bounds on the l1 norm and on the total variation.

    The total variation, TV, is the sum of the absolute differences between neighbouring
    coefficients. The result is mostly zero, and flat where it is not.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to}

        \|w\|_1 \le \lambda, \quad \text{TV}(w) \le \lambda_\text{tv}

    Parameters
    ----------
    lam : float or None, default=None
        The bound on the l1 norm, in the units of ``coef_``. None is no bound.
    lam_tv : float or None, default=None
        The bound on the total variation, in the same units. None is no bound.
    {splitting_parameters}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {ConstrainedLasso}
    {TVBasisPursuit}

    References
    ----------
    R. Tibshirani, M. Saunders, S. Rosset, J. Zhu and K. Knight, "Sparsity and
    smoothness via the fused lasso", J. R. Statist. Soc. B, 2005.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import FusedLasso
    >>> model = FusedLasso(4.0, lam_tv=2.0, fit_intercept=False)
    >>> model.fit(np.eye(4), [0.0, 0.0, 3.0, 4.0]).coef_.round(3) + 0
    array([0., 0., 2., 2.])
    """

    def __init__(
        self,
        lam: float | None = None,
        *,
        lam_tv: float | None = None,
        shape: Any = None,
        max_iter: int = 20_000,
        tol: float | None = None,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.lam = lam
        self.lam_tv = lam_tv
        self.shape = shape
        self.max_iter = max_iter
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_number("lam", self.lam, optional=True)
        check_number("lam_tv", self.lam_tv, optional=True)

    def _recovers_signal(self) -> bool:
        return self.shape is not None or self.lam is None and self.lam_tv is not None

    def _make_solver(self, problem: Problem) -> Solver:
        radii = {"l1": self.lam, "tv": self.lam_tv}
        limits = {"tol": self.tol, "max_iter": self.max_iter}
        return _solver_inside(radii, problem, self.shape, **limits)


@fill_docstring
class TVBasisPursuit(BlockSparseRegressor):
    r"""The signal or image of least total variation that fits the measurements.

    The total variation, TV, is the sum of the absolute differences between neighbours,
    or for an image of the gradient's lengths. It favours flat regions with sharp edges.

    .. math::

        \min_w \text{TV}(w) \quad \text{subject to} \quad \|y - X w\|_2 \le \sigma

    If ``sigma`` is too small, the fit raises a ``MeasurementWarning`` and allows a
    larger residual: that of least squares if no ``w`` fits so closely, or the estimated
    norm of the noise if a closer fit would only amplify it, as after a blur.

    Parameters
    ----------
    sigma : float, default=0.0
        The largest residual norm allowed, in the units of y. Set it to the noise's
        standard deviation times ``sqrt(n_samples)``.
    {splitting_parameters}
    {common_parameters}

    Attributes
    ----------
    sigma_ : float, or ndarray with one per independent signal
        The residual norm that was allowed: ``sigma``, unless that was too small.
    {common_attributes}

    See Also
    --------
    {ConstrainedLasso}
    {GroupBasisPursuit}
    {BlockVAMP}

    References
    ----------
    {normed_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import TVBasisPursuit
    >>> from sklearn_blocksparse.operators import make_gaussian_matrix
    >>> Phi, w = make_gaussian_matrix(30, 90, random_state=0), np.repeat([1, 4, 2], 30)
    >>> np.allclose(TVBasisPursuit().fit(Phi, Phi @ w).coef_, w)
    True
    """

    def __init__(
        self,
        sigma: float = 0.0,
        *,
        shape: Any = None,
        max_iter: int = 20_000,
        tol: float | None = None,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.sigma = sigma
        self.shape = shape
        self.max_iter = max_iter
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_number("sigma", self.sigma)

    def _recovers_signal(self) -> bool:
        return True

    def _prepare(self, problem: Problem) -> Problem:
        return problem if self.sigma else problem.without_duplicates()

    def _make_solver(self, problem: Problem) -> Solver:
        grid = check_shape(self.shape, problem.n_features)
        variation = TVBall(0.0, grid, n_parts=problem.n_parts)
        solver = TotalVariationMinimiser(problem.design, variation, self.sigma)
        return partial(solver.solve, tol=self.tol, max_iter=self.max_iter)

    def _summary(self, n_features: int) -> FitSummary:
        grid = check_shape(self.shape, n_features)
        return replace(super()._summary(n_features), smooth_grid=grid)

    def _warn(self, solutions: list[Solution], advice: str) -> None:
        check_sigma(type(self).__name__, self.sigma, solutions)
        super()._warn(solutions, advice)
