"""Model-based recovery: a pursuit with a structure plugged into it."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from .._params import check_flag, check_integer, check_number
from .._typing import GroupsLike
from ..linalg import Design
from ..linalg.design import equilibrate
from ..solvers.greedy.iht import model_iht
from ..solvers.greedy.pursuit import model_cosamp, subspace_pursuit
from ..solvers.greedy.refinement import RefinedPursuit
from ..solvers.greedy.sparsity_search import search_sparsity
from ..solvers.support.offset import OffsetRemoval
from ..structures.selector import Selector
from ._core.docs import fill_docstring
from ._core.plan import Plan, Solver
from ._core.problem import Problem
from .base import BlockSparseRegressor

# Called as algorithm(design, selector, targets, n_nonzero, **settings).
Algorithm: TypeAlias = Callable[..., Any]


class BasePursuit(BlockSparseRegressor):
    """An estimator that keeps ``n_nonzero`` groups allowed by ``structure``."""

    n_nonzero: int | None
    structure: Any
    max_iter: int
    tol: float
    refine: bool

    # The share of the rows that the support fills when the merged groups fill them all.
    # From there on, the algorithm can stall on wrong groups.
    _stalls_at = 1 / 2

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_nonzero", self.n_nonzero, optional=True)
        check_number("tol", self.tol)
        check_flag("refine", self.refine)
        is_usable = hasattr(self.structure, "best_support")
        if self.structure is not None and (
            not is_usable or isinstance(self.structure, type)
        ):
            raise ValueError(
                "structure must be None or an object with a best_support method, such "
                f"as WaveletTree() or Clusters(3); got {self.structure!r}."
            )

    def _prepare(self, problem: Problem) -> Problem:
        problem = super()._prepare(problem)
        return problem if self.n_nonzero else problem.without_duplicates()

    def _pursuit(
        self,
        problem: Problem,
        design: Design,
        algorithm: Algorithm,
        is_bounded: bool = False,
    ) -> Solver:
        """Return a paper's algorithm inside the steps that we add to it.

        From the inside out, those choose the count if it is not given, refine the
        support, and solve again if there is a large offset.
        """
        groups, rows = problem.groups, problem.rows
        equilibrated, scales = equilibrate(design)
        selector = Selector(groups, self.structure)

        def with_count(method: Algorithm) -> Algorithm:
            solve = partial(
                method, equilibrated, selector, max_iter=self.max_iter, tol=self.tol
            )
            if self.n_nonzero is None:
                return partial(search_sparsity, solve, equilibrated, groups, rows)
            return partial(solve, n_nonzero=self.n_nonzero)

        # The refinement knows neither structures nor bounds, so a pursuit follows it.
        resume = None
        if is_bounded:
            algorithm = partial(algorithm, scales=scales)
            resume = with_count(algorithm)
        elif self.structure is not None:
            resume = with_count(subspace_pursuit)
        solver = RefinedPursuit(
            with_count(algorithm),
            equilibrated,
            groups,
            rows,
            scales,
            refine=self.refine,
            n_nonzero=self.n_nonzero,
            resume=resume,
            is_bounded=is_bounded,
            stalls_at=self._stalls_at,
        )
        # A bound refers to the whole of the coefficients, so none can be taken out.
        return solver if is_bounded else OffsetRemoval(solver, design, groups)


class _MergingPursuit(BasePursuit):
    """The parameters of CoSaMP and Subspace Pursuit."""

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        n_nonzero: int | None = None,
        structure: Any = None,
        max_iter: int = 200,
        tol: float = 1e-3,
        n_iter_no_change: int = 5,
        shared_support: bool = False,
        refine: bool = True,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.n_nonzero = n_nonzero
        self.structure = structure
        self.max_iter = max_iter
        self.tol = tol
        self.n_iter_no_change = n_iter_no_change
        self.shared_support = shared_support
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_iter_no_change", self.n_iter_no_change)


@fill_docstring
class ModelCoSaMP(_MergingPursuit):
    r"""Model-based compressive sampling matching pursuit (CoSaMP).

    A greedy search for the ``n_nonzero`` groups that fit y best by least squares, among
    the sets that ``structure`` allows. Each step adds the ``2 * n_nonzero`` groups most
    correlated with the residual, fits, keeps the largest ``n_nonzero`` and refits. With
    neither groups nor structure it is plain CoSaMP.

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    {pursuit_stopping}
    {n_iter_no_change}
    {shared_support}
    {refine}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {SubspacePursuit}
    {ModelIHT}

    References
    ----------
    {model_based_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import ModelCoSaMP
    >>> from sklearn_blocksparse.datasets import make_tree_sparse
    >>> from sklearn_blocksparse.structures import WaveletTree
    >>> Phi, y, w = make_tree_sparse(n_nonzero=32, random_state=0)
    >>> model = ModelCoSaMP(n_nonzero=32, structure=WaveletTree()).fit(Phi, y)
    >>> np.allclose(model.coef_, w)
    True
    """

    _stalls_at = 1 / 3

    def _make_solver(self, problem: Problem) -> Solver:
        algorithm = partial(model_cosamp, patience=self.n_iter_no_change)
        return self._pursuit(problem, problem.design, algorithm)


@fill_docstring
class SubspacePursuit(_MergingPursuit):
    r"""Subspace Pursuit, with groups and a structure.

    A greedy search for the ``n_nonzero`` groups that fit y best by least squares, among
    the sets that ``structure`` allows. Each step adds the ``n_nonzero`` groups most
    correlated with the residual, fits, keeps the largest ``n_nonzero`` and refits. Of
    the greedy estimators, try this one first.

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    {pursuit_stopping}
    {n_iter_no_change}
    {shared_support}
    {refine}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {ModelCoSaMP}
    {ModelIHT}
    {BlockOMP}
    {NormedPursuit}

    References
    ----------
    W. Dai and O. Milenkovic, "Subspace pursuit for compressive sensing signal
    reconstruction", IEEE Trans. Inf. Theory, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import SubspacePursuit
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(groups=8, n_nonzero=5, random_state=0)
    >>> np.allclose(SubspacePursuit(8, n_nonzero=5).fit(Phi, y).coef_, w)
    True
    """

    def _make_solver(self, problem: Problem) -> Solver:
        algorithm = partial(subspace_pursuit, patience=self.n_iter_no_change)
        return self._pursuit(problem, problem.design, algorithm)


@fill_docstring
class ModelIHT(BasePursuit):
    r"""Model-based iterative hard thresholding.

    A greedy search for the ``n_nonzero`` groups that fit y best by least squares, among
    the sets that ``structure`` allows. Each iteration takes a gradient step, and sets
    all but the largest ``n_nonzero`` groups to zero. The columns of a 2-D ``y`` are
    solved together, which is quicker than a loop.

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    max_iter : int, default=3000
        The maximum number of iterations.
    tol : float, default=1e-5
        Stop when ``coef_`` changes by less than this fraction of its norm. The kept
        groups are then refitted by least squares.
    {shared_support}
    {refine}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {SubspacePursuit}
    {ModelCoSaMP}

    References
    ----------
    {model_based_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import ModelIHT
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(groups=8, n_nonzero=4, random_state=0)
    >>> np.allclose(ModelIHT(8, n_nonzero=4).fit(Phi, y).coef_, w)
    True
    """

    _stalls_at = 1 / 3

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        n_nonzero: int | None = None,
        structure: Any = None,
        max_iter: int = 3000,
        tol: float = 1e-5,
        shared_support: bool = False,
        refine: bool = True,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.n_nonzero = n_nonzero
        self.structure = structure
        self.max_iter = max_iter
        self.tol = tol
        self.shared_support = shared_support
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _make_solver(self, problem: Problem) -> Plan:
        algorithm = partial(model_iht, shared=self.shared_support)
        solver = self._pursuit(problem, problem.design, algorithm)
        return Plan(solver, takes_batches=self.n_nonzero is not None)
