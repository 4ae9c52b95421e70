"""The residual norm that an ill-conditioned X can reach without amplifying noise.

Conjugate gradients fit the signal first. What they then leave of y falls only as fast
as what they leave of white noise, and the ratio of the two gives the noise's norm.
"""

from itertools import islice

import numpy as np

from ..._typing import Array
from ...linalg import Design, PseudoInverse
from ...linalg.krylov import cgls_steps
from ...linalg.probes import probe_rng

# From so many steps on, each is compared with the one a quarter as far on.
_MIN_STEPS, _MAX_STEPS = 16, 2000
# If conjugate gradients have not fitted white noise in so many steps, they will not
# meet an equality within their limit.
_EQUALITY_STEPS = 256
# X is well conditioned once so little is left of white noise, or of its gradient.
_FITTED, _PROBE_TOL = 0.05, 1e-3
# A factor tells that sooner: its inverse amplifies white noise by less than this.
_HARMLESS_AMPLIFICATION = 1.6
# A residual of fewer dimensions than this can look like noise by chance.
_MIN_DIMENSIONS = 10
# An estimate that keeps this fraction between two such steps has found the noise; on
# noiseless data it keeps a quarter to a half. X amplifies that noise if its fit of
# white noise has meanwhile grown by the second number.
_STEADY, _GROWTH = 0.8, 1.3
# An estimate above this fraction of y is rather a signal that X measures weakly.
_MAX_NOISE = 0.5
# Noiseless data that were once stored in float32 miss the range of X by less than this.
_STORAGE_ERROR = 1e-6


def attainable_sigma(
    inverse: PseudoInverse, y: Array, sigma: float
) -> tuple[float, bool]:
    """Return ``sigma``, or the noise's norm if only amplified noise gets that close.

    An equality that conjugate gradients cannot meet is relaxed to what they reach. The
    second result is then False.
    """
    design: Design = inverse._equilibrated[0]
    probe = probe_rng().standard_normal(y.shape)
    if not inverse.is_iterative:
        gain = np.linalg.norm(inverse.design.column_norms.values) / min(design.shape)
        if gain * np.linalg.norm(inverse(probe)) < _HARMLESS_AMPLIFICATION:
            return sigma, True
    probe /= np.linalg.norm(probe)
    steps = zip(
        cgls_steps(design, y, inverse.tol),
        cgls_steps(design, probe, _PROBE_TOL),
        strict=False,
    )
    noises, sizes, y_norm = [], [], np.linalg.norm(y)
    floor = max(sigma, design.precision.solve_error * y_norm)
    least_fraction = max(_FITTED, np.sqrt(_MIN_DIMENSIONS / len(y)))
    for (_, residual), (coef, unfitted) in islice(steps, _MAX_STEPS):
        misfit, fraction = np.linalg.norm(residual), np.linalg.norm(unfitted)
        if misfit <= floor or fraction < least_fraction:
            break
        noises.append(float(misfit / fraction))
        sizes.append(np.linalg.norm(coef))
        if len(sizes) < _MIN_STEPS:
            continue
        earlier = len(sizes) // 4 - 1
        is_noise = _STEADY * noises[earlier] < noises[-1] < _MAX_NOISE * y_norm
        if is_noise and sizes[-1] > _GROWTH * sizes[earlier]:
            return min(noises[earlier:]), True
        if len(sizes) == _EQUALITY_STEPS and inverse.is_iterative and not sigma:
            return min(noises[-1], 2 * float(misfit)), False
    return sigma, True


def reached_sigma(design: Design, y: Array, feasible_y: Array, sigma: float) -> float:
    """Return ``sigma``, or the least residual norm if that is more beyond rounding."""
    least = float(np.linalg.norm(y - feasible_y))
    rounding = max(design.precision.solve_error, _STORAGE_ERROR) * np.linalg.norm(y)
    return least if least > sigma + rounding else float(sigma)
