"""The subproblem on a working set: FISTA while it is the cheaper, then Newton."""

import numpy as np

from ...._typing import Array
from ....linalg import Centring, Design
from ....structures import Groups
from ..terms.datafit import Datafit
from ..terms.duality import Fit
from ..terms.layout import group_norms
from ..terms.quadratic import ReweightedDesign
from .fista import Fista
from .newton import newton
from .ridge import DenseColumns
from .working_columns import WorkingColumns

# Newton's memory limits: the side of a Cholesky factor, and entries of an implicit X.
_MAX_CHOLESKY_SIDE, _MAX_EXTRACTED_ENTRIES = 4096, 2**23
# The columns of an implicit X with so few entries are cheap to extract.
_SMALL_ENTRIES = 2**12
# Times in microseconds, of which only the ratios matter. A step of FISTA has an
# overhead, and takes time for each coefficient and each entry of its columns.
_STEP_OVERHEAD, _PER_COEFFICIENT, _PER_ENTRY = 90.0, 0.02, 2e-4
# So has Newton's method, which takes time for each product in a factorisation. Active
# sets multiply that by the last number.
_NEWTON_OVERHEAD, _PER_PRODUCT, _ACTIVE_SET_FACTOR = 1200.0, 2.5e-4, 3
# FISTA seldom finishes in fewer steps, so it is skipped if Newton costs no more.
_SETUP_TIME, _STEPS_PER_DIGIT = 1500, 3
# Once it was too slow, it is tried again only if Newton's method costs this much more.
_RETRY = 2.0


class SubproblemSolver:
    """Solves the subproblems on one X, and remembers whether FISTA was too slow."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.groups = design, groups
        is_small = design.shape[0] * design.shape[1] <= _SMALL_ENTRIES
        self.has_cheap_columns = design.has_cheap_columns or is_small
        self.fista = Fista(WorkingColumns(design, groups))
        # Newton's cost, in steps of FISTA, when that was last too slow.
        self.failed_budget, self.newton_has_stalled = 0.0, False

    @property
    def is_stiff(self) -> bool:
        """Whether FISTA has been too slow."""
        return self.failed_budget > 0

    def solve(
        self,
        datafit: Datafit,
        fit: Fit,
        selected: Array,
        max_gap: Array,
        last_gap: Array,
    ) -> Array:
        """Return better coefficients, which are zero outside the selected groups."""
        n_columns = selected @ self.groups.sizes
        union = np.logical_or.reduce(selected)
        step_time = self._step_time(fit, union)
        budget = self._newton_time(datafit, fit, n_columns) / step_time
        can_finish = not self.newton_has_stalled and self.newton_is_affordable(
            datafit, fit, selected[n_columns.argmax()]
        )
        self.newton_has_stalled = False
        digits = np.log10(np.maximum(fit.certificate.gap / max_gap, 1).max())
        # Extracting columns from an implicit X is costly, so FISTA goes first.
        is_quick = (
            self.has_cheap_columns
            and budget < _SETUP_TIME / step_time + _STEPS_PER_DIGIT * digits
        )
        coef, is_open = fit.coef.copy(), np.ones(len(selected), bool)
        if not (can_finish and (is_quick or budget <= _RETRY * self.failed_budget)):
            may_rotate = not fit.penalty.is_sparse_within_groups
            self.fista.columns.include(union, datafit, may_rotate)
            is_limited = can_finish and self.has_cheap_columns
            coef, is_open = self.fista.run(
                datafit, fit, max_gap, last_gap, budget if is_limited else np.inf
            )
            if is_open.mean() > 0.5:
                self.failed_budget = budget if is_limited else np.inf
            selected = selected | (group_norms(self.groups, coef) > 0)
        for problem in np.flatnonzero(is_open * can_finish):
            mask = np.arange(len(selected)) == problem
            one = datafit.select(mask), fit.select(mask)
            ids = np.flatnonzero(selected[problem])
            self._newton(*one, ids, coef[:, problem], max_gap[problem])
        return coef

    def _newton(
        self, datafit: Datafit, fit: Fit, ids: Array, coef: Array, max_gap: Array
    ) -> None:
        """Improve one problem's (width, rows) ``coef`` in place, by Newton's method."""
        rows, groups = self.groups.positions(ids), Groups(self.groups.sizes[ids])
        index, start = self.groups.index[rows], coef[:, rows].T
        design = self.design.restrict(index)
        if datafit.scales is not None:
            design = design.scaled(datafit.scales[0, index])
        targets = datafit.targets[:, 0].T
        if datafit.loss is not None:
            # The quadratic model has all classes in one column.
            point, groups = fit.point, groups.repeated(len(coef))
            root = datafit.hessian_root(datafit.scores(point.product, point.intercept))
            # Its gap may be only half of the likelihood's.
            max_gap = 0.5 * max_gap
            design, start = ReweightedDesign(design, root), start.reshape(-1, 1)
            residual = root.deflate(root.residual.ravel().copy())
            targets = (root.apply(point.product[:, 0].T.astype(float)) + residual)[
                :, None
            ]
        elif datafit.weights is not None:
            n_parts = max(datafit.n_intercepts, 1)
            weights = datafit.weights[0, ::n_parts].astype(float)
            centring = Centring(
                len(weights), datafit.n_intercepts > 0, weights, n_parts
            )
            design, targets = centring.transform(design), centring.apply(targets)
        columns = DenseColumns(design.to_array().T, groups)
        penalty = fit.penalty.subset((0, ids), groups)
        found, has_stalled = newton(columns, penalty, targets, start, max_gap.item())
        self.newton_has_stalled |= has_stalled
        coef[:, rows] = found.reshape(len(rows), -1).T

    def newton_is_affordable(self, datafit: Datafit, fit: Fit, selected: Array) -> bool:
        """Whether Newton's method on some groups is within its memory limits."""
        width = 1 if datafit.loss is None else len(fit.coef)
        n_rows = width * self.design.shape[0]
        n_columns = width * int(self.groups.sizes @ selected)
        side = min(n_rows, n_columns) if fit.penalty.l1 is None else n_columns
        if max(side, int(selected.sum())) > _MAX_CHOLESKY_SIDE:
            return False
        is_no_copy = self.design.has_cheap_columns and width == 1
        return is_no_copy or n_rows * n_columns <= _MAX_EXTRACTED_ENTRIES

    def _step_time(self, fit: Fit, selected: Array) -> float:
        n_columns, n_signals = self.groups.sizes @ selected, fit.coef[..., 0].size
        # A product with several columns costs about as much as three, and then more.
        passes = 1 if n_signals == 1 else 3 + n_signals / 4
        per_column = (
            _PER_COEFFICIENT * n_signals + _PER_ENTRY * passes * self.design.shape[0]
        )
        return float(_STEP_OVERHEAD + n_columns * per_column)

    def _newton_time(self, datafit: Datafit, fit: Fit, n_columns: Array) -> float:
        width = 1 if datafit.loss is None else len(fit.coef)
        n_rows, n_columns = width * self.design.shape[0], width * n_columns
        sides = np.minimum(n_rows, n_columns).astype(float)
        # A Gram matrix of the columns is formed once, and one of the rows in each step.
        grams = np.where(n_columns < n_rows, 0.15 * n_rows, 0.5 * n_columns)
        times = _NEWTON_OVERHEAD + _PER_PRODUCT * sides**2 * (grams + 0.5 * sides)
        factor = _ACTIVE_SET_FACTOR if fit.penalty.is_sparse_within_groups else 1
        return float(factor * times.sum())
