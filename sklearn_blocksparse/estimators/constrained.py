"""The convex rivals of the normed pursuits."""

from abc import abstractmethod
from functools import partial
from typing import Any

from .._params import check_choice, check_number, check_shape
from ..solvers.constrained.bounded import Bound, ConstrainedLeastSquares
from ..solvers.constrained.variation import LeastVariation
from ..structures.balls import NORMS, TVBall, make_ball
from ._docs import fill_docstring
from .base import BlockSparseRegressor
from .problem import Problem
from .signals import Solver


class _BoundedLeastSquares(BlockSparseRegressor):
    shape: Any
    max_iter: int
    tol: float | None

    _tol_is_optional = True

    @abstractmethod
    def _radii(self) -> dict[str, float | None]:
        """Return the radius of each norm's ball; None is no bound."""

    def _make_solver(self, problem: Problem) -> Solver:
        grid, bounds = check_shape(self.shape, problem.n_features), []
        for norm, radius in self._radii().items():
            ball = make_ball(norm, radius or 0.0, grid, problem.n_parts)
            if radius is not None:
                bounds.append(Bound(ball, ball.analysis(problem.design.shape[1])))
        solver = ConstrainedLeastSquares(problem.design, bounds)
        return partial(solver.solve, tol=self.tol, max_iter=self.max_iter)


@fill_docstring
class ConstrainedLasso(_BoundedLeastSquares):
    r"""Least squares inside one norm ball, of radius ``lam``.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to} \quad \text{norm}(w) \le \lambda

    Parameters
    ----------
    {norm}
    lam : float or None, default=None
        The radius of the ball, in the unit of ``w``. None is no bound.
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

    def _radii(self) -> dict[str, float | None]:
        return {self.norm: self.lam}


@fill_docstring
class FusedLasso(_BoundedLeastSquares):
    r"""Least squares inside an l1 ball and a total-variation ball.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to}

        \|w\|_1 \le \lambda, \quad \text{TV}(w) \le \lambda_\text{tv}

    Parameters
    ----------
    lam : float or None, default=None
        The bound on the l1 norm, in the unit of ``w``. None is no bound.
    lam_tv : float or None, default=None
        The bound on the total variation, in the same unit. None is no bound.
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

    def _radii(self) -> dict[str, float | None]:
        return {"l1": self.lam, "tv": self.lam_tv}


@fill_docstring
class TVBasisPursuit(BlockSparseRegressor):
    r"""The signal or image of least total variation that fits the measurements.

    .. math::

        \min_w \text{TV}(w) \quad \text{subject to} \quad \|y - X w\|_2 \le \sigma

    If no ``w`` gets that close, it chooses among the least-squares solutions.

    Parameters
    ----------
    sigma : float, default=0.0
        The residual norm allowed, in the unit of y.
    {splitting_parameters}
    {common_parameters}

    Attributes
    ----------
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

    _tol_is_optional = True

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

    def _merges_copies(self) -> bool:
        return not self.sigma

    def _make_solver(self, problem: Problem) -> Solver:
        grid = check_shape(self.shape, problem.n_features)
        variation = TVBall(0.0, grid, n_parts=problem.n_parts)
        solver = LeastVariation(problem.design, variation, self.sigma)
        return partial(solver.solve, tol=self.tol, max_iter=self.max_iter)
