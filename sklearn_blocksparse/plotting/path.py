"""The display of a group lasso path."""

from typing import Any

import numpy as np

from .._typing import Array, MatrixLike
from ..estimators._core.steps import split_steps
from ..estimators._lasso.grid import standard_errors
from ..estimators._lasso.offsets import require_offset
from ..estimators._lasso.search import CrossValidated
from ..estimators.lasso_path import trace_path
from ..estimators.robust import RobustRegressor
from ..inspection.steps import final_estimator, final_input
from ._common import axes, fitted_groups, recorded_deviations, standard_deviations
from ._text import keep_inside, legend_above

# More entries than this would crowd the legend.
_NAMED_GROUPS = 8


class RegularizationPathDisplay:
    """Each group's norm as alpha varies, beside the cross-validation error.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        The alphas, in decreasing order.
    norms : ndarray of shape (n_groups, n_alphas)
        The norm of the coefficients in each group, shared ones included. For a fit
        with ``standardize=True`` they are those of the standardised columns.
    labels : ndarray of shape (n_groups,)
        The groups' names. The first few to enter get a legend entry.
    mse_path : ndarray of shape (n_alphas, n_folds) or None, default=None
        The error on each fold, drawn as its mean and standard error.
    alpha : float or None, default=None
        The chosen alpha.
    loss_name : str, default="mean squared error"
        What ``mse_path`` holds.
    fold_weights : ndarray of shape (n_folds,) or None, default=None
        Each fold's weight in the mean. None weights them equally.
    errors : ndarray of shape (n_alphas,) or None, default=None
        The mean's standard errors. None takes them from the spread of the folds.

    Attributes
    ----------
    ax_, cv_ax_, figure_, lines_
        The matplotlib objects; ``cv_ax_`` is the right-hand axis, or None.

    See Also
    --------
    GroupNormDisplay : The norms of one fit.
    group_lasso_path : The coefficients along the alphas.

    Examples
    --------
    >>> from sklearn_blocksparse import GroupLassoCV
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> from sklearn_blocksparse.plotting import RegularizationPathDisplay
    >>> X, y, w = make_block_sparse(
    ...     80, 40, groups=4, n_nonzero=2, snr=10, random_state=0
    ... )
    >>> model = GroupLassoCV(4, alphas=15).fit(X, y)
    >>> len(RegularizationPathDisplay.from_estimator(model, X, y).lines_)
    10
    """

    def __init__(
        self,
        alphas: Array,
        norms: Array,
        labels: Array,
        *,
        mse_path: Array | None = None,
        alpha: float | None = None,
        loss_name: str = "mean squared error",
        fold_weights: Array | None = None,
        errors: Array | None = None,
    ) -> None:
        self.alphas, self.norms, self.labels = alphas, norms, labels
        self.mse_path, self.alpha, self.loss_name = mse_path, alpha, loss_name
        self.fold_weights, self.errors = fold_weights, errors

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike,
        y: Any,
        *,
        sample_weight: Any = None,
        offset: Any = None,
        ax: Any = None,
    ) -> "RegularizationPathDisplay":
        """Draw a cross-validated group lasso, or a pipeline ending in one.

        X, y, ``sample_weight`` and ``offset`` are those that it was fitted to.
        """
        model = final_estimator(estimator)
        if not isinstance(model, CrossValidated) or np.ndim(model.alpha_):
            raise ValueError(
                "estimator must be a GroupLassoCV fitted on a 1-D y or with a shared "
                "support, or a LogisticGroupLassoCV, PoissonGroupLassoCV or "
                "CoxGroupLassoCV."
            )
        require_offset(model, offset)
        if isinstance(outer := split_steps(estimator)[1], RobustRegressor):
            sample_weight = outer.weights_.reshape(len(outer.weights_), -1)[:, 0]
        options = {} if offset is None else {"offset": offset}
        X = final_input(estimator, X)
        # Checking the data records its names and classes, so this must be a copy.
        model = model._at_chosen_l1_ratio()
        coefs = trace_path(model, X, y, sample_weight, model.alphas_, 1.0, **options)[1]
        coefs = coefs.reshape(-1, *coefs.shape[-2:])
        scale = recorded_deviations(estimator)
        if scale is None and model.standardize:
            scale = standard_deviations(model, X)
        coefs = coefs if scale is None else coefs * scale[:, None]
        groups = fitted_groups(model)
        return cls(
            model.alphas_,
            np.sqrt(groups.sum(np.sum(coefs**2, axis=0))),
            groups.labels,
            mse_path=getattr(model, model._path_name),
            alpha=model.alpha_,
            loss_name=model._loss_name,
            # A model that an earlier release stored lacks these two.
            fold_weights=getattr(model, "fold_weights_", None),
            errors=getattr(model, "standard_errors_", None),
        ).plot(ax)

    def plot(self, ax: Any = None) -> "RegularizationPathDisplay":
        """Draw on ``ax``, or on a new figure."""
        self.ax_ = ax = axes(ax, figsize=(8, 5))
        self.figure_, self.cv_ax_ = ax.figure, None
        self.lines_ = ax.plot(self.alphas, self.norms.T, color="0.8", lw=0.8)
        n_steps_active = np.count_nonzero(self.norms, axis=1)
        earliest = np.argsort(-n_steps_active, kind="stable")[:_NAMED_GROUPS]
        handles = [self.lines_[group] for group in earliest]
        for rank, (group, line) in enumerate(zip(earliest, handles, strict=True)):
            line.set(color=f"C{(rank + rank // 7) % 10}", lw=1.5, zorder=3)
            line.set_label(str(self.labels[group]))
        if self.alpha is not None:
            handles.append(ax.axvline(self.alpha, c="k", ls=":", label="chosen alpha"))
        if self.mse_path is not None:
            self.cv_ax_ = twin = ax.twinx()
            losses, weights = self.mse_path, self.fold_weights
            mean = losses.mean(axis=1) if weights is None else losses @ weights
            error = standard_errors(losses) if self.errors is None else self.errors
            handles += twin.plot(self.alphas, mean, "k--", label="CV error")
            twin.fill_between(
                self.alphas, mean - error, mean + error, color="k", alpha=0.1, lw=0
            )
            twin.set_ylabel(f"cross-validated {self.loss_name}")
        ax.set(xscale="log", xlabel="alpha", ylabel="norm of the group")
        legend_above(ax, handles)
        keep_inside(ax)
        return self
