"""A second opinion on a result, for columns that the method is not made for."""

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.rank import IndependentRows
from ...structures import Groups
from ..greedy.diagnosis import coherence
from ..greedy.exchange import Exchange, Goal, is_affordable
from ..greedy.model_order import Judge
from ..greedy.refit import fit_groups
from ..greedy.scores import GroupScores
from ..solution import no_tick

# The two opinions may differ by this many times the estimated squared error.
_DISAGREEMENT = 6.0


class Audit:
    """On coherent columns the iteration can settle, sure of itself, on wrong ones."""

    def __init__(self, design: Design, groups: Groups, rows: IndependentRows) -> None:
        self.design, self.groups, self.rows = design, groups, rows

    @cached_property
    def _scores(self) -> GroupScores:
        return GroupScores(self.design, self.groups)

    def passes(
        self, y: Array, coef: Array, support: Array, error: float, has_swung: bool
    ) -> bool:
        """Whether a search over supports ends near ``coef``, given its ``error``."""
        design, groups = self.design, self.groups
        if not has_swung:
            is_dear = not design.has_cheap_norms
            if (
                is_dear
                or not coherence(design, groups, coef, y - design.dot(coef)).across
            ):
                return True
        if not is_affordable(
            design.shape[1], groups.sizes[support].sum(), len(support)
        ):
            return not has_swung
        judge = Judge(self.rows, y, len(groups), 100 * design.precision.dependent)
        found = Exchange(self._scores, Goal(judge), no_tick).search(
            [support[:0], support]
        )
        other = fit_groups(design, groups, np.array(found.ids, dtype=np.intp), y)[0]
        return bool(np.sum((other - coef) ** 2) <= _DISAGREEMENT * error)
