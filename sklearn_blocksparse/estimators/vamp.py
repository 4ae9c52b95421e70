"""Bayesian recovery by message passing."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._params import check_choice, check_flag, check_integer, check_number, check_shape
from .._typing import Array, GroupsLike
from ..linalg import Design
from ..linalg.rank import IndependentRows
from ..operators import DCTBasis, OrthonormalBasis
from ..solvers import Solution
from ..solvers.bayesian.fallback import BayesianFallback
from ..solvers.message_passing.baseline import BaselineRemoval
from ..solvers.message_passing.denoiser import Denoiser
from ..solvers.message_passing.priors import PRIORS
from ..solvers.message_passing.stages import (
    dense_if_small,
    general_stage,
    orthogonal_stage,
)
from ..solvers.message_passing.vamp import MessagePassing
from ..solvers.support.baseline import Baselines
from ..solvers.support.offset import OffsetRemoval
from ..solvers.support.scaling import groupwise_scales
from ._core.basis import check_basis, in_basis, synthesis, to_signals
from ._core.docs import fill_docstring
from ._core.measurements import check_coverage
from ._core.plan import Plan, Solver
from ._core.problem import Problem
from ._core.summary import FitSummary
from .base import BlockSparseRegressor


@fill_docstring
class BlockVAMP(BlockSparseRegressor):
    """Bayesian recovery by vector approximate message passing.

    It learns from the data how many groups are active, how large they are and how much
    noise there is, so there is nothing to tune. ``coef_`` is the posterior mean, with
    exact zeros if the signal proves sparse. An iteration costs only a few products with
    X, so it handles millions of unknowns.

    It is made for random measurements. Where the columns of X are strongly correlated,
    as under a blur or on a fine grid, it solves by the method of :class:`BSBL` instead,
    or of :class:`EBSBL` for clusters. If X is too large for that, it warns.
    For a recording or an image, :class:`PatchMixture` is slower but more accurate.

    Parameters
    ----------
    {groups}
    prior : {"independent", "clusters", "tree"}, default="independent"
        Where active groups are expected: anywhere, next to each other, or along the
        branches of a wavelet tree in the order of ``WaveletBasis``.
    shape : tuple of int or None, default=None
        The layout of the groups, for "clusters" and "tree". None takes the basis's, or
        else is 1-D.
    basis : DCTBasis, WaveletBasis or None, default=None
        The basis in which the signal is sparse. X and ``coef_`` refer to the signal;
        ``groups`` and ``prior`` to its coefficients. An offset, and a recording's drift
        and mains hum, are then fitted apart, and are included in the result.
    n_shifts : int, default=1
        The number of cyclic shifts of the signal to average over. It needs a
        ``basis``, and 4 gains about 2 dB on an image.
    lam : float or None, default=None
        The noise variance, in the squared units of y. None learns it, and 0 means
        that there is no noise.
    learn_correlation : bool, default=True
        Whether to learn the correlation between neighbours in a group.
    {shared_support}
    shared_prior : bool, default=False
        Whether the columns of a 2-D ``y`` learn one prior together, each with its own
        support and noise. They are then solved in one job.
    max_iter : int, default=300
        The maximum number of iterations.
    tol : float, default=0.03
        Stop when ``coef_`` moves by less than this fraction of its estimated error.
    {common_parameters}

    Attributes
    ----------
    lam_ : float, or ndarray with one per independent signal
        The noise variance; 0 when the fit is exact.
    coef_std_ : ndarray of the shape of ``coef_``
        The posterior standard deviation of each coefficient. With a ``basis`` it is
        one value for the whole signal.
    inclusion_probability_ : ndarray of shape (n_groups,) or (n_targets, n_groups)
        The posterior probability that each group is active, that is, above the noise.
    basis_coef_ : ndarray of the shape of ``coef_``
        The coefficients in the basis; without one, the same as ``coef_``.
    {common_attributes}

    See Also
    --------
    {PatchMixture}
    {BSBL}
    {EBSBL}
    {TVBasisPursuit}

    References
    ----------
    S. Rangan, P. Schniter and A. K. Fletcher, "Vector approximate message passing",
    IEEE Trans. Inf. Theory, 2019.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_blocksparse import BlockVAMP
    >>> from sklearn_blocksparse.datasets import make_clustered_sparse
    >>> Phi, y, w = make_clustered_sparse(120, 512, random_state=0)
    >>> np.allclose(BlockVAMP(prior="clusters").fit(Phi, y).coef_, w)
    True
    """

    inclusion_probability_: Array

    def __init__(
        self,
        groups: GroupsLike = None,
        *,
        prior: str = "independent",
        shape: Any = None,
        basis: OrthonormalBasis | None = None,
        n_shifts: int = 1,
        lam: float | None = None,
        learn_correlation: bool = True,
        shared_support: bool = False,
        shared_prior: bool = False,
        max_iter: int = 300,
        tol: float = 0.03,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.groups = groups
        self.prior = prior
        self.shape = shape
        self.basis = basis
        self.n_shifts = n_shifts
        self.lam = lam
        self.learn_correlation = learn_correlation
        self.shared_support = shared_support
        self.shared_prior = shared_prior
        self.max_iter = max_iter
        self.tol = tol
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("prior", self.prior, list(PRIORS))
        check_basis(self.basis)
        check_integer("n_shifts", self.n_shifts)
        check_number("tol", self.tol)
        check_number("lam", self.lam, optional=True)
        check_flag("learn_correlation", self.learn_correlation)
        check_flag("shared_prior", self.shared_prior)
        if self.n_shifts > 1 and self.basis is None:
            raise ValueError("n_shifts above 1 needs a basis, such as WaveletBasis().")

    def _prepare(self, problem: Problem) -> Problem:
        return super()._prepare(problem).without_duplicates()

    def _grid(self, problem: Problem) -> tuple[int, ...]:
        shape, n_groups = self.shape, len(problem.groups)
        if shape is None and n_groups == problem.n_features:
            shape = getattr(self.basis, "shape", None)
        grid = (n_groups,) if shape is None else check_shape(shape)
        if np.prod(grid) != n_groups:
            raise ValueError(
                f"shape={shape!r} holds {np.prod(grid)} values, but there are "
                f"{n_groups} groups (or features) to lay out."
            )
        return tuple(side for side in grid if side > 1) or (1,)

    def _make_solver(self, problem: Problem) -> Plan:
        is_joint = self.shared_support or self.shared_prior
        design = in_basis(self.basis, problem, problem.design)
        make_solver = partial(self._message_passing, problem)
        plain = make_solver(design, problem.rows)
        if self.basis is None:
            solver: Solver = OffsetRemoval(plain, design, problem.groups)
        else:
            grid = check_shape(self.basis.shape, problem.n_features)
            shape = (*grid, problem.n_parts)
            solver = BaselineRemoval(
                plain,
                make_solver,
                problem.groups,
                Baselines(problem.design, shape, problem.n_parts),
                design,
                synthesis(self.basis, problem),
                is_joint,
                holds_tones=isinstance(self.basis, DCTBasis),
            )
        return Plan(solver, takes_batches=True, is_joint=is_joint)

    def _message_passing(
        self, problem: Problem, design: Design, rows: IndependentRows
    ) -> BayesianFallback:
        """Return the solver for a design, whose columns are those of the basis."""
        groups, shifts, scales = problem.groups, None, None
        if self.basis is not None and self.n_shifts > 1:
            shape = check_shape(self.basis.shape, problem.n_features)
            shifts = self.n_shifts, synthesis(self.basis, problem), shape
        if (stage := orthogonal_stage(design)) is None:
            design = dense_if_small(design)
            scales = None if shifts else groupwise_scales(design.column_norms, groups)
            stage = general_stage(
                design if scales is None else design.scaled(scales), rows
            )
        make_denoiser = partial(
            Denoiser,
            groups,
            PRIORS[self.prior],
            self._grid(problem),
            n_parts=problem.n_parts,
            is_shared=self.shared_support or self.shared_prior,
            learn_correlation=self.learn_correlation,
        )
        solver = MessagePassing(
            stage,
            groups,
            rows,
            make_denoiser,
            shifts,
            scales,
            lam=self.lam,
            shared_support=self.shared_support,
            shared_prior=self.shared_prior,
            max_iter=self.max_iter,
            tol=self.tol,
        )
        is_line = self._grid(problem) == (problem.n_features,)
        return BayesianFallback(
            solver,
            design,
            problem.n_parts,
            self.learn_correlation,
            has_clusters=self.prior == "clusters" and is_line,
        )

    def _summary(self, n_features: int) -> FitSummary:
        return replace(
            super()._summary(n_features),
            coef=np.atleast_2d(self.basis_coef_),
            basis=self.basis,
            is_included=np.atleast_2d(self.inclusion_probability_).T > 0.5,
        )

    def _check_fit(self, problem: Problem, solutions: list[Solution]) -> None:
        if self.basis is None:
            super()._check_fit(problem, solutions)
            return
        is_measured = problem.raw_design.tdot(problem.raw_targets).any(axis=1)
        if problem.n_parts == 1 and is_measured.any() and not is_measured.all():
            in_the_basis = replace(problem, X=self.basis.transform(problem.X))
            fit = replace(solutions[0], coef=np.atleast_2d(self.basis_coef_).T)
            check_coverage(type(self).__name__, in_the_basis, [fit])

    def _warn(self, solutions: list[Solution], advice: str) -> None:
        failures = [each.failure for each in solutions if not each.converged]
        if failures:
            advice = self._advice(max(failures, key=failures.count))
        super()._warn(solutions, advice)

    def _advice(self, failure: str) -> str:
        """Explain the commonest failure, and name only a cure that suits it."""
        if failure == "max_iter":
            return f"Raise max_iter (now {self.max_iter}) or accept less accuracy."
        if failure == "lam":
            return (
                f"The residual holds far more noise than lam={self.lam!r} allows. "
                "Raise lam, or leave it at None to learn it."
            )
        cause = (
            "Columns of X are too alike or too unevenly measured, as with missing "
            "samples, blurs and correlated features."
        )
        cure = "For a recording or an image, use PatchMixture, with no basis."
        if self.basis is None:
            cure = f"For a table or a sparse signal, use BlockOMP. {cure}"
        return f"{cause} The result is its best iterate. {cure}"

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        variance = np.vstack([each.details.pop("variance") for each in solutions])
        if self.basis is not None:
            variance[:] = variance.mean(axis=1, keepdims=True)
        sparse = to_signals(self.basis, problem, solutions)
        super()._store(problem, solutions)
        self.basis_coef_, self.coef_std_ = (
            values.reshape(self.coef_.shape).astype(self.coef_.dtype)
            for values in (sparse, np.sqrt(variance))
        )
