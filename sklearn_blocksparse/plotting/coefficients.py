"""Displays of one fit's coefficients."""

from typing import Any

import numpy as np

from .._params import check_integer
from .._typing import Array, MatrixLike
from .._warnings import warn
from ..inspection.steps import final_estimator, final_input
from ..structures import Groups
from ._common import (
    axes,
    fitted_groups,
    one_signal,
    recorded_deviations,
    standard_deviations,
)
from ._text import keep_inside, name_rows

# More boundaries than this would hide the curves.
_MOST_BOUNDARIES = 80


class CoefficientDisplay:
    """Recovered against true coefficients, with the active blocks shaded.

    Parameters
    ----------
    coef : ndarray of shape (n_features,)
        The recovered coefficients.
    true_coef, std : ndarray of shape (n_features,) or None, default=None
        The true coefficients, and the posterior standard deviations.
    boundaries : ndarray or None, default=None
        The first feature of each block.
    name : str, default="recovered"
        The legend entry.

    Attributes
    ----------
    ax_, figure_, line_, true_line_, band_
        The matplotlib objects; None for a part that was not drawn.

    See Also
    --------
    GroupNormDisplay : One bar for each group.

    Examples
    --------
    >>> from sklearn_blocksparse import BSBL
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> from sklearn_blocksparse.plotting import CoefficientDisplay
    >>> Phi, y, w = make_block_sparse(snr=15, random_state=0)
    >>> display = CoefficientDisplay.from_estimator(BSBL(8).fit(Phi, y), w)
    >>> len(display.line_.get_ydata())
    512
    """

    def __init__(
        self,
        coef: Array,
        *,
        true_coef: Array | None = None,
        std: Array | None = None,
        boundaries: Array | None = None,
        name: str = "recovered",
    ) -> None:
        self.coef, self.true_coef, self.std = coef, true_coef, std
        self.boundaries, self.name = boundaries, name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        true_coef: Any = None,
        *,
        target: int = 0,
        ax: Any = None,
        **line_kw: Any,
    ) -> "CoefficientDisplay":
        """Draw signal number ``target`` of a fitted estimator, pipeline or search."""
        model = final_estimator(estimator)
        if true_coef is not None and np.shape(true_coef) != model.coef_.shape:
            raise ValueError(
                f"true_coef must have the shape of coef_, {model.coef_.shape}; got "
                f"{np.shape(true_coef)}."
            )
        groups, std = fitted_groups(model), getattr(model, "coef_std_", None)
        return cls(
            one_signal(model.coef_, target),
            true_coef=None if true_coef is None else one_signal(true_coef, target),
            std=None if std is None else one_signal(std, target),
            boundaries=groups.starts if groups.is_contiguous else None,
            name=type(model).__name__,
        ).plot(ax, **line_kw)

    def plot(self, ax: Any = None, **line_kw: Any) -> "CoefficientDisplay":
        """Draw on ``ax``, or on a new figure; keywords style the recovered line."""
        self.ax_ = ax = axes(ax, figsize=(9, 3.5))
        self.figure_, self.true_line_, self.band_ = ax.figure, None, None
        index = np.arange(len(self.coef))
        height = {"transform": ax.get_xaxis_transform(), "zorder": 0}
        edges = np.flatnonzero(np.diff(self.coef != 0, prepend=False, append=False))
        spans = [(start - 0.5, stop - start) for start, stop in edges.reshape(-1, 2)]
        ax.broken_barh(spans, (0, 1), color="0.92", label="active", **height)
        if self.boundaries is not None and len(self.boundaries) <= _MOST_BOUNDARIES:
            ax.vlines(self.boundaries[1:] - 0.5, 0, 1, color="0.85", lw=0.5, **height)
        if self.true_coef is not None:
            (self.true_line_,) = ax.plot(
                self.true_coef, "k.", ms=3, label="true", zorder=3
            )
        (self.line_,) = ax.plot(self.coef, **{"label": self.name, **line_kw})
        if self.std is not None:
            self.band_ = ax.fill_between(
                index,
                self.coef - 2 * self.std,
                self.coef + 2 * self.std,
                color=self.line_.get_color(),
                alpha=0.3,
                lw=0,
                label="± 2 posterior std",
            )
        ax.set(xlabel="feature", ylabel="coefficient", xlim=(-0.5, len(index) - 0.5))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
        return self


class GroupNormDisplay:
    """The norm of each group's coefficients, by label, with the largest on top.

    A coefficient is small when its column has large units. So for a fit with
    ``standardize=True`` or from ``table_pipeline``, or when ``from_estimator`` is given
    X, each is first multiplied by its column's standard deviation.

    Parameters
    ----------
    norms, labels : ndarray of shape (n_groups,)
        The bars and their names.
    standardized : bool, default=False
        Whether the norms are of standardised coefficients, which the axis then says.

    Attributes
    ----------
    ax_, figure_, bars_
        The matplotlib objects.

    See Also
    --------
    RegularizationPathDisplay : These norms along the alphas.

    Examples
    --------
    >>> from sklearn_blocksparse import BSBL
    >>> from sklearn_blocksparse.datasets import make_block_sparse
    >>> from sklearn_blocksparse.plotting import GroupNormDisplay
    >>> Phi, y, w = make_block_sparse(random_state=0)
    >>> len(GroupNormDisplay.from_estimator(BSBL(8).fit(Phi, y), top=10).bars_)
    10
    """

    def __init__(
        self, norms: Array, labels: Array, *, standardized: bool = False
    ) -> None:
        self.norms, self.labels, self.standardized = norms, labels, standardized

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: MatrixLike = None,
        *,
        top: int = 20,
        ax: Any = None,
        **bar_kw: Any,
    ) -> "GroupNormDisplay":
        """Draw the ``top`` largest groups of a fit, with norms over all its signals."""
        check_integer("top", top)
        model = final_estimator(estimator)
        groups = fitted_groups(model)
        inner = getattr(model, "estimator_", model)
        coef = np.atleast_2d(getattr(inner, "basis_coef_", inner.coef_))
        latent = getattr(inner, "latent_coef_", coef[:, inner.group_columns_])
        scale = recorded_deviations(estimator)
        # The coefficients of a basis do not belong to the columns of X.
        if X is not None and not hasattr(inner, "basis_coef_"):
            scale = standard_deviations(model, final_input(estimator, X))
        if scale is not None:
            latent = latent * scale[inner.group_columns_]
        elif getattr(inner, "standardize", False):
            warn(
                "This model was stored without the scales of its columns, so the bars "
                "are in the units of X. Pass X to rank the groups by their effect."
            )
        norms = Groups(inner.group_sizes_).latent_norms(np.atleast_2d(latent).T)
        if hasattr(inner, "gamma_"):
            # A pruned group may still share features with an active one.
            norms *= np.atleast_2d(inner.gamma_).any(axis=0)
        shown = np.argsort(-norms, kind="stable")[:top]
        display = cls(
            norms[shown], groups.labels[shown], standardized=scale is not None
        )
        return display.plot(ax, **bar_kw)

    def plot(self, ax: Any = None, **bar_kw: Any) -> "GroupNormDisplay":
        """Draw on ``ax``, or on a new figure; keywords style the bars."""
        self.ax_ = ax = axes(ax)
        self.figure_, places = ax.figure, np.arange(len(self.norms))
        self.bars_ = ax.barh(places, self.norms, **bar_kw)
        name_rows(ax, self.labels)
        kind = "standardised coefficients" if self.standardized else "coefficients"
        ax.set(xlabel=f"norm of the {kind}", ylabel="group")
        keep_inside(ax)
        return self
