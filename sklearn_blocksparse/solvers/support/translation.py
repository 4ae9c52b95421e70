"""Taking most of a dominant component, such as an offset, out of a convex problem.

The optimality conditions of a sum of norms see only the direction of an active group.
Subtracting a part of that group from w, and its image from y, therefore leaves the rest
of the solution as it is, in a problem whose tolerances and steps suit that rest.
"""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...structures import Groups
from .pilot import PilotFit

# A penalty less far below the largest leaves no room for a harmful dominant part. The
# solvers bear more where X is tall.
_MIN_RATIO, _MIN_TALL_RATIO = 3e3, 1e5
# A translation must shrink y by the first factor to be worth its checks. If no other
# group is going to be fitted, the problem is easy, and it takes the second.
_MIN_DOMINANCE, _MIN_LONE_DOMINANCE = 10.0, 1e3
# A dominant group keeps so many times the largest of the others. If the solution then
# turns it round, as coherent columns can, the next margin is tried.
_MARGINS = 4.0, 100.0
# Each realignment gains about a digit in the groups' directions. Only a group that does
# not dominate after all takes more of them than this.
_MAX_REALIGNMENTS = 12
# The pilot fit takes the groups within this fraction of the best correlation, for as
# long as each round leaves at most the second fraction of the residual.
_ENTRY, _PROGRESS = 0.4, 0.75
# Over several rounds it must do better, to end soon on an ordinary signal.
_MEAN_PROGRESS = 0.55
# Correlations below this fraction of the residual make too little progress for a refit.
_FAINT = 0.35
# Columns that cost a product each are fitted by conjugate gradients: in each round to
# this accuracy, within so many steps.
_ROUGH_SOLVE = 0.1, 2


class Translation:
    """A problem in w minus the latent coefficients ``shift``, whose y is ``targets``.

    A solution plus the shift solves the original problem if, in each shifted group, the
    two point the same way. A shift of None leaves the problem as it is. An l1 term or a
    sign constraint ``needs_signs``: each shifted value must then keep its sign too.
    """

    def __init__(
        self,
        design: Design,
        groups: Groups,
        y: Array,
        shift: Array | None = None,
        needs_signs: bool = False,
    ) -> None:
        self.design, self.groups, self.y = design, groups, y
        self.needs_signs = needs_signs
        self.shift, self.targets = np.zeros((groups.n_latent, y.shape[1])), y
        self.n_realignments_left = 0 if shift is None else _MAX_REALIGNMENTS
        if shift is not None:
            self._move_to(shift)

    def _move_to(self, shift: Array) -> None:
        self.shift = shift
        self.targets = self.y - self.design.dot(self.groups.to_features(shift))

    def misalignment(self, coef: Array) -> float:
        """Return one minus the least cosine between a shifted group and its shift."""
        groups = self.groups
        if self.needs_signs and (coef * self.shift <= 0)[self.shift != 0].any():
            return 1.0
        shifts, norms = groups.latent_norms(self.shift), groups.latent_norms(coef)
        products = groups.sum_latent(np.sum(coef * self.shift, axis=1))
        cosines = products * inverse_or_zero(shifts * norms)
        return 1 - float(cosines[shifts > 0].min(initial=1.0))

    def realign(self, coef: Array, tol: float) -> Array | None:
        """Turn the shift towards ``coef + shift``, and return what ``coef`` becomes.

        Return None, and change nothing, if the misalignment is within ``tol`` or is so
        large that the shift was wrong.
        """
        if not (self.n_realignments_left and tol < self.misalignment(coef) < 0.5):
            return None
        self.n_realignments_left -= 1
        groups, total = self.groups, coef + self.shift
        lengths = inverse_or_zero(groups.latent_norms(total))
        self._move_to(total * groups.to_rows(groups.latent_norms(self.shift) * lengths))
        return total - self.shift


def may_be_dominated(design: Design, ratio: float) -> bool:
    """Whether a penalty that is ``ratio`` times below the largest calls for a look."""
    is_tall = design.shape[0] > 2 * design.shape[1]
    return ratio > (_MIN_TALL_RATIO if is_tall else _MIN_RATIO)


def translations(
    design: Design,
    groups: Groups,
    y: Array,
    strengths: Array | float = 0.0,
    *,
    sigma: float = 0.0,
    positive: bool = False,
    l1: float = 0.0,
    ridge: float = 0.0,
    rough: Array | None = None,
) -> Iterator[Translation]:
    """Yield ever more cautious translations; none if nothing dominates y.

    A lasso's ``strengths``, ``l1`` and ``ridge``, or a residual norm ``sigma``, shrink
    the dominant groups, so those keep more. ``rough`` is a lasso's fit to start from.
    """
    if design.has_cheap_norms:
        squares = groups.sum_latent(groups.to_latent(design.column_norms.values**2))
    else:
        # One norm for all, from the gain of X on the direction that y favours.
        correlation = design.tdot(y)
        gain = np.sum(design.dot(correlation) ** 2) / (np.sum(correlation**2) or 1.0)
        squares = gain * groups.sizes * min(1.0, design.shape[0] / design.shape[1])
    strengths, needs_signs = strengths + l1 * np.sqrt(groups.sizes), positive or l1 > 0
    scales = np.sqrt(inverse_or_zero(squares / groups.sizes))
    coef, rest = _leading_groups(PilotFit.start(design, groups, y, rough), scales)
    norms, fill = groups.latent_norms(coef), np.count_nonzero(coef) / y.size
    if not 0 < fill <= 0.5:
        return
    # A fit that fills the rows hides the other groups from the residual.
    rest /= (1 - fill) ** 3
    y_norm, root = np.linalg.norm(y), np.sqrt(np.count_nonzero(norms))
    shrinkage = np.maximum(sigma / root, scales * (strengths + ridge * norms))
    dominance = _MIN_DOMINANCE if (rest > shrinkage).any() else _MIN_LONE_DOMINANCE
    if not rest:  # The fit is exact, so its least group sets the scale.
        sizes = norms * inverse_or_zero(scales)
        rest = sizes[sizes > 10 * design.precision.solve_error * sizes.max()].min()
    # The rounding errors of y must stay negligible beside what is left of it.
    least = 0.1 * design.precision.resolution / design.precision.solve_error * y_norm
    for margin in _MARGINS:
        kept = margin * scales * np.maximum(max(rest, least / root), shrinkage)
        factors = np.maximum(norms - kept, 0.0) * inverse_or_zero(norms)
        shift = coef * groups.to_rows(factors)
        if needs_signs:
            shift *= (coef if positive else np.abs(coef)) > groups.to_rows(kept)
        if not shift.any():
            return
        translation = Translation(design, groups, y, shift, needs_signs)
        if dominance * np.linalg.norm(translation.targets) > y_norm:
            return
        yield translation


def _leading_groups(start: PilotFit, scales: Array) -> tuple[Array, float]:
    """Add groups to a pilot fit for as long as that goes quickly; return its values.

    Also return the norm of the largest part of y that another group would explain.
    """
    fit, groups, y = start, start.groups, start.targets
    limit = remaining = np.linalg.norm(fit.residual)
    exact = fit.design.precision.solve_error * np.linalg.norm(y)
    while True:
        scores = scales * fit.correlations()
        sizes = groups.latent_norms(fit.coef) * inverse_or_zero(scales)
        chosen = np.maximum(scores, sizes) > _ENTRY * scores.max()
        if fit is start and sizes.any():
            # Many groups are about to enter a lasso, until its bias is removed.
            chosen = sizes > 0
        is_faint = np.linalg.norm(scores[chosen]) < _FAINT * remaining
        if is_faint or not 0 < 2 * groups.sizes[chosen].sum() <= len(y):
            return fit.coef, scores.max()
        new = fit.refit(np.flatnonzero(chosen), _ROUGH_SOLVE)
        if (remaining := np.linalg.norm(new.residual)) <= exact:
            return new.coef, 0.0
        if remaining > _PROGRESS * limit:
            return fit.coef, scores.max()
        fit, limit = new, min(remaining, _MEAN_PROGRESS * limit)
