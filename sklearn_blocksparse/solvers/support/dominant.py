"""Finding a dominant component of y: a large offset, or any other few huge groups.

Tolerances, noise floors, step lengths and the prior behind a count are all measured
against y, so such groups hide the others. Their *excess* is most of their coefficients.
Subtracting it leaves the same support and noise, with those groups of ordinary size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.cholesky import inverse_or_zero
from ...linalg.krylov import column_energies
from ...linalg.precision import SINGLE
from ...linalg.rank import IndependentRows
from ...structures import Groups
from .criteria import MIN_EVIDENCE, ModelSelectionCriterion
from .pilot import MAX_STEPS, PilotFit
from .refit import nested_fits

# The gap: the energy of the weakest dominant group over that of the rest of y. A method
# with one scale for all groups, as in the criterion for a count, suffers with no gap at
# all. The others suffer only from a wide one, and learn from the range of sizes below.
NO_GAP, WIDE_GAP = 0.0, 3.0
# A solver's tolerance can hide a rest that has less than this share of the energy of y.
HIDDEN_SHARE = 3e-6
# A pilot fit is worth its time if y has the first share in one group, or the second in
# the columns of one sign whose z-score passes the third. Few ordinary signals have.
_GROUP_SHARE, _SIGNED_SHARE, _STRONG_SCORE = 0.45, 0.65, 2.0
# A bound on the chance that a residual of pure noise seems to hold signal.
_FALSE_ALARM_RATE = 0.05
# A dominant group keeps its error variance times the first number, and times the second
# for each column: enough to be selected, whichever way the error falls.
_KEPT_PER_GROUP, _KEPT_PER_COLUMN = 16.0, 4.0
# The fractions of the rows that the columns of the pilot fit fill, round by round.
_PILOT_FILLS = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
# Bounds on its time: the counts at which it looks for the end of the dominant groups,
# and the levels of dominance that it takes out.
_MAX_SPLITS, _MAX_LEVELS = 256, 3
# A refit starts from a solver's result, so it need not cut the gradient by more.
_REFIT_TOL = 1e-5


@dataclass
class DominantGroups:
    """Finds the excess of signals.

    Attributes
    ----------
    n_parts : int
        2 for (real, imaginary) pairs.
    is_single : bool
        Whether y was rounded to float32. If not, a rest as faint as that may be signal.
    """

    design: Design
    groups: Groups
    rows: IndependentRows
    n_parts: int = 1
    is_single: bool = False

    def residual(self, targets: Array, coef: Array) -> Array:
        """Return y less what some coefficients put into it."""
        return targets - self.design.sparse_dot(coef) if coef.any() else targets

    def is_suspect(self, targets: Array) -> Array:
        """Mask the signals with much of y in one group, or in columns of one sign.

        An offset gives the second in a wavelet basis. The test takes one product.
        """
        scores, n_rows = self._z_scores(targets), len(targets)
        sizes = np.abs(scores)
        signed = scores * sizes * (sizes > _STRONG_SCORE)
        by_part = signed.reshape(-1, self.n_parts, targets.shape[1]).sum(axis=0)
        by_group = self.groups.energies(scores) - self.groups.sizes[:, None]
        is_one_sided = np.abs(by_part).sum(axis=0) > _SIGNED_SHARE * n_rows
        return is_one_sided | (by_group.max(axis=0) > _GROUP_SHARE * n_rows)

    def holds_signal(self, residual: Array) -> Array:
        """Mask the residuals with which some group correlates beyond chance."""
        sizes = self.groups.sizes[:, None]
        tail = np.log(len(sizes) / _FALSE_ALARM_RATE)
        # Laurent and Massart's bound on the tail of a chi-square variable.
        bound = sizes + 2 * np.sqrt(sizes * tail) + 2 * tail
        return (self.groups.energies(self._z_scores(residual)) > bound).any(axis=0)

    def from_pilot(self, targets: Array, gap: float) -> Array:
        """Return the excess that a quick greedy fit shows."""
        excess = np.zeros((self.design.shape[1], targets.shape[1]))
        for _ in range(_MAX_LEVELS):
            fits = self._pilot_fits(targets, gap)
            levels = (self._top_level(targets, fit, gap) for fit in fits)
            if (level := next(filter(np.any, levels), None)) is None:
                break
            excess, targets = excess + level, self.residual(targets, level)
            if not self.is_suspect(targets).any():
                break
        return excess

    def from_fit(self, targets: Array, coef: Array, residual: Array) -> Array:
        """Return the excess of the groups that may have hidden the rest from a fit."""
        criterion, energies = self._criterion(targets), self._energies(coef)
        ids, rest = self._above_last_gap(energies, residual, WIDE_GAP)
        if rest >= HIDDEN_SHARE * criterion.total or criterion.is_exact(rest):
            return 0 * coef
        fit = self._refit(ids, targets, coef)
        if criterion.is_exact(rss := np.sum(fit.residual**2)):
            return 0 * coef
        is_rounding = self.is_single and rss < SINGLE.eps**2 * criterion.total
        if is_rounding and not self.holds_signal(fit.residual).any():
            return 0 * coef
        usual = min(np.delete(energies, ids).max(initial=0.0), rss)
        # The fitted columns absorb part of the rest, and inflate each other's errors.
        n_spare = len(targets) - self.groups.sizes[ids].sum()
        variance = rss * len(targets) / n_spare**2
        return self.beyond(fit.feature_coef, ids, usual, variance)

    def has_signal_beside(self, excess: Array, targets: Array, coef: Array) -> bool:
        """Whether a fit explains more than chance of what the dominant groups leave."""
        groups, dominant = self.groups, self.groups.support(excess)

        def summary(fit: Array) -> tuple[Any, Any, Any]:
            ids, residual = groups.support(fit), self.residual(targets, fit)
            return np.sum(residual**2), groups.sizes[ids].sum(), len(ids)

        alone = summary(self._refit(dominant, targets, coef).feature_coef)
        whole = summary(coef)
        if 2 * (whole[1] - alone[1]) > len(targets) - alone[1]:
            return True  # The criterion cannot score a fit that is not sparse.
        cost = self._criterion(targets).further_description_length(alone, *whole)
        return bool(cost < -MIN_EVIDENCE)

    def beyond(
        self, coef: Array, ids: Array, usual: Array | float, variance: Array | float
    ) -> Array:
        """Return what some groups have beyond a ``usual`` energy and their errors."""
        significant = _KEPT_PER_GROUP + _KEPT_PER_COLUMN * self.groups.sizes
        kept = np.maximum(usual, significant * variance)[:, None] / coef.shape[1]
        # Of signals that share a support, a group may be dominant in only some.
        energies = self.groups.sum(self._squared_norms[:, None] * coef**2)
        factors = np.zeros(energies.shape)
        factors[ids] = 1 - np.sqrt(kept * inverse_or_zero(energies))[ids]
        return coef * self.groups.spread(factors.clip(min=0.0))

    @cached_property
    def _squared_norms(self) -> Array:
        return self.design.column_norms.values**2

    def _energies(self, coef: Array) -> Array:
        """The energy that each group puts into y, going by its columns' norms."""
        return self.groups.sum(self._squared_norms * column_energies(coef.T))

    def _refit(self, ids: Array, targets: Array, start: Array) -> PilotFit:
        """Least squares on some groups, which needs no Gram matrix of an operator."""
        latent = self.groups.to_latent(start)
        fit = PilotFit.start(self.design, self.groups, targets, latent)
        return fit.refit(ids, (_REFIT_TOL, MAX_STEPS))

    def _criterion(self, targets: Array) -> ModelSelectionCriterion:
        exact_tol = self.design.precision.solve_error**2
        return ModelSelectionCriterion(self.rows, targets, len(self.groups), exact_tol)

    def _z_scores(self, vectors: Array) -> Array:
        """Each column's correlation with each vector, over what chance would give."""
        scores = self.design.tdot(vectors)
        if not self.design.has_cheap_norms:
            variance = column_energies(scores) / max(self.design.shape)
            return scores * np.sqrt(inverse_or_zero(variance))
        scores *= np.sqrt(inverse_or_zero(self._squared_norms))[:, None]
        return scores * np.sqrt(
            len(vectors) * inverse_or_zero(column_energies(vectors))
        )

    def _above_last_gap(
        self, energies: Array, residual: Array, gap: float
    ) -> tuple[Array, float]:
        """The groups above the last gap, if there is one, and the energy below it."""
        ranked = np.argsort(-energies)
        energies = np.append(energies[ranked], 0.0)
        rest = np.vdot(residual, residual) + energies[::-1].cumsum()[::-1]
        is_sparse = self.groups.sizes[ranked].cumsum() <= len(residual) // 2
        is_gap = is_sparse & (energies[:-1] > gap * rest[1:])
        count = np.flatnonzero(is_gap).max(initial=-1) + 1
        return ranked[:count], float(rest[count])

    def _pilot_fits(self, targets: Array, gap: float) -> Iterator[PilotFit]:
        """Fill ever more rows; yield the fits that show the gap, or else the last."""
        groups, fit = self.groups, PilotFit.start(self.design, self.groups, targets)
        weights = inverse_or_zero(groups.sum(self._squared_norms))
        chosen, found = np.zeros(0, dtype=np.intp), None
        for fill in _PILOT_FILLS:
            if gap and found is None and fill == _PILOT_FILLS[-1]:
                return  # The dearest round is only for seeing below a gap.
            scores = weights * fit.correlations() ** 2
            scores[chosen] = np.inf
            ranked = np.argsort(-scores)
            ranked = ranked[groups.sizes[ranked].cumsum() <= fill * len(targets)]
            if len(ranked) <= len(chosen):
                continue
            chosen, fit = ranked, fit.refit(ranked)
            energies = self._energies(fit.feature_coef)
            if len(self._above_last_gap(energies, fit.residual, gap)[0]):
                found = fit
                if gap:
                    yield found
            # With rows to spare, signal that is still missing would show plainly.
            is_tall = len(targets) > len(fit.coef)
            if is_tall and not self.holds_signal(fit.residual).any():
                break
        if found and not gap:
            yield found

    def _top_level(self, targets: Array, fit: PilotFit, gap: float) -> Array:
        """The excess, if the evidence favours two variances of signal over one."""
        groups, criterion = self.groups, self._criterion(targets)
        norms = np.sqrt(self._energies(coef := fit.feature_coef))
        ranked, counts, ranks, rss = nested_fits(
            self.design, groups, criterion, norms, start=coef
        )
        gains = -np.diff(rss) / np.diff(counts)
        splits = 1 + np.flatnonzero(gains > gap * rss[1:])[:_MAX_SPLITS, None]
        one_level = criterion.description_length(rss, ranks, counts)
        two_levels = one_level[splits] + criterion.further_description_length(
            (rss[splits], ranks[splits], counts[splits]), rss, ranks, counts
        )
        two_levels[counts <= counts[splits]] = np.inf
        if two_levels.min(initial=np.inf) > one_level.min() - MIN_EVIDENCE:
            return 0 * coef
        row, end = np.unravel_index(two_levels.argmin(), two_levels.shape)
        split = splits[row, 0]

        # Collinear columns have large errors, and must not be taken for dominant.
        errors = fit.noise_responses(n_probes := 4)
        inflation = self._energies(errors) / (n_probes * groups.sizes)
        variance = np.maximum(inflation, 1.0) * rss[end] / (len(targets) - ranks[end])
        per_column = (rss[split] - rss[end]) / (ranks[end] - ranks[split])
        usual = rss[split] if gap else per_column * groups.sizes
        return self.beyond(coef, ranked[: counts[split]], usual, variance)
