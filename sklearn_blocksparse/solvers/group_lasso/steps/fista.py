"""Accelerated proximal gradient steps on a working set, for a whole batch at once."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ...._typing import Array
from ...batch import Batch, iterate_batch
from ...solution import no_tick
from ..terms.datafit import Datafit, Hessian, datafit_gap
from ..terms.duality import Fit, certify
from ..terms.layout import dots, over_width, to_rows
from ..terms.penalty import Metric, Penalty
from .working_columns import WorkingColumns

# The steps between checks of the gap: this share of those so far, within these limits.
_CHECK_SHARE, _MIN_BLOCK, _MAX_BLOCK = 0.3, 3, 8
# A stiffness of 1 suits orthogonal groups. Correlated ones would overshoot at first.
_FIRST_STIFFNESS = 2.0
# One secant can miss the stiffest direction, so a step grows by at most this factor.
_MAX_GROWTH = 2.0
# Iterates in single precision reach this relative gap.
_SINGLE_PRECISION_GAP = 1e-5
# With so many coefficients, they repay a rough run before an exact one.
_MANY_COEFFICIENTS = 5000
# Finished problems leave the batch once they are this share of it, and so many.
_LEAVING_SHARE, _MIN_LEAVING = 0.3, 5
# The rate of descent is judged after this share of the budget.
_TRIAL = 0.25
# Below this relative gap, Newton's method needs only a few factorisations.
_NEWTON_GAP = 2e-2
# The residual is computed afresh after so many checks.
_MAX_CHECKS = 45


@dataclass
class _Iterate(Batch):
    """The quadratic model of some problems, and the state of their descent.

    The units give the objective and the mean curvature of each group a value of one.
    ``ahead`` is the extrapolated point, and ``age`` counts the steps since a restart.
    """

    signal_axis: ClassVar[int] = -2

    penalty: Penalty
    hessian: Hessian
    scales: Array | None
    folds: Array | None
    max_gap: Array
    coef: Array
    norms: Array
    correlation: Array
    value: Array
    chi_square: Array | None
    ahead: Array
    ahead_correlation: Array
    stiffness: Array
    age: Array
    gap: Array
    first_gap: Array
    last_gap: Array
    n_steps: int = 0


class Fista:
    """FISTA in the metric of ``WorkingColumns``. Its step size outlives a run."""

    def __init__(self, columns: WorkingColumns) -> None:
        self.columns, self.stiffness = columns, _FIRST_STIFFNESS

    def run(
        self, datafit: Datafit, fit: Fit, max_gap: Array, last_gap: Array, budget: float
    ) -> tuple[Array, Array]:
        """Minimise the datafit's quadratic model plus the penalty, on the working set.

        Return all coefficients, and a mask of the problems that it gave up on, since
        they would take more than ``budget`` further steps.
        """
        columns, objective = self.columns, fit.certificate.objective
        rough = _SINGLE_PRECISION_GAP * objective
        is_far = fit.certificate.gap > 100 * rough
        if fit.coef[..., 0].size * len(columns.rows) > _MANY_COEFFICIENTS:
            max_gap = np.maximum(max_gap, rough) if is_far.any() else max_gap
        is_rough = (max_gap >= rough).all() and columns.is_dense
        dtype = np.float32 if is_rough else np.float64
        first, factors = self._first_iterate(datafit, fit, max_gap, last_gap, dtype)
        part, is_open = np.empty(first.coef.shape), np.empty(len(max_gap), bool)
        advance = partial(_steps_and_check, columns, columns.metric(dtype), {}, budget)
        stiffness = 0.0
        # A step that overflows is caught by the outer loop's line search.
        with np.errstate(all="ignore"):
            for ids, last, *_ in iterate_batch(advance, first, _MAX_CHECKS, no_tick):
                part[:, ids], is_open[ids] = (
                    last.coef,
                    ~(last.gap <= last.max_gap)[:, 0],
                )
                stiffness += last.stiffness.sum() / len(max_gap)
        self.stiffness = float(stiffness) if stiffness < np.inf else _FIRST_STIFFNESS
        coef = np.zeros(fit.coef.shape)
        coef[..., columns.rows] = (
            columns.rotate(np.where(np.isfinite(part), part, 0), back=True) / factors
        )
        return coef, is_open

    def _first_iterate(
        self, datafit: Datafit, fit: Fit, max_gap: Array, last_gap: Array, dtype: type
    ) -> tuple[_Iterate, Array]:
        """Also return the factors that bring the coefficients to its units."""
        columns, hessian, objective = (
            self.columns,
            fit.point.hessian,
            fit.certificate.objective,
        )
        curvature: Array | float = 1.0
        if hessian.weights is not None:
            weights = hessian.weights.reshape(-1, *hessian.weights.shape[-2:])
            curvature = over_width(weights).mean(axis=-1, keepdims=True) / len(weights)
            precision = np.float32 if columns.is_dense else np.float64
            proba = None if hessian.proba is None else hessian.proba.astype(precision)
            scaled = (hessian.weights / curvature).astype(precision)
            hessian = Hessian(scaled, hessian.n_intercepts, proba)
        if datafit.loss is not None and datafit.loss.couples_rows:
            scores = datafit.scores(fit.point.product, fit.point.intercept)[0]
            events = datafit.weights * datafit.targets[0] / curvature
            hessian = datafit.loss.batch_hessian(scores, events) or hessian
        factors = columns.rms * np.sqrt(curvature / objective)
        row_factors = to_rows(columns.groups, factors)
        penalty = fit.penalty.subset(np.s_[:, columns.ids], columns.groups)
        coef: Array = columns.rotate(fit.coef[..., columns.rows] * row_factors).astype(
            dtype
        )
        correlation = fit.correlation[..., columns.rows] / (row_factors * objective)
        correlation = columns.rotate(correlation).astype(dtype)
        ones: Array = np.ones(objective.shape, dtype)
        gap = fit.certificate.gap / objective
        first = _Iterate(
            penalty.in_units(factors, np.sqrt(objective), dtype),
            hessian,
            None if datafit.scales is None else datafit.scales[:, columns.features],
            datafit.folds if datafit.loss is None else None,
            max_gap / objective,
            coef,
            (fit.certificate.norms[:, columns.ids] * factors).astype(dtype),
            correlation,
            (fit.point.value / objective).astype(dtype),
            None if fit.point.chi_square is None else fit.point.chi_square / objective,
            coef,
            correlation,
            self.stiffness * ones,
            0 * ones,
            gap,
            gap,
            last_gap / objective,
        )
        return first, row_factors


def _steps_and_check(
    columns: WorkingColumns,
    metric: Metric,
    grams: dict[int, Array | None],
    budget: float,
    now: _Iterate,
) -> tuple[_Iterate, Array]:
    """Take a few steps, and mask the problems that leave the batch.

    ``grams`` keeps the Gram matrices that suit a batch of each size.
    """
    if now.folds is not None and grams.get(len(now.gap)) is None:
        grams[len(now.gap)] = columns.grams(now.hessian, now.folds)
    gram, penalty = grams.get(len(now.gap)), now.penalty
    coef, correlation, norms = now.coef, now.correlation, now.norms
    ahead, ahead_correlation = now.ahead, now.ahead_correlation
    stiffness, age = now.stiffness, now.age
    n_steps = min(max(int(_CHECK_SHARE * now.n_steps), _MIN_BLOCK), _MAX_BLOCK)
    for _ in range(n_steps):
        scaled = metric.scaled(stiffness)
        diagonal = scaled.diagonal
        new, norms = penalty.prox(diagonal * ahead + ahead_correlation, scaled, norms)
        change, move = new - coef, new - ahead
        fall = columns.curve(change, now.hessian, now.scales, gram)
        coef, correlation, pushed = new, correlation - fall, diagonal * move
        # The shorter step of Barzilai and Borwein (1988) stands in for backtracking,
        # which would hold up the whole batch.
        rise = (ahead_correlation - correlation) * (coef != 0)
        secant = dots(rise, rise / diagonal) / dots(move, rise)
        stiffness = stiffness * np.fmax(secant, 1 / _MAX_GROWTH)
        # Restart if the momentum points uphill.
        is_downhill = dots(pushed, change) > 0
        momentum, age = is_downhill * age / (age + 3), is_downhill * (age + 1)
        ahead, ahead_correlation = (
            coef + momentum * change,
            correlation - momentum * fall,
        )
    now.stiffness, now.age = stiffness, age
    # The trapezoidal rule is exact for a quadratic.
    now.value = now.value - 0.5 * dots(coef - now.coef, correlation + now.correlation)
    now.coef, now.correlation, now.norms = coef, correlation, norms
    now.ahead, now.ahead_correlation = ahead, ahead_correlation
    now.n_steps += n_steps
    # What the last step gained is less than the gap was, and far cheaper to find.
    gap = dots(pushed, move)
    is_judged = now.n_steps >= _TRIAL * budget
    if is_judged or np.count_nonzero(gap > now.max_gap) <= (1 - _LEAVING_SHARE) * len(
        gap
    ):
        value = np.maximum(now.value, 0)
        part = partial(datafit_gap, value, now.chi_square)
        gap = certify(penalty, coef, correlation, value, part).gap
        now.gap = np.minimum(gap, now.gap)
    # A gap of NaN leaves too.
    is_done = ~(gap > now.max_gap)
    if is_judged:
        rate = np.log(now.first_gap / now.gap) / now.n_steps
        is_slow = np.log(now.gap / now.last_gap) > budget * rate
        is_done |= is_slow & (now.gap < _NEWTON_GAP)
        is_done |= now.n_steps > 2 * budget
    n_done = np.count_nonzero(is_done)
    may_leave = n_done == len(gap) or n_done >= max(
        _LEAVING_SHARE * len(gap), _MIN_LEAVING
    )
    return now, is_done[:, 0] & may_leave
