"""Block orthogonal matching pursuit."""

from functools import partial
from typing import Any

import numpy as np

from .._params import check_flag, check_integer, check_number
from .._typing import GroupsLike
from ..linalg.design import equilibrate
from ..solvers.greedy.omp import block_omp
from ..solvers.greedy.refinement import RefinedPursuit
from ..solvers.support.offset import OffsetRemoval
from ..solvers.support.scores import GroupScores
from ._core.docs import fill_docstring
from ._core.plan import Plan, Solver
from ._core.problem import Problem
from .base import BlockSparseRegressor

# The memory limit: a dense factor of this side takes 800 MB.
MAX_COLUMNS = 10_000


@fill_docstring
class BlockOMP(BlockSparseRegressor):
    """Block orthogonal matching pursuit.

    A greedy search that adds one group at a time: the one that explains most of the
    residual, allowing for its size. All chosen groups are then refitted by least
    squares. The choice does not depend on a group's units, or on correlation inside it.

    Parameters
    ----------
    {groups}
    n_nonzero : int or None, default=None
        Stop at this many groups.
    sigma : float or None, default=None
        Stop when the residual norm is at most this: usually the noise's standard
        deviation times ``sqrt(n_samples)``. If ``n_nonzero`` is None too, an
        information criterion (like the BIC) chooses the number of groups.
    {shared_support}
    {refine}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {SubspacePursuit}
    {BlockZAP}
    {BSBL}

    References
    ----------
    Y. C. Eldar, P. Kuppinger and H. Bolcskei, "Block-sparse signals: uncertainty
    relations and efficient recovery", IEEE Trans. Signal Process., 2010.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import BlockOMP
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(groups=8, n_nonzero=4, random_state=0)
    >>> np.allclose(BlockOMP(8, n_nonzero=4).fit(Phi, y).coef_, w)
    True
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        n_nonzero: int | None = None,
        sigma: float | None = None,
        shared_support: bool = False,
        refine: bool = True,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.n_nonzero = n_nonzero
        self.sigma = sigma
        self.shared_support = shared_support
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_integer("n_nonzero", self.n_nonzero, optional=True)
        check_number("sigma", self.sigma, optional=True)
        check_flag("refine", self.refine)

    @property
    def _chooses_count(self) -> bool:
        return self.n_nonzero is None and self.sigma is None

    def _prepare(self, problem: Problem) -> Problem:
        problem = super()._prepare(problem)
        return problem.without_duplicates() if self._chooses_count else problem

    def _make_solver(self, problem: Problem) -> Plan:
        sizes = problem.groups.sizes
        asked = min(np.sort(sizes)[: self.n_nonzero or 0].sum(), problem.n_samples)
        block_entries = np.sum(sizes.astype(float) ** 2)
        if asked > MAX_COLUMNS and self.sigma is None or block_entries > MAX_COLUMNS**2:
            raise ValueError(
                "n_nonzero or the groups are too large for the memory limit of "
                f"BlockOMP, a dense factor of {MAX_COLUMNS:,} columns. SubspacePursuit "
                "has no such limit."
            )
        (design, scales), rows = equilibrate(problem.design), problem.rows
        scores = GroupScores(design, problem.groups)
        limits: dict[str, Any] = {"n_nonzero": self.n_nonzero, "sigma": self.sigma}
        solver: Solver = RefinedPursuit(
            partial(block_omp, scores, rows, max_columns=MAX_COLUMNS, **limits),
            design,
            problem.groups,
            rows,
            scales,
            refine=self.refine,
            scores=scores,
            **limits,
        )
        if self._chooses_count:
            solver = OffsetRemoval(solver, problem.design, problem.groups)
        return Plan(
            solver, advice=f"It stopped at its limit of {MAX_COLUMNS:,} columns."
        )
