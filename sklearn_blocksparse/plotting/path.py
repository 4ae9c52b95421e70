"""The display of a group lasso path."""

from copy import copy
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .._typing import Array, MatrixLike
from ..estimators.alpha_grid import standard_errors
from ..estimators.cross_validation import CrossValidated
from ..estimators.lasso_path import trace_path
from ._common import axes, final_estimator, fitted_groups

_NAMED_GROUPS = 8


class RegularizationPathDisplay:
    """Group norms along the alphas, with the cross-validation error beside them.

    Parameters
    ----------
    alphas : ndarray of shape (n_alphas,)
        The grid, in falling order.
    norms : ndarray of shape (n_groups, n_alphas)
        The norm of the coefficients in each group, shared ones included.
    labels : ndarray of shape (n_groups,)
        The groups' names. The first few to enter get a legend entry.
    mse_path : ndarray of shape (n_alphas, n_folds) or None, default=None
        The error on each fold, drawn as its mean and standard error.
    alpha : float or None, default=None
        The chosen alpha.
    loss_name : str, default="mean squared error"
        What ``mse_path`` holds.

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
    ) -> None:
        self.alphas, self.norms, self.labels = alphas, norms, labels
        self.mse_path, self.alpha, self.loss_name = mse_path, alpha, loss_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike,
        y: Any,
        *,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> "RegularizationPathDisplay":
        """Draw a cross-validated group lasso, or a pipeline ending in one."""
        model = final_estimator(estimator)
        if not isinstance(model, CrossValidated) or model.alphas_.ndim != 1:
            raise ValueError(
                "estimator must be a GroupLassoCV fitted on a 1-D y or with a shared "
                "support, a LogisticGroupLassoCV or a PoissonGroupLassoCV."
            )
        estimator = getattr(estimator, "best_estimator_", estimator)
        if isinstance(estimator, Pipeline) and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        # Checking the data records its names and classes, so a copy does that.
        problem = copy(model)._checked_problem(X, y, sample_weight)
        coefs = trace_path(model, problem, model.alphas_, 1.0)[1]
        groups = fitted_groups(model)
        return cls(
            model.alphas_,
            np.sqrt(groups.sum(np.sum(coefs**2, axis=0))),
            groups.labels,
            mse_path=getattr(model, model._path_name),
            alpha=model.alpha_,
            loss_name=model._loss_name,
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
            mean = self.mse_path.mean(axis=1)
            error = standard_errors(self.mse_path)
            handles += twin.plot(self.alphas, mean, "k--", label="CV error")
            twin.fill_between(
                self.alphas, mean - error, mean + error, color="k", alpha=0.1, lw=0
            )
            twin.set_ylabel(f"cross-validated {self.loss_name}")
        ax.set(xscale="log", xlabel="alpha", ylabel="norm of the group")
        ax.legend(
            handles=handles,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=4,
            frameon=False,
            fontsize="small",
        )
        return self
