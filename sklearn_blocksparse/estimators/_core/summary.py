"""What a fitted estimator tells a wrapper that has to judge its residuals."""

from dataclasses import dataclass

from ..._typing import Array
from ...operators import OrthonormalBasis
from ...structures import Groups


@dataclass(frozen=True)
class FitSummary:
    """The form of a fit, whatever the estimator.

    Attributes
    ----------
    coef : ndarray of shape (n_signals, n_columns)
        The coefficients, in ``basis`` if there is one. ``groups`` refers to them.
    smooth_grid : tuple of int or None
        The signal's grid, if the estimator takes neighbouring values to be alike.
    is_included : ndarray of shape (n_groups, n_signals), or None
        The groups that stand out from the noise, if the estimator knows them.
    is_poisson : bool
        Whether y holds counts, whose variance is their mean.
    """

    coef: Array
    groups: Groups
    fit_intercept: bool
    basis: OrthonormalBasis | None = None
    smooth_grid: tuple[int, ...] | None = None
    is_included: Array | None = None
    is_poisson: bool = False
