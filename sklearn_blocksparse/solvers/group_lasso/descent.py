"""One round on a few groups: gradient steps while they are cheaper, then Newton's."""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array
from ...linalg import Design
from ...structures import Groups
from .costs import newton_in_steps
from .duality import Certificate, Fit
from .fista import CHECK_EVERY, Fista
from .newton import Point, newton
from .penalty import Penalty
from .working_set import WorkingSet

_NEWTON_STEPS, _FISTA_STEPS = 30, 300
# Newton's limits: the side of a factor, and dense entries taken from a lazy X.
_NEWTON_SIDE, _NEWTON_ENTRIES = 4096, 2**23
# From a gap this small, Newton's method needs only a few factors.
_NEAR = 3e-2
# Gradient steps are not tried unless those factors would pay for so many of them.
_LEAST_STEPS = 24
# To get near, they may cost this many times as much.
_PATIENCE = 3
# Once near, their rate is judged only after they have cost this share of it.
_TRIAL = 0.2
# They need a lower gap than Newton's steps do to leave the idle groups at zero.
_SHARPER = 0.15


class Descent:
    """Improves fits on one X, and learns which method suits it."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self.design, self.groups = design, groups
        self.work, self.fista = WorkingSet(design, groups), Fista()
        # Whether gradient steps have failed to get near, and to finish.
        self.is_stiff = self._was_slow = False
        self._last: Point | None = None

    def switch_to(self, design: Design) -> None:
        """Go on with other weights on the same columns."""
        self.design, self.work.design, self._last = design, design, None
        self.work.clear()
        self.work.is_brief = True

    def forget(self) -> None:
        """Drop what belongs to the last targets and penalty."""
        self._last = None

    def improve(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        wanted: Array,
        tol: float,
        guess: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return better coefficients on the masked groups, and their residual."""
        ids, last, self._last = wanted.nonzero()[0], self._last, None
        is_dense = self.design.has_cheap_columns or self.is_stiff
        if not (is_dense and self.newton_fits(ids, penalty)):
            return self._on_lazy_columns(targets, penalty, fit, ids, tol, guess)
        work = self.work
        last = last if work.include(wanted) else None
        rows = self.groups.positions(work.ids)
        penalty = penalty.on(work.ids, work.groups)
        part, is_solved = (fit.coef if guess is None else guess)[rows], False
        is_near = fit.certificate.relative_gap < 0.1 or guess is not None
        is_slow = self.is_stiff or self._was_slow and is_near and tol < _NEAR
        if not is_slow and newton_in_steps(work, penalty, len(rows)) > _LEAST_STEPS:
            steps = self._steps(work, penalty, fit, rows, guess)
            aim = tol * (_SHARPER if tol > _NEAR else 1)
            (part, is_solved), last = self._while_cheaper(steps, penalty, aim), None
        if not is_solved:
            self._last, is_progressing = newton(
                work, penalty, targets, part, last, tol=tol, max_steps=_NEWTON_STEPS
            )
            part = self._last.coef
            if not is_progressing:
                self._last, guess = None, _placed(part, rows, fit)
                part = _until(self._steps(work, penalty, fit, rows, guess), tol)[0]
        return _placed(part, rows, fit), targets - work.rows.T @ part

    def newton_fits(self, ids: Array, penalty: Penalty) -> bool:
        """Whether Newton's method can take on these groups."""
        n_rows, n_columns = self.design.shape[0], int(self.groups.sizes[ids].sum())
        side = n_columns if penalty.l1 else min(n_rows, n_columns)
        if max(side, len(ids)) > _NEWTON_SIDE:
            return False
        return self.design.has_cheap_columns or n_rows * n_columns <= _NEWTON_ENTRIES

    def _steps(
        self,
        columns: "WorkingSet | _LazyColumns",
        penalty: Penalty,
        fit: Fit,
        rows: Array,
        guess: Array | None,
    ) -> Iterator[tuple[Array, Certificate]]:
        loss = 0.5 * float(np.vdot(fit.residual, fit.residual))
        return self.fista.run(
            columns.product,
            columns.energies(),
            penalty,
            (fit.coef[rows], fit.correlation[rows], loss),
            None if guess is None else guess[rows],
        )

    def _while_cheaper(
        self, steps: Iterator[tuple[Array, Certificate]], penalty: Penalty, tol: float
    ) -> tuple[Array, bool]:
        """Take steps until they meet ``tol``, or Newton's method would be sooner."""
        gaps: list[float] = []
        for coef, certificate in steps:
            if certificate.meets(tol):
                return coef, True
            gaps.append(min([certificate.relative_gap, *gaps[-1:]]))
            n_active = np.count_nonzero(coef) / coef.shape[1]
            worth = newton_in_steps(self.work, penalty, n_active) / CHECK_EVERY
            if gaps[-1] > _NEAR:
                self.is_stiff = len(gaps) > _PATIENCE * worth
            elif len(recent := gaps[-4:]) > 1 and len(gaps) > _TRIAL * worth:
                # Go on if, at the recent rate, the steps finish within that cost.
                gain = (recent[-1] / recent[0]) ** (worth / (len(recent) - 1))
                if gaps[-1] * gain > tol or len(gaps) > 2 * _PATIENCE * worth:
                    self._was_slow = True
                    break
            if self.is_stiff:
                break
        return coef, False

    def _on_lazy_columns(
        self,
        targets: Array,
        penalty: Penalty,
        fit: Fit,
        ids: Array,
        tol: float,
        guess: Array | None,
    ) -> tuple[Array, Array]:
        rows = self.groups.positions(ids)
        columns = _LazyColumns(self.design.restrict(self.groups.index[rows]))
        penalty = penalty.on(ids, Groups(self.groups.sizes[ids]))
        part, is_solved = _until(self._steps(columns, penalty, fit, rows, guess), tol)
        # Columns of a lazy X are dear, so it gets gradient steps until they stall.
        self.is_stiff |= not is_solved
        return _placed(part, rows, fit), targets - columns.design.dot(part)


class _LazyColumns:
    def __init__(self, design: Design) -> None:
        self.design = design

    def energies(self) -> Array:
        return self.design.column_norms.values**2

    def product(self, coef: Array) -> Array:
        return self.design.tdot(self.design.dot(coef))


def _until(
    steps: Iterator[tuple[Array, Certificate]], tol: float
) -> tuple[Array, bool]:
    for _ in range(_FISTA_STEPS // CHECK_EVERY):
        coef, certificate = next(steps)
        if certificate.meets(tol):
            return coef, True
    return coef, False


def _placed(part: Array, rows: Array, fit: Fit) -> Array:
    coef = np.zeros(fit.coef.shape)
    coef[rows] = part
    return coef
