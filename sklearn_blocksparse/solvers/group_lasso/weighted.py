"""The group lasso with weights, where a weight of zero leaves a group free."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.derived import DeflatedDesign
from ...linalg.precision import DOUBLE
from ...structures import Groups
from ..solution import Solution, Tick, no_tick
from .kernel import Fit, Kernel

# A free group that must stay positive cannot be projected out. It gets this share
# of the largest penalty that could matter to it, which moves the objective by
# about the square of that.
_TOKEN_PENALTY = 1e-7
# Rounding, over so small a penalty, can keep the relative gap this high.
_TOKEN_GAP = 1e-6
_ALL_OFF = 1e100


class Reduction:
    """The problem left once the free groups are solved for by least squares."""

    def __init__(self, design: Design, groups: Groups, is_free: Array) -> None:
        self.full_design, self.full_groups = design, groups
        self.design, self.groups = design, groups
        self.kept, free = np.flatnonzero(~is_free), np.flatnonzero(is_free)
        self.rows, self.free_rows = groups.positions(self.kept), groups.positions(free)
        self.deflated: DeflatedDesign | None = None
        if len(free):
            inverse = PseudoInverse(design.restrict(groups.index[self.free_rows]))
            self.design = self.deflated = DeflatedDesign(design, inverse)
            self.groups = groups.subset(self.kept) if len(self.kept) else groups

    def targets(self, targets: Array) -> Array:
        """Return what the free groups leave of the targets, beyond rounding."""
        if self.deflated is None:
            return targets
        rest = self.deflated.deflate(targets)
        rounding = 10 * self.design.precision.resolution * np.linalg.norm(targets)
        return rest * (np.linalg.norm(rest) > rounding)

    def solution(
        self, targets: Array, coef: Array | None, n_iter: int, converged: bool
    ) -> Solution:
        """Complete the kept groups' latent ``coef`` (None is zero) with the rest."""
        groups = self.full_groups
        latent = np.zeros((groups.n_latent, targets.shape[1]))
        solved = True
        if coef is not None:
            latent[self.rows] = coef
        if self.deflated is not None:
            rest = targets - self.full_design.dot(groups.to_features(latent))
            inverse = self.deflated.removed
            latent[self.free_rows] = free = inverse.solve(rest)
            solved = bool(inverse.confirms(rest, free).all())
        active = np.flatnonzero(groups.latent_norms(latent))
        return Solution(
            groups.to_features(latent), n_iter, converged, {}, active, latent, solved
        )


class WeightedLasso:
    """The work on X that signals and alphas share.

    The objective is ``||y - X w||^2 / (2 n_samples) + alpha sum weight_g ||w_g||``.
    """

    def __init__(
        self,
        design: Design,
        groups: Groups,
        weights: Array,
        n_samples: float,
        positive: bool,
    ) -> None:
        self.n_samples, self.positive = n_samples, positive
        self.reduction = Reduction(design, groups, (weights == 0) & (not positive))
        self.weights = weights[self.reduction.kept]
        self.token = np.zeros(len(self.weights))
        if not self.weights.all():
            sizes = np.sqrt(np.maximum(groups.sum(design.squared_column_norms()), 0))
            self.token = _TOKEN_PENALTY * sizes * (weights == 0)

    def _kernel(self) -> Kernel:
        return Kernel(self.reduction.design, self.reduction.groups, self.positive)

    def _penalties(self, alpha: float, targets: Array) -> Array:
        penalties = self.n_samples * alpha * self.weights
        penalties += self.token * np.linalg.norm(targets)
        # Only a group that cannot correlate with y is still at zero.
        return np.where(penalties > 0, penalties, 1.0)

    def largest_alpha(self, targets: Array) -> float:
        """Return the least alpha at which every penalised group is zero."""
        if not self.weights.any():
            return 0.0
        reduced = self.reduction.targets(targets)
        penalties = self._penalties(_ALL_OFF, reduced)
        fit = self._kernel().solve(reduced, penalties, tol=1e-8, max_iter=100)
        pressure = fit.certificate.pressure[self.weights > 0]
        return float(pressure.max() * _ALL_OFF)

    def path(
        self,
        targets: Array,
        alphas: Array,
        start: Array | None = None,
        *,
        tol: float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Iterator[Solution]:
        """Solve for each alpha in turn, starting from the solutions before it."""
        reduction = self.reduction
        reduced = reduction.targets(targets)
        if not len(self.weights):
            for _ in alphas:
                yield replace(
                    reduction.solution(targets, None, 1, True),
                    details={"dual_gap": 0.0},
                )
            return
        if start is not None:
            is_useful = alphas[0] < (1 - DOUBLE.rounding) * self.largest_alpha(targets)
            start = start[reduction.rows] if is_useful else None
        enough = max(tol, _TOKEN_GAP) if self.token.any() else tol
        kernel, fits = self._kernel(), deque[Fit](maxlen=2)
        for i, alpha in enumerate(alphas):
            penalties = self._penalties(alpha, reduced)
            if not fits:
                fit = kernel.solve(
                    reduced, penalties, start, tol=tol, max_iter=max_iter, tick=tick
                )
            else:
                guess = fits[-1].coef
                if len(fits) == 2:
                    guess = self._extrapolate(
                        fits[0].coef, guess, alphas[i - 2 : i + 1]
                    )
                fit = kernel.follow(
                    reduced,
                    penalties,
                    fits[-1],
                    guess,
                    tol=tol,
                    max_iter=max_iter,
                    tick=tick,
                )
            fits.append(fit)
            solution = reduction.solution(
                targets, fit.coef, fit.n_iter, fit.certificate.meets(enough)
            )
            yield replace(
                solution, details={"dual_gap": fit.certificate.gap / self.n_samples}
            )

    def _extrapolate(self, earlier: Array, last: Array, alphas: Array) -> Array:
        """Continue each group's norm along the line through the last two solutions."""
        groups = self.reduction.groups
        before, now = groups.latent_norms(earlier), groups.latent_norms(last)
        old_step, new_step = np.diff(alphas)
        if not abs(new_step) < 2 * abs(old_step):
            return last
        ahead = np.maximum(now + new_step / old_step * (now - before), 0.0)
        growth = np.divide(ahead, now, out=np.zeros(len(now)), where=now > 0)
        return last * growth.repeat(groups.sizes)[:, None]

    def solve(
        self,
        targets: Array,
        alpha: Array,
        start: Array | None = None,
        *,
        tol: float,
        max_iter: int,
        tick: Tick = no_tick,
    ) -> Solution:
        """Solve for one alpha, given once per target."""
        path = self.path(
            targets, alpha[:1], start, tol=tol, max_iter=max_iter, tick=tick
        )
        return next(path)
