"""Following falling alphas: each fit is predicted from its neighbours."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..._typing import Array
from ...structures import Groups
from .duality import Fit
from .kernel import Kernel
from .penalty import Penalty

# From this tolerance up, a fit between two others is often good enough as it stands.
_ROUGH = 1e-5
# No stride spans more than this ratio of alphas.
_LONGEST = 0.7


def follow_path(
    kernel: Kernel,
    targets: Array,
    penalty_at: Callable[[float], Penalty],
    alphas: Array,
    tols: Array,
    start: Array | None,
    **limits: Any,
) -> Iterator[Fit]:
    """Yield the fit of each alpha, solving only as many as the tolerances need."""

    def follow(i: int, near: Fit, guess: Array | None = None) -> Fit:
        penalty = penalty_at(alphas[i])
        return kernel.follow(targets, penalty, near, guess, tol=tols[i], **limits)

    last = kernel.solve(targets, penalty_at(alphas[0]), start, tol=tols[0], **limits)
    yield last
    at, stride, before = 0, 2, None
    while at < len(alphas) - 1:
        ahead = alphas[at + 1 : at + 1 + (stride if tols[at] >= _ROUGH else 1)]
        to, guess = at + max(1, int(np.sum(ahead >= _LONGEST * alphas[at]))), None
        if before is not None:
            known = alphas[[before[0], at, to]]
            guess = _extrapolated(kernel.groups, before[1], last.coef, known)
        far, have_stood = follow(to, last, guess), True
        for i in range(at + 1, to):
            share = (alphas[at] - alphas[i]) / (alphas[at] - alphas[to] or 1.0)
            fit = kernel.between(targets, penalty_at(alphas[i]), (last, far), share)
            if not fit.certificate.meets(tols[i]):
                fit, have_stood = follow(i, fit), False
            yield fit
        yield far
        stride = to - at + 1 if have_stood else max(2, stride - 1)
        before, last, at = (at, last.coef), far, to


def _extrapolated(
    groups: Groups, earlier: Array, last: Array, alphas: Array
) -> Array | None:
    """Continue each group's norm along the line through the last two solutions."""
    before, now = groups.latent_norms(earlier), groups.latent_norms(last)
    old_step, new_step = np.diff(alphas)
    if not abs(new_step) < 2 * abs(old_step):
        return None
    ahead = np.maximum(now + new_step / old_step * (now - before), 0.0)
    return last * groups.to_rows(
        np.divide(ahead, now, out=np.zeros(len(now)), where=now > 0)
    )
