"""The outer loop: solve on a working set, then add the groups that violate most."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.cholesky import inverse_or_zero
from ....linalg.design import chunks
from ....linalg.precision import DOUBLE
from ....structures import Groups
from ...solution import Tick, no_tick
from ..steps.large_support import IMAGE_TOL, has_large_support, is_large_operator
from ..steps.subproblem import SubproblemSolver
from ..terms.datafit import Datafit, Point, datafit_gap
from ..terms.duality import Fit, certify, correlation_errors
from ..terms.layout import by_columns, dots, to_rows
from ..terms.penalty import Penalty

# Given the groups' norms, it returns the convex penalty that is tangent there to a
# non-convex one (Zou and Li, 2008).
Tangent: TypeAlias = Callable[[Array], Penalty]

# At least this many groups may enter at once: fewer would not repay the pass over X.
_MIN_NEW_GROUPS = 12
# A group enters above this dual norm ratio: just below 1 it is likely to violate next.
_ENTRY_RATIO = 0.95
# While many groups wait to enter, or a tangent is yet to change, a subproblem need
# only shrink the gap by these factors.
_INEXACT_DECREASE, _TANGENT_DECREASE = 0.15, 0.1
# Fewer set the factor to this times their share of the active groups.
_ENTRY_DECREASE = 0.05
# A working set of this share of the columns is solved fully all the same.
_SMALL_SHARE = 0.2
# A likelihood's model is inexact, so its gap shrinks by this times the root of the gap.
_FORCING = 0.03
# A last subproblem is solved a little beyond the tolerance, to be sure of meeting it.
_INNER_TOL = 0.8
# Down to this tolerance, passes over a dense X are in single precision.
_ROUGH_TOL = 1e-4
# From this size, a copy of X in single precision repays a batch.
_LARGE_ENTRIES = 2**16
# Iterations in a row that lower neither the objective nor the gap, before giving up.
_MAX_STALLS, _MAX_HALVINGS = 5, 30
# A penalty further below the correlations than this is lost in rounding.
_MAX_RATIO = 1e16


class WorkingSetSolver:
    """Minimises a datafit plus a penalty, for a batch. Solves on one X share work.

    With ``relax_tol``, a fit that is beyond Newton's method stops at ``IMAGE_TOL``.
    """

    # From zero, a penalty this far below the correlations would let in far too many
    # groups. It is approached by continuation, through a few larger penalties.
    _continuation_ratio = 200.0

    def __init__(self, design: Design, groups: Groups, relax_tol: bool = False) -> None:
        self.design, self.groups, self.relax_tol = design, groups, relax_tol
        self.subproblem = SubproblemSolver(design, groups)
        self.n_independent_rows = float(design.shape[0])
        # Allowing for rounding needs the column norms, so float64 waits for a stall.
        # From then on nothing is left to single precision.
        self._allows_rounding = design.precision != DOUBLE

    def solve(
        self,
        datafit: Datafit,
        penalty: Penalty,
        start: Array | None = None,
        *,
        tol: Array | float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Fit:
        """Iterate until the relative duality gap is at most ``tol``."""
        fit = self.evaluate(datafit, penalty, start, float(np.min(tol)))
        ratios = fit.certificate.dual_norm_ratios
        ratios = ratios if penalty.reach is None else ratios * (penalty.reach == 0)
        factors = np.minimum(ratios.max(axis=-1, keepdims=True), _MAX_RATIO)
        while start is None and factors.max() > self._continuation_ratio:
            factors = np.maximum(factors / self._continuation_ratio**0.5, 1)
            fit = self.recertify(datafit, penalty.scaled(factors), fit)
            fit = self.iterate(datafit, fit, 0.01, max_iter, tick)
            fit = self.evaluate(datafit, penalty, fit.coef, float(np.min(tol)), fit)
        return self.iterate(datafit, fit, tol, max_iter, tick)

    def iterate(
        self,
        datafit: Datafit,
        fit: Fit,
        tol: Array | float,
        max_iter: int,
        tick: Tick,
        tangent: Tangent | None = None,
    ) -> Fit:
        """Go on from a fit, until its ``n_iter`` is at most ``max_iter``.

        A ``tangent`` replaces the penalty in each iteration. The certificate is then
        under the fit's own tangent, and so measures stationarity.
        """
        if tangent is not None:
            fit = self.recertify(datafit, tangent(fit.certificate.norms), fit)
        n_stalls, least_gap = np.zeros(fit.n_iter.shape), fit.certificate.gap
        # A loose gap leaves errors of its square root, so a start gets some steps.
        first_tol = tol if fit.n_iter.any() else np.minimum(tol, _ROUGH_TOL)
        is_open = ~fit.certificate.meets(first_tol)
        while True:
            is_open &= ((n_stalls < _MAX_STALLS) & (fit.n_iter < max_iter))[:, 0]
            if not is_open.any():
                return fit
            tick()
            selected, max_gap = self._select_working_set(datafit, fit, bool(tangent))
            last = fit.certificate
            last_gap = _INNER_TOL * np.maximum(tol * last.objective, last.atol)
            max_gap = np.maximum(max_gap, last_gap)
            coef, some = fit.coef.copy(), (datafit.select(is_open), fit.select(is_open))
            coef[:, is_open] = self.subproblem.solve(
                *some, selected[is_open], max_gap[is_open], last_gap[is_open]
            )
            fit = self._line_search(datafit, fit, coef, tol)
            fit.n_iter = fit.n_iter + is_open[:, None]

            fall, gap = last.objective - fit.certificate.objective, fit.certificate.gap
            least_gap = np.minimum(last.gap, least_gap)
            has_stalled = (fall <= last.atol) & (gap >= least_gap)
            n_stalls = (n_stalls + is_open[:, None]) * has_stalled
            # A full solve that does not halve the gap may be limited by rounding.
            was_full = (max_gap == last_gap) & (max_gap < 0.1 * last.gap)
            is_limited = was_full & (gap > 0.5 * last.gap) & (fall < max_gap)
            if tangent is not None:
                fit = self.recertify(datafit, tangent(fit.certificate.norms), fit)
            is_open = ~fit.certificate.meets(tol)
            self._allows_rounding |= bool((is_limited | has_stalled)[is_open].any())
            if has_stalled[is_open].any():
                self.subproblem.failed_budget = np.inf

    def _select_working_set(
        self, datafit: Datafit, fit: Fit, has_tangent: bool
    ) -> tuple[Array, Array]:
        """Return each problem's mask of groups, and the gap to reach on them."""
        certificate, (n_rows, n_columns) = fit.certificate, self.design.shape
        selected = certificate.norms > 0
        ratios = np.where(selected, 0.0, certificate.dual_norm_ratios)
        n_active = int(selected.sum(axis=1).max())
        group_size = self.groups.n_latent / len(self.groups)
        # The Gram matrix of this many groups costs less than a pass over X.
        n_affordable = np.sqrt(10 * n_columns) / group_size
        n_new = int(max(_MIN_NEW_GROUPS, n_active, n_affordable))
        threshold: Array | float = _ENTRY_RATIO
        # An operator's product costs the same however few groups take part.
        takes_all = is_large_operator(self.design) and not self.subproblem.is_stiff
        if n_new < len(self.groups) and not takes_all:
            nth = np.partition(ratios, -n_new, axis=-1)[:, -n_new, None]
            threshold = np.maximum(nth, _ENTRY_RATIO)
        selected |= ratios >= threshold
        # The more groups enter, the more are likely to follow, and an exact solve would
        # be wasted. A small one costs less than the pass that it may save.
        size = (n_active + n_new) * group_size
        is_cheap = size**3 < 100 * n_rows * n_columns or size < _SMALL_SHARE * n_columns
        n_entering = np.sum(ratios > 1, axis=1, keepdims=True)
        decrease = _ENTRY_DECREASE * n_entering / max(n_active, 1)
        decrease = np.where(
            n_entering > n_new, _INEXACT_DECREASE, decrease * (not is_cheap)
        )
        objective = certificate.objective
        gap = np.minimum(certificate.gap, objective)
        if has_tangent:
            decrease = np.maximum(decrease, _TANGENT_DECREASE)
        if datafit.loss is not None:
            decrease = np.maximum(decrease, _FORCING * np.sqrt(gap / objective))
        return selected, np.minimum(decrease, _INEXACT_DECREASE) * gap

    def _line_search(
        self, datafit: Datafit, fit: Fit, coef: Array, tol: Array | float
    ) -> Fit:
        """Return the fit of new coefficients, each moved back until it is no worse."""
        least_tol, old = float(np.min(tol)), fit.certificate
        limit = old.objective * (1 + 0.01 * least_tol) + old.atol
        for n_left in range(_MAX_HALVINGS, -1, -1):
            new = self.evaluate(datafit, fit.penalty, coef, least_tol, fit)
            is_worse = ~(new.certificate.objective <= limit)
            # Where rounding hides the objective's change, the gap decides.
            is_level = ~is_worse & (
                new.certificate.objective >= old.objective - old.atol
            )
            is_futile = (
                is_level
                & (new.certificate.gap > 2 * old.gap)
                & (n_left == _MAX_HALVINGS)
            )
            if not (is_worse | is_futile).any():
                break
            shorter = fit.coef + 0.5 * (n_left > 1) * is_worse * (coef - fit.coef)
            coef = np.where(is_worse | is_futile, shorter, coef)
        return new

    def evaluate(
        self,
        datafit: Datafit,
        penalty: Penalty,
        coef: Array | None,
        tol: float = 0.0,
        near: Fit | None = None,
    ) -> Fit:
        """Return the certified fit of some coefficients, exact enough for ``tol``.

        None is zero. ``near`` is an earlier fit, whose count of iterations carries on.
        """
        shape = len(datafit.targets), len(penalty.strengths)
        n_entries = self.design.shape[0] * self.design.shape[1]
        may_round = tol >= _ROUGH_TOL and shape[1] > 1 and not self._allows_rounding
        is_rough = (
            may_round and self.design.has_cheap_columns and n_entries >= _LARGE_ENTRIES
        )
        if coef is None:
            coef = np.zeros((*shape, self.groups.n_latent))
            product = np.zeros((*shape, self.design.shape[0]))
        else:
            product = self._product(coef, datafit.scales, is_rough)
        with np.errstate(over="ignore", invalid="ignore"):
            rounded = datafit.in_single_precision if may_round else datafit
            point = rounded.evaluate(product, tol, near.point if near else None)
            correlation = self._correlation(point.residual, datafit.scales, is_rough)
            n_iter = np.zeros((shape[1], 1), int) if near is None else near.n_iter
            return self._certified(datafit, penalty, coef, point, correlation, n_iter)

    def recertify(self, datafit: Datafit, penalty: Penalty, fit: Fit) -> Fit:
        """Certify a fit under another penalty, which needs no pass over X."""
        parts = fit.coef, fit.point, fit.correlation, fit.n_iter
        return self._certified(datafit, penalty, *parts)

    @cached_property
    def _single(self) -> tuple[Array, Array]:
        """X' in single precision with rows of norm one, and the norms that it had."""
        norms = self.design.column_norms.exact
        Xt = np.empty(self.design.shape[::-1], np.float32)
        for part in chunks(len(Xt), 16 * Xt.shape[1]):
            columns = self.design.columns(np.arange(part.start, part.stop)).T
            scales = inverse_or_zero(norms[part, None])
            np.multiply(columns, scales, Xt[part], casting="unsafe")
        return Xt, norms

    def _product(self, coef: Array, scales: Array | None, is_rough: bool) -> Array:
        columns = self.subproblem.fista.columns
        if is_rough and len(columns.ids):
            part = coef[..., columns.rows]
            if np.count_nonzero(part) == np.count_nonzero(coef):
                part = part * to_rows(columns.groups, columns.rms)
                unit = np.abs(part).max() or 1.0
                scales = None if scales is None else scales[:, columns.features]
                return columns.dot(columns.rotate(part / unit), scales) * unit
        features = coef
        if not self.groups.is_contiguous:
            features = by_columns(self.groups.to_features, coef)
        features = features if scales is None else features * scales
        return by_columns(self.design.sparse_dot, features)

    def _correlation(
        self, residual: Array, scales: Array | None, is_rough: bool
    ) -> Array:
        if is_rough:
            (Xt, norms), unit = self._single, np.abs(residual).max() or 1.0
            scaled = (residual / unit).astype(np.float32)
            correlation = by_columns(Xt.__matmul__, scaled) * (norms * unit)
        else:
            correlation = by_columns(
                self.design.tdot, residual.astype(float, copy=False)
            )
        correlation = correlation if scales is None else correlation * scales
        groups = self.groups
        return correlation if groups.is_contiguous else correlation[..., groups.index]

    def _certified(
        self,
        datafit: Datafit,
        penalty: Penalty,
        coef: Array,
        point: Point,
        correlation: Array,
        n_iter: Array,
        gap: Callable[[Array], Array] | None = None,
    ) -> Fit:
        errors = self._correlation_errors(datafit, coef)
        gap = gap or partial(datafit_gap, point.value, point.chi_square)
        certificate = certify(penalty, coef, correlation, point.value, gap, errors)
        certificate.atol = DOUBLE.resolution * datafit.magnitudes[1]
        fit = Fit(coef, point, correlation, penalty, certificate, n_iter)
        if self.relax_tol and (
            self.subproblem.is_stiff or is_large_operator(self.design)
        ):
            is_relaxed = self.is_beyond_newton(datafit, fit)[:, None]
            certificate.atol = (
                certificate.atol + is_relaxed * IMAGE_TOL * certificate.objective
            )
        return fit

    def _correlation_errors(self, datafit: Datafit, coef: Array) -> Array | None:
        """Bound the rounding error of each correlation; None if that is not needed."""
        if not self._allows_rounding:
            return None
        index, norm = self.groups.index, datafit.magnitudes[0]
        terms = self.design.stored_norms[index] * coef
        size = np.sqrt(dots(terms, terms))
        if datafit.loss is not None:
            # An error in a score is a relative error of its mean.
            size = norm * size / np.sqrt(self.design.shape[0])
        return correlation_errors(self.design, norm + size)[..., index]

    def is_beyond_newton(self, datafit: Datafit, fit: Fit) -> Array:
        """Mask the supports so large that only slow gradient steps can fit them."""
        inner, norms = self.subproblem, fit.certificate.norms
        is_beyond = has_large_support(fit.penalty, norms, self.n_independent_rows)
        if is_large_operator(self.design):
            return is_beyond
        for problem in np.flatnonzero(is_beyond):
            is_affordable = inner.newton_is_affordable(datafit, fit, norms[problem] > 0)
            is_beyond[problem] = inner.is_stiff and not is_affordable
        return is_beyond
