"""Normed pursuits: hard thresholding inside a norm ball."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._params import check_choice, check_number, check_shape
from .._typing import GroupsLike
from ..operators import OrthonormalBasis
from ..solvers import Solution
from ..solvers.constrained.bounded import Bound
from ..solvers.constrained.normed import clash, normed_pursuit
from ..solvers.greedy.pursuit import subspace_pursuit
from ..structures.balls import NORMS, make_ball
from ._core.basis import check_basis, in_basis, to_signals
from ._core.docs import fill_docstring
from ._core.plan import Solver
from ._core.problem import Problem
from ._core.summary import FitSummary
from .model_based import BasePursuit


@fill_docstring
class NormedPursuit(BasePursuit):
    r"""A greedy search for ``n_nonzero`` groups, with a bound on the signal's norm.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to} \quad \text{norm}(w) \le \lambda

    Here ``w``, or its coefficients in ``basis``, is zero outside ``n_nonzero`` groups
    that ``structure`` allows. A bound near the true norm makes recovery possible from
    fewer measurements. Use ``norm="linf"`` for values of known size, such as signs, and
    ``norm="tv"`` for flat runs.

    In the paper's terms, ``norm="l2"`` is the elastic net form, ``norm="tv"`` the fused
    form, ``groups`` the group form, and ``norm="tv"`` with a basis equation (9).

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    {norm}
    lam : float or None, default=None
        The bound on the norm, in the units of ``coef_``. None is no bound, which gives
        Subspace Pursuit.
    basis : DCTBasis, WaveletBasis or None, default=None
        The basis in which the signal is sparse. X, the norm and ``coef_`` refer to
        the signal; ``groups`` and ``structure`` to its coefficients.
    shape : tuple of int or None, default=None
        The shape of the image or volume, for "tv". None takes the basis's, or is 1-D.
    {pursuit_stopping}
    {refine}
    {common_parameters}

    Attributes
    ----------
    basis_coef_ : ndarray of the shape of ``coef_``
        The sparse coefficients; without a basis, the same as ``coef_``.
    {common_attributes}

    See Also
    --------
    {CLASH}
    {ConstrainedLasso}
    {SubspacePursuit}

    References
    ----------
    {normed_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import NormedPursuit
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, _, w = make_block_sparse(65, 125, groups=1, n_nonzero=20, random_state=0)
    >>> model = NormedPursuit(n_nonzero=20, norm="linf", lam=1.0, fit_intercept=False)
    >>> np.allclose(model.fit(Phi, Phi @ np.sign(w)).coef_, np.sign(w))
    True
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        n_nonzero: int | None = None,
        structure: Any = None,
        norm: str = "l1",
        lam: float | None = None,
        basis: OrthonormalBasis | None = None,
        shape: Any = None,
        max_iter: int = 200,
        tol: float = 1e-3,
        refine: bool = True,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.n_nonzero = n_nonzero
        self.structure = structure
        self.norm = norm
        self.lam = lam
        self.basis = basis
        self.shape = shape
        self.max_iter = max_iter
        self.tol = tol
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("norm", self.norm, NORMS)
        check_number("lam", self.lam, optional=True)
        check_basis(self.basis)

    def _make_solver(self, problem: Problem) -> Solver:
        grid = self._grid(problem.n_features)
        design = in_basis(self.basis, problem, problem.design)
        if self.lam is None:
            return self._pursuit(problem, design, subspace_pursuit)
        ball = make_ball(self.norm, self.lam, grid, problem.n_parts)
        analysis = in_basis(self.basis, problem, ball.analysis(design.shape[1]))
        algorithm = partial(normed_pursuit, bound=Bound(ball, analysis))
        return self._pursuit(problem, design, algorithm, is_bounded=True)

    def _grid(self, n_features: int) -> tuple[int, ...]:
        shape = getattr(self.basis, "shape", None) if self.shape is None else self.shape
        return check_shape(shape, n_features)

    def _summary(self, n_features: int) -> FitSummary:
        return replace(
            super()._summary(n_features),
            coef=np.atleast_2d(self.basis_coef_),
            basis=self.basis,
            smooth_grid=self._grid(n_features) if self.norm == "tv" else None,
        )

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        sparse = to_signals(self.basis, problem, solutions)
        super()._store(problem, solutions)
        self.basis_coef_ = sparse.reshape(self.coef_.shape).astype(self.coef_.dtype)


@fill_docstring
class CLASH(BasePursuit):
    r"""A greedy search for ``n_nonzero`` groups, with a bound on the l1 norm.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to} \quad \|w\|_1 \le \lambda

    Here ``w`` is zero outside ``n_nonzero`` groups that ``structure`` allows. It is the
    l1 case of :class:`NormedPursuit`. The name stands for combinatorial selection and
    least absolute shrinkage.

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    lam : float or None, default=None
        The bound on the l1 norm, in the units of ``coef_``. None is no bound.
    {pursuit_stopping}
    {refine}
    {common_parameters}

    Attributes
    ----------
    {common_attributes}

    See Also
    --------
    {NormedPursuit}
    {ConstrainedLasso}

    References
    ----------
    {normed_paper}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import CLASH
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> Phi, y, w = make_block_sparse(64, 200, groups=1, n_nonzero=18, random_state=0)
    >>> model = CLASH(n_nonzero=18, lam=np.abs(w).sum(), fit_intercept=False)
    >>> np.allclose(model.fit(Phi, y).coef_, w)
    True
    """

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        n_nonzero: int | None = None,
        structure: Any = None,
        lam: float | None = None,
        max_iter: int = 200,
        tol: float = 1e-3,
        refine: bool = True,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.n_nonzero = n_nonzero
        self.structure = structure
        self.lam = lam
        self.max_iter = max_iter
        self.tol = tol
        self.refine = refine
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_number("lam", self.lam, optional=True)

    def _make_solver(self, problem: Problem) -> Solver:
        if self.lam is None:
            return self._pursuit(problem, problem.design, subspace_pursuit)
        algorithm = partial(clash, lam=self.lam, n_parts=problem.n_parts)
        return self._pursuit(problem, problem.design, algorithm, is_bounded=True)
