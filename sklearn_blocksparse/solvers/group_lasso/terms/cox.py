"""Cox's partial likelihood, a loss that couples the rows through their risk sets."""

from copy import copy

import numpy as np

from ...._typing import Array
from .losses import Loss
from .risk_root import Distances, RiskSetRoot, RunDistances
from .risk_sets import LOG_ZERO, RiskSetHessian, RiskSets, log_cumsum, safe_log
from .root import Root


class Cox(Loss):
    """Minus the log partial likelihood. The targets are 1 for an event, else 0.

    Each event makes the cumulative hazard jump by its weight over the risk in its set.
    By Efron's rule, the k-th of m tied events has their mean weight, and k / m of the
    risk of each has left its set. A row's mean is its risk times the hazard it has met.
    """

    couples_rows = counts_events = True
    # Most of it is the log of the risk sets' sizes.
    reducible_share = 0.05
    extreme_prediction = "a hazard ratio of 0 or infinity"
    reported_factor = 2.0
    # What ``weighted`` derives from the weights, with a column for each problem.
    terms: dict[str, Array]

    def __init__(self, sets: RiskSets, is_efron: bool) -> None:
        self.sets, self.is_efron = sets, is_efron and len(sets.firsts) < len(sets.ends)
        # A jump falls on the rows up to a position: under Efron's rule, one part on the
        # whole risk set and another on the rows before the tie.
        reach = np.r_[sets.ends, sets.starts - 1] if self.is_efron else sets.ends
        self._by_time = np.argsort(-reach, kind="stable")
        # A row has met the jumps that reach its position, which come first in time.
        n_short = np.cumsum(np.bincount(reach + 1, minlength=len(sets.order)))
        n_met = np.empty_like(sets.order)
        n_met[sets.order] = len(reach) - n_short[: len(n_met)]
        self._last_met, self._is_at_risk = np.maximum(n_met - 1, 0), n_met[:, None] > 0

    def balancing_key(self) -> Array:
        return self.sets.times

    def weighted(self, weights: Array, n_copies: int = 1) -> "Cox":
        sets, own = self.sets, weights.take(self.sets.event_rows, 0)
        is_present, shares, tie_weights = np.sign(own), own, sets.tie_sums(own)
        terms, remaining = {}, tie_weights
        if self.is_efron:
            counts = np.maximum(sets.tie_sums(is_present), 1)
            ranks = np.cumsum(is_present, axis=0) - is_present
            ranks -= ranks[sets.firsts].take(sets.tie_of, 0)
            left, shares = (v / counts * is_present for v in (ranks, tie_weights))
            stay, left = 1 - left, left * (sets.starts > 0)[:, None]
            terms = {
                "stay": stay,
                "left": left,
                "log_parts": safe_log(np.r_[stay, left]),
            }
            remaining = tie_weights * stay
        terms |= {
            "log_weights": safe_log(weights.take(sets.order, 0)),
            "log_presence": LOG_ZERO * (1 - np.sign(weights) * self._is_at_risk),
            # An absent event has a jump of zero, even if its risk set is empty.
            "log_shares": safe_log(shares) + 2 * LOG_ZERO * (1 - is_present),
            "relative_shares": shares / (own + (1 - is_present)),
            # The set's log risk, less the event's score, is at least this on average.
            "log_least": safe_log(remaining) * is_present,
        }
        new = copy(self)
        new.terms = {name: np.tile(each, n_copies) for name, each in terms.items()}
        return new

    def select(self, mask: Array) -> "Cox":
        """Return the loss of the problems that stay in a batch."""
        new = copy(self)
        new.terms = {k: v.compress(mask, axis=1) for k, v in self.terms.items()}
        return new

    def mean(self, scores: Array) -> Array:
        z = scores.reshape(len(self.sets.order), -1)
        jumps = self.terms["log_shares"] - self._log_set_risks(z)
        if self.is_efron:
            jumps = np.concatenate([jumps, jumps]) + self.terms["log_parts"]
        logs = log_cumsum(jumps.take(self._by_time, 0)).take(self._last_met, 0)
        logs += z
        logs += self.terms["log_presence"]
        return np.exp(logs, out=logs).reshape(scores.shape)

    def link(self, mean: Array) -> Array:
        return np.zeros(mean.shape)

    def variance(self, mean: Array) -> Array:
        return mean

    def __call__(self, targets: Array, scores: Array) -> Array:
        z, rows = scores.reshape(len(self.sets.order), -1), self.sets.event_rows
        excess, losses = self._log_set_risks(z) - self.terms["log_least"], 0 * z
        losses[rows] = self.terms["relative_shares"] * excess - z.take(rows, 0)
        return losses.ravel()

    def curvature(self, targets: Array, weights: Array) -> float:
        # That of the empty model, which is the share of the rows that have an event.
        return float(np.average(targets[:, 0], weights=weights)) or 1.0

    def batch_hessian(self, scores: Array, events: Array) -> RiskSetHessian:
        logs = scores[:, self.sets.order] + self.terms["log_weights"].T
        return RiskSetHessian.of(self.sets, logs.astype(np.float64), events)

    def hessian_root(self, events: Array, scores: Array, residual: Array) -> Root:
        sets, order = self.sets, self.sets.order
        logs = scores[order, 0] + self.terms["log_weights"][:, 0]
        errors = residual[order, 0]
        expected = events[order, 0] - errors
        if not self.is_efron:
            each = Distances.from_logs(logs)
            return RiskSetRoot(order, each, expected * each.rest, errors)
        # Efron's rule thins a tie evenly, which changes only its share of a risk set.
        firsts, run_of = sets.runs
        runs = RunDistances(logs, firsts)
        whole, stay = runs.between.shares[run_of], self.terms["stay"][:, 0]
        thinned = stay * whole / (1 - whole + stay * whole)
        added = np.exp(self.terms["log_shares"][:, 0]) * thinned * (whole - thinned)
        curvatures = expected * runs.within.rest
        curvatures[firsts] = np.add.reduceat(expected, firsts) * runs.between.rest
        curvatures[firsts] += np.bincount(run_of, added, len(firsts))
        return RiskSetRoot(order, runs, curvatures, errors)

    def baseline(self, scores: Array) -> tuple[Array, Array]:
        """Return the event times, and the log cumulative hazard of a score of zero."""
        sets = self.sets
        jumps = self.terms["log_shares"] - self._log_set_risks(scores)
        logs = log_cumsum(jumps[::-1])[::-1, 0]
        is_present = sets.tie_sums(self.terms["relative_shares"])[sets.firsts, 0] > 0
        firsts = sets.firsts[is_present][::-1]
        return sets.times[sets.event_rows[firsts]], logs[firsts]

    def _log_set_risks(self, z: Array) -> Array:
        """Return the log of the total risk in each event's set."""
        sets, terms = self.sets, self.terms
        totals = log_cumsum(z.take(sets.order, 0) + terms["log_weights"])
        logs = totals.take(sets.ends, 0)
        if self.is_efron:
            without_tie = np.exp(totals.take(sets.starts - 1, 0, mode="clip") - logs)
            logs += np.log(terms["stay"] + terms["left"] * without_tie)
        return logs
