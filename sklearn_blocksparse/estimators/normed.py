"""Normed pursuits: hard thresholding inside a norm ball."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._params import check_choice, check_number, check_shape
from .._typing import Array, GroupsLike
from ..linalg import Design
from ..operators import OrthonormalBasis
from ..solvers import Solution
from ..solvers.constrained.bounded import Bound
from ..solvers.constrained.normed import normed_pursuit
from ..solvers.greedy.pursuit import pursue
from ..structures.balls import NORMS, make_ball
from ._docs import fill_docstring
from .in_basis import check_basis, in_basis, to_signals
from .model_based import BasePursuit
from .problem import Problem


class _BoundedPursuit(BasePursuit):
    lam: float | None

    def _check_params(self) -> None:
        super()._check_params()
        check_number("lam", self.lam, optional=True)

    def _bound(self, problem: Problem, lam: float) -> Bound:
        ball = make_ball("l1", lam, (problem.n_features,), problem.n_parts)
        return Bound(ball, ball.analysis(problem.design.shape[1]))

    def _algorithm(self) -> Callable[..., Solution]:
        return partial(pursue, expansion=1)

    def _bounded_algorithm(
        self, problem: Problem, scales: Array | None
    ) -> Callable[..., Solution] | None:
        # Made without lam too, so that a bad shape never passes unnoticed.
        bound = self._bound(problem, self.lam or 0.0)
        if self.lam is None:
            return None
        return partial(normed_pursuit, bound=bound, scales=scales)


@fill_docstring
class NormedPursuit(_BoundedPursuit):
    r"""Hard thresholding inside a norm ball, of radius ``lam``.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to} \quad \text{norm}(w) \le \lambda

    Here ``w``, or its coefficients in ``basis``, lie on ``n_nonzero`` groups that
    ``structure`` allows. ``norm="l2"`` is the paper's elastic net form, ``norm="tv"``
    its fused form, ``groups`` its group form, and ``norm="tv"`` with a basis its
    equation (9). ``norm="linf"`` suits values of known size, such as signs.

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    {norm}
    lam : float or None, default=None
        The radius of the ball, in the unit of ``w``. None is no bound, which gives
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
        check_basis(self.basis)

    def _design(self, problem: Problem) -> Design:
        return in_basis(self.basis, problem, problem.design)

    def _bound(self, problem: Problem, lam: float) -> Bound:
        shape = getattr(self.basis, "shape", None) if self.shape is None else self.shape
        grid = check_shape(shape, problem.n_features)
        ball = make_ball(self.norm, lam, grid, problem.n_parts)
        analysis = ball.analysis(problem.design.shape[1])
        return Bound(ball, in_basis(self.basis, problem, analysis))

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        sparse = to_signals(self.basis, problem, solutions)
        super()._store(problem, solutions)
        self.basis_coef_ = sparse.reshape(self.coef_.shape).astype(self.coef_.dtype)


@fill_docstring
class CLASH(_BoundedPursuit):
    r"""Combinatorial selection and least absolute shrinkage.

    .. math::

        \min_w \|y - X w\|_2 \quad \text{subject to} \quad \|w\|_1 \le \lambda

    Here ``w`` lies on ``n_nonzero`` groups that ``structure`` allows. It is the l1 case
    of :class:`NormedPursuit`.

    Parameters
    ----------
    {groups}
    {pursuit_parameters}
    lam : float or None, default=None
        The bound on the l1 norm, in the unit of ``w``. None is no bound.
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
