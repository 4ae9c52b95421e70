"""Block zero-point attracting projection."""

from functools import partial

from .._params import check_choice, check_flag, check_integer, check_number
from .._typing import GroupsLike
from ..linalg import PseudoInverse
from ..linalg.design import equilibrate
from ..solvers.greedy.refinement import RefinedPursuit
from ..solvers.greedy.zap import block_zap, block_zap_and_refit
from ..solvers.support.offset import OffsetRemoval
from ._core.docs import fill_docstring
from ._core.plan import Plan, Solver
from ._core.problem import Problem
from .base import BlockSparseRegressor


@fill_docstring
class BlockZAP(BlockSparseRegressor):
    r"""Block zero-point attracting projection.

    With fewer rows than columns, many ``w`` fit y equally well. This method moves among
    them, and pulls small groups towards zero. It minimises a smooth approximation to
    the number of non-zero groups:

    .. math::

        \sum_g F(\|w_g\|_2), \qquad F(t) = 1 - \max(1 - \alpha t, 0)^2

    With ``groups=None`` it is ZAP.

    Parameters
    ----------
    {groups}
    alpha : float or None, default=None
        Groups with a norm below ``1 / alpha`` are pulled towards zero. None sets it
        from the least-squares solution of least norm. With ``penalty="l21"`` it only
        sets the default of ``kappa``.
    kappa : float or None, default=None
        The initial step size, in the squared units of ``coef_`` (for "l21", in its
        units). None sets it from ``alpha``.
    eta : float, default=0.1
        The step size is multiplied by this, from 0 to 1, whenever the cost rises or
        stalls.
    max_reductions : int, default=4
        How often the step is reduced before a last round at the smallest step.
    max_iter : int, default=1200
        The maximum number of iterations.
    penalty : {"l20", "l21"}, default="l20"
        "l20" is the cost above, and "l21" the sum of the group norms.
    refit : bool, default=True
        Whether to finish with least squares on the groups that stand out from the
        noise. True also scales columns in mixed units to equal norms, to which
        ``alpha`` and ``kappa`` then refer, looks for better groups, and shrinks the fit
        if its columns are strongly correlated. False, with a given ``kappa``, is the
        paper's algorithm, whose result has no exact zeros and also fits the noise.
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

    def _prepare(self, problem: Problem) -> Problem:
        problem = super()._prepare(problem)
        return problem.without_duplicates() if self.refit else problem

    def _make_solver(self, problem: Problem) -> Plan:
        design = problem.design
        design, scales = equilibrate(design) if self.refit else (design, None)
        inverse = PseudoInverse(design, repeated=True)
        problem.rows.record_full_rank(inverse)
        method: Solver = partial(
            block_zap_and_refit if self.refit else block_zap,
            inverse,
            problem.groups,
            problem.rows,
            alpha=self.alpha,
            kappa=self.kappa,
            eta=self.eta,
            max_reductions=self.max_reductions,
            max_iter=self.max_iter,
            penalty=self.penalty,
        )
        if self.refit:
            method = RefinedPursuit(
                method, design, problem.groups, problem.rows, scales
            )
        # Without a refit, a given alpha or kappa refers to the whole signal.
        if self.refit or (self.alpha is None and self.kappa is None):
            method = OffsetRemoval(method, problem.design, problem.groups)
        return Plan(method, takes_batches=True)
