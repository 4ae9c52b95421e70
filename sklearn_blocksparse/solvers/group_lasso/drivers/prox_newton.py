"""Prox-Newton: each iteration solves a subproblem of a likelihood's quadratic model."""

from dataclasses import replace

import numpy as np

from ...._typing import Array
from ....linalg import Design
from ....linalg.precision import DOUBLE
from ....structures import Groups
from ..steps.subproblem import SubproblemSolver
from ..terms.duality import Certificate, Fit, certify
from ..terms.likelihood import Likelihood, backtrack
from ..terms.penalty import Penalty
from ..terms.quadratic import ReweightedDesign
from ..terms.root import Root
from .working_set import WorkingSetSolver

# The forcing term of inexact Newton: the factor by which the model's gap must shrink.
# The model is itself inexact, so that is no less than the first times the root of the
# true gap. It is no more than the second, so that each iteration makes progress.
_FORCING_SCALE, _MAX_FORCING = 0.03, 0.5


class ProxNewtonSolver(WorkingSetSolver):
    """Minimises a likelihood plus a penalty, by proximal Newton steps."""

    def __init__(self, design: Design, groups: Groups, likelihood: Likelihood) -> None:
        super().__init__(design, groups)
        self.likelihood = likelihood

    def _step(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        selected: Array,
        tol: float,
        guess: Array | None,
    ) -> Fit:
        likelihood = self.likelihood
        root = likelihood.hessian_root(targets, fit.scores, fit.residual)
        coef = self._solve_model(root, penalty, fit, selected, tol, guess)
        direction = coef - fit.coef
        score_step = self._scores(direction)
        intercept_step = root.intercept_step(score_step)
        score_step += intercept_step

        def objective(length: float) -> float:
            datafit = likelihood(targets, fit.scores + length * score_step)
            return datafit + penalty(fit.coef + length * direction)

        length = backtrack(objective, fit.certificate.objective + fit.certificate.atol)
        coef = coef if length == 1 else fit.coef + length * direction
        scores = fit.scores + length * score_step
        intercept = fit.intercept + length * intercept_step
        return self._from_scores(targets, penalty, coef, scores, intercept)

    def _solve_model(
        self,
        root: Root,
        penalty: Penalty,
        fit: Fit,
        selected: Array,
        tol: float,
        guess: Array | None,
    ) -> Array:
        """Solve the quadratic model's subproblem, with all classes in one column."""
        design = ReweightedDesign(self.design, self.likelihood.centred_norms, root)
        if self.subproblem.groups is self.groups:
            groups = self.groups.repeated(design.width)
            self.subproblem = SubproblemSolver(design, groups)
        self.subproblem.reweight(design)
        penalty = replace(penalty, groups=self.subproblem.groups)
        coef, correlation = fit.coef.reshape(-1, 1), fit.correlation.reshape(-1, 1)
        guess = None if guess is None else guess.reshape(-1, 1)
        residual = root.deflate(root.residual.ravel().copy())[:, None]
        offset = 0.0 if self.likelihood.offset is None else self.likelihood.offset
        targets = root.apply(fit.scores - offset)[:, None] + residual
        datafit = 0.5 * float(np.vdot(residual, residual))
        certificate = certify(penalty, coef, correlation, datafit)
        start = Fit(coef, residual, correlation, datafit, certificate)
        # The model has a gap of its own, which is to shrink as much as the true one.
        gap = min(fit.certificate.relative_gap, 1.0)
        forcing = np.clip(tol / gap, _FORCING_SCALE * np.sqrt(gap), _MAX_FORCING)
        tol = forcing * certificate.relative_gap
        coef, _ = self.subproblem.solve(targets, penalty, start, selected, tol, guess)
        return coef.reshape(fit.coef.shape)

    def evaluate(self, targets: Array, penalty: Penalty, coef: Array | None) -> Fit:
        if coef is None:
            coef = np.zeros((self.groups.n_latent, targets.shape[1]))
        scores = self.likelihood.with_offset(self._scores(coef))
        return self._from_scores(targets, penalty, coef, scores, None)

    def recertify(self, targets: Array, penalty: Penalty, fit: Fit) -> Fit:
        likelihood, coef = self.likelihood, fit.coef

        def datafit_gap(scale: float) -> float:
            if scale == 1 or likelihood.loss.couples_rows:
                # This bounds the gap of any loss, and needs no fractional targets.
                return (1 - scale) * fit.datafit
            errors = targets - likelihood.loss.mean(fit.scores)
            return likelihood(targets - scale * errors, fit.scores)

        magnitudes = likelihood.weights * targets + np.abs(fit.residual)
        rounding = self._correlation_errors(float(np.linalg.norm(magnitudes)), coef)
        new = certify(
            penalty, coef, fit.correlation, fit.datafit, rounding, datafit_gap
        )
        new.atol = DOUBLE.resolution * float(magnitudes.sum())
        return replace(fit, certificate=new, n_iter=0)

    def _correlation_errors(self, target_norm: float, coef: Array) -> Array | None:
        # An error in a score is a relative error of its mean.
        norms = self.groups.to_latent(self.likelihood.centred_norms.values[:, None])
        score_size = np.linalg.norm(norms * coef) / np.sqrt(self.design.shape[0])
        return super()._correlation_errors(target_norm * (1 + score_size), 0 * coef)

    def _scores(self, coef: Array) -> Array:
        return self.design.sparse_dot(self.groups.to_features(coef))

    def _from_scores(
        self,
        targets: Array,
        penalty: Penalty,
        coef: Array,
        scores: Array,
        intercept: Array | None,
    ) -> Fit:
        likelihood = self.likelihood
        scores, intercept = likelihood.optimise_intercept(targets, scores, intercept)
        residual = likelihood.residual(targets, scores)
        correlation = self.groups.to_latent(self.design.tdot(residual))
        datafit = likelihood(targets, scores)
        unknown = Certificate(np.inf, np.inf, np.empty(0))
        fit = Fit(coef, residual, correlation, datafit, unknown, scores, intercept)
        return self.recertify(targets, penalty, fit)
