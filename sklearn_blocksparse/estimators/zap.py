"""Block zero-point attracting projection."""

from functools import partial

from .._params import check_choice, check_flag, check_integer, check_number
from .._typing import GroupsLike
from ..linalg import PseudoInverse
from ..linalg.design import in_even_units
from ..solvers.greedy.finish import Finisher
from ..solvers.greedy.zap import block_zap
from ._docs import fill_docstring
from .base import BlockSparseRegressor
from .problem import Problem
from .signals import Solver


@fill_docstring
class BlockZAP(BlockSparseRegressor):
    r"""Block zero-point attracting projection.

    Among the least-squares solutions of :math:`X w = y`, it minimises a smooth count of
    the active groups:

    .. math::

        \sum_g F(\|w_g\|_2), \qquad F(t) = 1 - \max(1 - \alpha t, 0)^2

    With ``groups=None`` it is ZAP.

    Parameters
    ----------
    {groups}
    alpha : float or None, default=None
        Groups with a norm below ``1 / alpha`` are drawn to zero; the unit is one
        over that of ``w``. None takes it from the least-norm solution. With "l21"
        it only sets the default of ``kappa``.
    kappa : float or None, default=None
        The first step length, in the squared unit of ``w`` (for "l21", in its
        unit). None takes it from ``alpha``.
    eta : float, default=0.1
        The factor, between 0 and 1, on the step each time the cost rises.
    max_reductions : int, default=4
        How often the step is reduced before a last round at the smallest step.
    max_iter : int, default=1200
        The most iterations.
    penalty : {"l20", "l21"}, default="l20"
        "l21" minimises the sum of the group norms by the same steps.
    refit : bool, default=True
        Whether to finish with least squares on the significant groups. Columns of
        unlike norm are then scaled to the median one first, and groups are swapped
        for better ones if the columns are coherent. False is the paper's iteration:
        its last iterate has no exact zeros, and fits the noise.
    {common_parameters}

    Attributes
    ----------
    alpha_, kappa_ : float, or ndarray with one per signal
        The values used.
    {common_attributes}

    See Also
    --------
    {BlockOMP}
    {GroupBasisPursuit}

    References
    ----------
    {zap_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import BlockZAP
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(40, 100, groups=4, n_nonzero=4, random_state=0)
    >>> np.allclose(BlockZAP(4, fit_intercept=False).fit(Phi, y).coef_, w)
    True
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        alpha: float | None = None,
        kappa: float | None = None,
        eta: float = 0.1,
        max_reductions: int = 4,
        max_iter: int = 1200,
        penalty: str = "l20",
        refit: bool = True,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.kappa = kappa
        self.eta = eta
        self.max_reductions = max_reductions
        self.max_iter = max_iter
        self.penalty = penalty
        self.refit = refit
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_number("alpha", self.alpha, positive=True, optional=True)
        check_number("kappa", self.kappa, positive=True, optional=True)
        check_number("eta", self.eta, positive=True, below=1)
        check_integer("max_reductions", self.max_reductions, minimum=0)
        check_choice("penalty", self.penalty, ["l20", "l21"])
        check_flag("refit", self.refit)

    def _solves_batches(self) -> bool:
        return True

    def _merges_copies(self) -> bool:
        return self.refit

    def _make_solver(self, problem: Problem) -> Solver:
        design, scales = (
            in_even_units(problem.design) if self.refit else (problem.design, None)
        )
        inverse = PseudoInverse(design, repeated=True)
        problem.rows.confirm(inverse)
        method = partial(
            block_zap,
            inverse,
            problem.groups,
            problem.rows,
            alpha=self.alpha,
            kappa=self.kappa,
            eta=self.eta,
            max_reductions=self.max_reductions,
            max_iter=self.max_iter,
            penalty=self.penalty,
            refit=self.refit,
        )
        if not self.refit:
            return method
        return Finisher(method, design, problem.groups, problem.rows, scales)
