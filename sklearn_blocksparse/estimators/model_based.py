"""Model-based recovery: a pursuit with a structure plugged into it."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from .._params import check_flag, check_integer
from .._typing import Array, GroupsLike
from ..linalg import Design
from ..linalg.design import in_even_units
from ..solvers import Solution
from ..solvers.greedy.finish import Finisher
from ..solvers.greedy.iht import iht
from ..solvers.greedy.pursuit import pursue
from ..solvers.greedy.sparsity_search import search_sparsity
from ..structures.selector import Selector
from ._docs import fill_docstring
from .base import BlockSparseRegressor
from .problem import Problem
from .signals import Solver


class BasePursuit(BlockSparseRegressor):
    """An estimator that keeps ``n_nonzero`` groups allowed by ``structure``."""

    n_nonzero: int | None
    structure: Any
    max_iter: int
    tol: float
    refine: bool

    @abstractmethod
    def _algorithm(self) -> Callable[..., Any]:
        """Return the solver, to be called with design, selector, targets and count."""

    def _bounded_algorithm(
        self, problem: Problem, scales: Array | None
    ) -> Callable[..., Solution] | None:
        """Return the solver to use in its place, if there is a bound on a norm."""
        return None

    def _merges_copies(self) -> bool:
        return self.n_nonzero is None

    def _design(self, problem: Problem) -> Design:
        """Return the matrix on whose columns the signal is sparse."""
        return problem.design

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_nonzero", self.n_nonzero, optional=True)
        check_flag("refine", self.refine)
        is_usable = hasattr(self.structure, "best_support")
        if self.structure is not None and (
            not is_usable or isinstance(self.structure, type)
        ):
            raise ValueError(
                "structure must be None or an object with a best_support method, such "
                f"as WaveletTree() or Clusters(3); got {self.structure!r}."
            )

    def _make_solver(self, problem: Problem) -> Solver:
        design, scales = in_even_units(self._design(problem))
        groups, rows = problem.groups, problem.rows
        selector = Selector(groups, self.structure)

        def bind(algorithm: Callable[..., Any]) -> Callable[..., Any]:
            solve = partial(
                algorithm, design, selector, max_iter=self.max_iter, tol=self.tol
            )
            if self.n_nonzero is None:
                return partial(search_sparsity, solve, design, groups, rows)
            return partial(solve, n_nonzero=self.n_nonzero)

        bounded = self._bounded_algorithm(problem, scales)
        is_free = bounded is None and self.structure is None
        return Finisher(
            bind(bounded or self._algorithm()),
            design,
            groups,
            rows,
            scales,
            refine=self.refine,
            n_nonzero=self.n_nonzero,
            resume=None if is_free else bind(bounded or partial(pursue, expansion=1)),
            is_bounded=bounded is not None,
        )


class _MergingPursuit(BasePursuit):
    # How many times n_nonzero groups join the support before it is pruned.
    _expansion: int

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

    def _algorithm(self) -> Callable[..., Solution]:
        return partial(
            pursue, expansion=self._expansion, patience=self.n_iter_no_change
        )


@fill_docstring
class ModelCoSaMP(_MergingPursuit):
    r"""Model-based compressive sampling matching pursuit.

    Minimises :math:`\|y - X w\|_2` over the supports of ``n_nonzero`` groups that
    ``structure`` allows. Each step adds twice that many groups, fits, prunes and
    refits. With neither groups nor structure it is plain CoSaMP.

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

    _expansion = 2


@fill_docstring
class SubspacePursuit(_MergingPursuit):
    r"""Subspace Pursuit, with groups and a structure.

    Minimises :math:`\|y - X w\|_2` over the supports of ``n_nonzero`` groups that
    ``structure`` allows. Each step adds as many groups again, fits, prunes and
    refits. It is the pursuit to try first, above all on images.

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

    _expansion = 1


@fill_docstring
class ModelIHT(BasePursuit):
    r"""Model-based iterative hard thresholding.

    Minimises :math:`\|y - X w\|_2` over the supports of ``n_nonzero`` groups that
    ``structure`` allows, by projected gradient steps of a normalised length.
    Independent signals move together, as one matrix product.

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    max_iter : int, default=3000
        The most iterations.
    tol : float, default=1e-5
        Stop when ``coef_`` changes by less than this share of its norm. Least
        squares on the support follows.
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

    def _solves_batches(self) -> bool:
        return self.n_nonzero is not None

    def _algorithm(self) -> Callable[..., list[Solution]]:
        return partial(iht, shared=self.shared_support)
