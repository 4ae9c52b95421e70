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
    start: Array | None,
    **limits: Any,
) -> Iterator[Fit]:
    """Yield the fit of each alpha, solving only as many as the tolerance needs."""
    yield (last := kernel.solve(targets, penalty_at(alphas[0]), start, **limits))
    least_stride = 2 if limits["tol"] >= _ROUGH else 1
    at, stride, before = 0, least_stride, None
    while at < len(alphas) - 1:
        reach = np.count_nonzero(
            alphas[at + 1 : at + 1 + stride] >= _LONGEST * alphas[at]
        )
        to, guess = at + max(1, int(reach)), None
        if before is not None:
            guess = _extrapolated(
                kernel.groups, before[1], last.coef, alphas[[before[0], at, to]]
            )
        far = kernel.follow(targets, penalty_at(alphas[to]), last, guess, **limits)
        n_rounds = 0
        for alpha in alphas[at + 1 : to]:
            penalty, share = (
                penalty_at(alpha),
                (alphas[at] - alpha) / (alphas[at] - alphas[to] or 1.0),
            )
            fit = kernel.between(targets, penalty, (last, far), share)
            if not fit.certificate.meets(limits["tol"]):
                fit = kernel.follow(targets, penalty, fit, **limits)
            n_rounds += fit.n_iter
            yield fit
        yield far
        stride = (
            to - at + 1
            if least_stride > 1 and not n_rounds
            else max(least_stride, stride - 1)
        )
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
