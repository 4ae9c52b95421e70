"""The kernel for a likelihood: each round is a step on its quadratic model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...linalg.precision import DOUBLE
from ...linalg.units import ColumnNorms
from ...structures import Groups
from .descent import Descent
from .duality import Certificate, Fit, certify
from .kernel import Kernel
from .losses import Loss
from .penalty import Penalty
from .quadratic import Reweighted, Root

_MAX_HALVINGS, _MAX_INTERCEPT_STEPS = 40, 200
# The intercept moves by at most this much in a step, and has arrived after this little.
_LONGEST_STEP, _ARRIVED = 2.0, 1e-8
# A round need not solve its model much closer than the model is to the loss.
_FORCING, _LEAST_GAIN = 0.03, 0.5


@dataclass
class Likelihood:
    """A loss on weighted samples. ``spreads`` are the norms of the centred columns."""

    loss: Loss
    weights: Array
    fit_intercept: bool
    spreads: ColumnNorms

    def __call__(self, targets: Array, scores: Array) -> float:
        return float(self.weights[:, 0] @ self.loss(targets, scores))

    def root(self, targets: Array, scores: Array) -> Root:
        """Return the quadratic model at some scores."""
        mean = self.loss.mean(scores)
        return Root(self.loss, targets, mean, self.weights, self.fit_intercept)

    def first_error(self, targets: Array) -> float:
        """Return the norm of the residual that the intercept alone leaves."""
        mean = self.loss.mean(
            self.at_best_intercept(targets, np.zeros(targets.shape))[0]
        )
        return float(np.sqrt(np.sum(self.weights * (targets - mean) ** 2)))

    def at_best_intercept(
        self, targets: Array, scores: Array, intercept: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the scores and the intercept, once that is optimal.

        The scores hold ``intercept`` already; with None they hold none.
        """
        if not self.fit_intercept:
            return scores, np.zeros(targets.shape[1])
        shares = self.weights[:, 0] / self.weights.sum()
        if intercept is None:
            intercept = self.loss.link(shares @ targets) - shares @ scores
            scores = scores + intercept
        for _ in range(_MAX_INTERCEPT_STEPS):
            step = self._intercept_step(shares, targets, self.loss.mean(scores))
            step /= max(1.0, (length := np.abs(step).max()) / _LONGEST_STEP)
            step *= self._safe_share(targets, scores, step) if length > 0.5 else 1.0
            scores, intercept = scores + step, intercept + step
            if np.abs(step).max() < _ARRIVED:
                break
        # Only the differences between classes matter, so their mean is set to zero.
        level = intercept.mean() * self.loss.couples_columns
        return scores - level, intercept - level

    def _safe_share(self, targets: Array, scores: Array, step: Array) -> float:
        limit = (1 + DOUBLE.rounding) * self(targets, scores)
        return _shortened(lambda t: self(targets, scores + t * step), limit)

    def _intercept_step(self, shares: Array, targets: Array, mean: Array) -> Array:
        slope, diagonal = shares @ (targets - mean), shares @ self.loss.variance(mean)
        # A class that does not occur has a mean that is as good as zero.
        slope[
            np.abs(slope) <= DOUBLE.resolution * np.max(shares @ (targets + mean))
        ] = 0.0
        curvature = np.diag(diagonal + 1e-3 * np.abs(slope) + 1e-300)
        if not self.loss.couples_columns:
            return slope / curvature[0]
        curvature += np.diag(1e-10 * diagonal) - (mean.T * shares) @ mean
        return np.linalg.solve(curvature, slope)


@dataclass
class GlmFit(Fit):
    """A fit whose residual is the weighted targets less their means."""

    scores: Array = field(kw_only=True)
    intercept: Array = field(kw_only=True)
    loss: float = field(kw_only=True)


class GlmKernel(Kernel):
    """Minimises a likelihood plus a penalty, by proximal Newton steps."""

    def __init__(self, design: Design, groups: Groups, likelihood: Likelihood) -> None:
        super().__init__(design, groups)
        self.likelihood = likelihood

    def assess(self, targets: Array, penalty: Penalty, coef: Array | None) -> Fit:
        if coef is None:
            coef = np.zeros((self.groups.n_latent, targets.shape[1]))
        return self._from_scores(targets, penalty, coef, self._scores(coef), None)

    def between(
        self, targets: Array, penalty: Penalty, ends: tuple[Fit, Fit], share: float
    ) -> Fit:
        return self.assess(
            targets, penalty, ends[0].coef + share * (ends[1].coef - ends[0].coef)
        )

    def reprice(self, targets: Array, penalty: Penalty, fit: Fit) -> Fit:
        assert isinstance(fit, GlmFit)
        weights = self.likelihood.weights
        errors = targets - self.likelihood.loss.mean(fit.scores)

        def divergence(scale: float) -> float:
            return (
                self.likelihood(targets - scale * errors, fit.scores)
                if scale < 1
                else 0.0
            )

        sizes = weights * (targets + np.abs(errors))
        certificate = certify(
            penalty,
            fit.coef,
            fit.correlation,
            fit.loss,
            self._rounding(float(np.linalg.norm(sizes)), fit.coef),
            divergence,
        )
        certificate.floor = DOUBLE.resolution * float(sizes.sum())
        return replace(fit, certificate=certificate, n_iter=0)

    def _rounding(self, size: float, coef: Array) -> Array | None:
        # An error in a score is a relative error of its mean.
        spreads = self.groups.to_latent(self.likelihood.spreads.values[:, None])
        terms = np.linalg.norm(spreads * coef) / np.sqrt(self.design.shape[0])
        return super()._rounding(size * (1 + terms), 0 * coef)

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
        scores, intercept = likelihood.at_best_intercept(targets, scores, intercept)
        residual = likelihood.weights * (targets - likelihood.loss.mean(scores))
        correlation = self.groups.to_latent(self.design.tdot(residual))
        unknown = Certificate(np.inf, np.inf, np.empty(0))
        fit = GlmFit(
            coef,
            residual,
            correlation,
            unknown,
            scores=scores,
            intercept=intercept,
            loss=likelihood(targets, scores),
        )
        return self.reprice(targets, penalty, fit)

    def _descend(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        wanted: Array,
        tol: float,
        guess: Array | None,
    ) -> Fit:
        assert isinstance(fit, GlmFit)
        root = self.likelihood.root(targets, fit.scores)
        coef = self._improve_model(root, penalty, fit, wanted, tol, guess)
        move = coef - fit.coef
        change = self._scores(move)
        change += (step := root.intercept_step(change))

        def objective(length: float) -> float:
            scores = fit.scores + length * change
            return self.likelihood(targets, scores) + penalty(fit.coef + length * move)

        length = _shortened(
            objective, fit.certificate.objective + fit.certificate.floor
        )
        coef = coef if length == 1 else fit.coef + length * move
        return self._from_scores(
            targets,
            penalty,
            coef,
            fit.scores + length * change,
            fit.intercept + length * step,
        )

    def _improve_model(
        self,
        root: Root,
        penalty: Penalty,
        fit: GlmFit,
        wanted: Array,
        tol: float,
        guess: Array | None,
    ) -> Array:
        """Take a round on the quadratic model, whose coefficients are one column."""
        design = Reweighted(self.design, self.likelihood.spreads, root)
        if self.descent.groups is self.groups:
            self.descent = Descent(design, self.groups.repeated(design.width))
        self.descent.switch_to(design)
        penalty = replace(penalty, groups=self.descent.groups)
        coef, correlation = fit.coef.reshape(-1, 1), fit.correlation.reshape(-1, 1)
        residual = root.deflate(root.residual.ravel().copy())[:, None]
        targets = root.apply(fit.scores.copy())[:, None] + residual
        own = certify(
            penalty, coef, correlation, 0.5 * float(np.vdot(residual, residual))
        )
        # The model has a gap of its own, which is to shrink as much as the true one.
        gap = min(fit.certificate.relative_gap, 1.0)
        gain = np.clip(tol / gap, _FORCING * np.sqrt(gap), _LEAST_GAIN)
        return self.descent.improve(
            targets,
            penalty,
            Fit(coef, residual, correlation, own),
            wanted,
            gain * own.relative_gap,
            None if guess is None else guess.reshape(-1, 1),
        )[0].reshape(fit.coef.shape)


def _shortened(value_at: Callable[[float], float], limit: float) -> float:
    """Halve a step until its value is within a limit."""
    for length in 0.5 ** np.arange(_MAX_HALVINGS):
        if value_at(length) <= limit:
            return float(length)
    return 0.0
