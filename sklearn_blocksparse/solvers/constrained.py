"""Least squares inside norm balls, and least total variation near the data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..linalg import DenseDesign, Design, PseudoInverse, least_squares
from ..linalg.derived import Identity
from ..linalg.splitting import Term, admm, is_direct
from ..structures.balls import L1Ball, L2Ball, LinfBall, NormBall, TVBall
from . import active_set
from .solution import Solution, Tick, no_tick

_SHORTCUTS: dict[type, Callable[..., Array | None]] = {
    L1Ball: active_set.in_l1_ball,
    L2Ball: active_set.in_l2_ball,
    LinfBall: active_set.in_linf_ball,
}
# A map this small is applied faster as a dense matrix.
_SMALL_ENTRIES = 2**16
_EQUALITY_EMPHASIS = 30.0
# The default accuracy with and without an exact linear step.
_DIRECT_TOL, _LINEARISED_TOL = 1e-8, 1e-5


@dataclass
class Bound:
    """The constraint that ``analysis @ w`` lies in the simple set of a ball."""

    ball: NormBall
    analysis: Design

    def restrict(self, columns: Array) -> "Bound":
        """Return the bound on signals that are zero off some columns."""
        analysis = self.analysis.restrict(columns)
        is_small = analysis.gram_is_cheap and np.prod(analysis.shape) <= _SMALL_ENTRIES
        if is_small and not isinstance(analysis, Identity):
            analysis = DenseDesign(analysis.to_array())
        return Bound(self.ball, analysis)

    def holds(self, coef: Array) -> bool:
        """Whether ``coef`` is inside."""
        return self.ball.measure(self.analysis.dot(coef)) <= self.ball.radius


def _default_tol(
    design: Design, tol: float | None, direct: float = _DIRECT_TOL
) -> float:
    if tol is None:
        return direct if is_direct(design) else _LINEARISED_TOL
    return tol


def constrained_least_squares(
    design: Design,
    bounds: list[Bound],
    targets: Array,
    start: Array | None = None,
    *,
    tol: float | None,
    max_iter: int,
    tick: Tick = no_tick,
) -> Solution:
    """Minimise ``||y - X w||`` for one signal, inside every bound."""
    zero = np.zeros((design.shape[1], 1))
    plain = [bound for bound in bounds if isinstance(bound.analysis, Identity)]
    if not zero.size or not targets.any() or any(not b.ball.radius for b in plain):
        return Solution(zero, 1, True)
    if is_direct(design):
        free = least_squares(design, targets)
        if all(bound.holds(free) for bound in bounds):
            return Solution(free, 1, True)
        if len(bounds) == len(plain) == 1 and plain[0].ball.n_parts == 1:
            ball, pull = plain[0].ball, design.tdot(targets)[:, 0]
            coef = _SHORTCUTS[type(ball)](design.gram(), pull, free[:, 0], ball.radius)
            if coef is not None:
                return Solution(coef[:, None], 1, True)

    terms = [Term(design, lambda v, t: (v + t * targets) / (1 + t))]
    terms += [Term(bound.analysis, bound.ball.clip) for bound in bounds]
    coef, copies, n_iter, converged = admm(
        terms,
        zero if start is None else start,
        step=3.0,
        tol=_default_tol(design, tol),
        max_iter=max_iter,
        tick=tick,
    )
    for bound, copy in zip(bounds, copies[1:], strict=True):
        if isinstance(bound.analysis, Identity):
            # Only the projected copy has exact zeros.
            coef = copy
    for bound in bounds:
        coef = bound.ball.pull_inside(coef, bound.analysis, keep_zeros=bool(plain))
    return Solution(coef, n_iter, converged)


def least_variation(
    inverse: PseudoInverse,
    variation: TVBall,
    targets: Array,
    *,
    sigma: float,
    tol: float | None,
    max_iter: int,
    tick: Tick = no_tick,
) -> Solution:
    """Minimise the total variation with ``||y - X w|| <= sigma``.

    If no w gets that close, choose among the least-squares solutions.
    """
    design = inverse.design
    reachable, sigma = inverse.reachable(targets, sigma)
    flat = np.tile(np.eye(variation.n_parts), (design.shape[1] // variation.n_parts, 1))
    image = design.dot(flat)
    level = least_squares(DenseDesign(image), reachable)
    if np.linalg.norm(reachable - image @ level) <= sigma + 1e-12 * np.linalg.norm(
        targets
    ):
        return Solution(flat @ level, 1, True)

    near, analysis, start = (
        L2Ball(sigma),
        variation.analysis(len(flat)),
        inverse(reachable),
    )
    # The unit of the variation is free: this one makes a step of 1 about right.
    unit = (
        0.1
        * np.abs(start).mean()
        * np.vdot(reachable, reachable)
        / np.vdot(start, start)
    )
    terms = [
        Term(
            design,
            lambda v, t: reachable + near.clip(v - reachable),
            1.0 if sigma else _EQUALITY_EMPHASIS,
        ),
        Term(analysis, lambda v, t: variation.shrink(v, t * unit)),
    ]
    coef, _, n_iter, converged = admm(
        terms,
        start,
        step=1.0,
        # A linear programme gains its last digit only slowly.
        tol=_default_tol(design, tol, 10 * _DIRECT_TOL),
        max_iter=max_iter,
        tick=tick,
    )
    residual = reachable - design.dot(coef)
    return Solution(coef + inverse(residual - near.clip(residual)), n_iter, converged)
