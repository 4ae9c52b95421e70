"""Telling from a few products whether the rows of X are orthogonal."""

import numpy as np

from .._typing import Array
from .design import Design
from .probes import probe_rng

_TOLERANCE = 1e-4


def orthogonal_row_energies(design: Design) -> Array | None:
    """Return the diagonal of ``X X'`` as a column, or None if there is more to it.

    Rows of equal norm give a single entry.
    """
    if design.shape[0] > design.shape[1]:
        return None
    rng, size = probe_rng(), (design.shape[0], 1)
    probe = rng.uniform(1, 2, size) * rng.choice([-1.0, 1.0], size)
    energies = design.dot(design.tdot(probe)) / probe
    if energies.std() < _TOLERANCE * energies.mean():
        return energies.mean(keepdims=True)
    if energies.min() < -_TOLERANCE * energies.max():
        return None
    probe = rng.standard_normal(size)
    image = design.dot(design.tdot(probe))
    if np.linalg.norm(image - energies * probe) < _TOLERANCE * np.linalg.norm(image):
        return np.where(
            energies > design.precision.rounding * energies.max(), energies, 0
        )
    return None
