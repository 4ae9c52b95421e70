"""The base class: everything that an estimator does apart from iterating."""

import warnings
from abc import ABCMeta, abstractmethod
from typing import Any, TypeVar

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    check_features,
    check_sample_weight,
    check_targets,
    is_complex,
    is_operator,
)
from .._params import check_flag, check_integer, check_number, is_integer
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from ..exceptions import IllConditionedWarning
from ..linalg import as_design
from ..linalg.threads import blas_threads
from ..solvers import Solution
from ..structures import Groups, parse_groups
from ._docs import fill_docstring
from .problem import Problem
from .signals import Solver, solve_separately, solve_together

Fitted = TypeVar("Fitted", bound="BlockSparseEstimator")

_UNSOLVED_ADVICE = (
    "X is too ill-conditioned for conjugate gradients, which stopped at their limit "
    "of steps. Pass it as a dense array, or use GroupLasso."
)
_CONDITIONING_ADVICE = (
    "The coefficients are unreliable, though predictions on similar rows may be "
    "sound. BSBL and GroupLassoCV shrink what the data cannot determine."
)


class BlockSparseEstimator(StoredEstimator, metaclass=ABCMeta):
    """Validates, parses groups, spreads signals over joblib, stores and warns.

    A subclass stores its parameters, checks its own in ``_check_params`` and binds
    a solver in ``_make_solver``.
    """

    fit_intercept: bool
    n_jobs: int | None
    verbose: bool

    _allows_overlap = False
    _tol_is_optional = False
    _prefers_dense = False
    _problem_class = Problem

    @abstractmethod
    def _make_solver(self, problem: Problem) -> Solver:
        """Do the work on X that signals share, and bind it to the solver."""

    def _per_target(self, problem: Problem) -> dict[str, Array]:
        """Solver arguments whose last axis runs over the targets."""
        return {}

    def _solves_batches(self) -> bool:
        """Whether the solver takes a batch of independent signals in one call."""
        return False

    def _merges_copies(self) -> bool:
        """Whether a repeated sample is taken once: it would hide the noise."""
        return False

    def _groups(self, X: MatrixLike, names: Array | None) -> Groups:
        values = None if is_complex(X) else X
        return parse_groups(
            getattr(self, "groups", None), int(X.shape[1]), names, values
        )

    def _check_params(self) -> None:
        """Check the parameters that the families share."""
        params = vars(self)
        for name in ("fit_intercept", "shared_support"):
            check_flag(name, params.get(name, False))
        check_integer("max_iter", params.get("max_iter", 1))
        check_number("tol", params.get("tol", 0.0), optional=self._tol_is_optional)
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer("verbose", self.verbose, minimum=0)
        n_jobs = params.get("n_jobs")
        if n_jobs is not None and not (is_integer(n_jobs) and n_jobs):
            raise ValueError(
                f"n_jobs must be a non-zero integer or None; got {n_jobs!r}."
            )

    def _fit(
        self: Fitted, X: MatrixLike, y: Any, sample_weight: Any, **metadata: Any
    ) -> Fitted:
        self._fit_problem(self._checked_problem(X, y, sample_weight), **metadata)
        return self

    def _checked_problem(self, X: MatrixLike, y: Any, sample_weight: Any) -> Problem:
        self._check_params()
        X = check_features(self, X, reset=True)
        names = getattr(self, "feature_names_in_", None)
        return self._make_problem(X, check_targets(y, X.shape[0]), sample_weight, names)

    def _make_problem(
        self, X: MatrixLike, y: Array, sample_weight: Any, names: Array | None
    ) -> Problem:
        """Describe checked data. A complex y makes a paired problem."""
        groups = self._groups(X, names)
        if groups.overlaps and not self._allows_overlap:
            raise ValueError(
                f"groups overlap, which {type(self).__name__} does not support. "
                "GroupLasso and BSBL accept overlapping groups."
            )
        problem = self._problem_class(
            X,
            y,
            groups.paired() if np.iscomplexobj(y) else groups,
            self.fit_intercept,
            check_sample_weight(sample_weight, len(y)),
            names,
        )
        return problem.dense_if_small() if self._prefers_dense else problem

    def _fit_problem(self, problem: Problem, **metadata: Any) -> None:
        with blas_threads(problem.X.shape):
            problem = problem.without_copies() if self._merges_copies() else problem
            solutions = self._solve(problem, **metadata)
            self._store(problem, solutions)
        self._warn(solutions)

    def _shares_support(self) -> bool:
        return getattr(self, "shared_support", False)

    def _solves_together(self) -> bool:
        """Whether the signals inform each other, so that one call must solve them."""
        return self._shares_support()

    def _solve(self, problem: Problem) -> list[Solution]:
        return self._run(problem, self._make_solver(problem), self._per_target(problem))

    def _run(
        self, problem: Problem, solver: Solver, per_target: dict[str, Array]
    ) -> list[Solution]:
        if self._solves_together() or problem.targets.shape[1] == 1:
            return solve_together(solver, problem.targets, per_target, self.verbose)
        return solve_separately(
            solver,
            problem.targets,
            per_target,
            shape=problem.design.shape,
            in_batches=self._solves_batches(),
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        coef = np.concatenate([solution.coef.T for solution in solutions])
        if not np.isfinite(coef).all():
            raise ValueError("The fit overflowed float64; rescale X and y.")
        is_single = not is_operator(problem.X) and problem.X.dtype in ("f4", "c8")
        dtype = np.float32 if is_single else np.float64
        intercept = solutions[0].intercept
        if intercept is None:
            # A paired problem has two intercepts, which one real number cannot hold.
            intercept = problem.intercept(coef.T)[0] * (problem.n_parts == 1)
        intercept = intercept.astype(dtype)
        self.n_features_in_ = coef.shape[1]
        coef = coef.astype(dtype, copy=False)
        self.coef_ = coef[0] if problem.y.ndim == 1 else coef
        self.intercept_ = intercept[0] if problem.y.ndim == 1 else intercept

        groups = problem.groups
        self.group_labels_ = groups.labels
        self.group_sizes_ = groups.sizes
        self.group_columns_ = groups.index

        per_signal = problem.y.ndim == 2 and not self._shares_support()
        active = [groups.labels[active_groups(s, groups)] for s in solutions]
        self.active_groups_ = active if per_signal else active[0]
        n_iter = [max(1, int(solution.n_iter)) for solution in solutions]
        self.n_iter_ = np.array(n_iter) if per_signal else n_iter[0]
        for name, first in solutions[0].details.items():
            values = [solution.details[name] for solution in solutions]
            stacked = values if isinstance(first, dict) else np.array(values)
            setattr(self, f"{name}_", stacked if per_signal else first)

    def _convergence_advice(self) -> str:
        limit = getattr(self, "max_iter", None)
        return f"Raise max_iter (now {limit}) or accept less accuracy."

    def _warn(self, solutions: list[Solution]) -> None:
        troubles = [
            (
                sum(not solution.converged for solution in solutions),
                "did not converge",
                self._convergence_advice(),
                ConvergenceWarning,
            ),
            (
                sum(not solution.solved for solution in solutions),
                "did not finish its least-squares solve",
                _UNSOLVED_ADVICE,
                ConvergenceWarning,
            ),
            (
                sum(solution.amplifies_noise for solution in solutions),
                "fitted columns that are too ill-conditioned for the noise",
                _CONDITIONING_ADVICE,
                IllConditionedWarning,
            ),
        ]
        for count, what, advice, category in troubles:
            if count:
                share = f" on {count} of {len(solutions)} signals" * (
                    len(solutions) > 1
                )
                message = f"{type(self).__name__} {what}{share}. {advice}"
                warnings.warn(message, category, stacklevel=5)

    def _check_fitted_features(self, X: MatrixLike) -> MatrixLike:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False)

    def _predict(self, X: MatrixLike) -> Array:
        if not is_operator(X):
            return X @ self.coef_.T + self.intercept_
        product = as_design(X).dot(np.atleast_2d(self.coef_).T.astype(np.float64))
        return (product[:, 0] if self.coef_.ndim == 1 else product) + self.intercept_

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 kept this on behalf of ComplexRegressor.
        super().__setstate__({k: v for k, v in state.items() if k != "_unpaired"})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class BlockSparseRegressor(MultiOutputMixin, RegressorMixin, BlockSparseEstimator):
    """An estimator of least squares, from which centring removes the intercept."""

    @fill_docstring
    def fit(self: Fitted, X: MatrixLike, y: Any, sample_weight: Any = None) -> Fitted:
        """Estimate the coefficients.

        Parameters
        ----------
        {fit_arguments}

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(X, y, sample_weight)

    def predict(self, X: MatrixLike) -> Array:
        """Return ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        X : array-like, sparse matrix or operator of shape (n_samples, n_features)
            The rows to predict.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        """
        return self._predict(self._check_fitted_features(X))


def active_groups(solution: Solution, groups: Groups) -> Array:
    """Return the numbers of the groups in a solution's support."""
    if solution.active is not None:
        return solution.active
    return groups.support(solution.coef)
