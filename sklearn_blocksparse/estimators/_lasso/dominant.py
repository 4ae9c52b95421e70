"""Cross-validating beside a dominant component, such as a recording's offset.

It does two kinds of harm. It sets the largest alpha, so a grid that starts there may
never reach the rest of the signal. And it fills the objective, which makes the folds'
problems stiff. So the grid starts where the rest enters, and the folds get a translated
y, which leaves their residuals as they are.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ...operators.paired import from_pairs
from ...solvers.group_lasso import LassoSolver
from ...solvers.group_lasso.terms.regulariser import Regulariser
from ...solvers.support.dominant import NO_GAP, WIDE_GAP, DominantGroups
from ...solvers.support.translation import Translation, translations
from .._core.problem import Problem
from .curve import ValidationCurve

# A rest of the first size beside y makes the folds stiff, and one of the second is lost
# in their rounding, be it signal or noise.
_FAINT, _LOST = 1e-3, 1e-5
# A grid moves for a component that raises the largest alpha by this factor. One of a
# given depth is first tried in place, if it reaches as far below the rest's entry.
_DECADE = 10.0
# A translation holds up to this fraction of the alpha that would drop its groups.
_SAFE_FRACTION = 0.25


class Piece(NamedTuple):
    """What the folds solve for a run of ``alphas``, or for a count of them."""

    problem: Problem
    columns: Array
    regulariser: Regulariser
    largest: float
    alphas: Any


@dataclass
class Signal:
    """Some ``columns`` of a problem's targets, and the ``solver`` on all its rows.

    A translation keeps the losses only roughly, so there is none if ``is_exact``. It
    would change a likelihood altogether.
    """

    problem: Problem
    columns: Array
    solver: LassoSolver
    is_exact: bool

    def on_own_grid(self, count: Any, eps: float | None, fell_short: bool) -> Piece:
        """Return the piece for a grid of depth ``eps``, which may have been tried."""
        whole = self._whole(count)
        if self.solver.likelihood or not (fell_short or self._is_suspect):
            return whole
        if (found := self._translation) is None:
            top = self._entry(WIDE_GAP) if fell_short else whole.largest
            return whole._replace(largest=min(top, whole.largest))
        # Any sparse signal in faint noise has a translation, but no second level.
        entry = self._entry(NO_GAP)
        stays = _DECADE * entry > whole.largest
        stays |= bool(eps and not fell_short and entry > _DECADE * eps * whole.largest)
        if stays and not self._leaves(_LOST):
            return whole
        rest = self._translated(found, count)
        top = min(entry, rest.largest)
        return (whole if self.is_exact else rest)._replace(largest=top)

    def on_given_grid(self, alphas: Array) -> list[Piece]:
        """Split falling alphas into those that need all of y, and the others."""
        whole = self._whole(alphas)
        looks = not (self.solver.likelihood or self.is_exact) and self._is_suspect
        if not (looks and (found := self._translation)):
            return [whole]
        rest = self._translated(found, alphas)
        is_low = alphas <= _SAFE_FRACTION * rest.largest
        pieces = (
            whole._replace(alphas=alphas[~is_low]),
            rest._replace(alphas=alphas[is_low]),
        )
        return [piece for piece in pieces if len(piece.alphas)]

    @cached_property
    def _y(self) -> Array:
        return self.problem.targets[:, self.columns]

    @cached_property
    def _dominant(self) -> DominantGroups:
        return self.problem.dominant_groups(self.solver.design)

    @property
    def _is_suspect(self) -> bool:
        """A spike passes the quick test, and costs the folds far more than a look."""
        return bool(self._dominant.is_suspect(self._y).any()) or self._leaves(_FAINT)

    def _leaves(self, fraction: float) -> bool:
        """Whether there is a translation that leaves at most this fraction of y."""
        found, limit = self._translation, fraction * np.linalg.norm(self._y)
        return found is not None and bool(np.linalg.norm(found.targets) <= limit)

    def _entry(self, gap: float) -> float:
        """The largest alpha once the dominant groups are of ordinary size."""
        excess = self._dominant.from_pilot(self._y, gap)
        rest = self._dominant.residual(self._y, excess)
        # Below the ridge's pull on those groups, others would come in to share it.
        pull = self.solver.regulariser.ridge * self._dominant.groups.norms(excess).max()
        return max(self.solver.largest_alpha(rest), _DECADE * pull)

    @cached_property
    def _translation(self) -> Translation | None:
        design, groups = self.solver.design, self.solver.groups
        terms = self.solver.regulariser
        for each in translations(design, groups, self._y, positive=terms.positive):
            norms = groups.latent_norms(each.shift)
            if norms[np.isinf(terms.weights)].any():
                continue
            # A stronger ridge would drop what is left of the dominant groups.
            limit = _SAFE_FRACTION * self.solver.largest_alpha(each.targets)
            if terms.ridge * norms.max() <= _SAFE_FRACTION * limit:
                return each
        return None

    def _whole(self, alphas: Any) -> Piece:
        largest = self.solver.largest_alpha(self._y)
        terms = self.solver.regulariser
        return Piece(self.problem, self.columns, terms, largest, alphas)

    def _translated(self, translation: Translation, alphas: Any) -> Piece:
        problem, scales = self.problem, self.solver.scales
        coef = self.solver.groups.to_features(translation.shift)
        coef = coef if scales is None else coef * scales[:, None]
        y = problem.raw_targets[:, self.columns] - problem.raw_design.dot(coef)
        rest = replace(problem, y=y if problem.n_parts == 1 else from_pairs(y))
        largest = self.solver.largest_alpha(translation.targets)
        norms = self.solver.groups.latent_norms(translation.shift)
        terms = replace(self.solver.regulariser, shift_norms=norms)
        return Piece(rest, np.arange(len(self.columns)), terms, largest, alphas)


class JoinedCurve:
    """The traced curves of a signal's pieces, as one."""

    def __init__(self, pieces: list[ValidationCurve]) -> None:
        self.grid = np.concatenate([piece.grid for piece in pieces])
        self.losses = np.concatenate([piece.losses() for piece in pieces])
        self.is_at_knot = np.concatenate([piece.is_at_knot for piece in pieces])
        self.largest, self.lowest = pieces[0].largest, pieces[-1]
