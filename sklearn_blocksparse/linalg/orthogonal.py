"""Randomised tests for orthogonal rows and for good conditioning."""

import numpy as np

from .._typing import Array
from .design import Design
from .krylov import unexplained_fraction
from .probes import probe_rng

# The relative error up to which X X' counts as diagonal; well above float32 rounding.
_DIAGONAL_TOL = 1e-4
# Conjugate gradients reach this relative squared residual within so many steps if the
# condition number is not much over two.
_CG_TOL, _CG_STEPS = 1e-6, 8


def orthogonal_row_energies(design: Design) -> Array | None:
    """Return the diagonal of ``X X'`` as a column, or None if it is not diagonal.

    Rows of equal norm give a single entry.
    """
    if design.shape[0] > design.shape[1]:
        return None
    rng, size = probe_rng(), (design.shape[0], 1)
    probe = rng.uniform(1, 2, size) * rng.choice([-1.0, 1.0], size)
    diagonal = design.dot(design.tdot(probe)) / probe
    if diagonal.std() < _DIAGONAL_TOL * diagonal.mean():
        return diagonal.mean(keepdims=True)
    if diagonal.min() < -_DIAGONAL_TOL * diagonal.max():
        return None
    # Any matrix acts as a diagonal on one vector, so check on a second.
    probe = rng.standard_normal(size)
    image = design.dot(design.tdot(probe))
    error = np.linalg.norm(image - diagonal * probe)
    if error >= _DIAGONAL_TOL * np.linalg.norm(image):
        return None
    return np.where(diagonal > design.precision.rounding * diagonal.max(), diagonal, 0)


def is_well_conditioned(design: Design) -> bool:
    """Whether the singular values above zero are all of about one size."""
    image = design.dot(probe_rng().standard_normal((design.shape[1], 1)))
    return unexplained_fraction(design, image, _CG_TOL, _CG_STEPS) <= _CG_TOL
