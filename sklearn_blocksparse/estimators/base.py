"""The base classes: everything that an estimator does apart from iterating."""

from abc import ABCMeta
from typing import Any, TypeVar

import numpy as np
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    check_against_columns,
    check_complex_features,
    check_complex_targets,
    check_features,
    check_sample_weight,
    check_targets,
    is_complex,
    is_operator,
    refuses_groups,
)
from .._params import check_flag, check_integer, check_number, is_integer
from .._stored import StoredEstimator
from .._typing import Array, MatrixLike
from .._warnings import warn
from ..exceptions import IllConditionedWarning
from ..linalg import as_design
from ..linalg.threads import blas_threads
from ..solvers import Solution
from ..structures import Groups, parse_groups
from ._core.docs import fill_docstring
from ._core.measurements import check_coverage, check_measurements
from ._core.plan import Plan, Solver
from ._core.problem import Problem, active_groups
from ._core.summary import FitSummary

Fitted = TypeVar("Fitted", bound="BlockSparseEstimator")

_NEEDS_SHRINKAGE = (
    "BSBL shrinks what the data cannot determine. For a recording or an image, use "
    "PatchMixture."
)
_NEEDS_MORE_ROWS = (
    "They are already shrunk, so only more rows or fewer correlated columns will help."
)


class BlockSparseEstimator(StoredEstimator, metaclass=ABCMeta):
    """Checks the input, runs a solver on each signal, stores the result and warns.

    A subclass stores its parameters, checks them in ``_check_params`` and binds a
    solver in ``_make_solver``. It may also override ``_prepare`` and ``_store``.
    """

    fit_intercept: bool
    verbose: bool

    def _fit(
        self, X: MatrixLike, y: Any, sample_weight: Any, **options: Any
    ) -> Problem:
        """Every estimator's ``fit``. The options are those of ``_check_input``.

        It returns the problem, from which ``ComplexRegressor`` takes its intercept.
        """
        self._check_params()
        problem = self._check_input(X, y, sample_weight, **options)
        with blas_threads(problem.X.shape):
            problem = self._prepare(problem)
            solutions, advice = self._solve(problem)
            self._store(problem, solutions)
            if all(each.is_sound for each in solutions):
                self._check_fit(problem, solutions)
        self._warn(solutions, advice)
        return problem

    def _solve(self, problem: Problem) -> tuple[list[Solution], str]:
        """Return each signal's solution, and what to do if one has not converged."""
        return self._run(problem, self._make_solver(problem))

    def _run(
        self, problem: Problem, solver: Solver | Plan
    ) -> tuple[list[Solution], str]:
        plan = solver if isinstance(solver, Plan) else Plan(solver)
        check_measurements(type(self).__name__, problem, self._recovers_signal())
        solutions = plan.run(problem, getattr(self, "n_jobs", None), self.verbose)
        return solutions, plan.advice

    def _check_params(self) -> None:
        """Check the parameters that the families share."""
        params = vars(self)
        for name in ("fit_intercept", "shared_support"):
            check_flag(name, params.get(name, False))
        check_integer("max_iter", params.get("max_iter", 1))
        check_number("tol", params.get("tol"), optional=True)
        if not isinstance(self.verbose, bool | np.bool_):
            check_integer("verbose", self.verbose, minimum=0)
        n_jobs = params.get("n_jobs")
        if n_jobs is not None and not (is_integer(n_jobs) and n_jobs):
            raise ValueError(
                f"n_jobs must be a non-zero integer or None; got {n_jobs!r}."
            )

    def _check_input(
        self,
        X: MatrixLike,
        y: Any,
        sample_weight: Any,
        split_params: dict[str, Any] | None = None,
        allow_complex: bool = False,
    ) -> Problem:
        """Check the data, record its width and column names, and parse ``groups``."""
        if allow_complex:
            X = check_complex_features(self, X, reset=True)
            check_against_columns(X, y)
            y = check_complex_targets(y, X.shape[0])
            y = y.astype(complex) if is_complex(X) else y
        else:
            X = check_features(self, X, reset=True)
            check_against_columns(X, y)
            y, sample_weight = self._check_targets(y, sample_weight, X.shape[0])
        names = getattr(self, "feature_names_in_", None)
        values = None if is_complex(X) else X  # by_prefix looks for one-hot columns.
        given = getattr(self, "groups", None)
        groups = parse_groups(given, int(X.shape[1]), names, values)
        return Problem(
            X,
            y,
            groups.paired() if np.iscomplexobj(y) else groups,
            self.fit_intercept,
            check_sample_weight(sample_weight, len(y)),
            names,
            shared_support=getattr(self, "shared_support", False),
            split_params=split_params or {},
        )

    def _check_targets(self, y: Any, sample_weight: Any, n: int) -> tuple[Array, Any]:
        """Return the targets of ``n`` samples as numbers, and their weights."""
        return check_targets(y, n), sample_weight

    def _prepare(self, problem: Problem) -> Problem:
        """Return the problem in the form that the solver needs, or refuse it."""
        if problem.groups.overlaps:
            raise ValueError(
                f"groups overlap, which {type(self).__name__} does not support. "
                "GroupLasso and BSBL accept overlapping groups."
            )
        return problem

    def _make_solver(self, problem: Problem) -> Solver | Plan:
        """Do the work on X that all signals share, and bind it to the solver.

        A plain function is called once for each signal; a ``Plan`` can say otherwise.
        """
        raise NotImplementedError

    def _recovers_signal(self) -> bool:
        """Whether ``coef_`` is a signal or an image that need not be sparse itself."""
        return getattr(self, "basis", None) is not None

    def _store(self, problem: Problem, solutions: list[Solution]) -> None:
        """Set the common fitted attributes, and one for each of a solver's details."""
        coefs = [np.ascontiguousarray(solution.coef.T) for solution in solutions]
        # A large picture is not copied.
        coef = np.concatenate(coefs) if len(coefs) > 1 else coefs[0]
        if not np.isfinite(coef).all():
            raise ValueError("The fit overflowed float64; rescale X and y.")
        intercept = solutions[0].intercept
        if problem.n_parts == 2:
            intercept = np.zeros(len(coef))  # ComplexRegressor stores the complex one.
        elif intercept is None:
            (intercept,) = problem.intercept(coef.T)
        is_float32 = not is_operator(problem.X) and problem.X.dtype in ("f4", "c8")
        dtype = np.float32 if is_float32 else np.float64
        signals = 0 if problem.y.ndim == 1 else slice(None)
        self.coef_ = coef.astype(dtype, copy=False)[signals]
        self.intercept_ = intercept.astype(dtype)[signals]
        self.n_features_in_ = coef.shape[1]

        groups = problem.groups
        self.group_labels_ = groups.labels
        self.group_sizes_ = groups.sizes
        self.group_columns_ = groups.index

        per_signal = problem.has_independent_signals
        active = [groups.labels[active_groups(s, groups)] for s in solutions]
        self.active_groups_ = active if per_signal else active[0]
        n_iter = [max(1, int(solution.n_iter)) for solution in solutions]
        self.n_iter_ = np.array(n_iter) if per_signal else n_iter[0]
        for name, first in solutions[0].details.items():
            values = [solution.details[name] for solution in solutions]
            stacked = values if isinstance(first, dict) else np.array(values)
            setattr(self, f"{name}_", stacked if per_signal else first)

    def _check_fit(self, problem: Problem, solutions: list[Solution]) -> None:
        """Warn if the data mislead a fit whose solver saw nothing wrong."""
        if not self._recovers_signal():
            check_coverage(type(self).__name__, problem, solutions)

    def _warn(self, solutions: list[Solution], advice: str) -> None:
        """Raise one warning for each kind of failure that the solutions report."""

        def report(failed: list[bool], what: str, cure: str, kind: Any) -> None:
            if any(failed):
                count = f" on {sum(failed)} of {len(failed)} signals"
                where = count if len(failed) > 1 else ""
                warn(f"{type(self).__name__} {what}{where}. {cure}", kind)

        limit = getattr(self, "max_iter", None)
        report(
            [not solution.converged for solution in solutions],
            "did not converge",
            advice or f"Raise max_iter (now {limit}) or accept less accuracy.",
            ConvergenceWarning,
        )
        report(
            [not solution.solved for solution in solutions],
            "did not finish its least-squares solve",
            "X is too ill-conditioned for conjugate gradients, which stopped at their "
            "limit of steps. Pass it as a dense array if that fits in memory, or ask "
            "for a looser fit: a larger sigma or alpha, or fewer groups.",
            ConvergenceWarning,
        )
        is_shrunk = all(each.is_shrunk for each in solutions if each.amplifies_noise)
        report(
            [solution.amplifies_noise for solution in solutions],
            "fitted columns that are too ill-conditioned for the noise",
            "The coefficients are unreliable, though predictions on similar rows may "
            f"be sound. {_NEEDS_MORE_ROWS if is_shrunk else _NEEDS_SHRINKAGE}",
            IllConditionedWarning,
        )

    def _summary(self, n_features: int) -> FitSummary:
        """Describe the fit to a wrapper, whose X has ``n_features`` columns."""
        groups = Groups(self.group_sizes_, self.group_columns_)
        return FitSummary(np.atleast_2d(self.coef_), groups, self.fit_intercept)

    def _check_fitted_features(self, X: MatrixLike) -> MatrixLike:
        check_is_fitted(self, "coef_")
        return check_features(self, X, reset=False)

    def _predict(self, X: MatrixLike) -> Array:
        if not is_operator(X):
            return X @ self.coef_.T + self.intercept_
        product = as_design(X).dot(np.atleast_2d(self.coef_).T.astype(np.float64))
        return (product[:, 0] if self.coef_.ndim == 1 else product) + self.intercept_

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of format 1 kept this on behalf of ComplexRegressor.
        super().__setstate__({k: v for k, v in state.items() if k != "_unpaired"})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class BlockSparseRegressor(MultiOutputMixin, RegressorMixin, BlockSparseEstimator):
    """A least-squares estimator, whose intercept is removed by centring."""

    @refuses_groups
    @fill_docstring
    def fit(self: Fitted, X: MatrixLike, y: Any, sample_weight: Any = None) -> Fitted:
        """Estimate the coefficients.

        Parameters
        ----------
        {fit_arguments}

        {returns_self}
        """
        self._fit(X, y, sample_weight)
        return self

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
